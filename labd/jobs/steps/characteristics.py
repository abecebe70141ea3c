"""Turns a stored recording into a datasheet's measurements, with the interface taken out."""

from dataclasses import replace
from typing import Any

from labd.classify.classification import classify
from labd.device_analysis.datasheet.characteristics import (
    Characteristics,
    Floor,
    characterise,
    loopback_of,
    measure_floor,
)
from labd.device_analysis.datasheet.effects import decay_times_s, lfo_shape
from labd.device_analysis.datasheet.response import with_loose_ripple
from labd.device_analysis.datasheet.timing.tail import has_tail
from labd.dsp.recording import Recording
from labd.jobs.steps.context import Context
from labd.store.captures import Capture


def _floor(
    context: Context, capture: Capture, recording: Recording, calibration: dict[str, Any] | None
) -> Floor | None:
    """Measure the loopback that was recorded alongside, or else the cable of the calibration that was in force."""
    if cable := loopback_of(recording):
        return measure_floor(cable)
    if not (calibration and context.state.artifact(calibration["id"]).exists()):
        return None
    _, stored = context.read_capture(calibration["id"])
    if stored.sample_rate != capture.sample_rate:
        return None
    own = next(iter(capture.takes.values()))
    in_volts = {
        name: replace(take, played_volts=own.played_volts, recorded_volts=own.recorded_volts)
        for name, take in stored.takes.items()
    }
    return measure_floor(Capture(stored.sample_rate, in_volts).for_fitting())


def for_test(
    context: Context, capture: Capture, recording: Recording, calibration: dict[str, Any] | None
) -> Characteristics:
    """Measure only what a test's own short recording has too. `recording` is the capture, aligned."""
    found = characterise(recording, _floor(context, capture, recording, calibration), only_ladder=True)
    if found.is_moving or not has_tail(recording):
        return found
    return replace(found, small_signal=with_loose_ripple(found.small_signal), playing=with_loose_ripple(found.playing))


def in_full(context: Context, capture: Capture, calibration: dict[str, Any] | None) -> Characteristics:
    """Measure all that the recording has the signals for."""
    recording = capture.for_fitting()
    found = characterise(recording, _floor(context, capture, recording, calibration))
    if not (recording.has("sine") and (named := classify(recording))):
        return found
    settings = {key: value for key, value in named.settings.items() if not isinstance(value, dict)}
    found = replace(found, effect=named.effect, settings=settings)
    if rate_hz := settings.get("lfo_rate_hz"):
        return replace(found, lfo=lfo_shape(recording, named.effect, rate_hz))
    if named.effect in ("delay", "reverb"):
        return replace(found, decay_s=decay_times_s(recording, settings.get("delay_ms")))
    return found
