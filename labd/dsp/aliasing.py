"""Measures aliasing as the part of a system's response to a loud sine that is not a harmonic of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Mask, Signal, Vector
from labd.dsp.signals import TINY
from labd.dsp.spectra import stft
from labd.dsp.stimuli.waveforms import sine

TONE_HZ = 1490
"""1,500 Hz divides 48 kHz, which would hide the aliases under the harmonics."""
_SETTLING_S = 0.5
_MEASURING_S = 0.5
# Wide enough for the window's skirts, and for a bias or a sag that is still settling.
_HARMONIC_WIDTH_HZ = 12
_HIGHEST_HZ = 24000
_FLOOR = 1e-15


@dataclass(frozen=True)
class ToneSpectrum:
    """The power spectrum of the response to a sine, with one value for each bin.

    `power` is relative to the strongest harmonic, which is nearly always the fundamental.
    """

    hz: Vector
    power: Vector
    is_harmonic: Mask

    @property
    def aliasing_db(self) -> float:
        """Return the summed power of all non-harmonic bins, in dB against the strongest harmonic, down to -150 dB."""
        # The Hann window spreads a line's power over 1.5 bins.
        return float(10 * np.log10(self.power[~self.is_harmonic].sum() / 1.5 + _FLOOR))


def tone_spectrum(process: Callable[[Signal], Signal], level_volts: float, rate: int) -> ToneSpectrum:
    """Play a 1,490 Hz sine that peaks at `level_volts` through `process`, and return its settled spectrum.

    The sine is sampled at `rate` Hz, and the spectrum ends at 24 kHz.
    """
    size = round(_MEASURING_S * rate)
    start = round(_SETTLING_S * rate)
    # The tone goes on, so that a model's lookahead does not meet its end.
    settled = process(level_volts * sine(_SETTLING_S + _MEASURING_S + 0.1, rate, TONE_HZ))[start : start + size]
    hz = np.fft.rfftfreq(size, 1 / rate)
    power = np.abs(stft(settled, size, size)[0, hz <= _HIGHEST_HZ]) ** 2
    hz = hz[: len(power)]
    is_harmonic = (hz + _HARMONIC_WIDTH_HZ) % TONE_HZ <= 2 * _HARMONIC_WIDTH_HZ
    strongest = power[is_harmonic & (hz > TONE_HZ / 2)].max()
    return ToneSpectrum(hz, power / (strongest + TINY), is_harmonic)
