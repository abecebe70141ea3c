"""Finds jobs and artifacts by what people type: an id, the start of one, or a device's name."""

import math
from collections.abc import Iterable
from typing import Protocol

from labd.errors import LabError, Message, suggest
from labd.models.families import NETWORKS
from labd.protocol.errors import Code, RpcError
from labd.protocol.replies import Artifact, Job, Row
from labd.protocol.summaries import EvaluationSummary, captures_of, knobs_taken_by, summary_of
from labd.store.catalogue import Catalogue
from labd.store.layout import ID_LENGTH

_MOST_MODELS_LOOKED_AT = 500


class Records(Protocol):
    """The catalogue, and the unfinished jobs with their present progress."""

    catalogue: Catalogue
    jobs: dict[str, Job]
    inventory_devices: frozenset[str]

    def job(self, job_id: str) -> Job: ...


def _only(ids: list[str], prefix: str) -> str | None:
    if len(ids) > 1:
        raise LabError(f"'{prefix}' starts several ids ({', '.join(ids[:5])}). Give more of it.")
    return ids[0] if ids else None


def known_devices(records: Records) -> set[str]:
    return {*records.inventory_devices, *records.catalogue.devices()}


def _is_device(records: Records, name: str) -> bool:
    """Return whether the name must not be taken for the start of an id."""
    return len(name) < ID_LENGTH and name.lower() in map(str.lower, known_devices(records))


def find_job(records: Records, prefix: str) -> Job:
    if _is_device(records, prefix):
        raise RpcError(Code.NOT_FOUND, Message(f"'{prefix}' is a device. Give a job's id.", "list-jobs"))
    if job_id := _only(records.catalogue.jobs_starting(prefix), prefix):
        return records.job(job_id)
    raise RpcError(Code.NOT_FOUND, Message(f"No job '{prefix}'. Give the id of one.", "list-jobs"))


def unfinished(job: Job) -> Job:
    if job.state.finished:
        raise LabError(Message(f"Job {job.id} is already {job.state}. Name one that has not finished.", "list-jobs"))
    return job


def find_sweep(records: Records, prefix: str) -> list[Job]:
    """Return the jobs of the sweep that this names. The list is empty if it names no sweep."""
    catalogue = records.catalogue
    sweeps = catalogue.sweeps_starting(prefix)
    if not sweeps or _is_device(records, prefix):
        return []
    _only(sweeps + catalogue.jobs_starting(prefix) + catalogue.index.ids_starting(prefix), prefix)
    return [records.jobs.get(job.id, job) for job in catalogue.jobs_in_sweep(sweeps[0])]


def find_anything(records: Records, name: str, kind: str | None = None) -> Job | Artifact:
    """Find a job or an artifact.

    A device's name stands for its latest artifact of `kind`. An id may give a deleted one.
    """
    catalogue = records.catalogue
    if latest := catalogue.index.artifacts(name, kind, limit=1):
        return latest[0]
    if name in known_devices(records):
        if kind == "model" and catalogue.index.artifacts(name, "capture", limit=1):
            raise RpcError(
                Code.NOT_FOUND, Message(f"'{name}' has no model yet. Fit one first.", "fit-first", name=name)
            )
        raise RpcError(
            Code.NOT_FOUND,
            Message(f"No {kind or 'result'} of '{name}' is stored yet. Measure or import it first.", "measure-first"),
        )
    ids = [] if _is_device(records, name) else catalogue.index.ids_starting(name) + catalogue.jobs_starting(name)
    if found := _only(ids, name):
        return catalogue.index.artifact(found) or records.job(found)
    devices = catalogue.index.listing.devices()
    hint = f"Give an id, or a device with results. {suggest(name, devices)}" if devices else "Nothing is stored yet."
    raise RpcError(
        Code.NOT_FOUND,
        Message(f"No {kind or 'job or artifact'} is known as '{name}'. {hint}", "measure-first"),
    )


def how_deleted(artifact: Artifact) -> str:
    deletion = artifact.deleted
    assert deletion
    cause = f"The {artifact.kind} {artifact.id} was deleted by {deletion.user} on {deletion.time:%Y-%m-%d}."
    if deletion.is_purged:
        return Message(f"{cause} It has left the trash, but a backup may have it.", "restore-deleted", id=artifact.id)
    return Message(f"{cause} It can be undeleted.", "undelete", id=artifact.id)


