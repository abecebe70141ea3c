"""x"""

import functools
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Vector
from labd.models.blocks.block import Block
from labd.models.blocks.saturator import AntialiasedSaturator
from labd.models.fitting.data_split import Excerpt
from labd.models.fitting.regularisation import Regulariser, count_notes
from labd.models.fitting.solver import Linearised

# How far each kind of value may stray from a plain stage's, by the start of its name. The others are free.
_SPREADS = {
    **dict.fromkeys(("odd", "even", "growth", "shift", "sag", "log_feedback", "log_q"), 1.0),
    **dict.fromkeys(("high", "band", "low", "block_", "bias", "pole"), 2.0),
}
_FILTER_MEANS = {"log_q": np.log(0.5), "high": 1.0, "band": 1.0, "low": 1.0}
_FIR_SPREAD_S = 0.0003
_FIR_PRECISION = 6
_STRENGTH_FOR_ONE_NOTE = 0.3


@functools.lru_cache(maxsize=32)
def _prior(paths: tuple[str, ...]) -> tuple[Vector, Vector]:
    """Each value's mean, and one over the square of its spread."""
    means = AntialiasedSaturator.plain().named() | _FILTER_MEANS
    names = [path.rpartition(".")[2] for path in paths]
    spreads = [next((one for start, one in _SPREADS.items() if name.startswith(start)), np.inf) for name in names]
    is_held = np.array(["log_hz" not in name for name in names])
    return np.array([means.get(name, means.get(name[:-1], 0.0)) for name in names]), is_held / np.square(spreads)


@dataclass(frozen=True)
class Restraint(Regulariser):
    """The error is multiplied by `1 + strength·Σ(stray/spread)²`, which weighs the same however good the fit is."""

    strength: float
    rate: int

    @classmethod
    def for_audio(cls, excerpts: list[Excerpt], rate: int) -> "Restraint":
        return cls(_STRENGTH_FOR_ONE_NOTE / count_notes(excerpts, rate) ** 3, rate)

    def factor(self, chain: Block) -> float:
        mean, precision = _prior(tuple(chain.limits()))
        return 1 + self.strength * float(precision @ (chain.values - mean) ** 2)

    def applied_to(self, free: Linearised, chain: Block) -> Linearised:
        mean, precision = _prior(tuple(chain.limits()))
        ridge = free.cost * self.strength * precision
        factor = self.factor(chain)
        curvature = factor * free.curvature + np.diag(ridge)
        return Linearised(factor * free.cost, curvature, factor * free.descent - ridge * (chain.values - mean))

    def tap_prior(self, taps: int, lookahead: int) -> Vector:
        """Later taps are held nearer to zero, which keeps the response smooth between the partials.

        It fades faster than the rest as notes are added, since it does not shrink with the error.
        """
        delays_s = (np.arange(taps) - lookahead) / self.rate
        return _FIR_PRECISION * self.strength**2 * (0.1 + (delays_s / _FIR_SPREAD_S) ** 2)
