"""Collects the figures that an engineer would read off the bench. Levels are in dBV: tones peak, noise RMS."""

from typing import Any

import numpy as np

from labd.classify.effects import is_late_voice
from labd.classify.readings import Readings
from labd.device_analysis.datasheet.noise import measure_noise
from labd.device_analysis.harmonics import HARMONICS, harmonics_by_sweep
from labd.device_analysis.levels import threshold_and_ratio
from labd.device_analysis.response import Tail, frequency_response_db, is_inverted
from labd.dsp.signals import from_db, rms, to_db

Settings = dict[str, Any]


def read_settings(readings: Readings, effect: str, traits: list[str]) -> Settings:
    """Return the settings that apply to this effect and its second traits. Each key ends in its unit."""
    settings = _common(readings)
    if effect == "distortion" or "distortion" in traits:
        settings |= _distortion(readings)
    if effect == "compressor" or "compression" in traits:
        settings |= _compression(readings)
    if effect in ("tremolo", "vibrato", "phaser", "chorus", "flanger"):
        settings |= _modulation(readings, effect)
    if effect in ("delay", "reverb"):
        settings |= tail_settings(readings.tail, effect)
    if effect == "delay" and readings.tail.share < 1e-3:
        settings |= {"delay_ms": settings["latency_ms"], "feedback": 0.0, "echo_level_db": 0.0}
    return dict(rounded(settings))


def rounded(value: Any) -> Any:
    """Round numbers to five digits and turn arrays into lists, at any depth. Keys whose value is None are dropped."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | np.ndarray):
        return [rounded(item) for item in value]
    return float(f"{value:.5g}") if isinstance(value, float | np.floating) else value


def _common(readings: Readings) -> Settings:
    response = readings.small_signal_response
    rate = readings.rate
    latency = readings.recording.latency_samples
    gains_db = frequency_response_db(response, rate)
    noise = measure_noise(readings.recording.silence, rate)
    return {
        "gain_db": gains_db[1000],
        "frequency_response": {"hz": list(gains_db), "gain_db": list(gains_db.values())},
        "noise_dbv": to_db(rms(readings.recording.silence)),
        "hum_hz": noise.mains_hz,
        "hum_dbv": noise.hum_volts and to_db(noise.hum_volts),
        "polarity": "inverted" if is_inverted(response) else "normal",
        "latency_ms": None if latency is None else 1000 * latency / rate,
    }


def _distortion(readings: Readings) -> Settings:
    curve = readings.curve
    name = "sweep-high"
    duration_s = readings.recording.segment(name).length / readings.rate
    hz, levels = harmonics_by_sweep(readings.recording.part(name, with_tail=True), duration_s, readings.rate)
    return {
        "thd_percent": 100 * from_db(curve.thd_db[-1]),
        "thd_input_level_dbv": curve.input_db[-1],
        "thd_by_level": {"input_dbv": curve.input_db, "thd_db": curve.thd_db, "gain_db": curve.gain_db},
        "thd_by_frequency": {"hz": hz, "thd_db": 10 * np.log10(np.sum(levels**2, axis=0) + 1e-12)},
        "harmonics_db": {"hz": hz}
        | {str(n): 20 * np.log10(row + 1e-6) for n, row in zip(HARMONICS, levels, strict=True)},
    }


def _compression(readings: Readings) -> Settings:
    threshold_db, ratio = threshold_and_ratio(readings.curve)
    times = readings.dynamics
    return {
        "threshold_dbv": threshold_db,
        "ratio": ratio,
        "attack_ms": times and times.attack_ms,
        "release_ms": times and times.release_ms,
        "gain_by_level": {"input_dbv": readings.curve.input_db, "gain_db": readings.curve.gain_db},
    }


def _modulation(readings: Readings, effect: str) -> Settings:
    motion = readings.motion
    assert motion
    settings: Settings = {"lfo_rate_hz": motion.rate_hz}
    if effect == "tremolo":
        return settings | {"depth": motion.level_depth}
    if effect == "vibrato":
        return settings | {"depth_ms": motion.swing_ms}
    if is_late_voice(readings):
        return settings | {"delay_range_ms": (readings.tail.echo_ms,) * 2, "feedback": readings.tail.feedback}
    shots = readings.snapshots
    if effect == "phaser":
        octaves = shots.notch_hz and float(np.log2(shots.notch_hz[1] / shots.notch_hz[0]))
        return settings | {"depth_octaves": octaves, "notch_range_hz": shots.notch_hz}
    depth_ms = shots.delay_ms[1] - shots.delay_ms[0]
    return settings | {"depth_ms": depth_ms, "delay_range_ms": shots.delay_ms, "feedback": shots.feedback}


def tail_settings(tail: Tail, effect: str) -> Settings:
    """Return a delay's time, feedback and echo level, or a reverb's RT60 and share of the energy."""
    if effect == "delay":
        return {"delay_ms": tail.echo_ms, "feedback": tail.feedback, "echo_level_db": to_db(tail.echo_level)}
    return {"rt60_s": tail.rt60_s, "tail_share": tail.share}
