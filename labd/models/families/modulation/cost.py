"""The waveform's error for a chain with an LFO, whose phase depends on each excerpt's time in the passage."""

import functools
import re

import numpy as np

from labd.dsp.arrays import Matrix, Vector
from labd.dsp.signals import TINY
from labd.models.blocks.block import Block
from labd.models.families.modulation.stability import excess_gain
from labd.models.families.modulation.structure import started_at
from labd.models.fitting.budget import Budget
from labd.models.fitting.data_split import Excerpt
from labd.models.fitting.projection import Derivatives, ProjectedCost, Response, Window
from labd.models.fitting.regularisation import Regulariser
from labd.models.fitting.solver import Linearised
from labd.models.fitting.waveform import WaveformTerm

_ROWS_PER_ROOT_SAMPLE = 30
# The share by which each of these raises the error, when it is 1.
_PENALTY_ON_BEND = 0.02
_PENALTY_ON_WANDER = 20.0
_PENALTY_ON_MIX = 3e-4
_PENALTY_ON_EXCESS_GAIN = 300.0


class _TimedTerm(WaveformTerm):
    def __init__(self, excerpt: Excerpt, rate: int, window: Window, share: float) -> None:
        super().__init__([excerpt], rate, window, share)
        self._start_s = (excerpt.stop + window.lookahead - len(self._dry)) / rate

    def respond(self, chain: Block) -> Response:
        return super().respond(started_at(chain, self._start_s))

    def derivatives(self, chain: Block, response: Response, weights: Vector, energy_penalty: float) -> Derivatives:
        return super().derivatives(started_at(chain, self._start_s), response, weights, energy_penalty)


@functools.lru_cache(maxsize=32)
def _penalty_matrix(paths: tuple[str, ...]) -> Matrix:
    def rows(pattern: str) -> Matrix:
        return np.eye(len(paths))[[bool(re.search(pattern, path)) for path in paths]]

    curves = [rows(rf"\.{name}\.knot\d+$") for name in ("curve", "second_curve")]
    bends = np.vstack([np.roll(knots, 1, axis=0) - 2 * knots + np.roll(knots, -1, axis=0) for knots in curves])
    drifts = np.diff(rows(r"\.wander\d+$"), axis=0)
    mixes = rows(r"\.(high|band|low)\d+$")
    penalties = ((_PENALTY_ON_BEND, bends), (_PENALTY_ON_WANDER, drifts), (_PENALTY_ON_MIX, mixes))
    return np.asarray(sum(weight * each.T @ each for weight, each in penalties))


class _Smoothness(Regulariser):
    """A regulariser for a smooth curve, a steady LFO, mild filters and stable feedback loops."""

    def factor(self, chain: Block) -> float:
        excess, _ = excess_gain(chain)
        roughness = chain.values @ _penalty_matrix(tuple(chain.limits())) @ chain.values
        return 1 + float(roughness + _PENALTY_ON_EXCESS_GAIN * excess @ excess)

    def applied_to(self, free: Linearised, chain: Block) -> Linearised:
        ridge = free.cost * _penalty_matrix(tuple(chain.limits()))
        factor = self.factor(chain)
        excess, slopes = excess_gain(chain)
        weighted_slopes = free.cost * _PENALTY_ON_EXCESS_GAIN * slopes.T
        descent = factor * free.descent - ridge @ chain.values - weighted_slopes @ excess
        return Linearised(factor * free.cost, factor * free.curvature + ridge + weighted_slopes @ slopes, descent)


def timed_cost(excerpts: list[Excerpt], rate: int, window: Window, budget: Budget) -> ProjectedCost:
    """Return the ESR over excerpts of one passage, with the best closing FIR. The LFO runs on the passage's time."""
    samples = sum(len(excerpt.target) for excerpt in excerpts)
    terms = [_TimedTerm(excerpt, rate, window, _ROWS_PER_ROOT_SAMPLE / np.sqrt(samples)) for excerpt in excerpts]
    energy = sum(term.energy for term in terms) + TINY
    for term in terms:
        term.scale(1 / energy)
    return ProjectedCost(terms, window, budget, _Smoothness())
