"""Finds a fade that an editor has put on the start or the end of a recording, and not on its input."""

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Signal
from labd.dsp.signals import blocks
from labd.recording_faults.imported.aligned_pair import AlignedPair
from labd.recording_faults.level_faults import PLAYING_BLOCK_S, Stretch

_LEAST_DEPTH_DB = 6.0
_DEAD_DB = 30.0
_LEAST_BLOCKS = 6
# A fade starts too gently to show.
_HIDDEN_SHARE = 0.25


def fades(pair: AlignedPair) -> list[Stretch]:
    """Find a fade-in at the pair's start and a fade-out at its end. `change_db` is how deep each was seen to go."""
    size = round(PLAYING_BLOCK_S * pair.rate)
    levels = [[blocks(one, size).std(axis=1) + 1e-9 for one in chunk] for chunk in pair.chunks(size)]
    played, expected, heard = np.concatenate(levels, axis=1)
    is_checked = (played > 0.05 * np.percentile(played, 90)) & (expected > 0.1 * np.percentile(expected, 90))
    is_checked[: pair.overlap[0] // size + 1] = False
    (checked,) = np.nonzero(is_checked)
    if len(checked) < 6 * _LEAST_BLOCKS:
        return []
    depths_db = ndimage.median_filter(20 * np.log10(expected / heard)[checked], 3, mode="nearest")
    depths_db -= np.median(depths_db)
    times_s = checked * size / pair.rate
    found = []
    if count := _fading_blocks(depths_db[::-1]):
        found.append(Stretch("level", 0.0, float(times_s[count]), -float(depths_db[0])))
    if count := _fading_blocks(depths_db):
        found.append(Stretch("level", float(times_s[-count]), pair.overlap[1] / pair.rate, -float(depths_db[-1])))
    return found


def _fading_blocks(depths_db: Signal) -> int:
    """Count the last blocks that sink ever deeper below their expected level, and deeper than any before them."""
    start = 1 + int(np.flatnonzero(depths_db <= 0.5)[-1])
    # A step down sinks all at once, and a dead track to nothing.
    sinking = depths_db[start:][depths_db[start:] < _DEAD_DB]
    if len(sinking) < _LEAST_BLOCKS or start < len(depths_db) / 2:
        return 0
    early, middle, late = map(np.median, np.array_split(sinking, 3))
    is_gradual = early + 1 < middle < late - 1
    is_deep = late > _LEAST_DEPTH_DB + np.percentile(depths_db[:start], 90)
    return round((len(depths_db) - start) * (1 + _HIDDEN_SHARE)) if is_gradual and is_deep else 0
