"""Features of a signal that ignore its phase. Each map also carries a Jacobian through."""

from collections.abc import Callable

import numpy as np
from scipy import signal as filters

from labd.dsp.arrays import Jacobian, Matrix, Signal, Vector
from labd.dsp.signals import blocks
from labd.dsp.spectra import Semitones, stft

_ENVELOPE_RATE_HZ = 500


class Envelopes:
    """A signal's envelopes, one for each sign in `signs` (Eichas and Zölzer, 2016). Sign 0 rectifies fully.

        envelope = lowpass(max(sign·x, 0))

    The low-pass is a second-order Butterworth at `cutoff_hz`. The envelopes come end to end, at 500 values a second.
    """

    def __init__(self, rate: int, signs: tuple[int, ...], cutoff_hz: float = 5.0) -> None:
        self._size = rate // _ENVELOPE_RATE_HZ
        self._signs = signs
        self._low_pass = filters.butter(2, cutoff_hz, fs=rate / self._size, output="sos")

    def __call__(self, signal: Signal, jacobian: Jacobian | None = None) -> tuple[Vector, Jacobian | None]:
        slopes = [sign * (sign * signal > 0) if sign else np.sign(signal) for sign in self._signs]
        features = np.concatenate([self._smooth(slope, signal[:, None])[:, 0] for slope in slopes])
        return features, None if jacobian is None else np.concatenate([self._smooth(s, jacobian) for s in slopes])

    def _smooth(self, slope: Signal, columns: Matrix) -> Signal:
        # Averaging first lets the low-pass run at a hundredth of the rate.
        weights = blocks(slope.astype(columns.dtype), self._size)[:, None, :] / self._size
        return np.asarray(filters.sosfilt(self._low_pass, (weights @ blocks(columns, self._size))[:, 0], axis=0))


class Spectra:
    """Short-time magnitude spectra, in the forms that the papers compare.

    `semitones` merges bins into notes, `averaged` merges the frames, and `weight` scales by frequency in Hz.
    """

    def __init__(
        self,
        rate: int,
        size: int,
        hop: int,
        *,
        semitones: bool = False,
        averaged: bool = False,
        in_db: bool = False,
        weight: Callable[[Signal], Signal] = np.ones_like,
    ) -> None:
        self._size = size
        self._hop = hop
        self._averaged = averaged
        self._in_db = in_db
        self._notes = Semitones(size, rate) if semitones else None
        self._weights = weight(self._notes.frequencies_hz if self._notes else np.fft.rfftfreq(size, 1 / rate))

    def _merge(self, power: Matrix) -> Matrix:
        power = self._notes.average(power) if self._notes else power
        return power.mean(axis=-2, keepdims=True) if self._averaged else power

    def __call__(self, signal: Signal, jacobian: Jacobian | None = None) -> tuple[Vector, Jacobian | None]:
        spectra = stft(signal, self._size, self._hop)
        power = self._merge(spectra.real**2 + spectra.imag**2) + 1e-24
        if self._in_db:
            features = 10 * np.log10(power)
            slope = 10 / np.log(10) / power
        else:
            features = np.sqrt(power)
            slope = 0.5 / np.sqrt(power)
        if jacobian is not None:
            conjugate = 2 * np.conj(spectra).astype(np.complex64)
            changes = (self._merge((stft(c, self._size, self._hop) * conjugate).real) for c in jacobian.T.copy())
            jacobian = np.array([(change * slope * self._weights).ravel() for change in changes]).T
        return (features * self._weights).ravel(), jacobian


def hearing_weight(frequencies_hz: Vector) -> Vector:
    """Return the inverse of the threshold of hearing, as an amplitude, by Terhardt's formula with f in kHz.

    3.64·f^-0.8 - 6.5·exp(-0.6·(f - 3.3)²) + 0.001·f⁴    dB
    """
    khz = frequencies_hz / 1000
    threshold_db = 3.64 * khz**-0.8 - 6.5 * np.exp(-0.6 * (khz - 3.3) ** 2) + 1e-3 * khz**4
    return np.asarray(10 ** (-threshold_db / 20))
