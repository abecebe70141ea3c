"""Measures the linear response: its gain by frequency, and the echoes or reverberation after the direct sound."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from labd.dsp.arrays import Signal
from labd.dsp.deconvolution import deconvolve
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, blocks

EARLY_S = 0.01
"""How much of a response is kept before time zero."""
_DIRECT_MS = 12
THIRD_OCTAVES_HZ = (
    20, 25, 31.5, 40, 50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630,
    800, 1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000, 6300, 8000, 10000, 12500, 16000, 20000,
)  # fmt: skip


def impulse_response(sweep: Passage, rate: int, length: int) -> Signal:
    """Return the linear impulse response from a sweep, from `EARLY_S` before time zero to `length` samples after."""
    early = round(EARLY_S * rate)
    return np.roll(deconvolve(sweep.dry, sweep.wet, floor_db=-40), early)[: early + length]


def is_inverted(response: Signal) -> bool:
    """Return whether an impulse response's first strong swing is negative.

    A high-pass adds an opposite one, which can be the larger.
    """
    return bool(response[np.argmax(np.abs(response) > 0.5 * np.abs(response).max())] < 0)


def quiet_sweep(recording: Recording) -> Passage | None:
    """Return a session's small-signal sweep with its tail, or None if the recording has none.

    Silence is put on both sides, for the windows of a spectrum. The recording itself has a loud marker just before.
    """
    if not recording.has("sweep-low"):
        return None
    sweep = recording.part("sweep-low", with_tail=True)
    silence = max(8192, recording.sample_rate // 4)
    return Passage(np.pad(sweep.dry, silence), np.pad(sweep.wet, silence))


def band_pass(signal: Signal, rate: int, low_hz: float, high_hz: float) -> Signal:
    """Apply a band-pass filter with the gain `1/((1 + (low_hz/f)⁴)·(1 + (f/high_hz)⁴))`.

    It is zero-phase and gentle, so that it neither moves an echo nor rings.
    """
    size = fft.next_fast_len(len(signal) + rate // 20, real=True)
    hz = fft.rfftfreq(size, 1 / rate) + 1e-3
    gains = 1 / (1 + (low_hz / hz) ** 4) / (1 + (hz / high_hz) ** 4)
    return np.asarray(fft.irfft(fft.rfft(signal, size) * gains, size)[: len(signal)])


def frequency_response_db(response: Signal, rate: int) -> dict[float, float]:
    """Return the gain in dB by third-octave centre in Hz, as the mean power within 3% of each centre."""
    size = max(2 * rate, len(response))
    power = np.abs(fft.rfft(response, size)) ** 2
    hz = fft.rfftfreq(size, 1 / rate)
    bands = {centre: np.abs(hz / centre - 1) < 0.03 for centre in THIRD_OCTAVES_HZ if centre < 0.45 * rate}
    return {centre: float(10 * np.log10(power[band].mean() + TINY)) for centre, band in bands.items()}


@dataclass(frozen=True)
class Tail:
    """The figures of what follows the direct sound. Shares are of the whole response's energy, less the noise."""

    share: float
    late_share: float
    """After 90 ms, which no chorus reaches."""
    in_echoes: float
    """The part of the tail that stands in separate peaks."""
    echo_ms: float
    echo_level: float
    feedback: float
    rt60_s: float | None


def analyse_tail(response: Signal, rate: int, noise_power: float) -> Tail:
    """Measure what follows the first 12 ms of an impulse response, from its energy in blocks of 1 ms.

    Parameters
    ----------
    response
        As `impulse_response` gives it, (samples,).
    rate
        The sample rate in Hz.
    noise_power
        That of one sample of the response, from 300 Hz to 8 kHz.
    """
    banded = band_pass(response, rate, 300, 8000)
    size = round(rate / 1000)
    energy = np.maximum(0, blocks(banded**2, size).sum(axis=1) - 1.5 * noise_power * size)
    zero = round(EARLY_S * rate) // size
    # A wet-only effect has no direct sound, and its time counts from the input.
    has_direct = energy[: zero + _DIRECT_MS].max() > 1e-3 * energy.max()
    direct = int(np.argmax(np.abs(banded[: (zero + _DIRECT_MS) * size]))) if has_direct else zero * size
    first = direct // size + _DIRECT_MS
    tail = energy[first:]
    total = energy.sum() + TINY
    # An echo towers over the sound just before it. A reverb's onset does too, but then goes on.
    surroundings = ndimage.percentile_filter(energy, 40, size=25, mode="mirror")[first:]
    peaks = tail * (tail > 8 * surroundings)
    echo = first * size + _first_strong_peak(banded[first * size :])
    # A reverb's first reflections are separate too, so where more follows them, that decides.
    later = echo // size - first + 100
    checked = slice(later if tail[later:].sum() > 0.03 * tail.sum() else 0, None)
    spacing = echo - direct
    levels = [_level_around(banded, direct + repeat * spacing, rate) for repeat in range(3)]
    return Tail(
        share=float(tail.sum() / total),
        late_share=float(energy[direct // size + 90 :].sum() / total),
        in_echoes=float(peaks[checked].sum() / (tail[checked].sum() + TINY)),
        echo_ms=1000 * spacing / rate,
        echo_level=levels[1] / (levels[0] + TINY) if has_direct else 1.0,
        feedback=levels[2] / (levels[1] + TINY),
        rt60_s=_rt60_s(response[first * size :], rate, noise_power),
    )


def _first_strong_peak(signal: Signal) -> int:
    size = np.abs(signal)
    start = int(np.argmax(size >= 0.5 * size.max()))
    return start + int(np.argmax(size[start : start + 128]))


def _level_around(signal: Signal, centre: int, rate: int) -> float:
    return float(np.linalg.norm(signal[max(0, centre - rate // 400) : centre + rate // 200]))


def _rt60_s(tail: Signal, rate: int, noise_power: float) -> float | None:
    """Return the reverberation time at 500 Hz to 1 kHz, from the decay between -7 dB and -37 dB or the noise."""
    step = rate // 100
    power = ndimage.uniform_filter1d(blocks(band_pass(tail, rate, 350, 1400) ** 2, step).mean(axis=1), 5)
    if len(power) < 8:
        return None
    level_db = 10 * np.log10(power + TINY)
    start = int(np.argmax(np.cumsum(power) > 0.8 * power.sum()))
    floor_db = max(level_db[start] - 30, 10 * np.log10(4 * noise_power + TINY))
    stop = int(np.flatnonzero(level_db > floor_db).max(initial=0))
    if stop - start < 4:
        return None
    slope_db_per_s = np.polyfit(np.arange(start, stop) * step / rate, level_db[start:stop], 1)[0]
    return float(-60 / slope_db_per_s) if slope_db_per_s < -1 else None
