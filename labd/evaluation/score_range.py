"""Estimates the range within which a model's ESR is likely to lie on other playing."""

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.metrics import esr
from labd.dsp.signals import TINY, blocks

_BLOCK_S = 0.25
_FEWEST_BLOCKS = 8
_DRAWS = 400


def sampling_range(reference: Signal, estimate: Signal, rate: int) -> tuple[float, float]:
    """Return the 5th and 95th percentiles of the ESR, by a block bootstrap over quarter seconds.

    Parameters
    ----------
    reference, estimate
        The device's output and the model's: aligned, (samples,), at `rate` Hz.
    """
    size = min(round(_BLOCK_S * rate), len(reference) // _FEWEST_BLOCKS)
    errors, energies = (np.square(blocks(signal, size)).sum(axis=1) for signal in (reference - estimate, reference))
    drawn = np.random.default_rng(0).integers(len(errors), size=(_DRAWS, len(errors)))
    low, high = np.percentile(errors[drawn].sum(axis=1) / (energies[drawn].sum(axis=1) + TINY), [5, 95])
    whole = esr(reference, estimate)
    return min(float(low), whole), max(float(high), whole)
