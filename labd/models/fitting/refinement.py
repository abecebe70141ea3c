"""The refinement on the waveform that follows each paper's steps."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from labd.dsp.recording import Recording
from labd.dsp.signals import TINY, peak, to_db
from labd.models.blocks.block import Series
from labd.models.fitting.budget import Budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.multistart import Candidate, refine_and_rank
from labd.models.fitting.optimise import ValueFilter, all_values, improvements
from labd.models.fitting.solver import StepControl

_QUIET_NOISE_S = 0.25
_QUIET_NOISE_SHARE = 0.1


class Refinement:
    """The fit of a paper's chain to the waveform of the guitar input, checked on the validation excerpts."""

    def __init__(self, recording: Recording, budget: Budget) -> None:
        self.data_split = DataSplit(recording.playing, recording.sample_rate)
        self._recording = recording
        self._budget = budget
        self._rate = recording.sample_rate

    def best_drive(self, build: Callable[[float, float], Series], drives_db: Iterable[float]) -> Series:
        """Return the best `build(pre_gain_db, post_gain)`, for drives in dB relative to the input's peak."""
        cost = Cost(self.data_split.training(1.6), self._rate, self._budget)
        gains_db = [drive_db - to_db(peak(self.data_split.passage.dry)) for drive_db in drives_db]
        fits = {gain_db: cost.best_gain(build(gain_db, 1.0)) for gain_db in gains_db}
        gain_db = min(fits, key=lambda key: fits[key][1])
        return build(gain_db, fits[gain_db][0])

    def run(
        self,
        baseline: Series,
        starts: list[Series],
        free: ValueFilter = all_values,
        oversample: Callable[[Series], Series] | None = None,
    ) -> Series:
        """Refine each start briefly and the best one at length. Oversampling is slow, and so comes last.

        The result replaces `baseline` only if it does better on the validation excerpts.
        """
        budget = self._budget
        data_split = self.data_split
        validation_cost = Cost(self._with_quiet_noise(data_split.validation), self._rate, budget)

        def refine(chain: Series, seconds: float) -> Series:
            cost = Cost(self._with_quiet_noise(data_split.training(seconds)), self._rate, budget, stride=5)
            steps = improvements(chain, cost, budget, free, iterations=50, tolerance=2e-3)
            return min(itertools.chain([chain], (better for better, _ in steps)), key=validation_cost)

        with budget.step("waveform, short excerpts", 0.5):
            short = Cost(self._with_quiet_noise(data_split.training(2.4)), self._rate, budget, stride=3)
            candidates = [Candidate("a start", start, step_control=StepControl(), free=free) for start in starts]
            # The paper's result soon stalls. A first round of its own leaves the time that it saves to the others.
            with budget.share(1 / len(starts)):
                first = refine_and_rank(candidates[:1], short, budget, 40, validation_cost)
            others = refine_and_rank(candidates[1:], short, budget, 40, validation_cost)
            best = min(first + others, key=lambda candidate: candidate.error).chain
        with budget.step("waveform, more of the guitar input", 0.55 if oversample else 0.92):
            best = refine(best, 10)
        if oversample:
            with budget.step("waveform, oversampled", 0.7):
                best = refine(oversample(best), 3.2)
        validation = Cost(data_split.validation, self._rate, budget)
        if validation(best) < validation(baseline):
            return best
        budget.notes.append("Refining on the waveform did not help, so the paper's result was kept.")
        return baseline

    def _with_quiet_noise(self, excerpts: list[Excerpt]) -> list[Excerpt]:
        """Add an excerpt of quiet noise, which holds the small-signal response where a guitar has no treble."""
        if not self._recording.has("noise-low"):
            return excerpts
        quiet = self._recording.part("noise-low").cut(0, round(_QUIET_NOISE_S * self._rate))
        energy = sum(float(excerpt.target @ excerpt.target) for excerpt in excerpts)
        weight = np.sqrt(_QUIET_NOISE_SHARE * energy / (quiet.wet @ quiet.wet + TINY))
        return [*excerpts, Excerpt(quiet, 0, len(quiet), weight=float(weight))]
