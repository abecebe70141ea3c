"""The noise-to-mask ratio, by the FFT ear model of ITU-R BS.1387 (PEAQ) as Kabal (2002) sets it out.

It departs from the standard in three ways. Frames last as long at every sample rate. The listening level follows the
reference's RMS, since volts have no full scale. And pauses do not count: they hold only a recording's hiss and hum.
"""

import math

import numpy as np

from labd.dsp.arrays import Mask, Matrix, Signal, Vector
from labd.dsp.signals import TINY, from_db, pieces
from labd.dsp.spectra import stft

LISTENING_DB_SPL = 80.0
_FRAME_S = 2048 / 48000
_BAND_BARK = 0.25
_LOWEST_HZ = 80.0
_HIGHEST_HZ = 18000.0
_LOWER_SLOPE_DB_PER_BARK = 27.0
_ADDITION_EXPONENT = 0.4
_PAUSE_DB = -25.0
_FLOOR_DB = -100.0
_FRAMES_AT_ONCE = 64


def _bark(hz: float) -> float:
    return float(7 * np.arcsinh(hz / 650))


def _hz(bark: Vector) -> Vector:
    return np.asarray(650 * np.sinh(bark / 7))


class Ear:
    """The FFT ear model, with bands a quarter of a Bark wide. Powers are relative to 0 dB SPL."""

    def __init__(self, rate: int) -> None:
        self.frame_samples = 2 * round(_FRAME_S * rate / 2)
        top_bark = _bark(min(_HIGHEST_HZ, rate / 2))
        edges_bark = np.append(np.arange(_bark(_LOWEST_HZ), top_bark, _BAND_BARK), top_bark)
        self.centres_hz = _hz((edges_bark[:-1] + edges_bark[1:]) / 2)
        bin_hz = rate / self.frame_samples
        bins = np.arange(self.frame_samples // 2 + 1)[:, None]
        edges = _hz(edges_bark) / bin_hz
        overlap = np.clip(np.minimum(edges[1:], bins + 0.5) - np.maximum(edges[:-1], bins - 0.5), 0, None)
        khz = np.maximum(bins, 1) * bin_hz / 1000
        outer_ear_db = -2.184 * khz**-0.8 + 6.5 * np.exp(-0.6 * (khz - 3.3) ** 2) - 0.001 * khz**3.6
        self.band_gains: Matrix = overlap * 10 ** (outer_ear_db / 10)
        """(bins, bands): how much of each bin's power reaches each band."""
        self._internal_noise = 10 ** (0.1456 * (self.centres_hz / 1000) ** -0.8)
        self._spread_of_unity = self._spread(np.ones((1, len(self.centres_hz))))

    def magnitudes(self, signal: Signal, gain: float) -> Matrix:
        """Return the magnitude spectra of `gain·signal`, as (frames, bins). The frames overlap by half."""
        return np.abs(stft((gain * signal).astype(np.float32), self.frame_samples, self.frame_samples // 2))

    def mask(self, magnitudes: Matrix) -> Matrix:
        """Return the masking threshold, as (frames, bands): the power that could be added without being heard."""
        powers = magnitudes**2 @ self.band_gains + self._internal_noise
        spread = np.concatenate([self._spread(some) for some in pieces(powers, _FRAMES_AT_ONCE)])
        excitation = self._with_forward_masking(spread / self._spread_of_unity)
        height_bark = _BAND_BARK * np.arange(len(self.centres_hz))
        return np.asarray(excitation / 10 ** (np.maximum(3.0, 0.25 * height_bark) / 10))

    def _spread(self, powers: Matrix) -> Matrix:
        """Spread each band's power over its neighbours. A louder sound masks further upwards in frequency."""
        bands = np.arange(len(self.centres_hz), dtype=np.float32)
        above_bark = _BAND_BARK * (bands[None, :] - bands[:, None])
        upper_slopes = (24 + 230 / self.centres_hz - 2 * np.log10(powers)).astype(np.float32)[:, :, None]
        loss_db = np.where(above_bark < 0, -_LOWER_SLOPE_DB_PER_BARK, upper_slopes) * above_bark
        shares = np.exp(np.float32(-np.log(10) / 10) * np.minimum(loss_db, 300))
        maskers = (powers / shares.sum(axis=2)) ** _ADDITION_EXPONENT
        return np.asarray(np.einsum("fm,fmb->fb", maskers, shares**_ADDITION_EXPONENT) ** (1 / _ADDITION_EXPONENT))

    def _with_forward_masking(self, excitation: Matrix) -> Matrix:
        decay_s = 0.008 + 0.022 * 100 / self.centres_hz
        kept = np.exp(-_FRAME_S / 2 / decay_s)
        smoothed = np.zeros(len(kept))
        result = np.empty_like(excitation)
        for index, frame in enumerate(excitation):
            smoothed = kept * smoothed + (1 - kept) * frame
            result[index] = np.maximum(smoothed, frame)
        return result


def listening_gain(reference: Signal) -> float:
    """Return the gain that plays the reference at 80 dB SPL. A sine's peak in `Ear.magnitudes` is then its SPL."""
    return from_db(LISTENING_DB_SPL) / (math.sqrt(2) * float(reference.std()) + TINY)


def is_sounding(magnitudes: Matrix) -> Mask:
    """Return whether each frame of `Ear.magnitudes`, at the listening level, is louder than a pause."""
    # The Hann window spreads a line's power over 1.5 bins.
    return np.asarray(np.sum(magnitudes**2, axis=1) / 1.5 > from_db(LISTENING_DB_SPL + _PAUSE_DB) ** 2)


def noise_to_mask_db(reference: Signal, estimate: Signal, rate: int) -> float:
    """Return the ratio of the difference of two magnitude spectra to the reference's masking threshold.

    It is the standard's segmental ratio, the mean of each frame's in dB, which one click at an edit cannot dominate.

    Parameters
    ----------
    reference, estimate
        Aligned, (samples,), and in one unit.
    rate
        The sample rate in Hz.

    Returns
    -------
    float
        In dB, and no lower than -100. Above 0 the difference is audible on the whole; under -10 it seldom is.
    """
    ear = Ear(rate)
    gain = listening_gain(reference)
    heard, other = (ear.magnitudes(signal, gain) for signal in (reference, estimate))
    noise = (heard - other) ** 2 @ ear.band_gains
    ratios = (noise / ear.mask(heard))[is_sounding(heard) | is_sounding(other)]
    by_frame_db = np.maximum(_FLOOR_DB, 10 * np.log10(ratios.mean(axis=1) + TINY))
    return float(by_frame_db.mean()) if len(by_frame_db) else _FLOOR_DB
