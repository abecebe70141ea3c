"""Finds passing changes of level in the test signals, by comparing places where the device got the same input."""

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Mask, Signal
from labd.dsp.envelopes import runs
from labd.dsp.recording import Passage
from labd.dsp.signals import blocks
from labd.dsp.stimuli.programme import LADDER_DB
from labd.recording_faults.level_faults import Stretch

_BLOCK_S = 0.02
_LEAST_CHANGE_DB = 2.0
_LEAST_BLOCKS = 10
_TONES = ("level-steps", "sine", "staircase", "dynamics", "rising-sine")
_REPEATS = ("repeat-1", "repeat-2", "repeat-3")
# A compressor still holds the gain down for this long after a louder sound.
_MEMORY_S = 2.0


def _levels_db(signal: Signal, size: int) -> Signal:
    return np.asarray(20 * np.log10(blocks(signal, size).std(axis=1) + 1e-9))


def _stretches(change_db: Signal, is_checked: Mask, offset_s: float) -> list[Stretch]:
    return [
        Stretch(
            "level", offset_s + start * _BLOCK_S, offset_s + stop * _BLOCK_S, float(np.median(change_db[start:stop]))
        )
        for start, stop in runs(is_checked & (np.abs(change_db) > _LEAST_CHANGE_DB))
        if stop - start >= _LEAST_BLOCKS
    ]


def deviations_from_ladder(take: Passage, ladder: Passage, rate: int, noise: float) -> list[Stretch]:
    """Find where a 1 kHz tone comes out at another level than in the probe's ladder. `noise` is the RMS at rest."""
    step = len(ladder) // len(LADDER_DB)
    input_db, output_db = (
        20 * np.log10(blocks(signal, step)[:, step // 2 :].std(axis=1) + 1e-9) for signal in (ladder.dry, ladder.wet)
    )
    size = round(_BLOCK_S * rate)
    memory = round(_MEMORY_S / _BLOCK_S)
    found = []
    for name in filter(take.segments.__contains__, _TONES):
        tone = take.part(name)
        dry_db = _levels_db(tone.dry, size)
        expected_db = np.interp(dry_db, input_db, output_db)
        recent_db = ndimage.maximum_filter1d(dry_db, memory + 1, origin=memory // 2, mode="nearest")
        is_checked = (dry_db > np.maximum(recent_db - 1, input_db[0])) & (
            expected_db > 20 * np.log10(10 * noise + 1e-9)
        )
        found += _stretches(_levels_db(tone.wet, size) - expected_db, is_checked, take.segments[name].start / rate)
    return found


def deviations_between_sweeps(take: Passage, rate: int, noise: float) -> list[Stretch]:
    """Find where one of the three equal sweeps comes out at another level than the other two."""
    if _REPEATS[0] not in take.segments:
        return []
    levels_db = np.array([_levels_db(take.part(name).wet, round(_BLOCK_S * rate)) for name in _REPEATS])
    usual_db = np.median(levels_db, axis=0)
    is_checked = usual_db > 20 * np.log10(10 * noise + 1e-9)
    return [
        stretch
        for name, own_db in zip(_REPEATS, levels_db, strict=True)
        for stretch in _stretches(own_db - usual_db, is_checked, take.segments[name].start / rate)
    ]
