"""Finds the effects that systems and interfaces apply to an input for speech: a gate, and automatic gain control."""

from typing import Literal

import numpy as np
from scipy import fft
from scipy import signal as spectral

from labd.dsp.arrays import Signal
from labd.dsp.envelopes import block_rms
from labd.dsp.signals import TINY, convolve, rms

_BLOCK_S = 0.05
_LEAST_BLOCKS = 6
_QUIET_DB = -28
_OVER_NOISE = 10
_GAIN_CONTROL_DB = 2.0
_GATE_DB = -6.0


def processing_of_cable(
    played: Signal, heard: Signal, noise: float, rate: int
) -> Literal["gate", "gain control"] | None:
    """Return what makes a plain cable's gain depend on the level, or None if it does not.

    `heard` is aligned with `played`, and `noise` is its RMS at rest. Both are compared in 50 ms blocks with what the
    cable's linear response predicts. A gain control gives quiet blocks more gain than loud ones, and a gate less.
    """
    size = 1 << (rate // 40).bit_length()
    own, cross = (spectral.csd(played, one, nperseg=size)[1] for one in (played, heard))
    taps = np.roll(fft.irfft(cross / (own + 1e-6 * own.max() + TINY)), size // 2)
    predicted = convolve(played, taps)[size // 2 :][: len(played)]
    expected, found = (block_rms(one, round(_BLOCK_S * rate)) for one in (predicted, heard))
    gains_db = 20 * np.log10((found + 1e-9) / (expected + 1e-9))
    levels_db = 20 * np.log10(expected / (expected.max() + TINY) + 1e-9)
    # Only where the played signal is steady: an edge, or a rest, says nothing of the gain.
    is_steady = block_rms(played, round(_BLOCK_S * rate)) > 1e-4 * rms(played)
    is_steady &= np.roll(is_steady, 1) & np.roll(is_steady, -1) & (expected > _OVER_NOISE * noise)
    quiet, loud = (gains_db[is_steady & chosen] for chosen in (levels_db < _QUIET_DB, levels_db > _QUIET_DB / 2))
    if min(len(quiet), len(loud)) < _LEAST_BLOCKS:
        return None
    if np.percentile(quiet, 25) - np.median(loud) < _GATE_DB:
        return "gate"
    return "gain control" if np.median(quiet) - np.median(loud) > _GAIN_CONTROL_DB else None
