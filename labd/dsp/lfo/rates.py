"""Finds the LFO rates at which a device's response may repeat."""

import numpy as np
from scipy import fft, ndimage

from labd.dsp.arrays import Matrix, Vector
from labd.dsp.lfo.frames import HOP_S, Frames
from labd.dsp.lfo.lags import lag_map, moving_part
from labd.dsp.signals import TINY

FASTEST_HZ = 25.0
LEAST_CYCLES = 1.2
_STEPS_PER_CYCLE = 48
_LAG_FINENESS = 4
_PEAKS = 3


def likely_rates(frames: Frames) -> tuple[list[float], float]:
    """Return candidate LFO rates in Hz, likeliest first, and the response's correlation from cycle to cycle.

    Notes repeat too, so each rate must still be shown to explain the output.
    The response is followed in two ways: bin by bin, and lag by lag, which also holds for a delay longer than a frame.
    """
    moving = moving_part(frames)
    turning = moving * frames.played.conj()
    typical = np.sum(frames.weights * np.abs(turning), axis=0) / (np.sum(frames.weights * frames.power, axis=0) + TINY)
    by_bin = frames.trust * turning / (np.abs(turning) + np.median(typical) * frames.power + TINY)
    by_lag = lag_map(frames, moving)[:, ::2]
    step_hz = 1 / (_STEPS_PER_CYCLE * frames.duration_s)
    rates_hz = np.arange(LEAST_CYCLES / frames.duration_s, FASTEST_HZ, step_hz)
    peaks = []
    correlation = 0.0
    for tracks in (by_bin, by_lag):
        sums, overlaps = _repetition(tracks, rates_hz)
        peaks.append(_peaks(sums / np.sqrt(overlaps)))
        correlation = max(correlation, float((sums / overlaps)[peaks[-1][0]]))
    found: list[int] = []
    for index in np.ravel(peaks, order="F"):
        if all(abs(index - other) > 2 for other in found):
            found.append(int(index))
    return [float(rates_hz[index]) for index in found], correlation


def _repetition(tracks: Matrix, rates_hz: Vector) -> tuple[Vector, Vector]:
    """Sum the tracks' autocorrelation over all multiples of each period. Also return the sum for a perfect repeat."""
    size = fft.next_fast_len(2 * len(tracks), real=True)
    tracks = np.hstack([tracks.real, tracks.imag]) if np.iscomplexobj(tracks) else tracks
    tracks = (tracks - tracks.mean(axis=0)).astype(np.float32)
    power = np.sum(np.abs(fft.rfft(tracks, size, axis=0)) ** 2, axis=1)
    products = fft.irfft(power, _LAG_FINENESS * size)[: _LAG_FINENESS * len(tracks)]
    periods = _LAG_FINENESS / (rates_hz * HOP_S)
    sums = np.zeros(len(periods))
    overlaps = np.zeros(len(periods))
    for multiple in range(1, int(len(products) / periods[-1]) + 1):
        lags = (multiple * periods + 0.5).astype(int)
        within = lags < len(products)
        sums[within] += products[lags[within]]
        overlaps[within] += 1 - lags[within] / len(products)
    return sums / (products[0] + TINY), overlaps + TINY


def _peaks(scores: Vector) -> Vector:
    is_peak = scores == ndimage.maximum_filter1d(scores, _STEPS_PER_CYCLE // 4)
    return np.argsort(np.where(is_peak, -scores, np.inf))[:_PEAKS]
