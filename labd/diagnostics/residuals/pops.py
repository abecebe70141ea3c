"""Finds pops: bursts of a few milliseconds in a recording, which are no answer to the playing."""

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Mask, Matrix, Signal
from labd.dsp.envelopes import runs
from labd.dsp.signals import TINY, blocks, pieces

BLOCK_S = 0.005
RINGS_S = 0.05
"""For how long after a pop the output is not to be trusted."""
_NEIGHBOURS = 61
_WIDEST_BLOCKS = 5
_OVER_NEIGHBOURS = 12.0
_LEAST_ERROR_S = 0.15
_MOST_EVERY_S = 4.0
_ALWAYS_FEW = 5


def block_measures(dry: Signal, estimate: Signal, wet: Signal, rate: int) -> Matrix:
    """What `find_pops` goes by, (7, blocks), for three aligned signals. Those of a long pair may be joined up."""
    size = round(BLOCK_S * rate)
    parts = []
    for played, due, heard in zip(*(pieces(one, 1000 * size) for one in (dry, estimate, wet)), strict=True):
        trebles = [blocks(np.diff(one, 2, prepend=[one[0]] * 2), size).astype(float) for one in (played, due, heard)]
        ours, theirs = blocks(due, size), blocks(heard - np.median(heard - due), size)
        rows = (_unexplained(ours, theirs), theirs, *trebles, _unexplained(trebles[1], trebles[2]))
        parts.append([*(np.square(one).sum(axis=1, dtype=float) for one in rows), np.abs(theirs).max(axis=1)])
    return np.concatenate(parts, axis=1)


def _unexplained(estimate: Matrix, wet: Matrix) -> Matrix:
    """Block by block. A compressor that lets a peak through has only another gain, and so no error."""
    gains = np.sum(estimate * wet, axis=1) / (np.sum(estimate**2, axis=1, dtype=float) + TINY)
    return np.asarray(wet - np.clip(gains, 0.5, 10)[:, None] * estimate)


def find_pops(measures: Matrix, is_judged: Mask, rate: int) -> list[tuple[int, int]]:
    """The start and the stop of each, in samples. `is_judged` marks the samples that may be looked at.

    A pop's error is far above that of the 150 ms on either side, and enough to move a score. It must be the files'
    doing, and not the estimate's. Many such bursts are the device's habit, unless they are louder than its playing.
    """
    size = round(BLOCK_S * rate)
    judged = np.asarray(blocks(is_judged[: size * measures.shape[1]], size).all(axis=1))
    error, wet_energy, dry_treble, due_treble, wet_treble, error_treble, wet_peak = measures[:, : len(judged)]
    if not judged.any():
        return []
    usual = error[judged & (error <= np.percentile(error[judged], 98))].mean()
    stands_out = (error > _OVER_NEIGHBOURS * _background(error)) & (error * BLOCK_S > _LEAST_ERROR_S * usual + TINY)
    # A device may well do something of its own at an attack, but it is no louder there than at every other.
    before, after = (ndimage.median_filter(np.roll(dry_treble, shift), 7) for shift in (5, -5))
    is_attack = after > 2 * before
    is_too_loud = wet_peak > 1.5 * np.percentile(wet_peak, 98)
    is_sharp = error_treble > _OVER_NEIGHBOURS / 2 * _background(error_treble)
    is_in_wet = is_sharp & (wet_treble > due_treble) & ~is_attack & (dry_treble < 4 * _background(dry_treble) + TINY)
    is_in_dry = (dry_treble > 30 * _background(dry_treble)) & (wet_treble < 2 * _background(wet_treble)) & ~is_attack
    is_beyond_doubt = judged & stands_out & is_too_loud & (error > wet_energy / 2)
    is_pop = is_beyond_doubt | (judged & stands_out & (is_in_wet | is_in_dry))
    is_habit = len(runs(is_pop)) > max(_ALWAYS_FEW, judged.sum() * BLOCK_S / _MOST_EVERY_S)
    return [(size * start, size * stop) for start, stop in runs(is_beyond_doubt & ~is_attack if is_habit else is_pop)]


def spoiled_by(pops: list[tuple[int, int]], rate: int) -> list[tuple[int, int]]:
    """Each with the block ahead of it, and the time for which it may ring."""
    return [(start - round(BLOCK_S * rate), stop + round(RINGS_S * rate)) for start, stop in pops]


def _background(energies: Signal) -> Signal:
    """The largest among each block's neighbours, less as many as a pop may cover."""
    return np.asarray(ndimage.rank_filter(energies, -_WIDEST_BLOCKS, _NEIGHBOURS, mode="mirror"))
