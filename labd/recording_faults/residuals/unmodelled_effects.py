"""Tests a poor model's residual for an echo or a modulation. Each test takes the aligned recording and estimate."""

import numpy as np
from scipy import fft, ndimage

from labd.dsp.alignment import whitened_lag
from labd.dsp.arrays import Matrix, Signal, Vector
from labd.dsp.metrics import correlation
from labd.dsp.signals import TINY, advance
from labd.dsp.spectra import stft

_MOST_AUDIO_S = 30
_LEAST_ECHO_SHARE = 0.15
_FRAME_S = 0.04
_LFO_RANGE_HZ = (0.2, 15.0)
_TOP_HZ = 3000
_LEAST_LINE = 3.0
_COPY_FRAME_S = 0.12
_COPY_RANGE_MS = (0.8, 35.0)
_LEAST_COPY_OVER_MIRROR = 1.4
_LEAST_COPY_SHARE = 0.3
_LEAST_SWING_MS = 0.5
_LONGEST_PHASER_DELAY_MS = 2.5


def residual_echo_ms(wet: Signal, estimate: Signal, rate: int) -> float | None:
    """Return the delay in ms at which the residual repeats the model's output, or None if it does not."""
    error = wet[: (_MOST_AUDIO_S + 2) * rate] - estimate[: (_MOST_AUDIO_S + 2) * rate]
    lag, prominence = whitened_lag(estimate[: _MOST_AUDIO_S * rate], error, earliest=rate // 25)
    if prominence < 20 or lag > 2 * rate:
        return None
    # A reverb has a strongest reflection too, but that is a small part of it.
    share = correlation(error, advance(estimate, -round(lag), len(error))) ** 2
    return 1000 * lag / rate if share > _LEAST_ECHO_SHARE else None


def moving_copy_ms(wet: Signal, estimate: Signal, rate: int) -> tuple[float, float] | None:
    """Return the range of delays in ms through which a copy of the output moves in the residual, or None.

    Each frame has its own whitened correlation. A note's period gives peaks at both signs of the lag, and a copy only
    at the later one.
    """
    size = 4 * round(_COPY_FRAME_S * rate / 4)
    bins = round(_TOP_HZ * _COPY_FRAME_S)
    heard, expected = (stft(signal[: _MOST_AUDIO_S * rate], size, size // 4)[:, :bins] for signal in (wet, estimate))
    power = np.abs(expected) ** 2
    is_sounding = power.sum(axis=1) > 1e-3 * power.sum(axis=1).max()
    cross = (heard - expected) * expected.conj()
    trust = power / (power + 1e-6 * power.max(axis=1, keepdims=True) + TINY)
    correlation = np.abs(fft.ifft((trust * cross / (np.abs(cross) + TINY))[is_sounding], 4 * bins))
    lags_ms = np.arange(4 * bins) * 1000 * _COPY_FRAME_S / (4 * bins)
    (lags,) = np.nonzero((lags_ms > _COPY_RANGE_MS[0]) & (lags_ms < _COPY_RANGE_MS[1]))
    late, early = (correlation[:, side].max(axis=1) for side in (lags, -lags))
    is_copy = late > _LEAST_COPY_OVER_MIRROR * early
    by_chance = np.sum(early > _LEAST_COPY_OVER_MIRROR * late)
    if is_copy.sum() < max(10, _LEAST_COPY_SHARE * len(is_copy), 4 * by_chance):
        return None
    delays_ms = lags_ms[lags[correlation[is_copy][:, lags].argmax(axis=1)]]
    low_ms, high_ms = map(float, np.percentile(delays_ms, [15, 85]))
    # A moving delay passes through the middle of its range, and two fixed paths do not.
    is_between = np.abs(delays_ms - (low_ms + high_ms) / 2) < (high_ms - low_ms) / 4
    moves = high_ms - low_ms > _LEAST_SWING_MS and is_between.mean() > 0.1
    return (low_ms, high_ms) if moves and high_ms > _LONGEST_PHASER_DELAY_MS else None


def has_cycle(wet: Signal, estimate: Signal, rate: int) -> bool:
    """Return whether the device's response moves against the model's in a steady cycle.

    In each bin of a spectrogram, the phase and level of the one over the other are followed through time. An LFO puts
    a line into the sum of their spectra. A steady beat does too, so a line that the playing has as well does not count.
    """
    size = 4 * round(_FRAME_S * rate / 4)
    bins = slice(3, round(_TOP_HZ * _FRAME_S))
    heard, expected = (stft(signal[: _MOST_AUDIO_S * rate], size, size // 4)[:, bins] for signal in (wet, estimate))
    power = np.abs(expected) ** 2
    trust = power / (power + 0.1 * np.median(power, axis=0) + 1e-6 * power.mean() + TINY)
    ratio = heard * expected.conj() / (power + TINY)
    turn = ratio / (np.abs(ratio) + TINY)
    level = np.tanh(np.log(np.abs(ratio) + TINY))
    moving = _lines([turn.real, turn.imag, level], trust)
    playing = _lines([np.log(power + 1e-3 * power.mean(axis=0) + TINY)], np.ones_like(trust))
    hz = fft.rfftfreq(2 * len(power), size // 4 / rate)
    duration_s = len(power) * size / 4 / rate
    is_lfo = (hz > max(_LFO_RANGE_HZ[0], 2.5 / duration_s)) & (hz < _LFO_RANGE_HZ[1])
    return bool(np.any(is_lfo & (moving > _LEAST_LINE * np.maximum(1, ndimage.maximum_filter1d(playing, 3)))))


def _lines(tracks: list[Matrix], trust: Matrix) -> Vector:
    """Return the summed spectrum of (frames, bins) tracks, divided by its own running median."""
    window = np.hanning(len(trust))[:, None]
    total = np.zeros(len(trust) + 1)
    for track in tracks:
        mean = (trust * track).sum(axis=0) / (trust.sum(axis=0) + TINY)
        total += np.sum(np.abs(fft.rfft((track - mean) * trust * window, 2 * len(trust), axis=0)) ** 2, axis=1)
    return np.asarray(total / (ndimage.median_filter(total, 21, mode="mirror") + TINY))
