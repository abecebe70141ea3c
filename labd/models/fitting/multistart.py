"""The multi-start search, which refines several chains and keeps the best."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from labd.models.blocks.block import Series
from labd.models.fitting.budget import Budget
from labd.models.fitting.optimise import Objective, ValueFilter, all_values, optimise
from labd.models.fitting.solver import StepControl

LONGEST_STEP = 0.7
"""The most that a value may change in one step. Most are logarithms or gains, and far from linear beyond this."""
# This many candidates run at once on every machine, so that a counted fit repeats.
_AT_ONCE = 2
_STALLED = 4e-3


@dataclass
class Candidate:
    """A chain under refinement, with its start's description, its error so far and the solver's damping."""

    origin: str
    chain: Series
    error: float = np.inf
    step_control: StepControl = field(default_factory=lambda: StepControl(longest=LONGEST_STEP))
    free: ValueFilter = all_values

    def refine(self, cost: Objective, budget: Budget, iterations: int, tolerance: float = 1e-3) -> None:
        """Take up to that many steps of the solver, going on with the damping of the last call."""
        self.chain = optimise(self.chain, cost, budget, self.free, iterations, tolerance, self.step_control)


def refine_and_rank(
    candidates: Iterable[Candidate],
    cost: Objective,
    budget: Budget,
    iterations: int,
    ranking_cost: Objective | None = None,
    key: Callable[[Candidate], float] = lambda candidate: candidate.error,
) -> list[Candidate]:
    """Run one round of successive halving: refine each candidate on `cost`, then sort them by `key`, lowest first.

    Candidates that the budget does not reach are left out. Each one's error is measured by `ranking_cost`, if given,
    which can cover more audio because rendering is much cheaper than fitting.
    """

    def run(candidate: Candidate, own_budget: Budget) -> Budget:
        own_cost = cost.within(own_budget)
        if iterations:
            candidate.refine(own_cost, own_budget, iterations, _STALLED)
        candidate.error = (ranking_cost.within(own_budget) if ranking_cost else own_cost)(candidate.chain)
        return own_budget

    done: list[Candidate] = []
    waiting = iter(candidates)
    while (not done or budget.remaining_s > 0) and (some := list(itertools.islice(waiting, _AT_ONCE))):
        if len(some) == 1:
            branches = [run(some[0], budget.branch(with_threads=True))]
        else:
            branches = budget.map(lambda candidate: run(candidate, budget.branch()), some)
        done += some
        budget.join(branches, min(candidate.error for candidate in done))
    return sorted(done, key=key)
