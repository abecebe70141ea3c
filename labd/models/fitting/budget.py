"""A fit's time, threads and progress, and the record of its steps."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from labd.errors import Message

A = TypeVar("A")
B = TypeVar("B")
Method = Literal["refined", "paper"]
# A second of budget is what two cores do in that time, less what they lose by waiting for each other.
_WORK_PER_SECOND = 1.7
_TINY_S = 1e-9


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

    `total_s` is normally time on the clock. With `counts_work` it is a measure of arithmetic instead, and with
    `iterations` a count of solver steps. Either of those gives the same model however busy the machine is.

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
    """If given, the budget is spent by that many solver iterations."""
    counts_work: bool = False
    """Whether the budget is spent by the work that is charged to it."""
    is_stopped: Callable[[], bool] = bool
    """Whether the user wants the best so far, in which case no time remains."""
    steps: list[FitStep] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_cut_short: bool = False
    """Whether the time ran out while the error was still clearly falling."""

    def __post_init__(self) -> None:
        self._start = self.clock()
        self._end_s = self.total_s
        self.counted = 0
        self._imitates = False
        self.work_s = 0.0
        self._work_per_second = _WORK_PER_SECOND

    @property
    def is_uncapped(self) -> bool:
        """Return whether the user has limited neither the time nor the iterations, so that the fit may take more."""
        return self.counts_work and not self.iterations

    @property
    def wall_s(self) -> float:
        """Return the seconds since the fit began."""
        return self.clock() - self._start

    @property
    def elapsed_s(self) -> float:
        """Return the seconds spent. If iterations are counted, they are converted to their share of `total_s`."""
        if self.iterations:
            return self.total_s * self.counted / self.iterations
        return self.work_s if self.counts_work else self.wall_s

    @property
    def remaining_s(self) -> float:
        """Return the seconds that are left in the current share."""
        return -_TINY_S if self.is_stopped() else self._end_s - self.elapsed_s

    @property
    def spent(self) -> tuple[float, float, int]:
        """Return the seconds on the clock, the work and the iterations. Setting them goes on from a checkpoint."""
        return self.wall_s, self.work_s, self.counted

    @spent.setter
    def spent(self, spent: tuple[float, float, int]) -> None:
        wall_s, self.work_s, self.counted = spent
        self._start = self.clock() - wall_s

    def charge(self, core_s: float) -> None:
        """Count work, in the seconds of one core that `labd.models.fitting.work` estimates."""
        self.work_s += core_s / self._work_per_second

    def extend(self, seconds: float) -> None:
        """Add to the whole budget. Call it outside of any `share`."""
        self.total_s += seconds
        self._end_s += seconds

    def map(self, function: Callable[[A], B], items: Iterable[A]) -> list[B]:
        """Apply a function to the items on the pool. Results are in order, so their sums do not depend on threads."""
        return list((self.pool.map if self.pool else map)(function, items))

    def branch(self, with_threads: bool = False) -> "Budget":
        """Return a budget of the remaining time for another thread.

        The two count their iterations apart, so the caller must afterwards `join` the branch to this one.
        """
        left_s = max(self.remaining_s, _TINY_S)
        iterations = self.iterations and max(1, round(self.iterations * left_s / self.total_s))
        shared: dict[str, Any] = {"clock": self.clock, "counts_work": self.counts_work, "is_stopped": self.is_stopped}
        branch = Budget(left_s, pool=self.pool if with_threads else None, iterations=iterations, **shared)
        branch._work_per_second = self._work_per_second if with_threads else 1.0
        return branch

    def join(self, branches: list["Budget"], cost: float) -> None:
        """Count what branches have spent side by side, and report the cost that they reached."""
        self.work_s += max(branch.work_s for branch in branches)
        self.advance(cost, sum(branch.counted for branch in branches))

    def share(self, fraction: float) -> AbstractContextManager[None]:
        """Make only `fraction` of the remaining time available within the context."""
        return self.allowing(fraction * max(0.0, self.remaining_s))

    @contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """Make `seconds` available within the context, however little was left."""
        outer_end_s = self._end_s
        self._end_s = self.elapsed_s + seconds
        try:
            yield
        finally:
            self._end_s = outer_end_s

    @contextmanager
    def step(self, name: str, fraction: float = 1.0, imitates: bool = False) -> Iterator[FitStep]:
        """Record a named step, which may use `fraction` of the remaining time.

        One that `imitates` another model reports no error, since its cost says nothing of the device.
        """
        self._imitates = imitates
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
            activity = Message(f"{step.name}: error {cost:.3g}", error=step.cost)
            self.on_progress(self.elapsed_s / self.total_s, step.name if self._imitates else activity)
