"""The solver applied to a block's values, within the time that the fit has left."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from labd.dsp.arrays import Vector
from labd.models.blocks.block import Block
from labd.models.fitting.budget import Budget
from labd.models.fitting.solver import Linearised, StepControl, descend

B = TypeVar("B", bound=Block)
ValueFilter = Callable[[str], bool]
_PATIENCE = 5


class Objective(Protocol):
    """A cost over a block's values, and its linearisation."""

    def __call__(self, block: Block) -> float: ...

    def linearise(self, block: Block) -> Linearised:
        """Return the cost with its curvature and direction of descent at the block's values."""

    def within(self, budget: Budget) -> "Objective":
        """Return the same cost with another budget, for use on another thread."""


def all_values(name: str) -> bool:
    """Accept every name: this is the `ValueFilter` that leaves all values free."""
    return True


@dataclass
class _BlockProblem(Generic[B]):
    block: B
    objective: Objective

    def linearise(self, values: Vector) -> Linearised:
        return self.objective.linearise(self.block.with_values(values))

    def cost(self, values: Vector) -> float:
        return self.objective(self.block.with_values(values))


def improvements(
    block: B,
    cost: Objective,
    budget: Budget,
    free: ValueFilter,
    iterations: int,
    tolerance: float,
    step_control: StepControl | None = None,
) -> Iterator[tuple[B, float]]:
    """Yield the block and then ever better ones with their costs, changing the values whose names `free` accepts."""
    mask = np.array([free(name) for name in block.limits()], bool)
    steps = descend(_BlockProblem(block, cost), block.values, block.bounds(), mask, step_control)
    for values, error in within_budget(steps, budget, iterations, tolerance):
        yield block.with_values(values), error


def within_budget(
    steps: Iterator[tuple[Vector, float]], budget: Budget, iterations: int, tolerance: float
) -> Iterator[tuple[Vector, float]]:
    """Yield the solver's steps until `iterations` are done, the budget runs out, or progress stalls.

    Progress has stalled when five steps in a row lower the cost by less than the share `tolerance` each, on average.
    """
    if budget.remaining_s <= 0:
        return
    history = []
    remaining_s = budget.remaining_s
    for values, error in steps:
        history.append(error)
        budget.advance(error)
        yield values, error
        stalled = len(history) > _PATIENCE and history[-_PATIENCE - 1] < error * (1 + _PATIENCE * tolerance)
        iteration_s = remaining_s - budget.remaining_s
        remaining_s = budget.remaining_s
        if stalled or len(history) > iterations or remaining_s <= iteration_s / 2:
            return


def optimise(
    block: B,
    cost: Objective,
    budget: Budget,
    free: ValueFilter = all_values,
    iterations: int = 60,
    tolerance: float = 1e-3,
    step_control: StepControl | None = None,
) -> B:
    """Return the block fitted to `cost`, which is the last of its `improvements`."""
    for better, _ in improvements(block, cost, budget, free, iterations, tolerance, step_control):
        block = better
    return block
