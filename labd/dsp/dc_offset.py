"""Finds the DC that a recorder has added to a device's output."""

import numpy as np
from scipy import ndimage

from labd.dsp.recording import Passage
from labd.dsp.signals import blocks

_BLOCK_S = 0.1
_QUIET_SHARE = 0.1
_LEAST_BLOCKS = 4
_STEADY_SHARE = 0.5


def output_offset(passage: Passage, rate: int) -> float:
    """Return the output's DC in volts while the input rests, or 0 if that is too small to be sure of.

    The overall mean would not do, since a lopsided waveform moves it.
    """
    if "silence" in passage.segments:
        means = np.array([piece.mean() for piece in np.array_split(passage.noise, _LEAST_BLOCKS)])
    else:
        size = max(1, min(round(_BLOCK_S * rate), len(passage) // _LEAST_BLOCKS))
        # A coupling capacitor takes a while to recover from a loud note.
        levels = ndimage.maximum_filter1d([row.std() for row in blocks(passage.dry, size)], 3, origin=1)
        (usable,) = np.nonzero(blocks(passage.usable, size).all(axis=1))
        quietest = usable[np.argsort(levels[usable])][: max(_LEAST_BLOCKS, round(_QUIET_SHARE * len(usable)))]
        # An input that never rests cannot show which DC is the recorder's, and which a lopsided device makes.
        if len(quietest) and levels[quietest].min() > _STEADY_SHARE * levels.max():
            return 0.0
        # The window keeps a low note's unfinished period out of the mean.
        window = np.hanning(size + 2)[1:-1]
        means = blocks(passage.wet, size)[quietest] @ window / window.sum()
    if not len(means):
        return 0.0
    offset = float(np.median(means))
    return offset if abs(offset) > 3 * np.median(np.abs(means - offset)) else 0.0
