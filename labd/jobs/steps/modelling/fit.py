"""The fit step."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, cast

from labd.dsp.prediction import rough_output
from labd.dsp.recording import Recording
from labd.dsp.signals import marked
from labd.errors import LabError, Message
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.cluster import fit_on_cluster
from labd.jobs.steps.context import Context
from labd.models.families import FAMILIES, FAMILY_FOR_EFFECT
from labd.models.fit import FitResult, fit_model
from labd.models.fitting.regularisation import few_notes_warning
from labd.models.model import Model
from labd.platform.cpu import Contention
from labd.protocol.replies import Artifact, Result
from labd.protocol.requests import FitOptions, SearchOptions, fit_of
from labd.protocol.summaries import CaptureSummary, FitStepSummary, ModelSummary, summary_of
from labd.recording_faults.residuals.pops import block_measures, find_pops, spoiled_by
from labd.store.machine import Machine

_FOR_CLASSIFYING = ("probe", "features", "modulation")


@dataclass
class Material:
    """What a job's fit works from. `circumstances` go into the model's provenance."""

    recording: Recording
    parents: list[Artifact]
    warnings: list[str]
    circumstances: dict[str, Any]

    @classmethod
    def of(cls, context: Context, family: str) -> "Material":
        result = context.job.result
        category = result.get("category")
        warnings = _time_variance_warning(family, result.get("effect")) if category == "time-variant" else []
        source, capture = context.read_capture(result["capture"])
        recording = capture.for_fitting()
        context.progress(0, "preparing")
        if summary_of(source, CaptureSummary)["source"] == "measured":
            recording = _without_pops(recording, warnings)
        # The capture comes last: a model's last parent is what it was fitted on.
        parents = [context.read(result["classification"])[0], source] if category else [source]
        return cls(recording, parents, warnings, {"removed_delay_ms": capture.device_delay_ms("playing")})

    def fit(
        self, context: Context, function: Callable[..., FitResult], request: FitOptions, **options: Any
    ) -> tuple[FitResult, Machine | None]:
        """Call `fit_model` or `fit_network`, on the lab's cluster if it has one."""
        recording = self.recording
        # A session's own playing covers every level and register already.
        common = {"target_esr": request.target_esr, "with_second_fit": not recording.has("guitar")}
        options = budget_options(context, request) | common | options
        if not (cluster := context.task.lab.compute.cluster):
            return function(recording, request.model, **options), None
        # The takes for classifying are a third of the audio, and no fit needs them.
        needed = {name: part for name, part in recording.passages.items() if name not in _FOR_CLASSIFYING}
        return fit_on_cluster(context, cluster, function, replace(recording, passages=needed), request.model, **options)

    def save(self, context: Context, fit: FitResult, machine: Machine | None) -> Outcome:
        few_notes = few_notes_warning(self.recording) if fit.model.family != "linear" else []
        return save_model(context, fit, self.parents, self.warnings + few_notes, machine, self.circumstances)


def run(context: Context) -> Outcome:
    result = context.job.result
    request = fit_of(context.job.request)
    material = Material.of(context, request.model)
    neighbours = _read_neighbours(context)
    material.circumstances["neighbours"] = list(neighbours)
    options = {"category": result.get("category"), "effect": result.get("effect"), "method": request.method}
    fit, machine = material.fit(
        context, fit_model, request, neighbours=list(neighbours.values()), oversampling=request.oversampling, **options
    )
    outcome = material.save(context, fit, machine)
    if fit.needs_network:
        outcome.result["trains_network"] = True
    return outcome


def _without_pops(recording: Recording, warnings: list[str]) -> Recording:
    """Leave out the pops in a session's takes of guitar. Those of an import were found as it came in."""
    rate = recording.sample_rate
    passages = dict(recording.passages)
    for name, take in recording.passages.items():
        if not (guitar := take.segments.get("guitar") or take.segments.get("more-guitar")):
            continue
        predicted = rough_output(take.dry, take.wet, rate, [(0, len(take), 0)])
        is_checked = marked([(guitar.start, guitar.start + guitar.length)], len(take))
        if pops := find_pops(block_measures(take.dry, predicted, take.wet, rate), is_checked, rate):
            times = ", ".join(f"{start / rate:.2f} s" for start, _ in pops)
            where = f"the {'guitar' if name == 'playing' else name} take"
            warnings.append(f"The fit leaves out {'a pop' if len(pops) == 1 else 'pops'} in {where}, at {times}.")
            passages[name] = take.without(marked(spoiled_by(pops, rate), len(take)))
    return replace(recording, passages=passages)


def _time_variance_warning(family: str, effect: str | None) -> list[str]:
    if family in FAMILY_FOR_EFFECT.values() or (family not in FAMILIES and effect in FAMILY_FOR_EFFECT):
        return []
    if family == "auto":
        raise LabError(
            Message(
                "The device is time-variant, in a way that no family can follow. Switch that effect off and measure "
                "again, or name a family.",
                "name-family",
            )
        )
    return ["The device is time-variant, and a static model cannot follow its modulation."]


def _read_neighbours(context: Context) -> dict[str, Model]:
    """Read the models of nearby settings, passing over any that is deleted or damaged."""
    models = {}
    for artifact in context.task.inputs.neighbours:
        with suppress(LabError):
            models[artifact.id] = Model.from_tree(context.read(artifact.id)[1])
    return models


def budget_options(context: Context, request: SearchOptions) -> dict[str, Any]:
    return {
        "budget_s": request.budget_s,
        "iterations": request.iterations,
        "seed": request.seed,
        "threads": context.task.threads,
        "on_progress": context.progress,
        "is_stopped": context.is_stopped,
        "waiting_share": Contention().waiting_share,
    }


def save_model(
    context: Context,
    fit: FitResult,
    parents: list[Artifact],
    warnings: list[str],
    machine: Machine | None = None,
    options: dict[str, Any] | None = None,
) -> Outcome:
    model = fit.model
    warnings = warnings + fit.notes
    levels = [summary_of(one, CaptureSummary).get("known_levels", []) for one in parents if one.kind == "capture"]
    summary: ModelSummary = {
        "family": model.family,
        "sample_rate": model.sample_rate,
        "latency_samples": model.latency_samples,
        "knob_ranges": model.knob_ranges,
        "switch_positions": model.switch_positions,
        "known_levels": [side for side in ("input", "output") if all(side in known for known in levels)],
        "fit_s": fit.seconds,
        "is_cut_short": fit.is_cut_short,
        "steps": [cast(FitStepSummary, asdict(step)) for step in fit.steps],
        "warnings": warnings,
    }
    if model.lfo:
        summary["lfo_rate_hz"] = model.lfo.rate_hz
    if fit.disagreement:
        summary["disagreement"] = asdict(fit.disagreement)
    tree = model.tree()
    if check := fit.cross_check:
        left_out = ",".join(parents[index].id for index in check.left_out)
        tree["cross_check"] = check.model.tree() | {"left_out": left_out}
    options = {"budget_s": fit.budget_s} | (options or {})
    saved = context.save("model", tree, summary, parents, options=options, machine=machine)
    result = Result(
        model=saved.id,
        capture=parents[-1].id,
        family=model.family,
        fit_s=fit.seconds,
        is_cut_short=fit.is_cut_short,
        warnings=warnings,
    )
    return Outcome(result, [saved])
