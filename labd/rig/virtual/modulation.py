"""The five simulated modulation effects. `lfo` runs from -1 to 1."""

import math

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.compiled import kernel


@kernel
def _moving_delay(volts: Signal, delays_samples: Signal, feedback: float) -> Signal:
    line = np.zeros(len(volts))
    result = np.zeros(len(volts))
    for n in range(len(volts)):
        position = n - delays_samples[n]
        if position >= 1:
            index = int(position)
            t = position - index
            a = line[index - 1]
            b = line[index]
            c = line[index + 1]
            d = line[index + 2]
            result[n] = b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
        line[n] = volts[n] + feedback * result[n]
    return result


@kernel
def _all_passes(volts: Signal, corners_of_rate: Signal, stages: int) -> Signal:
    states = np.zeros(stages)
    result = np.empty(len(volts))
    for n in range(len(volts)):
        tangent = math.tan(math.pi * corners_of_rate[n])
        coefficient = (tangent - 1) / (tangent + 1)
        sample = volts[n] + 1e-30
        for stage in range(stages):
            output = coefficient * sample + states[stage]
            states[stage] = sample - coefficient * output
            sample = output
        result[n] = sample
    return result


def tremolo(volts: Signal, rate: int, lfo: Signal, depth: float) -> Signal:
    return np.asarray(volts * (1 - depth * (1 + lfo) / 2))


def vibrato(volts: Signal, rate: int, lfo: Signal, depth: float) -> Signal:
    return _moving_delay(volts, (0.003 + 0.002 * depth * lfo) * rate, 0.0)


def phaser(volts: Signal, rate: int, lfo: Signal, depth: float) -> Signal:
    return np.asarray((volts + _all_passes(volts, 800 * 2 ** (1.5 * depth * lfo) / rate, 4)) / 2)


def chorus(volts: Signal, rate: int, lfo: Signal, depth: float) -> Signal:
    return np.asarray(0.6 * volts + 0.5 * _moving_delay(volts, (0.02 + 0.005 * depth * lfo) * rate, 0.0))


def flanger(volts: Signal, rate: int, lfo: Signal, depth: float, feedback: float) -> Signal:
    delays = (0.003 + 0.0025 * depth * lfo) * rate
    return np.asarray(0.5 * volts + 0.45 * _moving_delay(volts, delays, float(feedback)))
