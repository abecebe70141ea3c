"""Fits several chains side by side, a thread to each, and ranks them."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from labd.models.blocks.block import Series
from labd.models.families.cascade.structure import stages_of
from labd.models.fitting.budget import Budget
from labd.models.fitting.optimise import optimise
from labd.models.fitting.projection import ProjectedCost
from labd.models.fitting.solver import Stepping

LONGEST_STEP = 0.7
"""Of any value. Most are logarithms or gains near 1, and over more than this their effect is far from linear."""
# The same on every machine, so that a counted fit repeats.
_AT_ONCE = 2
_STALLED = 4e-3
_GAIN_PER_STAGE = 1.03


@dataclass
class Runner:
    """A chain, where it came from, and its error so far."""

    origin: str
    chain: Series
    error: float = np.inf
    stepping: Stepping = field(default_factory=lambda: Stepping(longest=LONGEST_STEP))


def heat(
    runners: Iterable[Runner], cost: ProjectedCost, budget: Budget, iterations: int, judge: ProjectedCost | None = None
) -> list[Runner]:
    """As many of the runners as there is time for, after that many iterations on `cost`, best first.

    Their errors are those by `judge`, if given: playing much audio costs less than fitting a little.
    """

    def run(runner: Runner, own_budget: Budget) -> int:
        own_cost = cost.within(own_budget)
        if iterations:
            runner.chain = optimise(
                runner.chain, own_cost, own_budget, iterations=iterations, tolerance=_STALLED, stepping=runner.stepping
            )
        runner.error = (judge.within(own_budget) if judge else own_cost)(runner.chain)
        return own_budget.counted

    done: list[Runner] = []
    waiting = iter(runners)
    while (not done or budget.remaining_s > 0) and (some := list(itertools.islice(waiting, _AT_ONCE))):
        if len(some) == 1:
            counts: Sequence[int] = [run(some[0], budget.branch(with_threads=True))]
        else:
            counts = budget.map(lambda runner: run(runner, budget.branch()), some)
        done += some
        budget.advance(min(runner.error for runner in done), sum(counts))
    return ranked(done)


def ranked(runners: Iterable[Runner]) -> list[Runner]:
    """Best first. A stage must earn its place."""
    return sorted(runners, key=lambda runner: runner.error * _GAIN_PER_STAGE ** len(stages_of(runner.chain)))
