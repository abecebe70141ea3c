"""Measures what moves in a time-variant device, from steady tones and from clicks."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from labd.device_analysis.response import EARLY_S, band_pass, impulse_response
from labd.dsp.arrays import Indices, Matrix, Signal, Vector
from labd.dsp.correlation import correlate, parabolic_peak
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, advance, peak
from labd.dsp.stimuli.programme import STEADY_HARMONICS, steady_period

LATEST_VOICE_MS = 200
"""A single moving copy that comes later than this is heard as an echo, and not as a second player."""
_FASTEST_LFO_HZ = 30
CLICK_WINDOW_S = (0.008, 0.085)


def may_vary(recording: Recording) -> bool:
    """Return whether the device may be time-variant, so that the session should play the modulation take.

    A doubtful case counts as time-variant.
    """
    rate = recording.sample_rate
    sweeps = [recording.part(f"repeat-{number}", with_tail=True) for number in (1, 2, 3)]
    longest = [impulse_response(sweep, rate, round(LATEST_VOICE_MS * rate / 1000)) for sweep in sweeps]

    def difference(length_ms: float) -> float:
        length = round(EARLY_S * rate) + round(length_ms * rate / 1000)
        responses = [band_pass(response[:length], rate, 200, 8000) for response in longest]
        largest = max(np.sum((first - second) ** 2) for first, second in itertools.combinations(responses, 2))
        return float(largest / (np.sum(responses[0] ** 2) + TINY))

    shares = tone_shares(recording)
    # The longer response holds more noise, so it must differ by more.
    return difference(100) > 2e-4 or difference(LATEST_VOICE_MS) > 0.02 or shares.foreign > 0.05 or shares.steady < 0.9


@dataclass(frozen=True)
class ToneShares:
    """The shares of a 1 kHz tone's energy that come out near it, at its overtones, and at other frequencies."""

    near: float
    overtones: Vector
    foreign: float
    steady: float
    """The part of `near` that is at 1 kHz exactly."""


def tone_shares(recording: Recording) -> ToneShares:
    """Measure the shares in the last half second of the 1 kHz tone, with noise and hum subtracted.

    They add up to 1, and `overtones` has the shape (14,), from 2 kHz up.
    """
    size = recording.sample_rate // 2
    window = np.hanning(size)
    tone, noise = (np.abs(fft.rfft(recording.part(name).wet[-size:] * window)) ** 2 for name in ("sine", "silence"))
    harmonic = fft.rfftfreq(size, 1 / recording.sample_rate) / 1000
    order = np.rint(harmonic)
    on_harmonic = np.abs(harmonic - order) < np.minimum(0.1 * order, 0.25)

    def energy(bins: Matrix) -> float:
        return max(0.0, float(tone[bins].sum() - 1.5 * noise[bins].sum()))

    bands = np.array([energy(on_harmonic & (order == number)) for number in range(1, 16)])
    foreign = energy(~on_harmonic & (harmonic > 0.06) & (harmonic < 15.5))
    total = bands.sum() + foreign + TINY
    return ToneShares(
        bands[0] / total, bands[1:] / total, foreign / total, energy(np.abs(harmonic - 1) < 0.005) / (bands[0] + TINY)
    )


@dataclass(frozen=True)
class Motion:
    """How the steady tones move. `variation` is the share of their energy that moves."""

    variation: float
    rate_hz: float | None
    in_level: float
    """The part of the variation that is level, not phase."""
    level_depth: float
    swing_ms: float
    """The swing of the delay that would explain the phase."""
    is_pure_delay: bool
    """Whether the phase swings in proportion to frequency, which an all-pass filter's does not."""
    shift: float
    """The mean change of frequency, as a share of the frequency."""
    inverts: bool


