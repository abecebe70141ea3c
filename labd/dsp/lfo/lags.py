"""Maps the correlation of a signal with the input over time and lag."""

import numpy as np
from scipy import fft

from labd.dsp.arrays import Matrix
from labd.dsp.lfo.frames import HOP, RATE, SIZE, Frames
from labd.dsp.signals import TINY

_FINENESS = 2
_HOPS = range(-2, 10)
STEP_MS = 1000 / (_FINENESS * RATE)
FIRST_MS = 1000 * HOP * (_HOPS[0] - 0.5) / RATE
"""The lag of a map's first column. It is negative, because a pair may have been aligned on its delayed copy."""


def lag_map(frames: Frames, spectra: Matrix) -> Matrix:
    """Return the whitened correlation of each frame of `spectra` with the input, as (frames, lags), from -1 to 1.

    A frame is compared with several earlier ones of the input, so that a lag may be longer than a frame.
    """
    reference = (frames.played.conj() * frames.trust / (np.abs(frames.played) + TINY)).astype(np.complex64)
    observed = (_FINENESS * spectra * frames.counts / (np.abs(spectra) + TINY)).astype(np.complex64)
    near = np.arange(-_FINENESS * HOP // 2, _FINENESS * HOP // 2)
    return np.hstack(
        [fft.irfft(observed * np.roll(reference, hops, axis=0), _FINENESS * SIZE)[:, near] for hops in _HOPS]
    )


def moving_part(frames: Frames) -> Matrix:
    """Return the output's spectra, (frames, bins), minus what a time-invariant filter explains."""
    return np.asarray(frames.heard - frames.still.filters[:, 0] * frames.played)
