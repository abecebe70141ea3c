"""Fits FIR filters of any length by least squares."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft, linalg, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from labd.dsp.arrays import Mask, Signal, Vector
from labd.dsp.signals import TINY

_LONGEST_LEVINSON = 4096
_GAP_FADE_SAMPLES = 512


class FirProblem:
    """Finds the FIR h that minimises `Σ usable[n]·(wet[n] - (h * dry)[n + lookahead])² + ridge·|h|²`.

    Parameters
    ----------
    dry, wet
        The aligned input and output, (samples,).
    usable
        Which output samples count, (samples,).
    most_taps
        The longest filter that will be asked for.
    """

    def __init__(self, dry: Signal, wet: Signal, usable: Mask, most_taps: int) -> None:
        self._size = fft.next_fast_len(len(dry) + most_taps, real=True)
        self._spectrum = fft.rfft(dry, self._size)
        counted = self._spectrum
        self._faded_correlation = None
        if np.sum(~usable) > _GAP_FADE_SAMPLES:
            # Faded, since the edges of a gap would fill the bands in which the input is weak.
            inside = ndimage.minimum_filter1d(usable, _GAP_FADE_SAMPLES).astype(float)
            fades = np.sin(np.pi / 2 * ndimage.uniform_filter1d(inside, _GAP_FADE_SAMPLES)) ** 2
            counted = fft.rfft(dry * fades, self._size)
            self._faded_correlation = fft.irfft(fft.rfft(wet * fades, self._size) * counted.conj(), self._size)
        self._autocorrelation = fft.irfft(np.abs(counted) ** 2, self._size)[:most_taps]
        self._usable = usable
        self.target = wet * usable

    def output(self, taps: Signal, lookahead: int) -> Signal:
        """Return the filter's output, (samples,), with tap `lookahead` as time zero. Unusable samples are zero."""
        whole = fft.irfft(self._spectrum * fft.rfft(taps, self._size), self._size)
        return np.asarray(whole[lookahead : lookahead + len(self.target)] * self._usable)

    def _correlate(self, residual: Signal, taps: int, lookahead: int) -> Signal:
        lags = fft.irfft(fft.rfft(residual, self._size) * np.conj(self._spectrum), self._size)
        return np.take(lags, np.arange(taps) - lookahead, mode="wrap")

    def solutions(self, taps: int, lookahead: int, ridge_share: float) -> Iterator[tuple[Signal, float]]:
        """Yield ever better filters, (taps,), with their ESR, under a ridge of `ridge_share` of the input's energy.

        The Toeplitz equations assume silence beyond both ends, so they only precondition conjugate gradients.
        """
        column = self._autocorrelation[:taps].copy()
        ridge = column[0] * (ridge_share + 1e-11) + TINY
        column[0] += ridge
        solve = _toeplitz_solver(column)
        response = np.zeros(taps)
        residual = self.target
        if self._faded_correlation is not None:
            # From zero, it would take a dozen steps to undo what the gaps' edges do to the first.
            response = solve(np.take(self._faded_correlation, np.arange(taps) - lookahead, mode="wrap"))
            residual = residual - self.output(response, lookahead)
        direction = np.zeros(taps)
        last_agreement = 1.0
        for _ in range(12):
            gradient = self._correlate(residual, taps, lookahead) - ridge * response
            solved = solve(gradient)
            agreement = float(gradient @ solved) + TINY
            direction = solved + direction * agreement / last_agreement
            last_agreement = agreement
            change = self.output(direction, lookahead)
            size = float(gradient @ direction) / (change @ change + ridge * direction @ direction + TINY)
            response = response + size * direction
            residual = residual - size * change
            error = float(residual @ residual / (self.target @ self.target + TINY))
            yield response, error
            if size**2 * (change @ change) < 0.02 * (residual @ residual) or error < 1e-10:
                return


def _toeplitz_solver(column: Signal) -> Callable[[Signal], Signal]:
    taps = len(column)
    if taps <= _LONGEST_LEVINSON:
        return lambda vector: np.asarray(linalg.solve_toeplitz(column, vector))
    size = fft.next_fast_len(2 * taps, real=True)

    def spectrum(lags: Signal) -> Signal:
        return np.asarray(2 * fft.rfft(lags, size).real - lags[0])

    # Imported here because it is slow to load, and only long filters need it.
    from scipy.signal import windows

    # A Parzen window keeps the smoothed spectrum positive, and leaks little into the weak bands.
    parzen = windows.parzen(2 * taps, sym=False)[taps:]
    exact = spectrum(column)
    smoothed = np.maximum(spectrum(column * parzen), 1e-12 * column[0])

    def apply(weights: Vector, vector: Signal) -> Signal:
        return np.asarray(fft.irfft(fft.rfft(vector, size) * weights, size)[:taps])

    def solve(vector: Signal) -> Signal:
        operator, preconditioner = (
            LinearOperator((taps, taps), lambda v, w=weights: apply(w, v), dtype=float)
            for weights in (exact, 1 / smoothed)
        )
        return np.asarray(cg(operator, vector, M=preconditioner, rtol=1e-6, maxiter=8)[0])

    return solve
