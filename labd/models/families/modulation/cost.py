"""The waveform's error for a chain with an LFO, which must know when each excerpt was played."""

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
from labd.models.fitting.projection import Answer, ProjectedCost, Slopes, Window
from labd.models.fitting.regularisation import Regulariser
from labd.models.fitting.solver import Linearised
from labd.models.fitting.waveform import WaveformTerm

_ROWS_PER_ROOT_SAMPLE = 30
# The share by which each of these raises the error, when it is 1.
_PRICE_OF_BEND = 0.02
_PRICE_OF_WANDER = 20.0
_PRICE_OF_MIX = 3e-4
_PRICE_OF_EXCESS_GAIN = 300.0


class _TimedTerm(WaveformTerm):
    def __init__(self, excerpt: Excerpt, rate: int, window: Window, share: float) -> None:
        super().__init__([excerpt], rate, window, share)
        self._start_s = (excerpt.stop + window.lookahead - len(self._dry)) / rate

    def answer(self, chain: Block) -> Answer:
        return super().answer(started_at(chain, self._start_s))

    def slopes(self, chain: Block, answer: Answer, weights: Vector, energy_price: float) -> Slopes:
        return super().slopes(started_at(chain, self._start_s), answer, weights, energy_price)


@functools.lru_cache(maxsize=32)
def _springs(paths: tuple[str, ...]) -> Matrix:
    def rows(pattern: str) -> Matrix:
        return np.eye(len(paths))[[bool(re.search(pattern, path)) for path in paths]]

    curves = [rows(rf"\.{name}\.knot\d+$") for name in ("curve", "second_curve")]
    bends = np.vstack([np.roll(knots, 1, axis=0) - 2 * knots + np.roll(knots, -1, axis=0) for knots in curves])
    drifts = np.diff(rows(r"\.wander\d+$"), axis=0)
    mixes = rows(r"\.(high|band|low)\d+$")
    prices = ((_PRICE_OF_BEND, bends), (_PRICE_OF_WANDER, drifts), (_PRICE_OF_MIX, mixes))
    return np.asarray(sum(price * each.T @ each for price, each in prices))


class _Smoothness(Regulariser):
    """Keeps the curve smooth through phases at which nothing played, the LFO steady, filters mild and loops stable."""

    def factor(self, chain: Block) -> float:
        excess, _ = excess_gain(chain)
        strain = chain.values @ _springs(tuple(chain.limits())) @ chain.values
        return 1 + float(strain + _PRICE_OF_EXCESS_GAIN * excess @ excess)

    def applied_to(self, free: Linearised, chain: Block) -> Linearised:
        springs = free.cost * _springs(tuple(chain.limits()))
        factor = self.factor(chain)
        excess, slopes = excess_gain(chain)
        priced = free.cost * _PRICE_OF_EXCESS_GAIN * slopes.T
        descent = factor * free.descent - springs @ chain.values - priced @ excess
        return Linearised(factor * free.cost, factor * free.curvature + springs + priced @ slopes, descent)


def timed_cost(excerpts: list[Excerpt], rate: int, window: Window, budget: Budget) -> ProjectedCost:
    """The ESR over excerpts of one passage, with the best closing FIR. The LFO's time is that of the passage."""
    samples = sum(len(excerpt.target) for excerpt in excerpts)
    terms = [_TimedTerm(excerpt, rate, window, _ROWS_PER_ROOT_SAMPLE / np.sqrt(samples)) for excerpt in excerpts]
    energy = sum(term.energy for term in terms) + TINY
    for term in terms:
        term.scale(1 / energy)
    return ProjectedCost(terms, window, budget, _Smoothness())
