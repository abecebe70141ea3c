"""Finds faults of the wiring and the interface, whatever the device: clipping, crosstalk and digital copies."""

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Signal
from labd.dsp.envelopes import block_rms, runs, without_ticks
from labd.dsp.signals import TINY, blocks, peak, rms, to_db

CROSSTALK_DB = -40.0
"""A path with less gain than this is taken for the leak between an interface's own channels."""
_LEVEL_BLOCK_S = 0.02
_LEAST_ZEROS = 8
_NO_HEADROOM = 0.944
_LOWEST_RAIL = 0.5


def best_gain_db(played: Signal, heard: Signal, rate: int) -> float | None:
    """Return the highest gain in dB that the path shows at any level, or None if nothing stands out of the noise.

    The two need be aligned only to within half a second.
    """
    size = round(_LEVEL_BLOCK_S * rate)
    levels = without_ticks(blocks(heard, size).std(axis=1), _LEVEL_BLOCK_S)
    floor = max(1e-7, 2 * float(np.percentile(levels, 1)))
    if levels.max() < floor:
        return None
    causes = ndimage.maximum_filter1d(block_rms(played, size), 11)
    count = min(len(levels), len(causes))
    levels = levels[:count]
    causes = causes[:count]
    # Only responses near the loudest, so that a swell of hum under a faint stimulus is no gain.
    checked = (levels > max(floor, levels.max() / 4)) & (causes > 0.01 * causes.max())
    return to_db(float(np.max(levels[checked] / causes[checked], initial=levels.max() / causes.max())))


def is_noiseless(silence: Signal) -> bool:
    """Return whether the silence is perfectly still. That of a real converter never is."""
    return bool(np.mean(silence == np.median(silence)) > 0.99)


def is_digital_copy(marker: Signal, response: Signal, silence: Signal) -> bool:
    """Return whether the aligned response is the marker's own samples: scaled with no noise, or only dithered."""
    if peak(response - marker) < 2**-13:
        return True
    gain = float(marker @ response) / float(marker @ marker)
    return is_noiseless(silence) and rms(response - gain * marker) < 0.01 * rms(response)


def zero_gap(recorded: Signal, silence: Signal) -> int | None:
    """Return the first sample of a run of exact zeros that stands for lost audio, or None if there is none."""
    return next((start for start, _ in zero_gaps(recorded, float(np.mean(silence == 0)))), None)


def zero_gaps(recorded: Signal, zero_share: float) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of zeros that stands for lost audio.

    `zero_share` is the share of the samples that are zero while the input rests.
    """
    gaps = []
    for start, stop in runs(recorded == 0, _LEAST_ZEROS):
        # Noise of a bit or two gives short runs by chance. A digital gate fades into its zeros.
        is_unlikely = zero_share < 0.3 and stop - start >= 4 * _LEAST_ZEROS
        is_abrupt = min(peak(recorded[max(0, start - 3) : start]), peak(recorded[stop : stop + 3])) > 1e-3
        if start and (is_unlikely or (is_abrupt and zero_share < 0.99)):
            gaps.append((start, stop))
    return gaps


def clipping_level(recorded: Signal, noise: float, rate: int) -> float | None:
    """Return the share of full scale at which an analogue stage ahead of the converter clips, or None.

    Within 0.5 dB of full scale, any squared-off wave counts. Down to half scale, only one that runs into a flat
    top at an angle does: a device's own clipping has passed its filters, which round such corners.
    """
    for side in (recorded, -recorded):
        top = float(side.max())
        if top > _NO_HEADROOM and blocks(side > 0.985 * top, rate // 20).mean(axis=1).max() > 0.12:
            return top
        if top > _LOWEST_RAIL and _has_sharp_flat_tops(side, top, min(10 * noise + 1e-6, 0.01 * top)):
            return top
    return None


def _has_sharp_flat_tops(signal: Signal, top: float, tolerance: float) -> bool:
    at_top = signal > top - tolerance
    (entries,) = np.nonzero(~at_top[:-4] & at_top[1:-3] & at_top[2:-2] & at_top[3:-1] & at_top[4:])
    steep = top - signal[entries] > max(5 * tolerance, 0.005 * top)
    return bool(steep.sum() >= 10 and steep.sum() / (len(entries) + TINY) > 0.3)
