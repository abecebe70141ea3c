"""Analogue filters for the simulations. scipy.signal would add a second to the start of a lab's first session."""

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.compiled import kernel

Polynomial = tuple[float, float, float]
"""The coefficients of 1, s and s²."""


def analogue_filter(volts: Signal, rate: int, numerator: Polynomial, denominator: Polynomial) -> Signal:
    """Apply a filter of first or second order, by the bilinear transform `s = 2·rate·(1 - z⁻¹)/(1 + z⁻¹)`."""
    # Row n is what sⁿ becomes, with the transform's own denominator cleared.
    powers = [[1, 2, 1], [1, 0, -1], [1, -2, 1]] if denominator[2] else [[1, 1, 0], [1, -1, 0], [0, 0, 0]]
    transform = (2.0 * rate) ** np.arange(3)[:, None] * powers
    forward = np.dot(numerator, transform)
    back = np.dot(denominator, transform)
    return _biquad(np.asarray(volts, float), forward / back[0], back / back[0])


@kernel
def _biquad(volts: Signal, forward: Signal, back: Signal) -> Signal:
    result = np.empty(len(volts))
    first = second = 0.0
    for n in range(len(volts)):
        result[n] = forward[0] * volts[n] + first
        first = forward[1] * volts[n] + second - back[1] * result[n]
        second = forward[2] * volts[n] - back[2] * result[n]
    return result
