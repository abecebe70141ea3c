"""The evaluate step: scores a model on audio that its fit never saw."""

from dataclasses import dataclass

from labd.classify.effects import ENVELOPE_FILTER
from labd.dsp.signals import TINY
from labd.errors import LabError, Message, prefixed
from labd.evaluation.causes import (
    effect_left_on,
    imitated_auto_wah,
    is_poor,
    polarity_and_level,
    unmodelled_auto_wah,
    unsteady_lfo,
)
from labd.evaluation.score_range import sampling_range
from labd.evaluation.scoring import Comparison
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.stored_model import StoredModel, mismatch
from labd.models.fitting.second_fit import Disagreement
from labd.protocol.knob_text import describe_knobs
from labd.protocol.replies import Artifact, Result
from labd.protocol.summaries import (
    CaptureSummary,
    EvaluationSummary,
    ModelSummary,
    ScoreSummary,
    SettingScore,
    captures_of,
    summary_of,
)

# From how many seconds of audio on the error may grow, on other playing, by how many times itself.
_SPREADS = ((19.0, 1.0), (4.5, 2.0), (0.0, 9.0))
_NONE_LEFT_OUT = Message(
    "The fit left no setting out, so the score says nothing of positions in between. Measure one, and evaluate on it.",
    "name-capture",
)


@dataclass
class _Row:
    scores: ScoreSummary
    source: Artifact
    warnings: list[str]

    def with_setting(self) -> SettingScore:
        return {"knobs": self.source.knobs, **self.scores}


def run(context: Context) -> Outcome:
    job = context.job
    model = StoredModel(context, job.result["model"])
    artifact = model.artifact
    is_whole = not (context.task.is_only_step and job.request.get("capture"))
    cross_check = model.tree.get("cross_check") if is_whole else None
    measured = []
    left_out = []
    for capture_id in captures_of(artifact) if is_whole else [job.result["capture"]]:
        source, capture = context.read_capture(capture_id)
        comparison = model.compare(source, capture)
        if comparison is None:
            problem = Message(
                "The recording has no audio that the fit did not see, so there is no score. "
                "Hold some back, or evaluate on a different performance.",
                "no-unseen-audio",
            )
            if context.task.is_only_step:
                raise LabError(problem)
            return Outcome({"warnings": [problem]})
        causes = _causes(artifact, source, comparison, ENVELOPE_FILTER in job.result.get("also", []))
        measured.append(_Row(_summary(comparison, artifact, source), source, comparison.warnings + causes))
        is_left_out = cross_check and capture_id in cross_check["left_out"].split(",")
        if is_left_out and (unheard := model.compare(source, capture, tree=cross_check)):
            left_out.append(_Row(_summary(unheard, artifact, source), source, unheard.warnings))
    # A model with knobs is as good as its worst setting.
    worst = max(measured + left_out, key=lambda row: row.scores["esr"])
    summary = worst.scores.copy()
    warnings = worst.warnings
    if len(measured) > 1:
        summary["esr_range"] = [summary["esr_range"][0], max(row.scores["esr_range"][1] for row in measured + left_out)]
        summary["noise_to_mask_db"] = max(row.scores["noise_to_mask_db"] for row in measured + left_out)
        # The model that left settings out is not yet oversampled.
        summary["aliasing_db"] = max(row.scores["aliasing_db"] for row in measured)
        warnings = _warnings_by_setting(measured + left_out, worst) + [_NONE_LEFT_OUT] * (not left_out)
    whole: EvaluationSummary = {
        **summary,
        "settings": [row.with_setting() for row in measured if len(measured) > 1],
        "left_out_settings": [row.with_setting() for row in left_out],
        "warnings": warnings,
    }
    saved = context.save("evaluation", dict(summary), whole, [artifact, worst.source])
    result = Result(
        evaluation=saved.id,
        capture=worst.source.id,
        family=summary_of(artifact, ModelSummary)["family"],
        esr=summary["esr"],
        esr_range=summary["esr_range"],
        held_back_esr=summary["held_back_esr"],
        correlation=summary["correlation"],
        mse=summary["mse"],
        spectral_distance_db=summary["spectral_distance_db"],
        noise_to_mask_db=summary["noise_to_mask_db"],
        aliasing_db=summary["aliasing_db"],
        unshifted_esr=summary["unshifted_esr"],
        warnings=warnings,
    )
    if "lfo_phase" in summary:
        result["lfo_phase"] = summary["lfo_phase"]
        result["lfo_rate_hz"] = summary["lfo_rate_hz"]
    if len(measured) > 1:
        result["worst_setting"] = worst.source.knobs
    if left_out:
        result["measured_esr"] = max(row.scores["esr"] for row in measured)
        result["left_out_esr"] = max(row.scores["esr"] for row in left_out)
    return Outcome(result, [saved])


