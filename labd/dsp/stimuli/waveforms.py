"""Generates test signals. Each has a peak of 1 and the shape (samples,)."""

import numpy as np

from labd.dsp.arrays import Signal, Vector
from labd.dsp.signals import fade, peak

TONE_HZ = 1000.0
SWEEP_START_HZ = 10.0
SWEEP_STOP_OF_RATE = 0.48


def _times(duration_s: float, rate: int) -> Signal:
    return np.arange(round(duration_s * rate)) / rate


def sine(duration_s: float, rate: int, frequency_hz: float = TONE_HZ) -> Signal:
    """Return `sin(2π·frequency_hz·t)` for `round(duration_s·rate)` samples."""
    return np.asarray(np.sin(2 * np.pi * frequency_hz * _times(duration_s, rate)))


def stepped_sine(steps: list[tuple[float, float]], rate: int) -> Signal:
    """Return a 1 kHz sine whose amplitude jumps from one (amplitude, duration_s) to the next."""
    return np.concatenate([amplitude * sine(duration_s, rate) for amplitude, duration_s in steps])


def rising_sine(duration_s: float, rate: int) -> Signal:
    """Return a 1 kHz sine that rises evenly in dB from 1e-5 to 1 (Eichas and Zölzer, DAFx-16, Eq. 5)."""
    tone = sine(duration_s, rate)
    return np.asarray(tone * np.geomspace(1e-5, 1, len(tone)))


def sweep_rate_s(duration_s: float, rate: int, start_hz: float = SWEEP_START_HZ) -> float:
    """Return the seconds in which `sweep` multiplies its frequency by e. Harmonic n comes `ln(n)` times that early."""
    return float(duration_s / np.log(SWEEP_STOP_OF_RATE * rate / start_hz))


def sweep(duration_s: float, rate: int, start_hz: float = SWEEP_START_HZ) -> Signal:
    """Return Novak's synchronised exponential sweep, whose harmonics are time-shifted copies of it.

        x(t) = sin(2π·f₁·L·exp(t/L)),    L = duration_s / ln(f₂/f₁)

    f₁ is `start_hz`, and f₂ is 0.48 of `rate`. It fades in over 50 ms, and out over 1 ms.
    """
    rate_s = sweep_rate_s(duration_s, rate, start_hz)
    signal = np.sin(2 * np.pi * start_hz * rate_s * np.exp(_times(duration_s, rate) / rate_s))
    return fade(signal, rate // 20, rate // 1000)


def white_noise(duration_s: float, rate: int, seed: int) -> Signal:
    """Return noise that is uniformly distributed from -1 to 1. The same `seed` gives the same samples."""
    return np.random.default_rng(seed).uniform(-1, 1, round(duration_s * rate))


def rising_multitone(duration_s: float, rate: int) -> Signal:
    """Return tones from 50 to 1000 Hz, each wavering at 1 to 10 Hz, that rise by 60 dB (Eichas et al., DAFx-15).

    This follows the paper's prose. Its Eq. 2, as printed, would sweep far past the Nyquist frequency.
    """
    times = _times(duration_s, rate)
    total = np.zeros(len(times))
    for index, (tone_hz, waver_hz) in enumerate(zip(np.arange(50, 1001, 50), np.linspace(1, 10, 20), strict=True)):
        waver = 0.03 * tone_hz / waver_hz * np.sin(2 * np.pi * waver_hz * times)
        total += np.sin(2 * np.pi * tone_hz * times + waver + index**2)
    total *= np.geomspace(1e-3, 1, len(times))
    return np.asarray(total / peak(total))


def schroeder_multisine(powers: Vector, period: int) -> Signal:
    """Return one period of a multisine, with Schroeder's phases for a low crest factor.

    Parameters
    ----------
    powers
        The relative power of harmonics 1, 2 and so on, (harmonics,).
    period
        The length in samples.
    """
    shares = powers / powers.sum()
    # φ_k = -2π·Σ_{l<k} (k - l)·p_l is a double running sum.
    phases = -2 * np.pi * np.concatenate([[0.0], np.cumsum(np.cumsum(shares))[:-1]])
    spectrum = np.zeros(period // 2 + 1, complex)
    spectrum[1 : len(powers) + 1] = np.sqrt(shares) * np.exp(1j * phases)
    signal = np.fft.irfft(spectrum, period)
    return np.asarray(signal / peak(signal))
