"""Recognises what goes wrong when people record a dry and a wet file."""

import numpy as np
import soxr
from scipy import stats

from labd.dsp.alignment import find_arrival, is_one_note, whitened_lag
from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY, advance, blocks

_WINDOWS = 24
_WIDEST_DRIFT = 500e-6
# A distortion's own delay moves by a sample or two with the guitar input.
_LEAST_DRIFT_SAMPLES = 5


def clock_error(dry: Signal, wet: Signal, rate: int) -> float:
    """How much faster the wet file's clock ran, as a share: 1e-4 is 100 ppm. 0 if no steady drift shows.

    It is the Theil-Sen slope of the lag against time, over 24 windows.

    Parameters
    ----------
    dry, wet
        The two files, (samples,), both nominally at `rate` Hz. They need not be aligned.
    """
    middle = len(dry) // 2
    if is_one_note(dry[max(0, middle - 5 * rate) : middle + 5 * rate], rate):
        return 0.0
    # A short excerpt, so that the drift does not smear its peak.
    arrival = find_arrival(dry[max(0, middle - 2 * rate) : middle + 2 * rate], wet, rate)
    delay = arrival.peak - max(0, middle - 2 * rate) if arrival.is_clear else find_arrival(dry, wet, rate).peak
    error = _drift(dry, wet, rate, delay, 0.0)
    if not _LEAST_DRIFT_SAMPLES / len(dry) < abs(error) < 2 * _WIDEST_DRIFT:
        return 0.0
    # With most of it taken out, the peaks are sharp enough to place between samples.
    return error + _drift(dry, wet, rate, delay, error)


def _drift(dry: Signal, wet: Signal, rate: int, middle_delay: int, known: float) -> float:
    size = min(rate, len(dry) // 6)
    reach = 256 + (0 if known else round(_WIDEST_DRIFT * len(dry) / 2))
    times = []
    lags = []
    for start in np.linspace(0, len(dry) - size, _WINDOWS).astype(int):
        expected = start + middle_delay + known * (start - len(dry) / 2)
        answer = advance(wet, int(expected) - reach, size + 2 * reach)
        if known:
            answer = soxr.resample(answer, rate * (1 + known), rate, "VHQ")
        lag, prominence = whitened_lag(dry[start : start + size] * np.hanning(size), answer)
        if prominence > 8:
            times.append(start)
            lags.append(lag + int(expected) - expected)
    if len(times) < _WINDOWS // 3:
        return 0.0
    slope = float(stats.theilslopes(lags, times).slope)
    scatter = float(stats.median_abs_deviation(np.array(lags) - slope * np.array(times)))
    return slope if known or abs(slope) * len(dry) > 10 * scatter else 0.0


def seems_swapped(dry: Signal, wet: Signal, rate: int) -> bool:
    """Of an aligned pair. Distortion and compression even levels out, so backwards they seem to spread them."""
    dry_levels, wet_levels = (blocks(signal, rate // 20).std(axis=1) + TINY for signal in (dry, wet))
    # The louder half: down among the quiet notes a gate would look the same.
    sounding = wet_levels >= np.median(wet_levels[wet_levels > 0.01 * wet_levels.max()])
    return sounding.sum() > 10 and bool(
        np.log(wet_levels[sounding]).std() > 1.3 * np.log(dry_levels[sounding]).std() + 0.05
    )


def leftover_echo_ms(wet: Signal, estimate: Signal, rate: int) -> float | None:
    """The delay at which a model's error repeats the model's output, if it does."""
    lag, prominence = whitened_lag(estimate[: 30 * rate], (wet - estimate)[: 32 * rate], earliest=rate // 25)
    return 1000 * lag / rate if prominence > 20 and lag < 2 * rate else None
