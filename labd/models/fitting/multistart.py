"""Fits several chains side by side, a thread to each, and ranks them."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labd.models.blocks.block import Series
from labd.models.fitting.budget import Budget
from labd.models.fitting.optimise import Objective, optimise
from labd.models.fitting.projection import ProjectedCost
from labd.models.fitting.solver import Stepping

LONGEST_STEP = 0.7
"""Of any value. Most are logarithms or gains near 1, and over more than this their effect is far from linear."""
# The same on every machine, so that a counted fit repeats.
_AT_ONCE = 2
_STALLED = 4e-3


@dataclass
class Runner:
    """A chain, where it came from, and its error so far."""

    origin: str
    chain: Series
    error: float = np.inf
    stepping: Stepping = field(default_factory=lambda: Stepping(longest=LONGEST_STEP))


def heat(
    runners: Iterable[Runner],
    cost: ProjectedCost,
    budget: Budget,
    iterations: int,
    ranking_cost: ProjectedCost | None = None,
    *,
    key: Callable[[Runner], float],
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
        runner.error = (ranking_cost.within(own_budget) if ranking_cost else own_cost)(runner.chain)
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
    return sorted(done, key=key)


def refine_each(starts: Sequence[Series], cost: Objective, budget: Budget, **options: Any) -> list[Series]:
    """Refine every start in turn, each with an equal share of the remaining time. `options` go to `optimise`.

    Use this in place of successive halving where there are few starts, and none may be left out.
    """
    refined = []
    for index, start in enumerate(starts):
        with budget.share(1 / (len(starts) - index)):
            refined.append(optimise(start, cost, budget, **options))
    return refined
