"""Simulated compressors whose design is not that of the `compressor` family."""

import numba
import numpy as np


@numba.njit(cache=True)
def optical(volts, rate):
    """A feedback design: the output lights a cell, whose recovery is slower the longer it has been lit."""
    output = np.empty(len(volts))
    conductance = memory = 0.0
    for n in range(len(volts)):
        output[n] = volts[n] / (1 + conductance)
        light = 600 * max(0.0, abs(output[n]) - 0.03) ** 2
        memory += (conductance - memory) / (rate * (0.6 if conductance > memory else 2.0))
        release_s = 0.06 if conductance > 0.6 * memory else 1.5
        conductance += (light - conductance) / (rate * (0.01 if light > conductance else release_s))
    return output
