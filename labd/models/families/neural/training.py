"""The training of an A2 network: mostly on a teacher's audio at first, and mostly on the capture's at the end.

The learning rate is steady until the error meets its target, stops falling, or two fifths of the budget are spent. It
then falls to zero over half as long again (Hägele et al., 2024).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from labd.dsp.arrays import Vector
from labd.dsp.signals import TINY
from labd.models.families.neural.aliases import LEAST_SHARE, alias_gradient
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.passes import Cursor, Passes
from labd.models.families.neural.shape import SIZE_NAMES, shape_of
from labd.models.families.neural.soap import Soap
from labd.models.families.neural.training_data import TrainingData
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import STILL_FALLING_GAIN

STEPS_PER_ITERATION = 10
_PIECES_PER_STEP = 32
# The cursors take turns, or one step would hear the same notes as the last. With more turns their states grow stale.
_TURNS = 3
_PIECES_PER_CURSOR = (24, 72)
_PEAK_RATE = 0.007
_WEIGHT_DECAY = 0.02
# Distant taps let a network overfit a short capture, so they decay by this much more per √ms of their lag.
_DISTANT_DECAY = 0.15
_AVERAGE_STEPS = 100
_WARM_UP_STEPS = 40
FALLING_SHARE = 0.6
_STEPS_PER_VALIDATION = 200
# Until then, the teacher's audio would go on counting as if the network had learnt nothing.
_EARLY_VALIDATIONS = (20, 40, 60, 100)
_LEAST_S = 1e-6
_STEPS_PER_PENALTY = 4
_LEAST_STEADY_STEPS = 1000
# The error has stopped falling if twice the steps have not brought it under this share.
_STALLED_SHARE = 0.95
# The last weights are the most settled, so earlier ones must be clearly better.
_CLEARLY_BETTER = 0.9


@dataclass
class Training:
    """All that changes while a network trains, so that a copy can go on to the very same result.

    `start_s` and `end_s` are in the budget's elapsed seconds. `errors` has the ESR of each validation, by its step.
    """

    channels: int
    weights: Vector
    average: Vector
    """The running average is free of the steps' jitter, so it shows early what the network will come to."""
    best: Vector
    lowest: float
    soap: Soap
    random: np.random.Generator
    start_s: float
    end_s: float
    steps: int = 0
    errors: dict[int, float] = field(default_factory=dict)
    cursors: list[Cursor] = field(default_factory=list)

    @classmethod
    def begin(cls, channels: int, data: TrainingData, budget: Budget, start: WaveNet | None = None) -> "Training":
        """Return the training of random weights, or of those of `start`, for all of the budget's remaining time."""
        shape = shape_of(channels)
        random = np.random.default_rng(budget.seed)
        weights = start.for_training(data.volts) if start else shape.random_weights(random)
        error = Passes(shape, data, budget).validation_esr(weights)
        copies = weights, weights.copy(), weights.copy()
        times_s = budget.elapsed_s, budget.elapsed_s + max(budget.remaining_s, _LEAST_S)
        return cls(channels, *copies, error, Soap(shape.matrices), random, *times_s)

    def run(
        self, data: TrainingData, budget: Budget, target_esr: float = 0.0, keep: Callable[[], None] = lambda: None
    ) -> None:
        """Train, and leave in `best` the weights that did best on the validation audio. `keep` takes a checkpoint."""
        passes = Passes(shape_of(self.channels), data, budget)
        with budget.step(f"training {SIZE_NAMES[self.channels]}") as step:
            step.iterations = self.steps // STEPS_PER_ITERATION
            left = self._share_left(budget)
            while left > 0 or not self.steps:
                for _ in range(STEPS_PER_ITERATION):
                    self.step(passes, data, budget, max(0.0, left))
                budget.advance(self.lowest)
                left = self._share_left(budget)
                if left <= 0 or self.steps % _STEPS_PER_VALIDATION == 0 or self.steps in _EARLY_VALIDATIONS:
                    self._validate(passes, is_last=left <= 0)
                    if left > FALLING_SHARE and self._has_done_enough(target_esr):
                        self.end_s = self.start_s + (budget.elapsed_s - self.start_s) / (1 - FALLING_SHARE)
                    left = self._share_left(budget)
                    keep()
            step.cost = self.lowest
        is_to_the_end = budget.remaining_s <= 0
        budget.is_cut_short = is_to_the_end and self.lowest > target_esr and self._gain() > STILL_FALLING_GAIN

    def _share_left(self, budget: Budget) -> float:
        return 0.0 if budget.is_stopped() else (self.end_s - budget.elapsed_s) / (self.end_s - self.start_s)

    def step(
        self,
        passes: Passes,
        data: TrainingData,
        budget: Budget,
        share_left: float,
        steps_per_penalty: int = _STEPS_PER_PENALTY,
        alias_share: float = LEAST_SHARE,
    ) -> None:
        """Take one step, at the learning rate for that share of the training still to come.

        `alias_share` is the `most_share` of `alias_gradient`.
        """
        # The teacher's audio counts for less as the network surpasses its teacher.
        trust = float(np.interp(self.lowest / (data.teacher_esr + TINY), [0.6, 1.0], [0, 1]))
        teacher_share = trust * float(np.interp(1 - share_left, [0, 0.8], [0.75, 0.4]))
        error, gradient = passes.gradient(self.weights, self._next_cursors(data, teacher_share))
        self.steps += 1
        if self.steps % steps_per_penalty == 0 and self.steps > _STEPS_PER_VALIDATION:
            penalty = alias_gradient(self.weights, data.peak, passes, budget, self.random, alias_share)
            gradient += steps_per_penalty * error * penalty
        rate = _PEAK_RATE * min(1, self.steps / _WARM_UP_STEPS, share_left / FALLING_SHARE)
        # That of the RMS error, which does not shrink with the error.
        self.soap.step(self.weights, gradient / np.float32(np.sqrt(error) + 1e-12), rate, budget)
        decay = _WEIGHT_DECAY + (1 - trust) * _DISTANT_DECAY * np.sqrt(shape_of(self.channels).lags_ms)
        self.weights *= 1 - rate * decay
        self.average += (self.weights - self.average) / min(_AVERAGE_STEPS, 1 + self.steps / 50)

    def _next_cursors(self, data: TrainingData, teacher_share: float) -> list[Cursor]:
        """Return those whose turn it is. New ones replace any that have ended, and keep the teacher's to its share."""

        def new_cursor(is_teachers: bool) -> Cursor:
            count = int(self.random.integers(*_PIECES_PER_CURSOR))
            return Cursor(data.random_place(count, is_teachers, self.random), count)

        due = self.cursors[:_PIECES_PER_STEP] if self.steps >= _TURNS else []
        del self.cursors[: len(due)]
        teachers = round(teacher_share * _PIECES_PER_STEP)
        turn: list[Cursor] = []
        for is_teachers, count in ((True, teachers), (False, _PIECES_PER_STEP - teachers)):
            kept = [cursor for cursor in due if cursor.pieces_left and cursor.place.is_teachers == is_teachers][:count]
            turn += kept + [new_cursor(is_teachers) for _ in range(count - len(kept))]
        self.cursors += turn
        return turn

    def _validate(self, passes: Passes, is_last: bool) -> None:
        error = self.errors[self.steps] = passes.validation_esr(self.average)
        if error * (_CLEARLY_BETTER if is_last else 1) < self.lowest:
            self.best = self.average.copy()
            self.lowest = error

    def _gain(self) -> float:
        """Return the share by which the second half of the steps lowered the error. One validation is too noisy."""
        earlier, now = (
            [error for steps, error in self.errors.items() if 0.7 * stop <= steps <= stop]
            for stop in (self.steps / 2, self.steps)
        )
        return float(1 - np.median(now) / (np.median(earlier) + TINY)) if earlier else 1.0

    def _has_done_enough(self, target_esr: float) -> bool:
        is_met = self.errors[self.steps] < target_esr
        return self.steps >= _LEAST_STEADY_STEPS and (is_met or 1 - self._gain() > _STALLED_SHARE)