def analyse_motion(recording: Recording) -> Motion:
    """Follow the amplitude and phase of the four steady tones, about 250 times a second.

    A delay that swings by τ turns a tone at f by `2π·f·τ`, which gives `swing_ms`. The LFO's rate is that at which
    the tones' paths repeat.
    """
    rate = recording.sample_rate
    frame_rate = rate / steady_period(rate)
    # The first second lets echoes build up and compressors settle.
    paths = _demodulate(recording.part("steady-tones").wet[rate:], rate)
    noise = _demodulate(recording.holder("silence").noise, rate)
    width = frame_rate / (2 * np.pi * _FASTEST_LFO_HZ)
    smooth, noise = (ndimage.gaussian_filter1d(path, width, axis=0) for path in (paths, noise))
    moving = float(smooth.var(axis=0).sum())
    level = np.linalg.norm(ndimage.gaussian_filter1d(paths, width / 3, axis=0), axis=1)
    low, high = np.percentile(level, [1, 99])
    tones_hz = frame_rate * np.array(STEADY_HARMONICS)
    phases = ndimage.gaussian_filter1d(np.unwrap(np.angle(paths), axis=0), width / 2, axis=0)
    rate_hz = _repetition_rate(smooth, frame_rate)
    # Cycle by cycle, since a jump that is unwrapped the wrong way would add up over the take.
    cycle = min(len(phases), round(frame_rate / rate_hz) + 1) if rate_hz else len(phases)
    swings = np.median(np.ptp(sliding_window_view(phases, cycle, axis=0)[::cycle], axis=-1), axis=0)
    swings_ms = swings / (2 * np.pi * tones_hz) * 1000 + TINY
    turn = np.sum(paths[1:, 0] * np.conj(paths[:-1, 0]))
    return Motion(
        variation=max(0.0, moving - 2 * float(noise.var(axis=0).sum())) / (float(np.mean(level**2)) + TINY),
        rate_hz=rate_hz,
        in_level=float(np.abs(smooth).var(axis=0).sum()) / (moving + TINY),
        level_depth=float(1 - low / (high + TINY)),
        swing_ms=float(swings_ms[0]),
        # An all-pass swings by less than this, and beyond it the high tones move too fast to follow.
        is_pure_delay=bool(swings_ms[0] > 1.5 or np.all(np.abs(swings_ms / swings_ms[0] - 1) < 0.1)),
        shift=float(np.angle(turn) / (2 * np.pi)),
        inverts=bool(np.all(np.abs(smooth.mean(axis=0)) < 0.1 * np.abs(smooth).mean(axis=0))),
    )


def follow_tones(recording: Recording) -> tuple[Vector, Vector, Vector]:
    """Return times in seconds, the steady tones' level at each, and the delay in ms that the lowest one shows."""
    rate = recording.sample_rate
    frame_rate = rate / steady_period(rate)
    paths = _demodulate(recording.part("steady-tones").wet[rate:], rate)
    delay_ms = -1000 * np.unwrap(np.angle(paths[:, 0])) / (2 * np.pi * frame_rate * STEADY_HARMONICS[0])
    return np.arange(len(paths)) / frame_rate, np.linalg.norm(paths, axis=1), delay_ms - delay_ms.min()


def _demodulate(signal: Signal, rate: int) -> Matrix:
    """Return each tone's complex amplitude, as (periods, tones). Distortion products fall on the window's zeros."""
    period = steady_period(rate)
    times = np.arange(2 * period)
    basis = np.exp(-2j * np.pi * np.outer(times, STEADY_HARMONICS) / period) * np.hanning(2 * period + 1)[:-1, None]
    return np.asarray(sliding_window_view(signal, 2 * period)[::period] @ basis * 2 / period)


def _repetition_rate(paths: Matrix, frame_rate: float) -> float | None:
    """Return the LFO's rate in Hz, from the shortest lag at which the paths repeat about as well as at any."""
    columns = np.hstack([paths.real, paths.imag])
    columns = columns - columns.mean(axis=0)
    count = len(columns)
    lags = np.arange(round(0.8 * count))
    products = np.sum([correlate(column, column) for column in columns.T], axis=0)[: len(lags)]
    running = np.concatenate([[0], np.cumsum(np.sum(columns**2, axis=1))])
    mismatch = 1 - 2 * products / (running[count - lags] + running[count] - running[lags] + TINY)
    after_rise = np.maximum.accumulate(mismatch) > 0.7
    (dips,) = np.nonzero((mismatch[1:-1] < mismatch[:-2]) & (mismatch[1:-1] <= mismatch[2:]) & after_rise[1:-1])
    if not len(dips):
        return None
    offsets, heights = parabolic_peak(-mismatch[dips], -mismatch[dips + 1], -mismatch[dips + 2])
    depths = -heights
    if depths.min() > 0.35:
        return None
    first = int(np.argmax(depths < max(depths.min(), 0) + 0.12))
    return float(frame_rate / (dips[first] + 1 + offsets[first]))


