"""Measures the shape of an LFO, and how a delay or a reverb decays in each octave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy import signal as filters

from labd.device_analysis.modulation import analyse_snapshots, follow_tones
from labd.device_analysis.response import EARLY_S, impulse_response
from labd.dsp.arrays import Vector
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, blocks

OCTAVES_HZ = (125, 250, 500, 1000, 2000, 4000, 8000)
CYCLE = np.linspace(0, 1, 49)
_SHAPES: dict[str, Callable[[Vector], Vector]] = {
    "sine": lambda turns: -np.cos(2 * np.pi * turns),
    "triangle": lambda turns: 1 - 4 * np.abs(turns % 1 - 0.5),
    "square": lambda turns: np.sign(-np.cos(2 * np.pi * turns)),
    "rising ramp": lambda turns: 2 * (turns % 1) - 1,
    "falling ramp": lambda turns: 1 - 2 * (turns % 1),
    "rectified sine": lambda turns: np.abs(np.sin(np.pi * turns)),
    "inverted rectified sine": lambda turns: -np.abs(np.cos(np.pi * turns)),
}
_MOST_MISFIT = 0.1


@dataclass(frozen=True)
class LfoShape:
    """What moves, at each phase of `CYCLE`."""

    quantity: str
    values: Vector
    name: str


def lfo_shape(recording: Recording, effect: str, rate_hz: float) -> LfoShape | None:
    """Fold what the effect moves onto one cycle, and name the plain shape that it is closest to."""
    rate = recording.sample_rate
    if effect in ("tremolo", "vibrato"):
        times_s, level, delay_ms = follow_tones(recording)
        quantity, values = ("level", level / level.max()) if effect == "tremolo" else ("delay in ms", delay_ms)
    else:
        shots = analyse_snapshots(recording.part("clicks", True, rate // 50), rate)
        times_s = shots.times_s
        quantity, values = (
            ("lowest notch in Hz", shots.notches_hz) if effect == "phaser" else ("delay in ms", shots.delays_ms)
        )
    known = np.isfinite(values)
    if known.sum() < 12 or not np.ptp(values[known]):
        return None
    turns, values = times_s[known] * rate_hz, values[known]
    # A phaser's sweep is heard, and built, in octaves.
    matched = np.log(values) if effect == "phaser" else values
    correlation, name, shift = max(
        (np.corrcoef(shape(turns + shift), matched)[0, 1], name, shift)
        for name, shape in _SHAPES.items()
        for shift in np.arange(200) / 200
    )
    order = np.argsort((turns + shift) % 1)
    steady = ndimage.median_filter(values[order], 1 + 2 * (len(values) // 100), mode="wrap")
    cycle = np.interp(CYCLE, (turns + shift)[order] % 1, steady, period=1)
    return LfoShape(quantity, cycle, name if 1 - correlation**2 < _MOST_MISFIT else "irregular")


def decay_times_s(recording: Recording, delay_ms: float | None) -> Vector:
    """Return for each of `OCTAVES_HZ` the time in which the tail falls by 60 dB, or NaN where it cannot be told.

    A line is fitted to the energy in dB over its first 30 dB of fall: that of each repeat if `delay_ms` is given, and
    else that of each 20 ms from its highest.
    """
    rate = recording.sample_rate
    sweep = recording.part("repeat-3", with_tail=True)
    length = recording.segment("repeat-3").tail
    response, noise = (
        impulse_response(Passage(sweep.dry, wet), rate, length)
        for wet in (sweep.wet, np.resize(recording.silence, len(sweep)))
    )
    step_s = delay_ms / 1000 if delay_ms else 0.02
    # After the direct sound, and so that each repeat lies inside a block.
    first = round((EARLY_S + (0.75 * step_s if delay_ms else 0.03)) * rate)
    times_s = np.full(len(OCTAVES_HZ), np.nan)
    for number, hz in enumerate(one for one in OCTAVES_HZ if one < 0.33 * rate):
        band = filters.butter(4, [hz / 2**0.5, hz * 2**0.5], "bandpass", fs=rate, output="sos")
        power = blocks(filters.sosfilt(band, response)[first:] ** 2, round(step_s * rate)).mean(axis=1)
        if len(power) < 2:
            break
        power = power if delay_ms else ndimage.uniform_filter1d(power, 3)
        start = int(np.argmax(power))
        floor = max(1e-3 * power[start], 5 * np.mean(filters.sosfilt(band, noise) ** 2))
        stop = 1 + int(np.flatnonzero(power > floor).max(initial=0))
        if stop - start >= (2 if delay_ms else 4):
            slope_db = np.polyfit(np.arange(start, stop), 10 * np.log10(power[start:stop] + TINY), 1)[0]
            times_s[number] = -60 * step_s / slope_db if slope_db < 0 else np.nan
    return times_s
