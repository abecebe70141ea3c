"""A fit's time, threads and progress, and the record of its steps."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, TypeVar

A = TypeVar("A")
B = TypeVar("B")
Method = Literal["refined", "paper"]


@dataclass
class FitStep:
    """The record of one step of a fit. `cost` is the step's own error measure, relative to its target's size."""

    name: str
    cost: float = 0.0
    iterations: int = 0
    seconds: float = 0.0


@dataclass
class Budget:
    """The time and threads that a fit may use, its options, and the record of what it did.

    `on_progress` receives the share done, from 0 to 1, and the activity in words. `waiting_share` returns the share of
    the time so far that went to waiting for a core. With `method` "paper", a paper's family stops before the refinement
    on the waveform. `oversampling` is the factor for a family that offers a choice.
    """

    total_s: float
    method: Method = "refined"
    seed: int = 0
    pool: Executor | None = None
    on_progress: Callable[[float, str], None] = lambda fraction, activity: None
    clock: Callable[[], float] = time.monotonic
    waiting_share: Callable[[], float] = lambda: 0.0
    oversampling: int | None = None
    iterations: int | None = None
    """If given, the budget is spent by counting solver iterations and not seconds, so that a fit repeats exactly."""
    steps: list[FitStep] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_cut_short: bool = False
    """Whether the time ran out while the error was still clearly falling."""

    def __post_init__(self) -> None:
        self._start = self.clock()
        self._end_s = self.total_s
        self.counted = 0

    @property
    def wall_s(self) -> float:
        """Return the seconds since the fit began."""
        return self.clock() - self._start

    @property
    def elapsed_s(self) -> float:
        """Return the seconds spent. If iterations are counted, they are converted to their share of `total_s`."""
        return self.total_s * self.counted / self.iterations if self.iterations else self.wall_s

    @property
    def remaining_s(self) -> float:
        """Return the seconds that are left in the current share."""
        return self._end_s - self.elapsed_s

    def map(self, function: Callable[[A], B], items: Iterable[A]) -> list[B]:
        """Apply a function to the items on the pool. Results are in order, so their sums do not depend on threads."""
        return list((self.pool.map if self.pool else map)(function, items))

    def branch(self, with_threads: bool = False) -> "Budget":
        """Return a budget of the remaining time for another thread.

        The two count their iterations apart, so the caller must afterwards `advance` this one by those of the branch.
        """
        left_s = max(self.remaining_s, 1e-9)
        iterations = self.iterations and max(1, round(self.iterations * left_s / self.total_s))
        return Budget(left_s, pool=self.pool if with_threads else None, clock=self.clock, iterations=iterations)

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Make only `fraction` of the remaining time available within the context."""
        outer_end_s = self._end_s
        self._end_s = self.elapsed_s + fraction * max(0.0, self.remaining_s)
        try:
            yield
        finally:
            self._end_s = outer_end_s

    @contextmanager
    def step(self, name: str, fraction: float = 1.0) -> Iterator[FitStep]:
        """Record a named step, which may use `fraction` of the remaining time."""
        step = FitStep(name)
        start_s = self.wall_s
        self.steps.append(step)
        self.on_progress(self.elapsed_s / self.total_s, name)
        with self.share(fraction):
            yield step
        step.seconds = self.wall_s - start_s

    def advance(self, cost: float, iterations: int = 1) -> None:
        """Count iterations of the current step, and report its cost as progress."""
        self.counted += iterations
        if self.steps:
            step = self.steps[-1]
            step.cost = float(cost)
            step.iterations = step.iterations + iterations
            self.on_progress(self.elapsed_s / self.total_s, f"{step.name}: error {cost:.3g}")
