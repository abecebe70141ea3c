"""Finds the audio that a fit has already seen, so that no score is taken on it."""

import numpy as np
from scipy import fft

from labd.dsp.arrays import Mask, Signal
from labd.dsp.signals import TINY, best_match, blocks

_BLOCK_S = 1.0
_COARSE_STEP = 16


def seen_before(candidate: Signal, known: Signal, rate: int) -> Mask:
    """Marks the stretches of `candidate` that also occur in `known`, at any offset and gain.

    Each second of it is searched for, and counts as found where the correlation exceeds 0.999.

    Parameters
    ----------
    candidate, known
        Dry audio, (samples,), both at `rate` Hz.

    Returns
    -------
    Mask
        As long as `candidate`.
    """
    size = min(round(_BLOCK_S * rate), len(candidate), len(known))
    starts = [*range(0, len(candidate) - size, size), len(candidate) - size]
    search = _CoarseSearch(known, size)
    found = np.zeros(len(candidate), bool)
    for start in starts:
        block = candidate[start : start + size]
        near = max(0, search.position(block) - 2 * _COARSE_STEP)
        position, likeness = best_match(known[near : near + size + 4 * _COARSE_STEP], block)
        if likeness > 0.999:
            _extend(found, candidate, known, start, near + position - start, size)
    return found


def _extend(found: Mask, candidate: Signal, known: Signal, start: int, offset: int, size: int) -> None:
    """Marks a matching block, and as much of its two neighbours as goes on matching."""
    step = max(1, size // 50)
    found[start : start + size] = True
    for first in range(start - size, start + 2 * size, step):
        if min(first, first + offset) >= 0 and first + step <= min(len(candidate), len(known) - offset):
            ours = candidate[first : first + step]
            theirs = known[first + offset : first + offset + step]
            if (ours @ theirs) ** 2 > 0.998 * (ours @ ours) * (theirs @ theirs):
                found[max(0, first - step) : first + 2 * step] = True


class _CoarseSearch:
    """Normalised correlation at a sixteenth of the rate, with the long signal transformed only once."""

    def __init__(self, known: Signal, size: int) -> None:
        coarse = blocks(known, _COARSE_STEP).mean(axis=1)
        self._size = fft.next_fast_len(len(coarse), real=True)
        self._spectrum = fft.rfft(coarse, self._size)
        running = np.concatenate([[0.0], np.cumsum(coarse**2)])
        width = max(1, size // _COARSE_STEP)
        self._norms = np.sqrt(np.maximum(running[width:] - running[:-width], 1e-10 * running[-1]) + TINY)

    def position(self, block: Signal) -> int:
        best = (0.0, 0)
        for phase in range(0, _COARSE_STEP, 4):
            coarse = blocks(block[phase:], _COARSE_STEP).mean(axis=1)
            products = fft.irfft(self._spectrum * np.conj(fft.rfft(coarse, self._size)), self._size)
            likeness = np.abs(products[: len(self._norms)]) / self._norms / (np.linalg.norm(coarse) + TINY)
            best = max(best, (float(likeness.max()), _COARSE_STEP * int(likeness.argmax()) - phase))
        return best[1]
