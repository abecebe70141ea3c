"""Simulated compressors whose design is not that of the `compressor` family."""

import numba
import numpy as np


@numba.njit(cache=True)
def optical(volts, rate):
    """A feedback design: the output lights a cell, whose recovery is slower the longer it has been lit."""
    output = np.empty(len(volts))
    quick = slow = 0.0
    for n in range(len(volts)):
        output[n] = volts[n] / (1 + quick + slow)
        light = 40 * max(0.0, abs(output[n]) - 0.03)
        quick += (light - quick) / (rate * (0.01 if light > quick else 0.06))
        slow += (quick - slow) / (rate * (0.5 if quick > slow else 2.0))
    return output
