"""Measures how fast a recording drifts against its dry track, to a small part of a sample over its whole length.

Short stretches from all over the pair are joined into a brief one. Each is timed against a prediction of the
device's output, since a distortion's own delay moves with the playing. A line through those times gives the drift.
"""

from dataclasses import dataclass

import numpy as np
import soxr
from scipy import ndimage

from labd.dsp.arrays import Indices, Signal, Vector
from labd.dsp.correlation import normalised_correlation, parabolic_peak
from labd.dsp.prediction import rough_output
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, fade, low_pass
from labd.recording_faults.imported.delay_jumps import WINDOW_S, sounding_windows, steady_stretches

_MOST_STRETCHES = 64
_FEWEST_STRETCHES = 8
_SHORTEST_STRETCH_S = 0.06
_LEAD_S = 0.125
_NEAR_SAMPLES = 24
_FAR_SAMPLES = 1100
_SAME_SECTION_SAMPLES = 4.0
_LEAST_CORRELATION = 0.5
_BASS_HZ = 400
# Neighbouring stretches are often the same note, and err alike.
_ALIKE_STRETCHES = 3


@dataclass(frozen=True)
class Drift:
    """The share by which the recorder's clock ran fast, and the standard deviation of that figure.

    `against_a_step` is how many standard deviations are left of it once the likeliest single jump is allowed for.
    """

    share: float
    deviation: float
    against_a_step: float


