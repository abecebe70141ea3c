"""The characterise step: records what a datasheet needs of one device at one setting."""

from labd.classify.effects import is_compressing
from labd.classify.readings import Readings
from labd.device_analysis.datasheet import signals
from labd.device_analysis.datasheet.characteristics import moves
from labd.device_analysis.modulation import may_vary
from labd.device_analysis.probe import small_signal_level, tail_length_s
from labd.dsp.recording import Recording
from labd.dsp.stimuli import programme
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.rig.preparation import known_levels, rig_for_device
from labd.protocol.requests import Characterise
from labd.protocol.summaries import DatasheetSummary
from labd.rig.session.attempt import NoResponse
from labd.rig.session.recorder import Recorder
from labd.store.captures import Capture

_NOISE_S = 3.0


def run(context: Context) -> Outcome:
    is_brief = context.request(Characterise).brief
    rig = rig_for_device(context)
    recorder = Recorder(context, rig, context.task.lab)
    recorder.player.expected_s = 18 if is_brief else 42
    try:
        warnings = _record(recorder, is_brief)
    except NoResponse:
        # A volume knob at its stop is part of its curve. At the datasheet's own setting it is a fault.
        if recorder.takes or not (is_brief and context.job.sweep):
            raise
        warnings = []
    recorder.finish()
    summary: DatasheetSummary = {
        "sample_rate": rig.rate,
        "is_brief": is_brief,
        "is_silent": not recorder.takes,
        "through_interface": rig.setup.device.uses(context.task.lab.interface),
        "known_levels": known_levels(context, rig),
        "warnings": recorder.warnings + warnings,
    }
    tree = Capture(rig.rate, recorder.takes).tree()
    saved = context.save(
        "datasheet", tree, summary, (), {"seed": rig.setup.seed}, rig.backend.description, rig.calibration
    )
    return Outcome({"datasheet": saved.id, "warnings": summary["warnings"]}, [saved], retire=rig.backend.is_live)


def _record(recorder: Recorder, is_brief: bool) -> list[str]:
    rig = recorder.player.rig
    rate, top_volts = rig.rate, rig.top_volts
    probe = recorder.record("probe", signals.probe(rate, top_volts, 0.6 if is_brief else _NOISE_S)).aligned(rate)
    small_volts, is_clean = small_signal_level(probe.part("ladder"), rate)
    gap_s = programme.gap_after(tail_length_s(probe, rate))
    if is_brief:
        pause_s = max(gap_s, signals.SETTLED_GAP_S)
        brief = recorder.record("brief", signals.brief_take(rate, top_volts, small_volts, pause_s, gap_s))
        recording = Recording(rate, {"probe": probe, "brief": brief.aligned(rate)})
        if moves(recording):
            recorder.record("moving", signals.moving_take(rate, top_volts))
        elif is_compressing(Readings(recording)):
            recorder.record("dynamics", signals.dynamics_take(rate, top_volts))
    else:
        features = recorder.record("features", programme.features_take(rate, top_volts, gap_s)).aligned(rate)
        if may_vary(Recording(rate, {"probe": probe, "features": features})):
            recorder.player.expected_s += 15
            recorder.record("modulation", programme.modulation_take(rate, top_volts))
        recorder.record("datasheet", signals.whole_take(rate, top_volts, small_volts, gap_s))
    rough = "The device distorts at every level above its noise, so its small-signal response is rough."
    return [] if is_clean else [rough]
