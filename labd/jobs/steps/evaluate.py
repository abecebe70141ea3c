"""The evaluate step: scores a model on audio that its fit never saw."""

from collections.abc import Iterable

from labd.dsp.pair_diagnostics import leftover_echo_ms
from labd.errors import LabError
from labd.jobs.context import Context
from labd.jobs.steps.scoring import Comparison, compare
from labd.jobs.task import Outcome
from labd.models.model import Model
from labd.protocol.replies import Artifact, Result, describe_setting
from labd.protocol.summaries import CaptureSummary, EvaluationSummary, ScoreSummary, SettingScore, summary_of
from labd.store.captures import Capture

_POOR_ESR = 0.06


def run(context: Context) -> Outcome:
    job = context.job
    artifact, tree = context.read(job.result["model"])
    model = Model.from_tree(tree)
    fitted_on = [parent.id for parent in artifact.parents if parent.kind == "capture"]
    # A model with knobs is as good as its worst setting.
    scored_on = [job.result["capture"]] if context.task.is_only_step and job.request.get("capture") else fitted_on
    rows = []
    for capture_id in scored_on:
        source, capture = context.read_capture(capture_id)
        is_own = capture_id in fitted_on
        training = [capture] if is_own else _training(context, fitted_on)
        comparison = compare(model.at_setting(source.knobs), capture, training, is_own)
        if comparison is None:
            problem = (
                f"Capture {source.id} has no audio that the fit did not see, so there is no score. "
                "Import a different performance, and evaluate with --capture."
            )
            if context.task.is_only_step:
                raise LabError(problem)
            return Outcome({"warnings": [problem]})
        causes = _mismatch(model, artifact, source) or _why_poor(comparison, source)
        rows.append((_summary(comparison), source, comparison.warnings + causes))
    summary, source, warnings = max(rows, key=lambda row: row[0]["esr"])
    settings: list[SettingScore] = [{**scores, "knobs": scored.knobs} for scores, scored, _ in rows if len(rows) > 1]
    whole: EvaluationSummary = {**summary, "settings": settings, "warnings": warnings}
    saved = context.save("evaluation", dict(summary), whole, [artifact, source])
    result = Result(
        evaluation=saved.id,
        family=model.family,
        esr=summary["esr"],
        correlation=summary["correlation"],
        mse=summary["mse"],
        spectral_distance_db=summary["spectral_distance_db"],
        warnings=warnings,
    )
    return Outcome(result, [saved])


def _training(context: Context, capture_ids: list[str]) -> Iterable[Capture]:
    for capture_id in capture_ids:
        artifact, capture = context.read_capture(capture_id)
        yield capture
        if summary_of(artifact, CaptureSummary)["source"] == "measured":
            return  # the sessions of a sweep all play the same audio


def _summary(comparison: Comparison) -> ScoreSummary:
    return {
        "esr": comparison.scores.esr,
        "correlation": comparison.scores.correlation,
        "mse": comparison.scores.mse,
        "spectral_distance_db": comparison.scores.spectral_distance_db,
        "noise_esr": comparison.noise_esr,
        "scored_s": int(comparison.scored.sum()) / comparison.rate,
        "shift_samples": comparison.shift_samples,
    }


def _why_poor(comparison: Comparison, source: Artifact) -> list[str]:
    """A measurement's class says whether the device modulates or echoes. An imported pair's cannot."""
    if (
        comparison.scores.esr - comparison.noise_esr < _POOR_ESR
        or summary_of(source, CaptureSummary)["source"] != "imported"
    ):
        return []
    if echo_ms := leftover_echo_ms(comparison.passage.wet, comparison.estimate, comparison.rate):
        return [f"The fit is poor because the recording has an echo after {echo_ms:.0f} ms. Switch the delay off."]
    return [
        "The fit is poor. The usual cause is a chorus, other modulation or a reverb left on, which no such model can "
        "follow. If all those were off, try --model cascade with a larger --budget."
    ]


def _mismatch(model: Model, artifact: Artifact, source: Artifact) -> list[str]:
    turnable = model.knobs.axes if model.knobs else {}
    fixed = {name: value for name, value in source.knobs.items() if name not in turnable}
    if (source.device, fixed) == (artifact.device, artifact.knobs):
        return []
    setting = describe_setting(artifact.device, artifact.knobs)
    return [f"The model is of {setting}, and this capture is of another device or setting."]
