"""Cross-correlation, and the search for the lag at which two signals match best."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from labd.dsp.arrays import Signal, Vector
from labd.dsp.signals import TINY, advance, convolve


def correlate(signal: Signal, pattern: Signal) -> Signal:
    """Return `Σ signal[n + lag]·pattern[n]` for every lag from 0 to `len(signal) - 1`, computed by FFT."""
    return convolve(signal, pattern[::-1])[len(pattern) - 1 :]


def correlate_near(signal: Signal, pattern: Signal, first_lag: int, count: int) -> Signal:
    """Return `Σ signal[n + lag]·pattern[n]` for `count` lags from `first_lag` on.

    It works in blocks, which is quicker than `correlate` when there are few lags.
    """
    size = fft.next_fast_len(max(8 * count, 1 << 14), real=True)
    hop = size - count
    total = np.zeros(size // 2 + 1, complex)
    for start in range(0, len(pattern), hop):
        reference = fft.rfft(pattern[start : start + hop], size)
        total += fft.rfft(advance(signal, start + first_lag, size)) * reference.conj()
    return np.asarray(fft.irfft(total, size)[:count])


def normalised_correlation(signal: Signal, pattern: Signal, floor: float = 1e-10) -> Signal:
    """Return `w·pattern / (|w|·|pattern|)`, from -1 to 1, for each window w of `signal` that the pattern fits into.

    The result has `len(signal) - len(pattern) + 1` lags. No window counts as having less than `floor` of the signal's
    energy, so that rounding errors in a silent stretch do not look like a match.
    """
    count = len(signal) - len(pattern) + 1
    running = np.concatenate([[0.0], np.cumsum(np.square(signal), dtype=float)])
    energies = np.maximum(running[len(pattern) :] - running[:count], floor * running[-1])
    has_few_lags = 100 * count < len(pattern)
    products = correlate_near(signal, pattern, 0, count) if has_few_lags else correlate(signal, pattern)[:count]
    return np.asarray(products / np.sqrt(energies * float(pattern @ pattern) + TINY))


def best_match(signal: Signal, pattern: Signal) -> tuple[int, float]:
    """Return the sample of `signal` at which the pattern fits best at any gain and polarity, and their correlation.

    The correlation is the magnitude of `normalised_correlation`. It is 0 if the signal is shorter than the pattern.
    """
    if len(signal) < len(pattern):
        return 0, 0.0
    correlations = np.abs(normalised_correlation(signal, pattern))
    position = int(np.argmax(correlations))
    return position, float(correlations[position])


def parabolic_peak(before: ArrayLike, at: ArrayLike, after: ArrayLike) -> tuple[Vector, Vector]:
    """Return the offset, from -0.5 to 0.5 steps, and the height of the parabola's peak through three adjacent values.

    The arguments may be numbers, or arrays of one shape (Smith, "Spectral Audio Signal Processing", 2011).
    """
    slope = np.subtract(after, before) / 2
    curvature = np.maximum(np.subtract(at, before) + np.subtract(at, after), TINY)
    offset = np.clip(slope / curvature, -0.5, 0.5)
    return offset, at + slope * offset / 2


def interpolated_peak(values: Signal) -> tuple[float, float]:
    """Return the position, to a fraction of a step, and the height of the highest value that has two neighbours."""
    index = 1 + int(np.argmax(values[1:-1]))
    offset, height = parabolic_peak(*values[index - 1 : index + 2])
    return index + float(offset), float(height)
