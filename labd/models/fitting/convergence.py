"""Refinement of one chain in rounds of a few iterations, until its error stops falling."""

from labd.models.fitting.budget import Budget
from labd.models.fitting.multistart import Candidate
from labd.models.fitting.projection import ProjectedCost

PERFECT_ESR = 1e-6
"""An error 60 dB down is inaudible, and under what most interfaces can measure."""
STILL_FALLING_GAIN = 0.04
MOST_ROUNDS = 40
ROUND_ITERATIONS = 4
CONVERGED_GAIN = 0.008
NO_LIMIT_S = 1e9


def refine_past_budget(candidate: Candidate, cost: ProjectedCost, iterations: int) -> None:
    """Refine a candidate even if time is up. Use it for the few steps without which a model would be useless."""
    candidate.refine(cost, Budget(NO_LIMIT_S), iterations)


def converge(candidate: Candidate, cost: ProjectedCost, budget: Budget, rounds: int = MOST_ROUNDS) -> float:
    """Refine a candidate until its error stalls or time is up, and return the last round's relative decrease."""
    gain = 1.0
    for _ in range(rounds):
        was_stalled = gain < CONVERGED_GAIN
        # One sharp corner can raise the damping so far that a whole round seems to gain nothing.
        if was_stalled:
            candidate.step_control.relax()
        if (fall := run_round(candidate, cost, budget)) is None:
            break
        candidate.error = cost(candidate.chain)
        gain = fall / candidate.error if candidate.error > PERFECT_ESR / 10 else 0.0
        if gain == 0 or (was_stalled and gain < CONVERGED_GAIN):
            break
    return gain


def run_round(candidate: Candidate, cost: ProjectedCost, budget: Budget) -> float | None:
    """Refine a candidate for one round, and return the cost's decrease per full round, or None if time is up."""
    before = cost(candidate.chain)
    counted = budget.counted
    candidate.refine(cost, budget, ROUND_ITERATIONS)
    # The start counts as an iteration too.
    steps = budget.counted - counted - 1
    if steps > 0:
        return (before - cost(candidate.chain)) * ROUND_ITERATIONS / steps
    return 0.0 if budget.remaining_s > 0 and steps == 0 else None
