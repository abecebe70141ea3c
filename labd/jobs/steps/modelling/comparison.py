"""The compare step: scores several models on the same audio, which none of their fits saw."""

from dataclasses import asdict

import numpy as np

from labd.dsp.arrays import Mask
from labd.dsp.envelopes import spliced
from labd.dsp.metrics import score
from labd.errors import LabError, Message
from labd.evaluation.causes import polarity_and_level
from labd.evaluation.score_range import sampling_range
from labd.evaluation.scoring import SHORTEST_S, Comparison
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.stored_model import compare_stored, mismatch
from labd.protocol.replies import Artifact
from labd.protocol.summaries import ModelSummary, captures_of, summary_of
from labd.reports.comparison import ScoredModel, comparison_page
from labd.store.captures import Capture


class AllSeen(LabError):
    """No audio is left that could give a fair score."""

    def __init__(self, cause: str) -> None:
        super().__init__(Message(f"{cause} Import a different performance, and compare on that.", "name-capture"))


def compare_together(
    context: Context, models: list[Artifact], source: Artifact, capture: Capture
) -> tuple[list[Comparison], Mask, list[str]]:
    """Return each model's comparison with the capture, the samples that none of their fits saw, and any warnings."""
    # A model that was fitted on this capture may only be scored on what it held back, and so then may the others.
    only_held_back = any(source.id in captures_of(model) for model in models)
    comparisons = []
    warnings = []
    for number, model in enumerate(models):
        context.progress(number / len(models), f"playing {model.id}")
        comparison = compare_stored(context, model, source, capture, only_held_back)
        if comparison is None:
            raise AllSeen(f"Capture {source.id} has no audio that the fit of {model.id} did not see.")
        comparisons.append(comparison)
        remarks = comparison.warnings + mismatch(model, source) + polarity_and_level(comparison)
        warnings += [f"Model {model.id}: {text}" for text in remarks]
    scored = np.logical_and.reduce([comparison.scored for comparison in comparisons])
    if scored.sum() < SHORTEST_S * capture.sample_rate:
        raise AllSeen(f"Between them, these models' fits have seen all of capture {source.id}.")
    return comparisons, scored, warnings


def run(context: Context) -> Outcome:
    source, capture = context.read_capture(context.job.result["capture"])
    models = [context.read(model_id)[0] for model_id in context.job.result["models"]]
    comparisons, scored, warnings = compare_together(context, models, source, capture)
    rate = capture.sample_rate
    passage = comparisons[0].passage
    wet = passage.wet[scored]
    scored_models = [
        ScoredModel(
            model,
            spliced(one.estimate, scored, rate),
            score(wet, one.estimate[scored], rate),
            one.aliasing_db(),
            sampling_range(wet, one.estimate[scored], rate),
        )
        for model, one in zip(models, comparisons, strict=True)
    ]
    scored_models.sort(key=lambda one: one.scores.esr)
    shown = [*context.job.result["warnings"], *warnings]
    dry_heard, wet_heard = (spliced(signal, scored, rate) for signal in (passage.dry, passage.wet))
    context.write_output(comparison_page(source, dry_heard, wet_heard, rate, scored_models, shown).encode())
    rows = [
        {
            "model": one.model.id,
            "family": summary_of(one.model, ModelSummary)["family"],
            "device": one.model.device,
            "knobs": one.model.knobs,
            **asdict(one.scores),
            "esr_range": list(one.esr_range),
            "aliasing_db": one.aliasing_db,
        }
        for one in scored_models
    ]
    return Outcome({"figures": {"scored_s": len(wet) / rate, "models": rows}, "warnings": warnings})
