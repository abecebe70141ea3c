"""Measures the harmonics of a steady tone."""

from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY, to_db
from labd.dsp.stimuli.waveforms import TONE_HZ

HARMONICS = 6


@dataclass(frozen=True)
class Tone:
    """The peak amplitudes of a tone's fundamental, of its first six overtones together, and of one bin's noise."""

    fundamental: float
    overtones: float
    noise: float

    @property
    def thd_db(self) -> float:
        """Return the total harmonic distortion in dB, including the noise in the overtones' bins."""
        return to_db(self.overtones / (self.fundamental + TINY))

    @property
    def thd_above_noise_db(self) -> float:
        """Return the total harmonic distortion in dB that noise cannot account for."""
        excess = self.overtones**2 - 3 * HARMONICS * self.noise**2
        return to_db(np.sqrt(max(excess, 0.0)) / (self.fundamental + TINY))

    @property
    def snr_db(self) -> float:
        """Return the fundamental's level over the noise in one bin, in dB."""
        return to_db(self.fundamental / (self.noise + TINY))


def analyse_tone(signal: Signal, rate: int, frequency_hz: float = TONE_HZ) -> Tone:
    """Measure a steady tone over its last whole number of periods, so that each harmonic falls in one bin.

    Parameters
    ----------
    signal
        The tone, (samples,), once it has settled.
    rate, frequency_hz
        The sample rate and the tone's frequency, both in Hz.

    Returns
    -------
    Tone
        Peak amplitudes, in the signal's unit.
    """
    periods = int(len(signal) * frequency_hz / rate)
    signal = signal[-round(periods * rate / frequency_hz) :]
    # The window holds leakage down where a period is no whole number of samples, or the level drifts.
    window = np.hanning(len(signal) + 1)[:-1]
    spectrum = np.abs(np.fft.rfft(signal * window)) * 4 / len(signal)
    bins = periods * np.arange(2, HARMONICS + 2)
    bins = bins[bins < len(spectrum)]
    between = spectrum[periods + periods // 2 : periods * (HARMONICS + 2)]
    noise = float(np.median(between)) / np.sqrt(np.log(2))
    return Tone(float(spectrum[periods]), float(np.linalg.norm(spectrum[bins])), noise)