def _causes(model: Artifact, source: Artifact, comparison: Comparison, follows_level: bool) -> list[str]:
    causes = mismatch(model, source)
    # A fit that has not got as far as each setting's level is no reason to doubt the cables.
    is_joined = len(captures_of(model)) > 1 and source.id in captures_of(model)
    if not (is_joined and summary_of(model, ModelSummary).get("is_cut_short")):
        causes += polarity_and_level(comparison)
    if causes or not is_poor(comparison):
        return causes + imitated_auto_wah(follows_level)
    if following := unmodelled_auto_wah(comparison):
        return following
    if comparison.model.lfo:
        return [unsteady_lfo(comparison)]
    is_imported = summary_of(source, CaptureSummary)["source"] == "imported"
    return [effect_left_on(comparison, has_knobs=len(captures_of(model)) > 1)] if is_imported else []


def _warnings_by_setting(rows: list[_Row], worst: _Row) -> list[str]:
    """Return the worst setting's warnings, and one that counts the others at which audio was left out."""
    warnings = [prefixed(f"At {describe_knobs(worst.source.knobs)}: ", warning) for warning in worst.warnings]
    adjusted = {row.source.id for row in rows if row.scores["left_out_s"]}
    if others := len(adjusted - {worst.source.id}):
        warnings.append(f"At {others} other setting{'s' * (others > 1)}, audio was left out of the score.")
    return warnings


def _esr_and_range(comparison: Comparison, model: Artifact, source: Artifact) -> tuple[float, list[float]]:
    """Return the ESR to report, and its range.

    What was held back stands for all other playing. Another capture stands only for itself.
    """
    measured = comparison.scores.esr
    scored = comparison.scored
    low, high = sampling_range(comparison.passage.wet[scored], comparison.estimate[scored], comparison.rate)
    if source.id not in captures_of(model):
        return measured, [low, high]
    second_fit = summary_of(model, ModelSummary).get("disagreement")
    expected = Disagreement(**second_fit).expected_esr(measured) if second_fit else measured
    duration_s = summary_of(source, CaptureSummary)["duration_s"]
    spread = next(spread for least_s, spread in _SPREADS if duration_s >= least_s)
    # The further the estimate reaches beyond what was measured, the less certain it is.
    spread = max(spread, (expected / (measured + TINY)) ** 0.5)
    # The recording's noise will be no greater for other playing.
    most = expected + spread * (expected - comparison.noise_esr)
    return expected, [low, max(most, expected + high - measured)]


def _summary(comparison: Comparison, model: Artifact, source: Artifact) -> ScoreSummary:
    esr, esr_range = _esr_and_range(comparison, model, source)
    summary: ScoreSummary = {
        "esr": esr,
        "esr_range": esr_range,
        "held_back_esr": comparison.scores.esr,
        "correlation": comparison.scores.correlation,
        "mse": comparison.scores.mse,
        "spectral_distance_db": comparison.scores.spectral_distance_db,
        "noise_esr": comparison.noise_esr,
        "scored_s": int(comparison.scored.sum()) / comparison.rate,
        "shift_samples": comparison.shift_samples,
        "unshifted_esr": comparison.unshifted_esr,
        "left_out_s": comparison.left_out_s,
        "noise_to_mask_db": comparison.scores.noise_to_mask_db,
        "aliasing_db": comparison.aliasing_db(),
    }
    if lfo := comparison.model.lfo:
        summary["lfo_phase"] = (lfo.phase_turns - lfo.rate_hz * comparison.start_s) % 1
        summary["lfo_rate_hz"] = lfo.rate_hz
    return summary
