"""Recognises two files that do not belong together as they are: different clocks or speeds, or swapped sides."""

import itertools

import numpy as np
import soxr

from labd.dsp.alignment import find_arrival, is_one_note, whitened_lag
from labd.dsp.arrays import Indices, Signal, Vector
from labd.dsp.metrics import esr
from labd.dsp.prediction import rough_output
from labd.dsp.signals import TINY, advance, blocks

STANDARD_RATES = (48000, 44100, 96000, 88200, 192000, 176400, 32000, 24000, 22050, 16000, 8000)
_VIDEO_PULL = 1.001
_WINDOWS = 24
_WIDEST_DRIFT = 500e-6
# A distortion's own delay moves by a sample or two with the guitar input.
_LEAST_DRIFT_SAMPLES = 5
_LEAST_JUMP_SAMPLES = 12
_SPEED_SEARCH_S = 15
_PLAIN_PROMINENCE = 40
_CLEARLY_BETTER = 0.9


def rough_drift(dry: Signal, wet: Signal, rate: int) -> tuple[int, float] | None:
    """Return the delay in samples at the dry file's middle, and the share by which the wet file's clock ran fast.

    That is the Theil-Sen slope of the lag against time over 24 windows, or 0 if no steady drift is plain to see.
    None for a single note, whose lag is known only to within its period.

    Parameters
    ----------
    dry, wet
        The two files, (samples,), both nominally at `rate` Hz. They need not be aligned.
    """
    middle = len(dry) // 2
    if is_one_note(dry[max(0, middle - 5 * rate) : middle + 5 * rate].astype(float), rate):
        return None
    # A short excerpt, so that the drift does not smear its peak.
    arrival = find_arrival(dry[max(0, middle - 2 * rate) : middle + 2 * rate], wet, rate)
    delay = arrival.peak - max(0, middle - 2 * rate) if arrival.is_clear else find_arrival(dry, wet, rate).peak
    error = _drift(dry, wet, rate, delay, 0.0)
    if not 0 < abs(error) < 2 * _WIDEST_DRIFT:
        return delay, 0.0
    # With most of it taken out, the peaks are sharp enough to place between samples.
    return delay, error + _drift(dry, wet, rate, delay, error)


