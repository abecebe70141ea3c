"""Estimates from ordinary playing how long a device's tail is."""

import numpy as np
from scipy import fft, ndimage

from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY, blocks

SHORTEST_TAIL_S = 0.05
"""A cabinet rings, and a coupling capacitor recovers, for about this long."""
_LONGEST_TAIL_S = 6.0
_OVER_CHANCE = 4.0
_OVER_WORST_CHANCE = 0.4
_LEAST_AGREEMENT = 0.3
_LEAST_SHARE = 1e-5


def tail_s(predicted: Signal, wet: Signal, rate: int) -> float:
    """Return the tail's length in seconds: twice the last lag at which the recording repeats the prediction.

    The response from the prediction to its error comes by regularised spectral division, for each half of the
    recording. An echo or a reverb is the same in both halves, and lies at positive lags only. What distortion and
    repeated notes leave is neither.

    Parameters
    ----------
    predicted, wet
        A rough output with no tail, and the recording: aligned, (samples,), at `rate` Hz.
    """
    size = fft.next_fast_len(2 * len(wet), real=True)
    spectrum = fft.rfft(predicted.astype(np.float32), size)
    power = np.abs(spectrum) ** 2
    inverse = spectrum.conj() / (power + ndimage.uniform_filter1d(power, size // 200) + 1e-3 * power.mean() + TINY)
    direct = float(np.sum(fft.irfft(spectrum * inverse, size) ** 2))
    error = (wet - wet.mean() - predicted).astype(np.float32)
    energy = np.cumsum(np.abs(predicted), dtype=float)
    is_early = energy < energy[-1] / 2
    halves = [fft.irfft(fft.rfft(error * half, size) * inverse, size) for half in (is_early, ~is_early)]
    block = round(SHORTEST_TAIL_S * rate)
    reach = max(block, min(round(_LONGEST_TAIL_S * rate), len(wet) // 4))
    first, second = (blocks(response[:reach], block) for response in halves)
    shared = np.sum(first * second, axis=1)
    mirrored = blocks((halves[0] * halves[1])[::-1][:reach], block).sum(axis=1)
    agreement = shared / (np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1) + TINY)
    (lags,) = np.nonzero(
        (agreement > _LEAST_AGREEMENT) & (shared > _OVER_CHANCE * np.abs(mirrored)) & (shared > _LEAST_SHARE * direct)
    )
    # A note that is played again distorts alike in both halves, but that stays well under the error at negative lags.
    if shared[lags].max(initial=0) < _OVER_WORST_CHANCE * np.abs(mirrored).max():
        return SHORTEST_TAIL_S
    return SHORTEST_TAIL_S * max(1, 2 * int(lags.max(initial=0)))
