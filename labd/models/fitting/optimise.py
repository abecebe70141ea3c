"""Runs the solver on a block, within the time that the fit has left."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from labd.dsp.arrays import Vector
from labd.models.blocks.block import Block
from labd.models.fitting.budget import Budget
from labd.models.fitting.solver import Linearised, Stepping, descend

B = TypeVar("B", bound=Block)
Chooser = Callable[[str], bool]
_PATIENCE = 5


class Objective(Protocol):
    """What is minimised over a block's values: a cost, and its linearisation."""

    def __call__(self, block: Block) -> float: ...

    def linearise(self, block: Block) -> Linearised: ...


def everything(name: str) -> bool:
    """The `Chooser` that leaves every value free."""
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
    free: Chooser,
    iterations: int,
    tolerance: float,
    stepping: Stepping | None = None,
) -> Iterator[tuple[B, float]]:
    """Ever better blocks with their costs, starting with the block itself.

    Parameters
    ----------
    free
        Takes a value's name, and says whether it may change.
    iterations
        The most steps to take. It also stops when the budget runs out.
    tolerance
        It stops when five steps in a row have on average lowered the cost by less than this share each.
    """
    mask = np.array([free(name) for name in block.limits()], bool)
    steps = descend(_BlockProblem(block, cost), block.values, block.bounds(), mask, stepping)
    for values, error in within_budget(steps, budget, iterations, tolerance):
        yield block.with_values(values), error


def within_budget(
    steps: Iterator[tuple[Vector, float]], budget: Budget, iterations: int, tolerance: float
) -> Iterator[tuple[Vector, float]]:
    """The solver's steps, for as long as `improvements` describes."""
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
    free: Chooser = everything,
    iterations: int = 60,
    tolerance: float = 1e-3,
    stepping: Stepping | None = None,
) -> B:
    """The block with the values that `free` picks, by name, fitted to `cost`."""
    for better, _ in improvements(block, cost, budget, free, iterations, tolerance, stepping):
        block = better
    return block
