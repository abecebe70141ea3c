"""The calibration step: measures the interface through its loopback, or one patch through its device in bypass."""

from dataclasses import replace
from typing import cast

import msgspec
import numpy as np

from labd.device_analysis.checks import calibration_figures, calibration_take
from labd.dsp.loopback import COMPENSATION_LOOKAHEAD, compensation_filter
from labd.dsp.signals import fade, from_db
from labd.dsp.stimuli.waveforms import sine
from labd.errors import LabError, Message
from labd.inventory.schema import HIGHEST_OF_FULL_SCALE, NOMINAL_VOLTS, CalibrationLimits, Patch
from labd.jobs.kinds.calibrations import OutputVolts, patch_in
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.rig.preparation import rig_for_cable, safe_top
from labd.protocol.replies import INTERFACE, Result
from labd.protocol.requests import Calibration
from labd.protocol.summaries import (
    CalibrationFigures,
    CalibrationReference,
    CalibrationSummary,
    CheckVerdict,
    summary_of,
)
from labd.rig.session.attempt import BadSignal, Clipped
from labd.rig.session.player import Player
from labd.rig.session.recorder import Recorder
from labd.store.captures import Capture
from labd.store.hdf5 import Tree

TONE_OF_FULL_SCALE = 0.25
# Every interface is flat here, and a bypassed pedal should be.
_CHECKED_HZ = (80, 12500)


def run(context: Context) -> Outcome:
    request = context.request(Calibration)
    task = context.task
    interface = task.lab.interface
    through = task.device
    limits = task.lab.calibration
    patch = (through.patch or Patch(1, 1)) if through else interface.loopback
    if patch is None:
        raise LabError("The loopback or the device has left the inventory. Queue the calibration again.")
    tone = min(TONE_OF_FULL_SCALE, safe_top(context.task, [patch.output], task.volts))
    if request.tone_s:
        return _play_tone(context, patch, tone, request.tone_s)
    volts = task.volts
    if request.meter_volts:
        # The meter reads RMS, and the tone was a known share of full scale.
        reading = {patch.output: request.meter_volts * 2**0.5 / (task.meter_tone or tone)}
        volts = OutputVolts({output: v for output, v in volts.metered.items() if output} | reading)
    rig = rig_for_cable(context, patch, session_top(context, patch, volts), through)
    recorder = Recorder(context, rig, context.task.lab)
    figures, tree, findings = measure_cable(recorder, limits)
    recorder.finish()

    is_own = task.calibration and patch_in(task.calibration) == (through and through.patch)
    before = summary_of(task.calibration, CalibrationSummary)["reference"] if task.calibration and is_own else None
    reference = None if request.reset or request.meter_volts else before
    if figures and reference:
        findings += _changes(figures, reference, limits, request)
    change_db = _gain_change_db(figures, before) if figures and before else 0.0
    if not findings and abs(change_db) > limits.gain_db:
        volts = OutputVolts(reading) if request.meter_volts else OutputVolts(outdated=interface.output_volts)

    verdict: CheckVerdict = "fail" if findings else "pass"
    suspects = [capture.id for capture in task.inputs.unverified_captures] if findings else []
    output_volts = volts.known(interface, patch.output) if volts.metered else None
    summary: CalibrationSummary = {
        **figures,
        "check": "calibration",
        "verdict": verdict,
        "findings": findings,
        "is_baseline": reference is None,
        "output_volts": output_volts,
        "volts": msgspec.to_builtins(volts, str_keys=True),
        "reference": reference or {"gain_db": figures.get("gain_db"), "polarity": figures.get("polarity")},
        "limits": msgspec.to_builtins(limits),
        "suspects": suspects,
        "interface_key": interface.key,
    }
    check = context.save("check", tree, summary, interface=rig.backend.description, device=INTERFACE)
    warnings = list(findings)
    if findings:
        held = f"Measurements from {patch}" if through and through.patch else "Hardware measurements"
        warnings.append(f"{held} wait until a calibration passes, and {len(suspects)} captures are now suspect.")
    warnings += filter(None, [volts.warning(interface)])
    warnings += recorder.warnings
    result = Result(
        check=check.id, verdict=verdict, figures={**figures, "output_volts": output_volts}, warnings=warnings
    )
    return Outcome(result, [check], retire=rig.backend.is_live)


def session_top(context: Context, patch: Patch, volts: OutputVolts) -> float:
    """Return the highest share of full scale that sessions send through a cable, as far as that is safe."""
    task = context.task
    interface = task.lab.interface
    safe = safe_top(task, [patch.output], volts)
    if task.device or not volts.known(interface):
        return safe
    tops = (
        volts.top_of_full_scale(interface, device.patch.output if device.patch else None, device.safe_input_volts)
        for device in task.wired
    )
    return min(safe, max(tops, default=volts.top_of_full_scale(interface, None, NOMINAL_VOLTS)))


