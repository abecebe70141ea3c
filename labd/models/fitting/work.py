"""Estimates of what a fit's arithmetic costs, so that a fit can be bounded by its work and not by the clock.

The unit is the second of one core with AVX2. The figures were fitted to timings of each family, and are within a third
for the cascade. Only their being the same on every run matters for a model to repeat.
"""

from labd.models.blocks.block import Block, Composite
from labd.models.blocks.oversampled import Oversampled


def _oversampling(block: Block) -> int:
    if isinstance(block, Oversampled):
        return block.factor
    return max(map(_oversampling, block.parts.values()), default=1) if isinstance(block, Composite) else 1


def rendering_s(block: Block, samples: int, taps: int = 0) -> float:
    """Return the work of running a block over that many samples, and of solving for a FIR of `taps` after it."""
    return 1e-9 * samples * (_oversampling(block) * (25 + 0.1 * len(block.values)) + 0.16 * taps)


def differentiating_s(block: Block, samples: int, taps: int = 0) -> float:
    """Return the work of the derivatives by all of a block's values, and of the normal equations with a FIR's taps."""
    values = len(block.values)
    return 1e-9 * samples * (_oversampling(block) * (60 + 6.2 * values + 0.01 * values**2) + 1.2 * taps)


def network_s(weights: int, samples: int, trained_samples: int = 0) -> float:
    """Return the work of a network with that many weights: forwards on `samples`, and both ways on the others."""
    return 1e-9 * (30 + 0.027 * weights) * (samples + 3.3 * trained_samples)
