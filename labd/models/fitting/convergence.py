"""Takes one chain on in rounds of a few iterations, until its error stops falling."""

from labd.models.fitting.budget import Budget
from labd.models.fitting.multistart import Runner
from labd.models.fitting.optimise import optimise
from labd.models.fitting.projection import ProjectedCost

PERFECT_ESR = 1e-6
"""An error 60 dB down is nothing that anybody can hear, or that most interfaces can measure."""
STILL_FALLING_GAIN = 0.04
MOST_ROUNDS = 40
ROUND_ITERATIONS = 4
CONVERGED_GAIN = 0.008
NO_LIMIT_S = 1e9


def improve_regardless(runner: Runner, cost: ProjectedCost, iterations: int) -> None:
    """Even if time is up: for the few quick steps without which the model would be of no use."""
    runner.chain = optimise(runner.chain, cost, Budget(NO_LIMIT_S), iterations=iterations, stepping=runner.stepping)


def converge(runner: Runner, cost: ProjectedCost, budget: Budget, rounds: int = MOST_ROUNDS) -> float:
    """Goes on until the error stops falling or time is up. Returns the share by which it fell in the last round."""
    gain = 1.0
    for _ in range(rounds):
        was_stalled = gain < CONVERGED_GAIN
        # One sharp corner can raise the damping so far that a whole round seems to gain nothing.
        if was_stalled:
            runner.stepping.relax()
        if (fall := run_round(runner, cost, budget)) is None:
            break
        runner.error = cost(runner.chain)
        gain = fall / runner.error if runner.error > PERFECT_ESR / 10 else 0.0
        if gain == 0 or (was_stalled and gain < CONVERGED_GAIN):
            break
    return gain


def run_round(runner: Runner, cost: ProjectedCost, budget: Budget) -> float | None:
    """Returns by how much a whole round would have lowered the cost, or None if time is up."""
    before = cost(runner.chain)
    counted = budget.counted
    runner.chain = optimise(runner.chain, cost, budget, iterations=ROUND_ITERATIONS, stepping=runner.stepping)
    # The start counts as an iteration too.
    steps = budget.counted - counted - 1
    if steps > 0:
        return (before - cost(runner.chain)) * ROUND_ITERATIONS / steps
    return 0.0 if budget.remaining_s > 0 and steps == 0 else None
