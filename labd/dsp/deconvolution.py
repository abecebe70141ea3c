"""Estimates an impulse response from an input and an output."""

import numpy as np
from scipy import fft, linalg

from labd.dsp.arrays import Signal
from labd.dsp.correlation import correlate_near
from labd.dsp.signals import TINY

LOOKAHEAD_SAMPLES = 32


def deconvolve(dry: Signal, wet: Signal, floor_db: float = -70.0) -> Signal:
    """Return the impulse response that turns `dry` into `wet`, by regularised spectral division.

        H = W·conj(D) / (|D|² + ε),    ε = mean(|D|²)·10^(floor_db/10)

    Parameters
    ----------
    dry, wet
        The input and the output, (samples,), with the spectra D and W.
    floor_db
        Bands in which the input is weaker than this, against its mean, fade out and so do not blow up.

    Returns
    -------
    Signal
        At least twice as long as the longer input. Time zero is at index 0, and negative times wrap round to the end.
    """
    size = fft.next_fast_len(2 * max(len(dry), len(wet)), real=True)
    spectrum = fft.rfft(dry, size)
    power = np.abs(spectrum) ** 2
    floor = power.mean() * 10 ** (floor_db / 10) + TINY
    return np.asarray(fft.irfft(fft.rfft(wet, size) * np.conj(spectrum) / (power + floor), size))


def window_response(response: Signal, lookahead: int, taps: int) -> Signal:
    """Cut `taps` taps out of a result of `deconvolve`, from `lookahead` samples before time zero, and fade the end."""
    window = np.minimum(1, np.linspace(4, 0, taps))
    return np.asarray(np.roll(response, lookahead)[:taps] * np.sin(window * np.pi / 2) ** 2)


def wiener_filter(dry: Signal, wet: Signal, first_lag: int, taps: int, floor: float = 1e-7) -> Signal:
    """Return the least-squares FIR from `dry` to `wet`.

    It solves the Wiener-Hopf equations `R·h = p` by Levinson's recursion.

    Parameters
    ----------
    dry, wet
        The input and the output, (samples,). Both count as silent outside their ends.
    first_lag
        The delay of tap 0, in samples. It may be negative.
    taps
        The filter's length.
    floor
        What is added to R's diagonal, as a share of the input's energy.

    Returns
    -------
    Signal
        h, (taps,).
    """
    autocorrelation = correlate_near(dry, dry, 0, taps)
    autocorrelation[0] = autocorrelation[0] * (1 + floor) + TINY
    cross = correlate_near(wet, dry, first_lag, taps)
    return np.asarray(linalg.solve_toeplitz(autocorrelation, cross))
