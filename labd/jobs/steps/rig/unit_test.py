"""The test step: compares the unit on the bench with a golden one, within the drift checks' tolerances."""

import msgspec

from labd.classify.effects import is_compressing
from labd.classify.readings import Readings
from labd.device_analysis.datasheet.characteristics import moves
from labd.device_analysis.datasheet.comparison import Difference, differences
from labd.device_analysis.datasheet.signals import SETTLED_GAP_S, TIMED_TAIL_S, brief_take, moving_take
from labd.device_analysis.datasheet.timing.differences import timing_differences
from labd.device_analysis.datasheet.timing.tail import has_tail
from labd.dsp.recording import Recording
from labd.dsp.stimuli.programme import Programme
from labd.errors import LabError
from labd.inventory.schema import Tolerances
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.characteristics import for_test
from labd.jobs.steps.context import Context
from labd.jobs.steps.rig.preparation import rig_for_device
from labd.protocol.replies import Result
from labd.protocol.summaries import UnitTestSummary
from labd.rig.session.attempt import NoResponse
from labd.rig.session.recorder import Recorder
from labd.rig.session.rig import Rig
from labd.store.captures import Capture

_LONGEST_GAP_S = 0.6


def findings_among(found: list[Difference], tolerances: Tolerances) -> list[str]:
    """Return a sentence for each difference that is beyond its tolerance, and beyond what noise could make of it."""
    findings = []
    for one in found:
        limit = getattr(tolerances, one.limit) if one.limit else 0.0
        # A unit may well be quieter than the golden one.
        size = one.change if one.key == "noise" else abs(one.change)
        if size > limit + one.repeatability:
            tolerance = f"; the tolerance is {limit:g}{' dB' if one.unit == 'db' else '%'}" if one.limit else ""
            findings.append(f"{one.text}{tolerance}.")
    return findings


def _take_like(recording: Recording, rig: Rig) -> Programme:
    """Return a brief take at the golden unit's levels."""
    top_volts = recording.segment("ladder").level_volts
    if recording.sample_rate != rig.rate or top_volts > 1.01 * rig.top_volts:
        raise LabError(
            f"The golden unit was measured at {recording.sample_rate} Hz with up to {top_volts:.3g} V, and this one "
            f"takes {rig.top_volts:.3g} V at {rig.rate} Hz. Measure the golden unit again, as this one is set up."
        )
    top_volts = min(top_volts, rig.top_volts)
    if recording.has("clicks") and moves(recording):
        return moving_take(rig.rate, top_volts)
    small_volts = recording.segment("sweep-low").level_volts
    gap_s = min(_LONGEST_GAP_S, recording.segment("repeat-1").tail / rig.rate)
    if has_tail(recording):
        return brief_take(rig.rate, top_volts, small_volts, TIMED_TAIL_S, gap_s)
    pause_s = min(SETTLED_GAP_S, recording.holder("sweep-low").segments["marker"].tail / rig.rate)
    compresses = recording.has("dynamics") and is_compressing(Readings(recording))
    return brief_take(rig.rate, top_volts, small_volts, pause_s, gap_s, with_dynamics=compresses)


def run(context: Context) -> Outcome:
    job = context.job
    golden, stored = context.read_capture(job.result["golden"])
    rig = rig_for_device(context)
    theirs = stored.for_fitting()
    take = _take_like(theirs, rig)
    tolerances = rig.setup.device.tolerances or context.task.lab.tolerances
    # To tell an LFO or a tail from a fault, the watch would record as much again. The golden unit tells them apart.
    is_still = "clicks" not in take.segments and not has_tail(theirs)
    recorder = Recorder(context, rig, context.task.lab, watches=is_still)
    recorder.player.expected_s = len(take) / rig.rate
    capture = Capture(rig.rate, recorder.takes)
    found: list[Difference] = []
    try:
        recorder.record("test", take)
    except NoResponse as error:
        findings = [str(error)]
    else:
        ours = capture.for_fitting()
        found = differences(
            for_test(context, capture, ours, rig.calibration), for_test(context, stored, theirs, golden.calibration)
        )
        found += timing_differences(ours, theirs)
        findings = findings_among(found, tolerances)
    recorder.finish()
    summary: UnitTestSummary = {
        "serial": job.result["serial"],
        "golden": golden.id,
        "verdict": "fail" if findings else "pass",
        "findings": findings,
        "changes": {f"{one.key}_change_{one.unit}": round(float(one.change), 3) for one in found if one.limit},
        "tolerances": msgspec.to_builtins(tolerances),
        "through_interface": rig.setup.device.uses(context.task.lab.interface),
        "warnings": recorder.warnings,
    }
    options = {"seed": rig.setup.seed}
    saved = context.save("test", capture.tree(), summary, (), options, rig.backend.description, rig.calibration)
    result = Result(test=saved.id, verdict=summary["verdict"], figures=summary["changes"])
    return Outcome(result | {"warnings": findings + recorder.warnings}, [saved], retire=rig.backend.is_live)
