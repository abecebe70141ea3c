"""Looks up, in the catalogue, the artifacts that a step needs beyond those in its job's result."""

from collections.abc import Callable
from typing import Any

import msgspec

from labd.errors import LabError, suggest
from labd.jobs.kinds.calibrations import patch_in, went_through
from labd.jobs.kinds.description import Sources
from labd.jobs.kinds.rigs import rig_of
from labd.jobs.kinds.task import Inputs
from labd.protocol.replies import Artifact, Job
from labd.protocol.requests import Knobs
from labd.protocol.summaries import CaptureSummary, captures_of, summary_of

_MOST_MODELS_LOOKED_AT = 100
_MOST_NEIGHBOURS = 3


def fixed_knobs(knobs: Knobs, across: list[str]) -> Knobs:
    """Return the knobs that a joined model does not take."""
    for name in across:
        if name not in knobs:
            raise LabError(f"The captures have no knob '{name}'. {suggest(name, knobs)}")
    return {name: value for name, value in knobs.items() if name not in across}


def selected_by(select: Callable[[Any, Sources], Inputs]) -> Callable[[Job, Sources], Inputs]:
    """Return a `find_inputs` function for a step whose inputs follow from its request alone."""
    return lambda job, sources: select(msgspec.convert(job.request, sources.kinds[job.kind].request), sources)


def unverified_captures(job: Job, sources: Sources) -> Inputs:
    index = sources.records.catalogue.index
    rig = rig_of(job, sources.inventory)
    if rig not in sources.calibrations:
        return Inputs()
    interface = sources.inventory.interface_of(rig)
    patch = sources.inventory.patch_of(job.device)
    last_good = sources.calibrations[str(rig)].in_force(patch)
    captures = [
        capture
        for capture in index.captures_after(last_good.id if last_good else None)
        if capture.summary.get("through_interface")
        and not (capture.suspect or capture.cleared)
        and patch in (None, patch_in(capture))
        and went_through(capture, index.artifact((capture.calibration or {}).get("id", "")), interface)
    ]
    return Inputs(unverified_captures=captures)


def played_only_stimuli(capture: Artifact) -> bool:
    """Return whether its input can be made again without its file."""
    return summary_of(capture, CaptureSummary)["source"] == "measured" and not capture.options.get("dry_recordings")


def deleted_captures(job: Job, sources: Sources) -> Inputs:
    index = sources.records.catalogue.index
    fitted_on = index.each(capture for model in index.each(models_of(job)) for capture in captures_of(model))
    return Inputs(deleted_captures={one.id: one for one in fitted_on if one.deleted and played_only_stimuli(one)})


def models_of(job: Job) -> list[str]:
    return [job.result["model"]] if "model" in job.result else job.result.get("models", [])


def purpose(job: Job, sources: Sources) -> Inputs:
    is_awaited = job.sweep and any(
        (other.after_sweep, other.device) == (job.sweep, job.device) for other in sources.records.jobs.values()
    )
    return Inputs(is_for_knob_model=bool(is_awaited) and job.kind == "measure")


def baseline(job: Job, sources: Sources) -> Inputs:
    if job.request["reset"]:
        return Inputs()
    return Inputs(baseline=sources.records.catalogue.index.latest_check(job.device, job.knobs, verdict="baseline"))


def captures_to_join(job: Job, sources: Sources) -> Inputs:
    catalogue = sources.records.catalogue
    across = job.result.get("across", job.request["across"])
    captures = catalogue.index.artifacts(job.device, "capture")
    if job.after_sweep:
        made = {member.result.get("capture") for member in catalogue.jobs_in_sweep(job.after_sweep)}
        captures = [capture for capture in captures if capture.id in made]
    alike = [one for one in captures if one.knobs.keys() >= set(across) and fixed_knobs(one.knobs, across) == job.knobs]
    return Inputs(captures_to_join=alike, captures_passed_over=len(captures) - len(alike))


def explored(job: Job, sources: Sources) -> Inputs:
    catalogue = sources.records.catalogue
    members = [member for member in catalogue.jobs_in_sweep(str(job.sweep)) if member.id != job.id]
    captures = catalogue.index.each(member.result["capture"] for member in members if "capture" in member.result)
    return Inputs(
        captures_to_join=[capture for capture in reversed(list(captures)) if not capture.deleted],
        tried_settings=[member.knobs for member in members],
    )


def neighbours(job: Job, sources: Sources) -> Inputs:
    """Never a model of the same setting: its fit may have seen the audio that will score this one."""
    index = sources.records.catalogue.index
    if "from_model" in job.result:
        return Inputs(neighbours=list(index.each([job.result["from_model"]])))
    if job.request.get("cold") or job.request.get("iterations"):
        return Inputs()
    models = index.artifacts(job.device, "model", _MOST_MODELS_LOOKED_AT)
    # A fit that is made again has the same starts, whatever the lab has fitted since.
    for model in reversed(models):
        is_warm = not any(map(model.options.get, ("cold", "iterations", "from_model")))
        if is_warm and "neighbours" in model.options and captures_of(model) == [job.result["capture"]]:
            return Inputs(neighbours=list(index.each(model.options["neighbours"])))
    others = [
        model
        for model in models
        if model.family == "cascade" and model.knobs.keys() == job.knobs.keys() and model.knobs != job.knobs
    ]

    def distance(model: Artifact) -> float:
        total = 0.0
        for name, ours in job.knobs.items():
            theirs = model.knobs[name]
            if isinstance(ours, str) or isinstance(theirs, str):
                total += ours != theirs
            elif ours != theirs:
                numbers = [ours, *(n for one in others if not isinstance(n := one.knobs[name], str))]
                total += abs(ours - theirs) / (max(numbers) - min(numbers))
        return total

    return Inputs(neighbours=sorted(others, key=distance)[:_MOST_NEIGHBOURS])
