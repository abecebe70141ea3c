"""The harmonics that a device adds to a sweep."""

import numpy as np

from labd.device_analysis.response import THIRD_OCTAVES_HZ
from labd.dsp.arrays import Matrix, Signal
from labd.dsp.deconvolution import deconvolve
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY
from labd.dsp.stimuli.waveforms import sweep_rate_s

HARMONICS = range(2, 8)


def harmonics_by_sweep(sweep: Passage, duration_s: float, rate: int) -> tuple[list[float], Matrix]:
    """Measure each harmonic's amplitude over the fundamental's, from a synchronised sweep (Novak).

    Harmonic n has an impulse response of its own, `L·ln(n)` ahead of the linear one.

    Parameters
    ----------
    sweep
        A `waveforms.sweep` of `duration_s`, and its response with the tail.

    Returns
    -------
    hz
        The input frequencies.
    levels
        (harmonics 2 to 7, frequencies), as ratios. 0 where a harmonic would be too close to the Nyquist frequency.
    """
    response = deconvolve(sweep.dry, sweep.wet, floor_db=-40)
    rate_s = sweep_rate_s(duration_s, rate)
    hz = [float(centre) for centre in THIRD_OCTAVES_HZ if 100 <= centre < 0.22 * rate]
    # As long as the gap between the last two harmonics' responses allows.
    size = round(0.9 * rate_s * np.log(HARMONICS[-1] / HARMONICS[-2]) * rate)
    times = np.arange(-size // 4, 3 * size // 4)
    window = np.sin(np.pi / 2 * np.clip(np.minimum(times - times[0], times[-1] - times) / (size / 5), 0, 1)) ** 2

    def magnitudes(order: int) -> Signal:
        piece = np.take(response, times - round(rate_s * np.log(order) * rate), mode="wrap") * window
        out_hz = order * np.array(hz)
        return np.asarray(np.abs(np.exp(-2j * np.pi * np.outer(out_hz, times) / rate) @ piece) * (out_hz < 0.46 * rate))

    return hz, np.array([magnitudes(order) for order in HARMONICS]) / (magnitudes(1) + TINY)