class DriftEstimator:
    """Estimates a clock drift from short stretches of a pair. Each call of `retime` improves their alignment.

    Parameters
    ----------
    dry, wet
        The two files, (samples,), both nominally at `rate` Hz.
    delay
        How late the wet file is at the middle of the dry one, in samples.
    share
        A first estimate of the drift.
    """

    def __init__(self, dry: Signal, wet: Signal, rate: int, delay: float, share: float) -> None:
        self._wet = wet
        self._rate = rate
        self._share = share
        window_s = float(np.clip(len(dry) / rate / (2 * _FEWEST_STRETCHES), _SHORTEST_STRETCH_S, WINDOW_S))
        self._size = round(window_s * rate)
        self._lead = round(_LEAD_S * rate)
        starts = sounding_windows(dry, rate, window_s)
        delays = delay + share * (starts - len(dry) / 2)
        (covered,) = np.nonzero((starts + delays >= 0) & (starts + delays + self._size <= len(wet)))
        chosen = covered[np.linspace(0, len(covered) - 1, min(len(covered), _MOST_STRETCHES)).astype(int)]
        self._starts = starts[chosen]
        self._delays = delays[chosen]
        self._is_good = np.ones(len(chosen), bool)
        length = self._lead + self._size
        self._dry = np.ravel([advance(dry, start - self._lead, length) for start in self._starts]).astype(float)
        self._is_timed = False

    @property
    def has_enough_audio(self) -> bool:
        """Return whether there are enough stretches to fit a line through."""
        return len(self._starts) >= _FEWEST_STRETCHES

    @property
    def passage(self) -> Passage:
        """Return the stretches end to end, aligned as well as is known. Each has a lead-in, marked as spoiled."""
        wet = np.ravel([self._response(index, self._lead, 0) for index in range(len(self._starts))])
        is_lead = np.arange(self._lead + self._size) < self._lead
        return Passage(self._dry, wet - np.median(wet), spoiled=np.ravel(is_lead | ~self._is_good[:, None]))

    def rough_prediction(self) -> Signal:
        """Predict the output of `passage` with a quick parallel Hammerstein model."""
        passage = self.passage
        length = self._lead + self._size
        known = [(length * at + self._lead, length * (at + 1), 0) for at in np.flatnonzero(self._is_good).tolist()]
        if not self._is_timed:
            known = steady_stretches(passage.dry, passage.wet, self._rate, 0)
        return rough_output(passage.dry, passage.wet, self._rate, known)

    def retime(self, predicted: Signal) -> Drift | None:
        """Time each stretch against a prediction of `passage`, and fit the drift. Return None if too few match."""
        rows = predicted.reshape(len(self._starts), -1)[:, self._lead :]
        lags, correlations, weights = np.transpose([self._lag(index, row) for index, row in enumerate(rows)])
        is_good = correlations > max(_LEAST_CORRELATION, 0.7 * np.percentile(correlations, 75))
        if is_good.sum() < _FEWEST_STRETCHES:
            return None
        times = self._starts[is_good] + self._size / 2
        delays = (self._delays + lags)[is_good]
        sections = _sections(times, delays)
        line = np.column_stack([times - times.mean(), sections[:, None] == np.unique(sections)])
        if len(times) - line.shape[1] < _FEWEST_STRETCHES // 2:
            return None
        weights = np.minimum(weights[is_good], 2 * np.median(weights[is_good]))
        fit = _robust_fit(line, delays, weights)
        stepped = (_robust_fit(np.column_stack([line, times >= at]), delays, weights) for at in times[1:])
        alternative = min(stepped, key=lambda one: one.cost)
        self._share = fit.slope
        self._delays[is_good] = fit.values - fit.slope * self._size / 2
        self._is_good = is_good
        self._is_timed = True
        is_a_step = alternative.cost < fit.cost / 2 and abs(alternative.slope) < abs(fit.slope) / 2
        return Drift(
            fit.slope, fit.deviation, 0.0 if is_a_step else abs(alternative.slope) / (alternative.deviation + TINY)
        )

    def _response(self, index: int, before: int, after: int) -> Signal:
        """Return the recording of one stretch and some samples around it, resampled to the dry file's clock."""
        steps = np.arange(-before, self._size + after)
        positions = self._starts[index] + self._delays[index] + (1 + self._share) * steps
        first = int(positions[0]) - 64
        fine = soxr.resample(advance(self._wet, first, int(positions[-1]) + 64 - first).astype(float), 1, 4, "HQ")
        return np.asarray(ndimage.map_coordinates(fine, [4 * (positions - first)], order=3))

    def _lag(self, index: int, predicted: Signal) -> tuple[float, float, float]:
        """Return how late the stretch still is in samples, its correlation with the prediction, and its weight."""
        reach = _NEAR_SAMPLES if self._is_timed and self._is_good[index] else _FAR_SAMPLES
        # Without the bass, whose phase depends far more on the level than the timing of an edge does.
        reference, observed = (
            one - low_pass(one, _BASS_HZ, self._rate)
            for one in (predicted.astype(float), self._response(index, reach, reach))
        )
        reference = fade(reference, *[self._rate // 200] * 2)
        limit = 2 * np.abs(reference).max()
        observed = np.clip(observed, -limit, limit)
        correlations = normalised_correlation(observed, reference)
        # A held note matches a period later as well.
        correlations_by_nearness = correlations * np.where(np.abs(np.arange(-reach, reach + 1)) < _NEAR_SAMPLES, 1, 0.9)
        best = 1 + int(np.argmax(correlations_by_nearness[1:-1]))
        before, at, after = correlations[best - 1 : best + 2]
        lag = best - reach + float(parabolic_peak(before, at, after)[0])
        return lag, float(at), max(2 * at - before - after, TINY) / max(1e-3, 1 - at**2)


@dataclass(frozen=True)
class _Fit:
    slope: float
    deviation: float
    values: Vector
    cost: float


def _sections(times: Vector, delays: Vector) -> Indices:
    """Number the stretches, so that those which no jump separates share a number."""
    level = delays - np.median(np.diff(delays) / np.diff(times)) * times
    order = np.argsort(level)
    return np.cumsum(np.diff(level[order], prepend=level[order[0]]) > _SAME_SECTION_SAMPLES)[np.argsort(order)]


def _robust_fit(columns: Signal, delays: Vector, weights: Vector) -> _Fit:
    """Fit by least squares with Huber's weights, so that outliers count less. The first column is the time."""
    trust = np.ones(len(delays))
    for _ in range(5):
        roots = np.sqrt(weights * trust)
        inverse = np.linalg.pinv(columns * roots[:, None])
        solution = inverse @ (delays * roots)
        misses = np.abs(delays - columns @ solution) * np.sqrt(weights)
        trust = np.minimum(1, 2 * np.median(misses) / (misses + TINY) + TINY)
    variance = float(trust @ misses**2) / max(1, len(delays) - columns.shape[1])
    deviation = np.sqrt(_ALIKE_STRETCHES * variance * (inverse[0] @ inverse[0]))
    return _Fit(float(solution[0]), float(deviation), columns @ solution, float(misses.sum()))