def drift_by_trial(dry: Signal, wet: Signal, rate: int) -> tuple[int, float]:
    """Return the same as `rough_drift`, by trying every 100 ppm. This finds a drift that smears every window."""
    start = max(0, len(dry) // 2 - 2 * rate)
    excerpt = dry[start : start + 4 * rate]
    near = max(0, find_arrival(excerpt, wet, rate).peak - rate // 10)
    heard = wet[near : near + len(excerpt) + rate // 5]
    shares = np.linspace(-_WIDEST_DRIFT, _WIDEST_DRIFT, 11).tolist()
    lags = {share: whitened_lag(excerpt, soxr.resample(heard, rate * (1 + share), rate)) for share in shares}
    best = max(shares, key=lambda share: lags[share][1])
    return round(near + lags[best][0] + best * len(excerpt) / 2) - start, best


def is_borne_out(dry: Signal, wet: Signal, rate: int, delay: int, share: float) -> bool:
    """Return whether a rough model fits clearly better once the drift that `rough_drift` gave is taken out.

    Over a few notes, a distortion's own delay can move as steadily as a second clock would move it.
    """

    def misfit(tried: float) -> float:
        heard = soxr.resample(wet, rate * (1 + tried), rate, "VHQ")
        lag = round((len(dry) / 2 + delay) / (1 + tried) - len(dry) / 2)
        return esr(advance(heard, lag, len(dry)), rough_output(dry, heard, rate, [(0, len(dry), lag)]))

    return misfit(share) < _CLEARLY_BETTER * misfit(0.0)


def _drift(dry: Signal, wet: Signal, rate: int, middle_delay: int, known: float) -> float:
    size = min(rate, len(dry) // 6)
    reach = 256 + (0 if known else round(_WIDEST_DRIFT * len(dry) / 2))
    times = []
    lags = []
    for start in np.linspace(0, len(dry) - size, _WINDOWS).astype(int):
        expected = start + middle_delay + known * (start - len(dry) / 2)
        response = advance(wet, int(expected) - reach, size + 2 * reach)
        if known:
            response = soxr.resample(response, rate * (1 + known), rate, "VHQ")
        lag, prominence = whitened_lag(dry[start : start + size] * np.hanning(size), response)
        if prominence > 8:
            times.append(start)
            lags.append(lag + int(expected) - expected)
    if len(times) < _WINDOWS // 3:
        return 0.0
    smooth = _without_jumps(np.array(times), np.array(lags))
    slope = _median_slope(np.array(times), smooth)
    residual = smooth - slope * np.array(times)
    scatter = float(np.percentile(np.abs(residual - np.median(residual)), 80))
    drift_samples = abs(slope) * (times[-1] + size - times[0])
    return slope if known or drift_samples > max(_LEAST_DRIFT_SAMPLES, 8 * scatter) else 0.0


def _median_slope(times: Indices, lags: Vector) -> float:
    """Return the Theil-Sen slope. scipy.stats has it, but takes half a second to import."""
    earlier, later = np.nonzero(times[:, None] < times)
    return float(np.median((lags[later] - lags[earlier]) / (times[later] - times[earlier])))


def _without_jumps(times: Indices, lags: Vector) -> Vector:
    """Take the jumps out of the lags. A few lost buffers would otherwise pass for a drift, or hide one."""
    steps = np.diff(lags)
    typical = np.median(steps / np.diff(times)) * np.diff(times)
    is_jump = np.abs(steps - typical) > max(_LEAST_JUMP_SAMPLES, 8 * np.median(np.abs(steps - typical)))
    return np.cumsum(np.insert(np.where(is_jump, typical, steps), 0, lags[0]))


def wrong_speed(dry: Signal, wet: Signal, rate: int) -> float | None:
    """Return the factor on the wet file's rate that makes two seemingly unrelated files match, or None.

    Tried are the ratios of the studio rates, and video's 0.1%, from the nearest to the ratio of the files' lengths.
    """
    ratios = {first / second for first, second in itertools.permutations(STANDARD_RATES[:4], 2)}
    ratios |= {_VIDEO_PULL, 1 / _VIDEO_PULL, 4, 3 / 2, 2 / 3}
    opening = dry[: _SPEED_SEARCH_S * rate]
    best = None
    prominence = 0.0
    for ratio in sorted(ratios, key=lambda ratio: abs(np.log(ratio * len(dry) / len(wet)))):
        heard = soxr.resample(wet[: round(2 * _SPEED_SEARCH_S * rate * ratio)], rate * ratio, rate)
        arrival = find_arrival(opening, heard, rate)
        if arrival.is_clear and prominence < arrival.prominence < np.inf:
            best = ratio
            prominence = arrival.prominence
        if prominence > _PLAIN_PROMINENCE:
            break
    return best


def seems_swapped(dry: Signal, wet: Signal, rate: int) -> bool:
    """Return whether the wet signal of an aligned pair is the more dynamic one, as if the two were swapped.

    Distortion and compression even levels out.
    """
    dry_levels, wet_levels = (blocks(signal, rate // 20).std(axis=1) + TINY for signal in (dry, wet))
    # The louder half: down among the quiet notes a gate would look the same. Both sides choose it, since a choice by
    # one side's level would narrow that side's spread.
    levels = np.sqrt(dry_levels * wet_levels)
    sounding = levels >= np.median(levels[levels > 0.01 * levels.max()])
    return sounding.sum() > 10 and bool(
        np.log(wet_levels[sounding]).std() > 1.3 * np.log(dry_levels[sounding]).std() + 0.02
    )
