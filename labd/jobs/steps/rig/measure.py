"""The measure step: one session on one device at one setting."""

import time

from labd.device_analysis.audio_needed import further_takes
from labd.device_analysis.modulation import may_vary
from labd.device_analysis.probe import small_signal_level, tail_length_s
from labd.dsp.recording import Recording
from labd.dsp.stimuli import programme
from labd.errors import Message
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.rig.preparation import known_levels, rig_for_device
from labd.protocol.summaries import CalibrationSummary, CaptureSummary, summary_of
from labd.rig.session.dry_recordings import load_playing, trainer_take
from labd.rig.session.recorder import Recorder
from labd.store.captures import Capture, Take
from labd.store.machine import this_machine


def prepare(rate: int) -> None:
    """Fills caches, so that the rig does not idle for it. PortAudio must stay unloaded: it lists devices only once."""
    programme.synthesised_playing(rate, 1.0)
    this_machine()


def run(context: Context) -> Outcome:
    started = time.monotonic()
    rig = rig_for_device(context)
    rate = rig.rate
    top_volts = rig.top_volts
    own_files = context.task.lab.measure.dry_recordings
    paths = [rig.setup.inventory_folder / name for name in own_files]
    playing = load_playing(paths, rate, top_volts) if paths else programme.synthesised_playing(rate, top_volts)
    for_trainer = {}
    if trainer_input := context.task.lab.measure.trainer_input:
        for_trainer[programme.TRAINER_TAKE] = trainer_take(rig.setup.inventory_folder / trainer_input, rate, top_volts)

    recorder = Recorder(context, rig, context.task.lab)

    def record(name: str, stimuli: programme.Programme) -> Take:
        take = recorder.record(name, stimuli)
        # While the next one plays, so that the rig does not idle for it at the end.
        for samples in (take.played, take.recorded, take.direct):
            if samples is not None:
                context.compressor.start(samples)
        return take

    opening = programme.probe(rate, top_volts)
    probe = record("probe", opening).aligned(rate)
    small_volts, is_clean = small_signal_level(probe.part("ladder"), rate)
    tail_s = tail_length_s(probe, rate)
    takes = programme.main_takes(rate, top_volts, small_volts, tail_s, playing)
    features = record("features", takes["features"]).aligned(rate)
    if varies := may_vary(Recording(rate, {"probe": probe, "features": features})):
        takes = programme.main_takes(rate, top_volts, small_volts, tail_s, playing, with_modulation=True)
    recorder.player.expected_s = (len(opening) + sum(map(len, takes.values()))) / rate
    for name, take in takes.items():
        if name not in ("features", "scoring"):
            record(name, take)
    most = int((context.task.lab.measure.max_playing_s - programme.PLAYING_S) // programme.MORE_PLAYING_S)
    count = 0
    if most > 0 and not (varies or context.task.inputs.is_for_knob_model):
        guitar = recorder.takes["playing"].aligned(rate).part("guitar")
        count = min(most, further_takes(probe.part("ladder"), guitar, tail_s, rate))
    more = programme.more_playing(rate, top_volts, count) | for_trainer
    recorder.player.expected_s += sum(map(len, more.values())) / rate
    for name, take in (more | {"scoring": takes["scoring"]}).items():
        record(name, take)
    recorder.finish()

    warnings = recorder.warnings + _loopback_warnings(context, recorder.wiring.loopback_gain_db)
    if not is_clean:
        warnings.append("The device distorts at every level above its noise, so its small-signal response is rough.")
    summary: CaptureSummary = {
        "source": "measured",
        "sample_rate": rate,
        "duration_s": recorder.player.expected_s,
        "rig_s": time.monotonic() - started,
        "top_level_volts": top_volts,
        "small_signal_volts": small_volts,
        "tail_s": tail_s,
        "retakes": recorder.retakes,
        "through_interface": rig.setup.device.uses(context.task.lab.interface),
        "known_levels": known_levels(context, rig),
        "warnings": warnings,
    }
    options = {
        "seed": rig.setup.seed,
        "guitar_seeds": None if paths else [programme.GUITAR_SEED, programme.SCORING_SEED],
        "guitar_version": None if paths else programme.GUITAR_VERSION,
        "dry_recordings": own_files,
        "further_takes": count,
    }
    tree = Capture(rate, recorder.takes).tree()
    capture = context.save("capture", tree, summary, (), options, rig.backend.description, rig.calibration)
    return Outcome({"capture": capture.id, "warnings": warnings}, [capture], retire=rig.backend.is_live)


def _loopback_warnings(context: Context, gain_db: float | None) -> list[str]:
    check = context.task.loopback_calibration
    calibrated_db = summary_of(check, CalibrationSummary).get("marker_gain_db") if check else None
    if gain_db is None or calibrated_db is None:
        return []
    change_db = gain_db - calibrated_db
    if abs(change_db) <= context.task.lab.calibration.gain_db:
        return []
    return [
        Message(
            f"The loopback's gain has moved by {change_db:+.1f} dB since its calibration, so the volts may be wrong. "
            "Calibrate again.",
            "calibrate",
        )
    ]