@dataclass(frozen=True)
class Snapshots:
    """What the responses to the clicks show. `ripple` is how much their magnitude moves, relative to its size."""

    ripple: float
    combed: float
    """The share of the moments at which the response is a comb: notches evenly spaced in frequency."""
    delay_ms: tuple[float, float]
    feedback: float
    notch_hz: tuple[float, float] | None
    passes_treble: bool
    times_s: Vector
    delays_ms: Vector
    """At each of `times_s`, or NaN where there is no comb."""
    notches_hz: Vector
    """The lowest notch, likewise."""


def analyse_snapshots(clicks: Passage, rate: int) -> Snapshots:
    """Analyse the response to each click, from 8 ms before it to 85 ms after.

    A copy delayed by τ adds `cos(2π·f·τ)` to the log spectrum, so the peak of the cepstrum gives the delay.

    Parameters
    ----------
    clicks
        The `clicks` segment with its tail, and at least 8 ms ahead of it.
    rate
        The sample rate in Hz.
    """
    before, after = (round(time_s * rate) for time_s in CLICK_WINDOW_S)
    moments = np.flatnonzero(np.abs(clicks.dry) > peak(clicks.dry) / 2)
    responses = np.array([advance(clicks.wet, int(at) - before, before + after) for at in moments])
    size = fft.next_fast_len(2 * (before + after), real=True)
    hz = fft.rfftfreq(size, 1 / rate)
    power = np.abs(fft.rfft(responses - np.median(responses, axis=1, keepdims=True), size)) ** 2
    band = (hz > 200) & (hz < 6000)
    magnitude = np.sqrt(power[:, band])
    typical = np.median(magnitude, axis=0)
    # Over the response's envelope, a comb is a cosine in frequency, and its transform one peak at the delay.
    envelope = ndimage.uniform_filter1d(power.mean(axis=0), round(1500 / hz[1])) + TINY
    top_hz = min(12000, 0.45 * rate)
    taper = np.sin(np.pi * np.clip((hz - 300) / (top_hz - 300), 0, 1)) ** 0.5
    logs = np.log(power / envelope + 0.05)
    lags = np.abs(fft.ifft((logs - np.average(logs, axis=1, weights=taper)[:, None]) * taper, size))[:, :after] ** 2
    best = lags.argmax(axis=1)
    near = np.abs(np.arange(after) - best[:, None]) <= 0.00015 * rate
    strength = (lags * near).sum(axis=1)
    is_comb = (best > 0.0005 * rate) & (strength > np.maximum(0.15 * lags.sum(axis=1), 0.2 * np.median(strength)))
    delays = best[is_comb] if is_comb.any() else best
    mean_db = 10 * np.log10(envelope)
    notches_hz = _lowest_notches(power, hz)
    found_hz = notches_hz[np.isfinite(notches_hz)]
    return Snapshots(
        ripple=float(np.median(np.linalg.norm(magnitude - typical, axis=1)) / (np.linalg.norm(typical) + TINY)),
        combed=float(is_comb.mean()),
        delay_ms=(float(np.percentile(delays, 3) * 1000 / rate), float(np.percentile(delays, 97) * 1000 / rate)),
        feedback=_feedback(responses[is_comb], best[is_comb], rate),
        notch_hz=(float(np.percentile(found_hz, 5)), float(np.percentile(found_hz, 95))) if len(found_hz) > 4 else None,
        passes_treble=bool(mean_db[band].max() - mean_db[band].min() < 15),
        times_s=moments / rate,
        delays_ms=np.where(is_comb, best * 1000 / rate, np.nan),
        notches_hz=notches_hz,
    )


def _feedback(responses: Matrix, delays: Indices, rate: int) -> float:
    """Return the level of the second repeat over the first, where they are far enough apart to tell."""
    reach = round(0.0003 * rate)
    ratios = []
    for response, delay in zip(responses, delays, strict=True):
        direct = int(np.argmax(np.abs(response) > 0.2 * np.abs(response).max()))
        first, second = (response[direct + k * delay - reach : direct + k * (delay + 2) + reach] for k in (1, 2))
        if delay > 3 * reach and len(second):
            ratios.append(np.linalg.norm(second - second.mean()) / (np.linalg.norm(first - first.mean()) + TINY))
    return float(np.median(ratios)) if ratios else 0.0


def _lowest_notches(power: Matrix, hz: Vector) -> Vector:
    relative = ndimage.uniform_filter1d(power / (power.max(axis=0) + TINY), 5, axis=1)
    is_notch = (
        (relative == ndimage.minimum_filter1d(relative, 31, axis=1)) & (relative < 0.3) & (hz > 60) & (hz < 12000)
    )
    return np.where(is_notch.any(axis=1), hz[is_notch.argmax(axis=1)], np.nan)
