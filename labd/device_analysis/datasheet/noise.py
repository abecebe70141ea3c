"""Measures the noise at a device's output while its input is silent."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from labd.device_analysis.datasheet.tones import BAND_HZ
from labd.dsp.arrays import Signal, Vector

SPECTRUM_HZ = np.unique(np.concatenate([np.arange(20.0, 500, 5), np.geomspace(500, 20000, 130).round()]))
_HUM_HARMONICS = 8
_OVER_HISS = 16


@dataclass(frozen=True)
class Noise:
    """RMS volts from 20 Hz to 20 kHz."""

    unweighted_volts: float
    a_weighted_volts: float
    density: Vector
    """In V/√Hz at `SPECTRUM_HZ`, or NaN beyond what the rate holds."""
    mains_hz: int | None
    hum_volts: float | None
    """Of the mains frequency and its first harmonics, if they stand out of the hiss."""


def a_weighting(hz: Vector) -> Vector:
    """Return the gain of IEC 61672's A-weighting, which is 1 at 1 kHz."""

    def gain(squared: Vector) -> Vector:
        poles = (squared + 20.6**2) * np.sqrt((squared + 107.7**2) * (squared + 737.9**2)) * (squared + 12194.0**2)
        return np.asarray(squared**2 / poles)

    return np.asarray(gain(hz**2) / gain(np.array(1e6)))


def measure_noise(silence: Signal, rate: int) -> Noise:
    """Measure at least 0.4 s of output at rest."""
    # In steps of 2.5 Hz, on which the harmonics of both mains frequencies fall.
    hz, power = welch(silence, rate, nperseg=min(len(silence), round(rate / 2.5)), detrend="linear")
    in_band = (hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])
    edges = np.searchsorted(hz, np.sqrt(SPECTRUM_HZ[1:] * SPECTRUM_HZ[:-1]))
    bands = np.split(power[: np.searchsorted(hz, BAND_HZ[1]) + 1], [np.searchsorted(hz, BAND_HZ[0]), *edges])[1:]
    density = np.sqrt([band.mean() if len(band) else np.nan for band in bands])

    def hum_power(mains_hz: int) -> float:
        total = 0.0
        for line_hz in mains_hz * np.arange(1, _HUM_HARMONICS + 1):
            distance_hz = np.abs(hz - line_hz)
            line, hiss = power[distance_hz < 4], np.median(power[distance_hz < 40]) / np.log(2)
            total += float((line - hiss).sum() * hz[1]) * (line.max() > _OVER_HISS * hiss)
        return total

    mains_hz = max((50, 60), key=hum_power)
    hum_volts = hum_power(mains_hz) ** 0.5
    has_hum = hum_volts > 1e-8
    return Noise(
        unweighted_volts=float(np.sqrt(power[in_band].sum() * hz[1])),
        a_weighted_volts=float(np.sqrt((power * a_weighting(hz) ** 2)[in_band].sum() * hz[1])),
        density=np.where(0.48 * rate > SPECTRUM_HZ, density, np.nan),
        mains_hz=mains_hz if has_hum else None,
        hum_volts=hum_volts if has_hum else None,
    )
