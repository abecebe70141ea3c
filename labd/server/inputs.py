"""Looks up, in the catalogue, the artifacts that a step needs beyond those in its job's result."""

import msgspec

from labd.errors import LabError, suggest
from labd.inventory.schema import Patch
from labd.jobs.calibrations import patch_in
from labd.protocol import requests
from labd.protocol.replies import Artifact, Job
from labd.protocol.requests import Knobs
from labd.server.board import Board
from labd.server.subjects import Subject, export_subject, ratings_subject, report_subject

_MOST_CAPTURES = 10_000


def fixed_knobs(knobs: Knobs, across: list[str]) -> Knobs:
    """The knobs that a joined model does not take."""
    for name in across:
        if name not in knobs:
            raise LabError(f"The captures have no knob '{name}'. {suggest(name, knobs)}")
        if isinstance(knobs[name], str):
            raise LabError(f"'{name}' is a switch, with nothing between its positions. Fit each position on its own.")
    return {name: value for name, value in knobs.items() if name not in across}


def subject_of(request: requests.AnyJobRequest, board: Board) -> Subject | None:
    match request:
        case requests.Report():
            return report_subject(request, board)
        case requests.Export():
            return export_subject(request, board)
        case requests.Ratings():
            return ratings_subject(request, board)
    return None


def inputs_for(job: Job, board: Board, good_calibration: Artifact | None, patch: Patch | None) -> Subject:
    request = msgspec.convert(job.request, requests.AnyJobRequest)
    return subject_of(request, board) or Subject("", artifacts=_artifacts_for(job, board, good_calibration, patch))


def _artifacts_for(job: Job, board: Board, good_calibration: Artifact | None, patch: Patch | None) -> list[Artifact]:
    if job.step == "join":
        return _captures_to_join(job, board)
    if job.step == "calibration":
        # The captures that become suspect if it fails.
        captures = board.catalogue.captures_after(good_calibration.id if good_calibration else None)
        return [
            capture
            for capture in captures
            if capture.summary.get("through_interface") and not capture.suspect and patch in (None, patch_in(capture))
        ]
    if job.step == "time-variance" and not job.request["reset"]:
        return list(filter(None, [board.catalogue.latest_check(job.device, job.knobs, verdict="baseline")]))
    return []


def _captures_to_join(job: Job, board: Board) -> list[Artifact]:
    across = job.request["across"]
    captures = board.catalogue.artifacts(job.device, "capture", _MOST_CAPTURES)
    if job.after_sweep:
        made = {member.result.get("capture") for member in board.catalogue.jobs_in_sweep(job.after_sweep)}
        captures = [capture for capture in captures if capture.id in made]
    return [
        capture
        for capture in captures
        if all(isinstance(capture.knobs.get(name), float) for name in across)
        and fixed_knobs(capture.knobs, across) == job.knobs
    ]