def not_deleted(artifact: Artifact) -> Artifact:
    if artifact.deleted:
        raise RpcError(Code.NOT_FOUND, how_deleted(artifact))
    return artifact


def find_artifact(records: Records, name: str, kind: str) -> Artifact:
    """Find an artifact of this kind. A job's id stands for the artifact of `kind` that the job made."""
    return find_model(records, name) if kind == "model" else _find(records, name, kind)


def _find(records: Records, name: str, kind: str) -> Artifact:
    found = find_anything(records, name, kind)
    if isinstance(found, Job):
        made = records.catalogue.index.artifact(str(found.result.get(kind)))
        if made is None:
            raise LabError(f"Job {found.id} is {found.state} and has no {kind}. Give a {kind}'s id.")
        return not_deleted(made)
    if found.kind != kind:
        raise LabError(Message(f"{found.id} is of kind '{found.kind}'. Give a {kind}.", "list-results", kind=kind))
    return not_deleted(found)


def find_model(records: Records, name: str, with_knobs: bool = False, as_blocks: bool = False) -> Artifact:
    """Find a model. A device's name stands for the best model of its latest capture that has any.

    If there are such, it is among those that take knobs when `with_knobs`, and no network when `as_blocks`.
    """
    index = records.catalogue.index
    if not (models := index.artifacts(name, "model", _MOST_MODELS_LOOKED_AT)):
        found = find_anything(records, name, "model")
        # A job that ended with a network has made a model of blocks first.
        first = found.result.get("first_model") if as_blocks and isinstance(found, Job) else None
        return _find(records, first or name, "model")
    models = [one for one in models if knobs_taken_by(one) or not with_knobs] or models
    captures = index.listing.where("id", {capture for one in models for capture in captures_of(one)})
    if captures:
        latest = max(captures, key=lambda capture: capture.created_at)
        models = [one for one in models if latest.id in captures_of(one)]
    # A model of a whole sweep and one of a single setting are not scored alike, so the newest says which is meant.
    models = [one for one in models if set(knobs_taken_by(one)) == set(knobs_taken_by(models[0]))]
    models = [one for one in models if not (as_blocks and one.family in NETWORKS)] or models

    def held_back_esr(model: Artifact) -> float:
        """They were all measured on the same audio, which their estimates for other playing were not."""
        if (evaluation := index.own_evaluation(model)) is None:
            return math.inf
        summary = summary_of(evaluation, EvaluationSummary)
        return summary.get("held_back_esr", summary["esr"])

    return min(models, key=held_back_esr)


def find_results(records: Records, names: Iterable[str]) -> list[Row]:
    """Return the artifacts named, deleted or not. A job, a sweep or a deletion stands for all of its own."""
    listing = records.catalogue.index.listing
    rows: list[Row] = []
    for name in names:
        if exact := listing.where("id", [name]) or listing.where("deletion", [name]):
            rows += exact
        elif name in known_devices(records):
            raise LabError(Message(f"'{name}' is a device. Give the ids of its results.", "list-results", device=name))
        elif (deletions := listing.deletions_starting(name)) and not _is_device(records, name):
            catalogue = records.catalogue
            others = (
                catalogue.index.ids_starting(name) + catalogue.jobs_starting(name) + catalogue.sweeps_starting(name)
            )
            _only(deletions + others, name)
            rows += listing.where("deletion", deletions)
        elif isinstance(found := find_sweep(records, name) or find_anything(records, name), Artifact):
            rows += listing.where("id", [found.id])
        elif made := listing.where("job", [job.id for job in (found if isinstance(found, list) else [found])]):
            rows += made
        else:
            raise LabError(Message(f"'{name}' has stored nothing. Give the id of a result.", "list-results"))
    return list({row.id: row for row in rows}.values())


def ancestors(records: Records, artifact: Artifact) -> list[Artifact]:
    """Everything that an artifact was made from, nearest first. That includes what has been deleted since."""
    found = [artifact]
    seen = {artifact.id}
    for known in found:
        parents = records.catalogue.index.each(parent.id for parent in known.parents if parent.id not in seen)
        found += parents
        seen.update(parent.id for parent in parents)
    return found[1:]
