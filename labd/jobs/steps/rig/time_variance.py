"""The time-variance step: compares a device with its baseline at one setting."""

from typing import cast

import msgspec
import numpy as np

from labd.classify.features import time_variance
from labd.device_analysis.checks import drift_figures, drift_take
from labd.dsp.signals import rms
from labd.errors import Message
from labd.inventory.schema import Tolerances
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.rig.preparation import rig_for_device
from labd.protocol.replies import Result
from labd.protocol.summaries import CheckVerdict, DriftFigures, DriftSummary, summary_of
from labd.rig.session.recorder import Recorder
from labd.store.captures import Capture

_TAIL_S = 1.0
_SHOWN = ("gain_db", "thd_db", "noise_dbv", "time_variance")
_NEW_TIME_VARIANCE = 0.25
_OVERALL_SHARE_OF_SPREAD = 0.25


def run(context: Context) -> Outcome:
    rig = rig_for_device(context)
    recorder = Recorder(context, rig, context.task.lab)
    programme = drift_take(rig.rate, rig.top_volts, _TAIL_S)
    recorder.player.expected_s = len(programme) / rig.rate
    take = recorder.record("drift", programme).aligned(rig.rate)
    recorder.finish()
    figures = cast(DriftFigures, drift_figures(take, rig.rate))
    figures["time_variance"] = time_variance([take.part(f"repeat-{number}").wet for number in (1, 2, 3)])
    tolerances = rig.setup.device.tolerances or context.task.lab.tolerances
    baseline = context.task.inputs.baseline
    verdict: CheckVerdict = "baseline"
    findings: list[str] = []
    changes: dict[str, float] = {}
    if baseline:
        verdict, findings, changes = compare_with_baseline(figures, summary_of(baseline, DriftSummary), tolerances)
        if findings and rig.calibration and baseline.calibration is None:
            findings.append(
                Message(
                    "The baseline is older than the first calibration, which may explain this. Reset it.",
                    "reset-baseline",
                )
            )
    summary: DriftSummary = {
        **figures,
        "check": "time-variance",
        "tolerances": msgspec.to_builtins(tolerances),
        "verdict": verdict,
        "findings": findings,
        "changes": changes,
        "baseline": baseline.id if baseline else None,
    }
    tree = Capture(rig.rate, recorder.takes).tree()
    check = context.save("check", tree, summary, (), {"seed": rig.setup.seed}, rig.backend.description, rig.calibration)
    shown = {key: value for key, value in figures.items() if key in _SHOWN} | changes
    result = Result(check=check.id, verdict=verdict, figures=shown, warnings=findings + recorder.warnings)
    return Outcome(result, [check], retire=rig.backend.is_live)


def _levels(figures: DriftFigures) -> list[tuple[str, str, float, float]]:
    """Return for each level its stem in the keys of the changes, its name, and its value and spread in dB."""
    return [
        ("gain", "gain", figures["gain_db"], figures["gain_spread_db"]),
        ("quiet_gain", "small-signal gain", figures["quiet_gain_db"], figures["quiet_gain_spread_db"]),
        ("thd", "THD", figures["thd_db"], figures["thd_spread_db"]),
    ]


def _with_pooled_spreads(figures: DriftFigures) -> DriftFigures:
    """Three sweeps may meet an LFO alike in one band by chance, so the RMS over all bands sets a floor."""
    pooled_db = rms(np.array(figures["response_spread_db"]))
    return {
        **figures,
        "response_spread_db": [max(spread_db, 1.5 * pooled_db) for spread_db in figures["response_spread_db"]],
        "gain_spread_db": max(figures["gain_spread_db"], _OVERALL_SHARE_OF_SPREAD * pooled_db),
        # A tone may sit in a notch, as no band does.
        "quiet_gain_spread_db": max(figures["quiet_gain_spread_db"], 3 * pooled_db),
        "thd_spread_db": max(figures["thd_spread_db"], 3 * pooled_db),
    }


def compare_with_baseline(
    now: DriftFigures, baseline: DriftFigures, tolerances: Tolerances
) -> tuple[CheckVerdict, list[str], dict[str, float]]:
    """Return the verdict, a sentence for each figure that is out, and every change that is the device's own."""
    if min(now["time_variance"], baseline["time_variance"]) > _NEW_TIME_VARIANCE:
        now = _with_pooled_spreads(now)
        baseline = _with_pooled_spreads(baseline)
    drift_db = 0.0
    if now["loopback_gain_db"] is not None and baseline["loopback_gain_db"] is not None:
        drift_db = now["loopback_gain_db"] - baseline["loopback_gain_db"]
    changes = {}
    findings = []

    def own_change(change_db: float, interface_db: float) -> float:
        """Between none and all of the interface's drift gets through, depending on its side and on clipping."""
        return change_db - float(np.clip(change_db, min(0, interface_db), max(0, interface_db)))

    for (key, name, now_db, now_spread_db), (_, _, baseline_db, baseline_spread_db) in zip(
        _levels(now), _levels(baseline), strict=True
    ):
        change_db = now_db - baseline_db
        # Harmonics grow faster than the level that drives them.
        changes[f"{key}_change_db"] = change_db = own_change(change_db, drift_db * (3 if key == "thd" else 1))
        limit_db = tolerances.thd_db if key == "thd" else tolerances.gain_db
        if abs(change_db) > limit_db + now_spread_db + baseline_spread_db:
            findings.append(f"The {name} has moved by {change_db:+.2f} dB; the tolerance is {limit_db:g} dB.")
    bands = min(len(now["response_db"]), len(baseline["response_db"]))
    moved_db = np.subtract(now["response_db"][:bands], baseline["response_db"][:bands])
    slack_db = 2 * np.add(now["response_spread_db"][:bands], baseline["response_spread_db"][:bands]) + abs(drift_db)
    worst = int(np.argmax(np.abs(moved_db) - slack_db))
    changes["response_change_db"] = float(moved_db[worst])
    if abs(moved_db[worst]) > tolerances.response_db + slack_db[worst]:
        findings.append(f"The response has moved by {moved_db[worst]:+.2f} dB at {now['response_hz'][worst]} Hz.")
    changes["noise_change_db"] = own_change(now["noise_dbv"] - baseline["noise_dbv"], drift_db)
    if changes["noise_change_db"] > tolerances.noise_db:
        findings.append(f"The noise has risen by {changes['noise_change_db']:.1f} dB.")
    if now["time_variance"] > baseline["time_variance"] + _NEW_TIME_VARIANCE:
        findings.append("The three sweeps now differ from each other: something modulates, or a contact is loose.")
    changes["interface_change_db"] = drift_db
    verdict: CheckVerdict = "fail" if findings else "warn" if abs(drift_db) > tolerances.gain_db else "pass"
    if abs(drift_db) > tolerances.gain_db:
        findings.append(Message(f"The interface has drifted by {drift_db:+.2f} dB. Calibrate it.", "calibrate"))
    return verdict, findings, changes
