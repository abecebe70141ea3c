"""Measures how gain and distortion depend on the level of a 1 kHz tone, and how quickly the gain moves."""

from dataclasses import dataclass

import numpy as np

from labd.device_analysis.probe import ladder_tones
from labd.dsp.arrays import Signal, Vector
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, blocks, peak, to_db
from labd.dsp.stimuli.programme import DYNAMICS_STEPS, LADDER_DB, STAIRCASE_DB
from labd.dsp.stimuli.waveforms import TONE_HZ
from labd.dsp.tones import Tone, analyse_tone


@dataclass(frozen=True)
class LevelCurve:
    """Gain and THD in dB against the input's peak in dBV, each (levels,). Levels lost in the noise are left out."""

    input_db: Vector
    gain_db: Vector
    thd_db: Vector

    @property
    def gain_drop_db(self) -> float:
        """Return by how many dB the gain at the top level lies under the highest gain."""
        return float(self.gain_db.max() - self.gain_db[-1])


def level_curve(recording: Recording) -> LevelCurve:
    """Measure gain and THD on the staircase of 1 kHz tones, or on the probe's quicker ladder if there is none."""
    rate = recording.sample_rate
    if recording.has("staircase"):
        part = recording.part("staircase")
        levels_db = STAIRCASE_DB
        steps = blocks(part.wet, len(part) // len(levels_db))
        tones = [analyse_tone(step[-len(step) // 3 : -len(step) // 15], rate) for step in steps]
    else:
        part = recording.part("ladder")
        levels_db = LADDER_DB
        tones = ladder_tones(part, rate)
    input_db = np.array(levels_db) + to_db(peak(part.dry))
    usable = np.array([tone.snr_db > 25 for tone in tones])
    # A program that writes integers clips at full scale, and a mere boost gets there in the last 12 dB.
    clipped = np.array([abs(peak(step) - 1) < 0.005 for step in blocks(part.wet, len(part) // len(levels_db))])
    if not clipped[np.array(levels_db) <= -12].any():
        usable &= ~clipped
    if usable.sum() < 2:
        usable[-2:] = True
    kept: list[Tone] = [tone for tone, use in zip(tones, usable, strict=True) if use]
    gain_db = np.array([to_db(tone.fundamental) for tone in kept]) - input_db[usable]
    return LevelCurve(input_db[usable], gain_db, np.maximum(-120, [tone.thd_above_noise_db for tone in kept]))


def threshold_and_ratio(curve: LevelCurve) -> tuple[float, float]:
    """Fit `reduction_db = (1 - 1/ratio)·(input_db - threshold)` to the upper half of the compressed levels.

    Returns
    -------
    threshold
        In dBV, as a peak.
    ratio
        The decibels of input for one of output, at most 100.
    """
    reduction_db = curve.gain_db[: int(np.argmax(curve.gain_db)) + 1].mean() - curve.gain_db
    upper = reduction_db >= min(0.4 * reduction_db[-1], reduction_db[-2])
    slope, intercept = np.polyfit(curve.input_db[upper], reduction_db[upper], 1)
    return float(-intercept / max(slope, 1e-3)), float(1 / max(1 - slope, 0.01))


@dataclass(frozen=True)
class Dynamics:
    """A compressor's timing.

    `held_db` is how far the gain is still down just after a loud tone ends, and the times are to 63% of the change in
    dB.
    """

    held_db: float
    attack_ms: float | None
    release_ms: float | None


def dynamics(recording: Recording, curve: LevelCurve) -> Dynamics | None:
    """Time the gain, cycle by cycle, across the steps of the `dynamics` segment. Return None if there is none."""
    if not recording.has("dynamics"):
        return None
    part = recording.part("dynamics")
    gain_db, step_ms = _gain_by_cycle(part, recording.sample_rate)
    down, up, end = (round(1000 * time_s / step_ms) for time_s in np.cumsum([step[1] for step in DYNAMICS_STEPS]))
    # The first cycles after a step are the filters' ringing.
    release = gain_db[down + 3 : up - 12]
    attack = gain_db[up + 1 : end - 12]
    quiet_db = to_db(peak(part.dry) * DYNAMICS_STEPS[1][0])
    open_db = float(np.interp(quiet_db, curve.input_db, curve.gain_db))
    closed_db = float(np.median(attack[-40:]))
    release_steps = _steps_to_settle(np.convolve(release, np.ones(5) / 5, "valid"), closed_db, open_db)
    attack_steps = _steps_to_settle(attack, float(np.median(release[-40:])), closed_db)
    return Dynamics(
        held_db=open_db - float(np.median(release[2:12])),
        attack_ms=None if attack_steps is None else (attack_steps + 1) * step_ms,
        release_ms=None if release_steps is None else (release_steps + 5) * step_ms,
    )


def _gain_by_cycle(part: Passage, rate: int) -> tuple[Signal, float]:
    size = round(rate / TONE_HZ)
    carrier = np.exp(-2j * np.pi * TONE_HZ / rate * np.arange(len(part)))
    wet, dry = (np.abs(blocks(signal * carrier, size).sum(axis=1)) + TINY for signal in (part.wet, part.dry))
    return 20 * np.log10(wet / dry), 1000 * size / rate


def _steps_to_settle(gain_db: Vector, from_db: float, to_db: float) -> int | None:
    done = (gain_db - from_db) / (to_db - from_db + TINY) >= 1 - 1 / np.e
    return int(np.argmax(done)) if done.any() else None
