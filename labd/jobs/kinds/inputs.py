"""Looks up, in the catalogue, the artifacts that a step needs beyond those in its job's result."""

from collections.abc import Callable
from typing import Any

import msgspec

from labd.errors import LabError, suggest
from labd.jobs.calibrations import patch_in
from labd.jobs.kinds.description import Sources
from labd.jobs.task import Inputs
from labd.protocol.replies import Job
from labd.protocol.requests import Knobs
from labd.protocol.summaries import CaptureSummary, summary_of

_MOST_CAPTURES = 10_000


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
    patch = sources.inventory.patch_of(job.device)
    last_good = sources.calibrations.in_force(patch)
    captures = [
        capture
        for capture in sources.records.catalogue.captures_after(last_good.id if last_good else None)
        if summary_of(capture, CaptureSummary).get("through_interface")
        and not capture.suspect
        and patch in (None, patch_in(capture))
    ]
    return Inputs(unverified_captures=captures)


def baseline(job: Job, sources: Sources) -> Inputs:
    if job.request["reset"]:
        return Inputs()
    return Inputs(baseline=sources.records.catalogue.latest_check(job.device, job.knobs, verdict="baseline"))


def captures_to_join(job: Job, sources: Sources) -> Inputs:
    catalogue = sources.records.catalogue
    across = job.request["across"]
    captures = catalogue.artifacts(job.device, "capture", _MOST_CAPTURES)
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
