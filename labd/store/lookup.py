"""Finds jobs and artifacts by what people type: an id, the start of one, or a device's name."""

from typing import Protocol

from labd.errors import LabError, suggest
from labd.protocol.errors import Code, RpcError
from labd.protocol.replies import Artifact, Job
from labd.protocol.summaries import ModelSummary, summary_of
from labd.store.catalogue import Catalogue


class Records(Protocol):
    """The catalogue, and the unfinished jobs with their present progress."""

    catalogue: Catalogue
    jobs: dict[str, Job]

    def job(self, job_id: str) -> Job: ...


def _only(ids: list[str], prefix: str) -> str | None:
    if len(ids) > 1:
        raise LabError(f"'{prefix}' starts several ids ({', '.join(ids[:5])}). Give more of it.")
    return ids[0] if ids else None


def find_job(records: Records, prefix: str) -> Job:
    if job_id := _only(records.catalogue.ids_starting("jobs", prefix), prefix):
        return records.job(job_id)
    raise RpcError(Code.NOT_FOUND, f"No job '{prefix}'. `labctl queue --all` lists the recent ones.")


def unfinished(job: Job) -> Job:
    if job.state.finished:
        raise LabError(f"Job {job.id} is already {job.state}. `labctl queue` lists the unfinished jobs.")
    return job


def find_sweep(records: Records, prefix: str) -> list[Job]:
    """The jobs of the sweep that this names. None, if it names no sweep."""
    catalogue = records.catalogue
    sweeps = catalogue.sweeps_starting(prefix)
    if not sweeps or catalogue.artifacts(prefix, None, limit=1):
        return []
    _only(sweeps + catalogue.ids_starting("jobs", prefix) + catalogue.ids_starting("artifacts", prefix), prefix)
    return [records.jobs.get(job.id, job) for job in catalogue.jobs_in_sweep(sweeps[0])]


def find_anything(records: Records, name: str, kind: str | None = None) -> Job | Artifact:
    """A device's name stands for its latest artifact of `kind`."""
    catalogue = records.catalogue
    if latest := catalogue.artifacts(name, kind, limit=1):
        return latest[0]
    devices = catalogue.measured_devices()
    if name in devices:
        raise RpcError(Code.NOT_FOUND, f"'{name}' has no {kind} yet. Make one with `labctl fit {name}`.")
    if found := _only(catalogue.ids_starting("artifacts", name) + catalogue.ids_starting("jobs", name), name):
        return catalogue.artifact(found) or records.job(found)
    hint = f"Devices with results: {suggest(name, devices)}" if devices else "Nothing is stored yet."
    raise RpcError(
        Code.NOT_FOUND,
        f"No {kind or 'job or artifact'} is known as '{name}'. {hint} "
        "`labctl run` or `labctl import` makes a device's first.",
    )


def find_artifact(records: Records, name: str, kind: str) -> Artifact:
    """A job's id stands for the artifact of `kind` that the job made."""
    found = find_anything(records, name, kind)
    if isinstance(found, Job):
        made = records.catalogue.artifact(str(found.result.get(kind)))
        if made is None:
            raise LabError(f"Job {found.id} is {found.state} and has no {kind}. Give a {kind}'s id.")
        return made
    if found.kind != kind:
        raise LabError(f"{found.id} is of kind '{found.kind}'. Give a {kind}; `labctl list` shows them.")
    return found


def find_model(records: Records, name: str, with_knobs: bool) -> Artifact:
    """Where knob values are given, a device's name stands for its latest model that takes any."""
    candidates = records.catalogue.artifacts(name, "model", limit=1000) if with_knobs else []
    with_ranges = (model for model in candidates if summary_of(model, ModelSummary)["knob_ranges"])
    return next(with_ranges, None) or find_artifact(records, name, "model")


def ancestors(records: Records, artifact: Artifact) -> list[Artifact]:
    """Everything that an artifact was made from, nearest first."""
    found = [artifact]
    for known in found:
        for parent in known.parents:
            if all(parent.id != other.id for other in found) and (record := records.catalogue.artifact(parent.id)):
                found.append(record)
    return found[1:]
