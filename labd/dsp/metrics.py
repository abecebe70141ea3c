"""Measures how close a model's output is to a device's. Nothing here corrects gain or applies pre-emphasis."""

from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.masking import noise_to_mask_db
from labd.dsp.signals import TINY
from labd.dsp.spectra import Semitones, stft

_FRAME = 4096
_RANGE_DB = 60
INAUDIBLE_ESR = 1e-4
"""An error under this is not worth lowering, and no network reaches it."""


@dataclass(frozen=True)
class Scores:
    """All the measures of one comparison. `esr` and `correlation` are ratios, and `mse` is in volts squared."""

    esr: float
    correlation: float
    mse: float
    spectral_distance_db: float
    noise_to_mask_db: float


def esr(reference: Signal, estimate: Signal) -> float:
    """Return the error-to-signal ratio, `Σ(reference - estimate)² / Σreference²` (Eichas and Zölzer, DAFx-16).

    Parameters
    ----------
    reference, estimate
        The device's output and the model's: aligned, (samples,), and in one unit.

    Returns
    -------
    float
        0 for a perfect estimate, and 1 for silence. 0.01 is an error 20 dB down.
    """
    error = reference - estimate
    return float(error @ error / (reference @ reference + TINY))


def correlation(reference: Signal, estimate: Signal) -> float:
    """Return Pearson's correlation coefficient of two signals of one length, or 0 if either is constant."""
    first = reference - reference.mean()
    second = estimate - estimate.mean()
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) + TINY))


def spectral_distance_db(reference: Signal, estimate: Signal, rate: int) -> float:
    """Return the RMS difference in dB of two semitone spectrograms, over the reference's top 60 dB.

    Parameters
    ----------
    reference, estimate
        Aligned, (samples,), and in one unit. Their frames are 4,096 samples long and overlap by half.
    rate
        The sample rate in Hz.
    """
    semitones = Semitones(_FRAME, rate)
    first, second = (
        semitones.average(np.abs(stft(signal.astype(np.float32), _FRAME, _FRAME // 2)) ** 2)
        for signal in (reference, estimate)
    )
    floor = first.max() * 10 ** (-_RANGE_DB / 10) + TINY
    difference_db = 10 * np.log10(np.maximum(first, floor) / np.maximum(second, floor))
    audible = np.maximum(first, second) > floor
    return float(np.sqrt(np.mean(difference_db[audible] ** 2))) if audible.any() else 0.0


def score(reference: Signal, estimate: Signal, rate: int) -> Scores:
    """Compute every measure for two aligned signals in volts, (samples,), at `rate` Hz."""
    return Scores(
        esr(reference, estimate),
        correlation(reference, estimate),
        float(np.mean((reference - estimate) ** 2)),
        spectral_distance_db(reference, estimate, rate),
        noise_to_mask_db(reference, estimate, rate),
    )
