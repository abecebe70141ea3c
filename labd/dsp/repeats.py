"""Finds audio that occurs twice, so that no score is taken on what a fit has already seen."""

import numpy as np
from scipy import fft, ndimage

from labd.dsp.arrays import Mask, Signal
from labd.dsp.correlation import best_match
from labd.dsp.envelopes import runs
from labd.dsp.signals import TINY, blocks

_COARSE_STEP = 16
_SAME_CORRELATION = 0.999
_LEAST_COARSE_CORRELATION = 0.9
_MOST_OCCURRENCES = 500


def seen_before(candidate: Signal, is_wanted: Mask, known: Signal, rate: int, block_s: float = 1.0) -> Mask:
    """Mark the wanted stretches of `candidate` that also occur in `known`, at any offset and gain.

    Each `block_s` seconds of them is searched for, and counts as found where the correlation exceeds 0.999.

    Parameters
    ----------
    candidate, known
        Dry audio, (samples,), both at `rate` Hz.

    Returns
    -------
    Mask
        As long as `candidate`.
    """
    search = RepeatSearch(known)
    found = np.zeros(len(candidate), bool)
    for first, last in runs(is_wanted, 4 * _COARSE_STEP):
        size = min(round(block_s * rate), last - first, len(known))
        for start in [*range(first, last - size, size), last - size]:
            for position in search.occurrences(candidate[start : start + size], most=1):
                _extend(found, candidate, known, start, position - start, size)
    return found & is_wanted


def _extend(found: Mask, candidate: Signal, known: Signal, start: int, offset: int, size: int) -> None:
    """Mark a matching block, and as much of its two neighbours as goes on matching."""
    step = max(1, size // 50)
    found[start : start + size] = True
    for first in range(start - size, start + 2 * size, step):
        if min(first, first + offset) >= 0 and first + step <= min(len(candidate), len(known) - offset):
            reference = candidate[first : first + step]
            observed = known[first + offset : first + offset + step]
            if (reference @ observed) ** 2 > 0.998 * (reference @ reference) * (observed @ observed):
                found[max(0, first - step) : first + 2 * step] = True


class RepeatSearch:
    """Searches a long signal by normalised correlation: at a sixteenth of the rate first, and then to the sample."""

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        coarse = blocks(signal, _COARSE_STEP).mean(axis=1, dtype=float)
        self._size = fft.next_fast_len(len(coarse), real=True)
        self._spectrum = fft.rfft(coarse, self._size)
        self._energy = np.concatenate([[0.0], np.cumsum(coarse**2)])

    def occurrences(self, pattern: Signal, most: int = _MOST_OCCURRENCES) -> list[int]:
        """Return the samples at which a copy of the pattern starts, at any gain. At most `most` places are examined."""
        correlation = self._coarse_correlation(pattern)
        is_peak = correlation == ndimage.maximum_filter1d(correlation, len(pattern) // _COARSE_STEP)
        (peaks,) = np.nonzero(is_peak & (correlation >= min(_LEAST_COARSE_CORRELATION, correlation.max())))
        found = []
        for index in peaks[np.argsort(-correlation[peaks])][:most]:
            near = max(0, _COARSE_STEP * (int(index) - 3))
            around = self._signal[near : near + len(pattern) + 6 * _COARSE_STEP].astype(float)
            position, exact_correlation = best_match(around, pattern.astype(float))
            if exact_correlation > _SAME_CORRELATION:
                found.append(near + position)
        return found

    def loop_count(self, rate: int) -> int:
        """Return how often the half second around the signal's peak occurs, which is 1 unless it is a loop."""
        size = min(rate // 2, len(self._signal) // 2)
        top = int(np.argmax(np.abs(self._signal)))
        start = int(np.clip(top - size // 2, 0, len(self._signal) - size))
        return max(1, len(self.occurrences(self._signal[start : start + size])))

    def _coarse_correlation(self, pattern: Signal) -> Signal:
        """Correlate at a sixteenth of the rate, taking the best of four phases, since a copy may start anywhere."""
        width = max(1, len(pattern) // _COARSE_STEP - 1)
        norms = np.sqrt(np.maximum(self._energy[width:] - self._energy[:-width], 1e-10 * self._energy[-1]) + TINY)
        best = np.zeros(len(norms))
        for phase in range(0, _COARSE_STEP, 4):
            coarse = blocks(pattern[phase:], _COARSE_STEP)[:width].mean(axis=1, dtype=float)
            products = fft.irfft(self._spectrum * np.conj(fft.rfft(coarse, self._size)), self._size)
            best = np.maximum(best, np.abs(products[: len(norms)]) / norms / (np.linalg.norm(coarse) + TINY))
        return best
