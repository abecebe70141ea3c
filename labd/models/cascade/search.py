"""Fits a cascade: many starts on a little audio, then deeper on more, then the best on all of it."""

import itertools
from collections.abc import Iterable

import numpy as np

from labd.dsp.recording import Recording
from labd.dsp.signals import peak
from labd.models.blocks.block import Block, Series
from labd.models.budget import Budget
from labd.models.cascade.projection import ProjectedCost, Window
from labd.models.cascade.structure import (
    deepened,
    guarded,
    random_starts,
    simple_starts,
    stages_of,
    widened,
    with_all_filters,
    without_offset,
)
from labd.models.cascade.tail import with_long_fir
from labd.models.costs import Cost
from labd.models.data_split import DataSplit, Excerpt
from labd.models.optimise import everything, improvements, optimise

MOST_STAGES = 4
MOST_AUDIO_S = 24
_WIDEST = Window(64 + 256, 64)
_WINDOWS = [Window(early + late, early) for late in (48, 96, 160, 256) for early in (0, 8, 16, 32, 64)]
_MOST_RANDOM_STARTS = 24
# If one stage already does this well, the rest is best found by growing it.
_EASY_ESR = 0.004
_HARD_ESR = 0.002
# An error 60 dB down is nothing that anybody can hear, or that most interfaces can measure.
_PERFECT_ESR = 1e-6
_PATIENCE = 10


def fit(recording: Recording, budget: Budget) -> Block:
    """Fits up to four `Stage`s, tone filters and a FIR in series, on the waveform of the guitar input, in volts."""
    return guarded(
        without_offset(Search(recording, budget).run()), peak(recording.playing.dry), peak(recording.playing.wet)
    )


class Search:
    """The search for a cascade's depth and values, within a budget."""

    def __init__(self, recording: Recording, budget: Budget) -> None:
        self.budget = budget
        self.rate = recording.sample_rate
        self.data_split = DataSplit(recording.playing, self.rate)
        self.validation = Cost(self.data_split.validation, self.rate, budget)
        self.window = Window(112, 32)
        self._sample = np.concatenate([excerpt.input(0) for excerpt in self.data_split.training(2)])
        self._random = np.random.default_rng(budget.seed)

    def cost(self, excerpts: list[Excerpt], window: Window | None = None) -> ProjectedCost:
        """The ESR over these excerpts with the best closing FIR, which by default has the length chosen so far."""
        rows = round(25 * np.sqrt(sum(len(excerpt.target) for excerpt in excerpts)))
        return ProjectedCost(excerpts, self.rate, self.budget, window or self.window, rows)

    def run(self, with_tail: bool = True) -> Series:
        """The fitted chain with its FIR and offset. `with_tail` allows a longer FIR, for a speaker cabinet."""
        with self.budget.step("starts", 0.36):
            chain = self._start()
        with self.budget.share(0.36):
            chain = self._grow(chain)
        with self.budget.step("all the guitar input", 0.97):
            self._choose_window(chain)
            is_hard = self.validation(self.cost(self.data_split.training(4)).complete(chain)) > _HARD_ESR
            chain, model = self._finish(widened(chain) if is_hard else chain)
        if with_tail and self.window.taps - self.window.lookahead == _WIDEST.taps - _WIDEST.lookahead:
            with self.budget.step("a longer FIR") as step:
                lengthened = with_long_fir(chain, model, self.data_split, self.budget)
                step.cost = self.validation(lengthened)
            return lengthened if step.cost < 0.9 * self.validation(model) else model
        return model

    def _fit_candidates(self, chains: Iterable[Series], seconds: float, iterations: int) -> list[tuple[float, Series]]:
        """As many of the chains as there is time for, fitted on that much audio, best first."""
        cost = self.cost(self.data_split.training(seconds))
        results = []
        for chain in chains:
            fitted = optimise(chain, cost, self.budget, iterations=iterations, tolerance=4e-3)
            results.append((cost(fitted), fitted))
            if self.budget.remaining_s <= 0:
                break
        return sorted(results, key=lambda result: result[0])

    def _start(self) -> Series:
        with self.budget.share(0.65):
            results = self._fit_candidates(simple_starts(self._sample), 1.6, 9)
            if results[0][0] > _EASY_ESR and self.budget.remaining_s > 0:
                deep = itertools.islice(random_starts(self._sample, self._random), _MOST_RANDOM_STARTS)
                results = sorted(results + self._fit_candidates(deep, 1.6, 10), key=lambda result: result[0])
        return with_all_filters(
            self._fit_candidates([chain for _, chain in results[: max(2, len(results) // 4)]], 2.4, 12)[0][1]
        )

    def _grow(self, chain: Series) -> Series:
        while (depth := len(stages_of(chain)) + 1) <= MOST_STAGES and self.budget.remaining_s > 0:
            with self.budget.step(f"{depth} stages", 1 if depth == MOST_STAGES else 0.7) as step:
                self._choose_window(chain)
                seconds = 0.8 * depth
                cost = self.cost(self.data_split.training(seconds))
                chain = optimise(chain, cost, self.budget, iterations=6, tolerance=4e-3)
                step.cost = before = self.validation(cost.complete(chain))
                if before < _PERFECT_ESR:
                    break
                with self.budget.share(0.75):
                    candidates = self._fit_candidates(
                        deepened(chain, self._sample, self.rate, self._random), seconds, 6
                    )
                deeper = optimise(candidates[0][1], cost, self.budget, iterations=10, tolerance=4e-3)
                step.cost = self.validation(cost.complete(deeper))
            if step.cost > 0.98 * before:
                break
            chain = deeper
        return chain

    def _choose_window(self, chain: Series) -> None:
        """The shortest and most causal FIR that does about as well as any."""
        errors = self.cost(self.data_split.training(4), _WIDEST).narrowed(chain, _WINDOWS)
        good = [window for window, error in errors.items() if error <= 1.02 * min(errors.values())]
        self.window = min(good, key=lambda window: (window.taps, window.lookahead))

    def _finish(self, chain: Series) -> tuple[Series, Series]:
        """Fits for as long as the validation excerpts gain, and then briefly on those too. Without and with the FIR."""
        budget = self.budget
        training = self.data_split.training(MOST_AUDIO_S)
        cost = self.cost(training)
        best = chain
        lowest = np.inf
        since_best = 0
        with budget.share(0.8):
            for better, _ in improvements(chain, cost, budget, everything, iterations=300, tolerance=6e-4):
                error = self.validation(cost.complete(better))
                since_best = since_best + 1
                if error < lowest:
                    best = better
                    lowest = error
                    since_best = 0
                if since_best > _PATIENCE or error < _PERFECT_ESR / 10:
                    break
        cost = self.cost(training + self.data_split.validation)
        if since_best <= _PATIENCE:
            with budget.share(0.8):
                best = optimise(best, cost, budget, iterations=8)
        return best, cost.complete(best)
