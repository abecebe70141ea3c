"""Reads the probe take: how long the device rings, and how softly it must be driven to stay linear."""

import itertools

import numpy as np

from labd.dsp.envelopes import without_ticks
from labd.dsp.recording import Passage
from labd.dsp.signals import blocks, from_db, peak, to_db
from labd.dsp.stimuli.programme import LADDER_DB
from labd.dsp.tones import Tone, analyse_tone

CLEAN_THD_DB = -50.0
_LOUDEST_SMALL_SIGNAL_DB = -24.0
# The probe's 1 kHz need not be where the device has most gain.
_MARGIN_DB = 6.0
_COMPRESSED_DB = 1.5
_CLEAR_SNR_DB = 40


def tail_length_s(probe: Passage, rate: int) -> float:
    """Return the seconds that the output takes after the marker to fall by 60 dB, or into the noise.

    `probe` is the recorded probe take, and its levels are read in blocks of 20 ms.
    """
    size = rate // 800 * 16
    response = probe.part("marker", with_tail=True).wet
    silence = probe.part("silence").wet
    last = 0
    # The low end rings longest, and is a small part of the marker, so it is also followed on its own.
    for averaged in (1, 16):
        levels, noise = (
            blocks(blocks(signal, averaged).mean(axis=1), size // averaged).std(axis=1)
            for signal in (response, silence)
        )
        levels = without_ticks(levels, size / rate)
        (audible,) = np.nonzero(levels > max(2 * np.median(noise), 1e-3 * levels.max()))
        last = max(last, int(audible.max(initial=-1) + 1) * size)
    return max(0, last - probe.segments["marker"].length) / rate


def ladder_tones(ladder: Passage, rate: int) -> list[Tone]:
    """Measure the settled response to the 1 kHz tone at each level of `LADDER_DB`."""
    steps = blocks(ladder.wet, len(ladder) // len(LADDER_DB))
    return [analyse_tone(step[len(step) // 3 : -len(step) // 20], rate) for step in steps]


def _uncompressed(run: list[int], tones: list[Tone]) -> list[int]:
    """Return the steps of a run that lie before the first whose gain is well under a quieter, clear one's."""
    highest_db = -np.inf
    for count, step in enumerate(run):
        gain_db = to_db(tones[step].fundamental) - LADDER_DB[step]
        if gain_db < highest_db - _COMPRESSED_DB:
            return run[:count]
        if tones[step].snr_db > _CLEAR_SNR_DB:
            highest_db = max(highest_db, gain_db)
    return run


def small_signal_level(ladder: Passage, rate: int) -> tuple[float, bool]:
    """Choose a level for linear measurements, from the recorded ladder segment.

    It is just under the top of the longest run of clean levels, which passes over gates and crossover distortion.
    A compressor is clean above its threshold too, so the run ends where the gain falls.

    Returns
    -------
    volts
        The input's peak.
    is_clean
        Whether THD is under -50 dB there. If it is at no level, the least bad one is given.
    """
    tones = ladder_tones(ladder, rate)
    clean = [tone.snr_db > 20 and tone.thd_above_noise_db < CLEAN_THD_DB for tone in tones]
    runs = [list(run) for is_clean, run in itertools.groupby(range(len(tones)), clean.__getitem__) if is_clean]
    if runs:
        run = _uncompressed(max(runs, key=len), tones)
        level_db = max(LADDER_DB[run[0]], min(LADDER_DB[run[-1]] - _MARGIN_DB, _LOUDEST_SMALL_SIGNAL_DB))
    else:
        level_db = LADDER_DB[int(np.argmin([max(tone.thd_db, 20 - tone.snr_db) for tone in tones]))]
    return peak(ladder.dry) * from_db(level_db), bool(runs)
