"""Simulated effects that do not vary with time: an EQ, a compressor, a delay and a reverb."""

import math

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.compiled import kernel
from labd.dsp.signals import from_db
from labd.rig.virtual.filters import analogue_filter


def cable(volts: Signal, rate: int, gain_db: float) -> Signal:
    return volts * from_db(gain_db)


def equaliser(volts: Signal, rate: int, bass_db: float, mid_db: float, treble_db: float) -> Signal:
    for centre_hz, gain_db in ((120, bass_db), (800, mid_db), (4000, treble_db)):
        omega = 2 * np.pi * centre_hz
        root = from_db(gain_db / 2)
        volts = analogue_filter(volts, rate, (omega**2, omega * root, 1), (omega**2, omega / root, 1))
    return volts


@kernel
def _compress(volts: Signal, threshold_db: float, slope: float, attack: float, release: float) -> Signal:
    result = np.empty(len(volts))
    held_db = reduction_db = 0.0
    for n in range(len(volts)):
        wanted_db = slope * max(0.0, 20 * math.log10(abs(volts[n]) + 1e-12) - threshold_db)
        held_db = max(wanted_db, held_db + release * (wanted_db - held_db))
        reduction_db += attack * (held_db - reduction_db)
        result[n] = volts[n] * 10 ** (-reduction_db / 20)
    return result


def compressor(
    volts: Signal, rate: int, threshold_db: float, ratio: float, attack_ms: float, release_ms: float
) -> Signal:
    """Feed-forward, with a peak detector that works in decibels, and 6 dB of make-up gain."""
    attack, release = (1 - math.exp(-1000 / (time_ms * rate)) for time_ms in (attack_ms, release_ms))
    return 2 * _compress(volts, float(threshold_db), 1 - 1 / ratio, attack, release)


@kernel
def _echoes(volts: Signal, samples: int, feedback: float, damping: float) -> Signal:
    """Simulate a delay line whose feedback passes a one-pole low-pass."""
    line = np.zeros(len(volts) + samples)
    dulled = 0.0
    for n in range(len(volts)):
        dulled += (1 - damping) * (line[n] - dulled) + 1e-30
        line[n + samples] = volts[n] + feedback * dulled
    return line[: len(volts)]


def delay(volts: Signal, rate: int, time_ms: float, feedback: float, mix: float) -> Signal:
    return np.asarray(volts + mix * _echoes(volts, round(time_ms * rate / 1000), float(feedback), 0.0))


def reverb(volts: Signal, rate: int, rt60_s: float, mix: float) -> Signal:
    """Schroeder's design: parallel combs, then all-passes in series."""
    wet = np.zeros(len(volts))
    for time_s in (0.0253, 0.0269, 0.0290, 0.0307, 0.0322, 0.0338, 0.0353, 0.0367):
        feedback = 10 ** (-3 * time_s / rt60_s)
        wet += _echoes(volts, round(time_s * rate), feedback, 0.1) * math.sqrt(1 - feedback**2) / 4
    for time_s in (0.0126, 0.0100, 0.0077, 0.0051):
        wet = -0.6 * wet + (1 - 0.6**2) * _echoes(wet, round(time_s * rate), 0.6, 0.0)
    return (1 - mix / 2) * volts + mix * wet
