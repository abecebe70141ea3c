"""Short-time and semitone spectra."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from labd.dsp.arrays import Matrix, Signal, Vector

LOWEST_NOTE_HZ = 27.5


def stft(signal: Signal, size: int, hop: int) -> Matrix:
    """Return the Hann-windowed short-time spectra along the last axis. A sine of amplitude 1 reads 1.

    Parameters
    ----------
    signal
        (..., samples). It is padded with zeros if it is shorter than a frame.
    size, hop
        A frame's length, and the step from one to the next, in samples.

    Returns
    -------
    Matrix
        Complex, (..., frames, size // 2 + 1).
    """
    if signal.shape[-1] < size:
        signal = np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(0, size - signal.shape[-1])])
    window = (np.hanning(size + 1)[:-1] * 4 / size).astype(signal.dtype)
    return np.asarray(fft.rfft(sliding_window_view(signal, size, axis=-1)[..., ::hop, :] * window))


class Semitones:
    """Averages FFT bins into notes from A0 up. Notes too narrow to hold a bin are left out."""

    def __init__(self, size: int, rate: int) -> None:
        top_hz = min(20000, 0.45 * rate)
        edges_hz = LOWEST_NOTE_HZ * 2 ** ((np.arange(12 * np.log2(top_hz / LOWEST_NOTE_HZ) + 1) - 0.5) / 12)
        self._edges = np.unique(np.ceil(edges_hz * size / rate).astype(int))
        self.frequencies_hz = (self._edges[:-1] + self._edges[1:] - 1) / 2 * rate / size

    def average(self, bins: Matrix) -> Matrix:
        """Average over the bins of each note: (..., bins) to (..., notes)."""
        sums = np.add.reduceat(bins[..., : self._edges[-1]], self._edges[:-1], axis=-1)
        return np.asarray(sums / np.diff(self._edges))


def minimum_phase(gains: Vector) -> Signal:
    """Return the minimum-phase impulse response with these gains, by folding the real cepstrum.

    The gains are positive amplitudes, evenly spaced from 0 Hz to the Nyquist frequency.
    """
    cepstrum = fft.irfft(np.log(gains))
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.asarray(fft.irfft(np.exp(fft.rfft(cepstrum))))
