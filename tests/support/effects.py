"""Simulated devices that are hard on the checks of a take. Each is a function of the input, the time and the rate."""

import numba
import numpy as np
from scipy import signal


@numba.njit(cache=True)
def _follow(level, attack, release):
    followed, state = np.empty_like(level), 0.0
    for n, value in enumerate(level):
        state += (attack if value > state else release) * (value - state)
        followed[n] = state
    return followed


def _envelope(level, rate, attack_s, release_s):
    return _follow(level, 1 / (attack_s * rate), 1 / (release_s * rate))


def gate(threshold_db, release_s=0.05):
    def device(x, t, rate):
        is_open = _envelope(np.abs(x), rate, 0.0005, 0.03) > 10 ** (threshold_db / 20)
        return x * _envelope(is_open.astype(float), rate, 0.001, release_s)

    return device


def compressor(threshold_db, ratio, attack_s, release_s):
    def device(x, t, rate):
        over = np.maximum(1, _envelope(np.abs(x), rate, attack_s, release_s) / 10 ** (threshold_db / 20))
        return x * over ** (1 / ratio - 1)

    return device


@numba.njit(cache=True)
def _notched(x, turns_per_sample):
    y, low, band = np.empty_like(x), 0.0, 0.0
    for n, value in enumerate(x):
        step = 2 * np.sin(np.pi * turns_per_sample[n])
        low += step * band
        y[n] = value - band
        band += step * (y[n] - low)
    return y


def envelope_notch(x, t, rate):
    turns_per_sample = 100 * 2 ** (4 * np.tanh(5 * _envelope(np.abs(x), rate, 0.005, 0.1))) / rate
    return _notched(x, turns_per_sample)


def high_gain(gain_db):
    return lambda x, t, rate: signal.lfilter(*signal.butter(2, 4500, fs=rate), np.tanh(10 ** (gain_db / 20) * x))


def chopper(rate_hz):
    return lambda x, t, rate: x * np.clip(0.5 + 20 * np.sin(2 * np.pi * rate_hz * t), 0, 1)


def slow_tremolo(rate_hz, depth):
    return lambda x, t, rate: x * (1 - depth * np.sin(np.pi * rate_hz * t) ** 2)


def in_series(first, second):
    return lambda x, t, rate: second(first(x, t, rate), t, rate)


AWKWARD = {
    "gate": gate(-35),
    "slow gate": gate(-20, 0.4),
    "90 dB of gain": high_gain(90),
    "gate into 90 dB": in_series(gate(-45), high_gain(90)),
    "slow compressor": compressor(-30, 10, 0.03, 2.0),
    "limiter": compressor(-20, 100, 0.001, 0.1),
    "chopper": chopper(3),
    "slow tremolo": slow_tremolo(0.3, 0.9),
}
