"""The evaluate step: scores a model on audio that its fit never saw."""

from labd.errors import LabError
from labd.jobs.context import Context
from labd.jobs.steps.causes import effect_left_on, is_poor, polarity_and_level
from labd.jobs.steps.scoring import Comparison, compare_stored, mismatch
from labd.jobs.task import Outcome
from labd.protocol.replies import Result
from labd.protocol.summaries import (
    CaptureSummary,
    EvaluationSummary,
    ModelSummary,
    ScoreSummary,
    SettingScore,
    captures_of,
    summary_of,
)


def run(context: Context) -> Outcome:
    job = context.job
    artifact, _ = context.read(job.result["model"])
    fitted_on = captures_of(artifact)
    # A model with knobs is as good as its worst setting.
    scored_on = [job.result["capture"]] if context.task.is_only_step and job.request.get("capture") else fitted_on
    rows = []
    for capture_id in scored_on:
        source, capture = context.read_capture(capture_id)
        comparison = compare_stored(context, artifact, source, capture)
        if comparison is None:
            problem = (
                f"Capture {source.id} has no audio that the fit did not see, so there is no score. "
                "Import a different performance, and evaluate with --capture."
            )
            if context.task.is_only_step:
                raise LabError(problem)
            return Outcome({"warnings": [problem]})
        causes = mismatch(artifact, source) + polarity_and_level(comparison)
        if not causes and is_poor(comparison) and summary_of(source, CaptureSummary)["source"] == "imported":
            causes = [effect_left_on(comparison)]
        rows.append((_summary(comparison), source, comparison.warnings + causes))
    summary, source, warnings = max(rows, key=lambda row: row[0]["esr"])
    settings: list[SettingScore] = [{**scores, "knobs": scored.knobs} for scores, scored, _ in rows if len(rows) > 1]
    whole: EvaluationSummary = {**summary, "settings": settings, "warnings": warnings}
    saved = context.save("evaluation", dict(summary), whole, [artifact, source])
    result = Result(
        evaluation=saved.id,
        family=summary_of(artifact, ModelSummary)["family"],
        esr=summary["esr"],
        correlation=summary["correlation"],
        mse=summary["mse"],
        spectral_distance_db=summary["spectral_distance_db"],
        warnings=warnings,
    )
    return Outcome(result, [saved])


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
