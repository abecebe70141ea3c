"""Loudness as broadcasters measure it."""

import numpy as np
from scipy import fft

from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY

_SHELF_HZ = 1682
_SHELF_GAIN = 10 ** (4 / 20)
_HIGH_PASS_HZ = 38.1


def k_weighted_level_db(signal: Signal, rate: int) -> float:
    """Return the mean power of a signal at `rate` Hz, in dB against 1, after the K-weighting of ITU-R BS.1770.

    The weighting is a 4 dB treble shelf and a high-pass, applied to the spectrum. No gate is applied.
    """
    hz = fft.rfftfreq(len(signal), 1 / rate)
    shelf = (1 + _SHELF_GAIN**2 * (hz / _SHELF_HZ) ** 4) / (1 + (hz / _SHELF_HZ) ** 4)
    high_pass = (hz**2 / (hz**2 + _HIGH_PASS_HZ**2)) ** 2
    power = 2 * np.sum(shelf * high_pass * np.abs(fft.rfft(signal)) ** 2) / len(signal) ** 2
    return float(10 * np.log10(power + TINY))
