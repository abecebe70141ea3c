"""Finds pops: bursts of a few milliseconds in a recording, which are no response to the playing."""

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
# Of the energy of an average block of output. Beside a nearly perfect model, even a filter's ringing stands out.
_LEAST_ERROR_SHARE = 2e-3
_MOST_EVERY_S = 4.0
_ALWAYS_FEW = 5


def block_measures(dry: Signal, estimate: Signal, wet: Signal, rate: int) -> Matrix:
    """Return the measures that `find_pops` needs, as (7, blocks), for three aligned signals.

    The measures of a long pair's parts may be concatenated.
    """
    size = round(BLOCK_S * rate)
    parts = []
    for played, expected, heard in zip(*(pieces(one, 1000 * size) for one in (dry, estimate, wet)), strict=True):
        trebles = [
            blocks(np.diff(one, 2, prepend=[one[0]] * 2), size).astype(float) for one in (played, expected, heard)
        ]
        reference, observed = blocks(expected, size), blocks(heard - np.median(heard - expected), size)
        rows = (_unexplained(reference, observed), observed, *trebles, _unexplained(trebles[1], trebles[2]))
        parts.append([*(np.square(one).sum(axis=1, dtype=float) for one in rows), np.abs(observed).max(axis=1)])
    return np.concatenate(parts, axis=1)


def _unexplained(estimate: Matrix, wet: Matrix) -> Matrix:
    """Return each block's error after its own best gain, so that a peak that a compressor lets through is no pop."""
    gains = np.sum(estimate * wet, axis=1) / (np.sum(estimate**2, axis=1, dtype=float) + TINY)
    return np.asarray(wet - np.clip(gains, 0.5, 10)[:, None] * estimate)


def find_pops(measures: Matrix, is_checked: Mask, rate: int) -> list[tuple[int, int]]:
    """Return the start and the stop of each pop, in samples. `is_checked` marks the samples that may be examined.

    A pop's error is far above that of the 150 ms on either side, and enough to move a score. It must be the files'
    doing, and not the estimate's. Many such bursts are the device's own behaviour, unless they are louder than its
    playing.
    """
    size = round(BLOCK_S * rate)
    checked = np.asarray(blocks(is_checked[: size * measures.shape[1]], size).all(axis=1))
    error, wet_energy, dry_treble, expected_treble, wet_treble, error_treble, wet_peak = measures[:, : len(checked)]
    if not checked.any():
        return []
    typical = error[checked & (error <= np.percentile(error[checked], 98))].mean()
    stands_out = (error > _OVER_NEIGHBOURS * _background(error)) & (error * BLOCK_S > _LEAST_ERROR_S * typical + TINY)
    stands_out &= error > _LEAST_ERROR_SHARE * wet_energy[checked].mean()
    # A device may well do something of its own at an attack, but it is no louder there than at every other.
    before, after = (ndimage.median_filter(np.roll(dry_treble, shift), 7) for shift in (5, -5))
    is_attack = after > 2 * before
    is_too_loud = wet_peak > 1.5 * np.percentile(wet_peak, 98)
    is_sharp = error_treble > _OVER_NEIGHBOURS / 2 * _background(error_treble)
    is_in_wet = (
        is_sharp & (wet_treble > expected_treble) & ~is_attack & (dry_treble < 4 * _background(dry_treble) + TINY)
    )
    is_in_dry = (dry_treble > 30 * _background(dry_treble)) & (wet_treble < 2 * _background(wet_treble)) & ~is_attack
    is_certain = checked & stands_out & is_too_loud & (error > wet_energy / 2)
    is_pop = is_certain | (checked & stands_out & (is_in_wet | is_in_dry))
    is_recurring = len(runs(is_pop)) > max(_ALWAYS_FEW, checked.sum() * BLOCK_S / _MOST_EVERY_S)
    return [(size * start, size * stop) for start, stop in runs(is_certain & ~is_attack if is_recurring else is_pop)]


def spoiled_by(pops: list[tuple[int, int]], rate: int) -> list[tuple[int, int]]:
    """Widen each pop's span by the block ahead of it, and by the time for which it may ring."""
    return [(start - round(BLOCK_S * rate), stop + round(RINGS_S * rate)) for start, stop in pops]


def _background(energies: Signal) -> Signal:
    """Return the largest energy among each block's neighbours, ignoring as many as a pop may cover."""
    return np.asarray(ndimage.rank_filter(energies, -_WIDEST_BLOCKS, _NEIGHBOURS, mode="mirror"))