def _play_tone(context: Context, patch: Patch, level: float, duration_s: float) -> Outcome:
    rig = rig_for_cable(context, patch, level, context.task.device)
    player = Player(context, rig)
    player.expected_s = duration_s
    edge = min(rig.rate // 50, round(duration_s * rig.rate) // 2)
    player.play("a 1 kHz tone", fade(level * sine(duration_s, rig.rate), edge, edge).astype(np.float32))
    player.close()
    return Outcome({"figures": {"tone_of_full_scale": level}}, retire=rig.backend.is_live)


def measure_cable(recorder: Recorder, limits: CalibrationLimits) -> tuple[CalibrationFigures, Tree, list[str]]:
    """Measure a cable, and return the figures, what to store, and a sentence for each thing that is wrong."""
    rig = recorder.player.rig
    # A device in bypass says nothing of how loud it is when on.
    programme = calibration_take(rig.rate, rig.top_volts, with_loudest=rig.is_loopback)
    recorder.player.expected_s = recorder.player.done_s + len(programme) / rig.rate
    try:
        take = recorder.record("calibration", programme)
    except BadSignal as error:
        would_clip = rig.is_loopback and isinstance(error, Clipped)
        return {}, {}, [f"A session would clip. {error}" if would_clip else str(error)]
    passage = take.aligned(rig.rate)
    sweep = passage.part("sweep", with_tail=True)
    compensation = compensation_filter(replace(sweep, direct=sweep.wet), rig.rate)
    tree = Capture(rig.rate, recorder.takes).tree()
    tree["compensation"] = {"taps": compensation, "lookahead": COMPENSATION_LOOKAHEAD}
    figures = cast(CalibrationFigures, calibration_figures(passage, rig.rate))
    figures["latency_samples"] = take.delay_samples
    return figures, tree, _findings(figures, limits)


def _findings(figures: CalibrationFigures, limits: CalibrationLimits) -> list[str]:
    findings = []
    if figures["noise_dbfs"] > limits.noise_dbfs:
        findings.append(f"The noise is {figures['noise_dbfs']:.0f} dBFS, over {limits.noise_dbfs:g}. Check the cables.")
    if _beyond_noise_db(figures, figures["thd_n_db"], 0.5) > limits.thd_n_db:
        findings.append(f"THD+N is {figures['thd_n_db']:.0f} dB, over {limits.thd_n_db:g}. Check the gains.")
    elif "top_thd_n_db" in figures and _beyond_noise_db(figures, figures["top_thd_n_db"], 1.0) > limits.top_thd_n_db:
        findings.append(
            f"A session would distort: at its top level THD+N is {figures['top_thd_n_db']:.0f} dB, over "
            f"{limits.top_thd_n_db:g}. Lower the loopback input's gain."
        )
    for hz, gain_db in zip(figures["response_hz"], figures["response_db"], strict=True):
        if _CHECKED_HZ[0] <= hz <= _CHECKED_HZ[1] and abs(gain_db) > limits.response_db:
            findings.append(f"The response is {gain_db:+.1f} dB at {hz} Hz. Switch off any EQ or effect in the path.")
            break
    return findings


def _beyond_noise_db(figures: CalibrationFigures, thd_n_db: float, share_of_top: float) -> float:
    """THD+N with the noise counted as if the level were not held down for a device's sake."""
    top = from_db(figures["top_level_dbfs"])
    noise = from_db(figures["noise_dbfs"] - figures["gain_db"]) / (share_of_top * top / 2**0.5)
    excused = min(from_db(thd_n_db), noise) ** 2 * (1 - (top / HIGHEST_OF_FULL_SCALE) ** 2)
    return float(10 * np.log10(max(from_db(thd_n_db) ** 2 - excused, 1e-30)))


def _gain_change_db(figures: CalibrationFigures, reference: CalibrationReference) -> float:
    assert reference["gain_db"] is not None
    return figures["gain_db"] - reference["gain_db"]


def _changes(
    figures: CalibrationFigures, reference: CalibrationReference, limits: CalibrationLimits, request: Calibration
) -> list[str]:
    changes = []
    if abs(change_db := _gain_change_db(figures, reference)) > limits.gain_db:
        changes.append(f"The gain has moved by {change_db:+.2f} dB.")
    if figures["polarity"] != reference["polarity"]:
        changes.append("The polarity has turned over.")
    advice = "If that was meant, reset the calibration."
    return [Message(f"{change} {advice}", "reset-calibration", device=request.device) for change in changes]
