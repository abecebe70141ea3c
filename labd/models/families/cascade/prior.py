"""The regularisation that keeps a cascade near a plain one where its audio is too little to determine it.

Three notes have only a few dozen partials, however long they ring, and a free fit can do anything between those.
"""

import functools
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Vector
from labd.models.blocks.block import Block
from labd.models.blocks.saturator import AntialiasedSaturator
from labd.models.fitting.data_split import Excerpt
from labd.models.fitting.regularisation import Regulariser, count_notes
from labd.models.fitting.solver import Linearised

# The prior's standard deviation for each kind of value, by the start of its name. The others are free.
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
    """Return each value's prior mean, and its precision, which is one over the square of its spread."""
    means = AntialiasedSaturator.plain().named() | _FILTER_MEANS
    names = [path.rpartition(".")[2] for path in paths]
    spreads = [next((one for start, one in _SPREADS.items() if name.startswith(start)), np.inf) for name in names]
    is_held = np.array(["log_hz" not in name for name in names])
    return np.array([means.get(name, means.get(name[:-1], 0.0)) for name in names]), is_held / np.square(spreads)


@dataclass(frozen=True)
class StagePrior(Regulariser):
    """A regulariser that multiplies the error by `1 + strength·Σ((value - mean)/spread)²`."""

    strength: float
    rate: int

    @classmethod
    def for_audio(cls, excerpts: list[Excerpt], rate: int) -> "StagePrior":
        """Return the prior for these excerpts. Its strength falls with the cube of the number of different notes."""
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
        """Penalise later taps more, which keeps the frequency response smooth between the partials.

        It fades faster than the rest as notes are added, since it does not shrink with the error.
        """
        delays_s = (np.arange(taps) - lookahead) / self.rate
        return _FIR_PRECISION * self.strength**2 * (0.1 + (delays_s / _FIR_SPREAD_S) ** 2)
