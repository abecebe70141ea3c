"""Looks up, in the catalogue, the artifacts that a step needs beyond those in its job's result."""

from collections.abc import Callable
from typing import Any

import msgspec

from labd.errors import LabError, suggest
from labd.jobs.calibrations import patch_in, went_through
from labd.jobs.kinds.description import Sources
from labd.jobs.task import Inputs
from labd.protocol.replies import Artifact, Job
from labd.protocol.requests import Knobs
from labd.protocol.summaries import CaptureSummary, captures_of, summary_of


def fixed_knobs(knobs: Knobs, across: list[str]) -> Knobs:
    """The knobs that a joined model does not take."""
    for name in across:
        if name not in knobs:
            raise LabError(f"The captures have no knob '{name}'. {suggest(name, knobs)}")
        if isinstance(knobs[name], str):
            raise LabError(f"'{name}' is a switch, with nothing between its positions. Fit each position on its own.")
    return {name: value for name, value in knobs.items() if name not in across}


def selected_by(select: Callable[[Any, Sources], Inputs]) -> Callable[[Job, Sources], Inputs]:
    """For a step whose inputs follow from its request alone."""
    return lambda job, sources: select(msgspec.convert(job.request, sources.kinds[job.kind].request), sources)


def unverified_captures(job: Job, sources: Sources) -> Inputs:
    index = sources.records.catalogue.index
    interface = sources.inventory.lab.interface
    patch = sources.inventory.patch_of(job.device)
    last_good = sources.calibrations.in_force(patch)
    captures = [
        capture
        for capture in index.captures_after(last_good.id if last_good else None)
        if summary_of(capture, CaptureSummary).get("through_interface")
        and not (capture.suspect or capture.cleared)
        and patch in (None, patch_in(capture))
        and went_through(capture, index.artifact((capture.calibration or {}).get("id", "")), interface)
    ]
    return Inputs(unverified_captures=captures)


def played_only_stimuli(capture: Artifact) -> bool:
    """Whether its input can be made again without its file."""
    return summary_of(capture, CaptureSummary)["source"] == "measured" and not capture.options.get("dry_recordings")


def deleted_captures(job: Job, sources: Sources) -> Inputs:
    index = sources.records.catalogue.index
    fitted_on = index.each(capture for model in index.each(models_of(job)) for capture in captures_of(model))
    return Inputs(deleted_captures={one.id: one for one in fitted_on if one.deleted and played_only_stimuli(one)})


def models_of(job: Job) -> list[str]:
    return [job.result["model"]] if "model" in job.result else job.result.get("models", [])


def baseline(job: Job, sources: Sources) -> Inputs:
    if job.request["reset"]:
        return Inputs()
    return Inputs(baseline=sources.records.catalogue.index.latest_check(job.device, job.knobs, verdict="baseline"))


def captures_to_join(job: Job, sources: Sources) -> Inputs:
    catalogue = sources.records.catalogue
    across = job.request["across"]
    captures = catalogue.index.artifacts(job.device, "capture")
    if job.after_sweep:
        made = {member.result.get("capture") for member in catalogue.jobs_in_sweep(job.after_sweep)}
        captures = [capture for capture in captures if capture.id in made]
    on_grid = [
        capture
        for capture in captures
        if all(isinstance(capture.knobs.get(name), float) for name in across)
        and fixed_knobs(capture.knobs, across) == job.knobs
    ]
    return Inputs(captures_to_join=on_grid)
