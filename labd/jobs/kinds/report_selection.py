"""Works out which jobs and artifacts a report is of."""

from collections import Counter
from datetime import timedelta
from typing import Any, cast

from msgspec.structs import replace

from labd.errors import LabError
from labd.jobs.kinds.description import Sources
from labd.jobs.kinds.task import Inputs
from labd.protocol import parameters, requests
from labd.protocol.knob_text import describe_setting
from labd.protocol.replies import INTERFACE, Artifact, Job, Result, State
from labd.protocol.summaries import ClassificationSummary, model_of
from labd.store.lookup import Records, ancestors, find_anything, find_artifact, find_sweep, not_deleted

MOST_LISTED = 5000
_OF_THE_CAPTURE = ("capture", "classification", *ClassificationSummary.__annotations__)
_SHOWN_KINDS = ("capture", "classification", "model", "evaluation", "check")
_STATES_BY_INTEREST = (State.FAILED, State.DONE, State.RUNNING, State.WAITING, State.QUEUED, State.CANCELLED)


def for_report(request: requests.Report, sources: Sources) -> Inputs:
    index = sources.records.catalogue.index
    selected = subject_of(request, sources)
    jobs = [job for job in selected.jobs if sources.kinds[job.kind].is_reported]
    left_out = _least_telling(jobs)
    selected.jobs = [job for job in jobs if job.id not in left_out]
    selected.jobs_left_out = dict(Counter(job.state.value for job in jobs if job.id in left_out))
    made = {str(job.result.get(kind)) for job in selected.jobs for kind in _SHOWN_KINDS if kind in job.result}
    ratings = [row.id for row in index.listing.select(parameters.Selection(kind="ratings")) if row.model in made]
    found = index.each([*made - {one.id for one in selected.artifacts}, *ratings])
    selected.artifacts += [one for one in found if not (one.deleted and one.kind == "check")]
    return selected


def subject_of(request: requests.Report, sources: Sources) -> Inputs:
    """Return the title and every job, oldest first."""
    records = sources.records
    index = records.catalogue.index
    name = request.id
    if name is None:
        since = request.since or sources.now - timedelta(hours=24)
        title = f"Since {since.astimezone():%a %d %b, %H:%M}" if request.since else "The last 24 hours"
        return Inputs(title=title, jobs=[*records.catalogue.finished_jobs(-1, since)[::-1], *records.jobs.values()])
    if members := find_sweep(records, name):
        devices = ", ".join(dict.fromkeys(job.device for job in members))
        return Inputs(title=f"Sweep {members[0].sweep}: {devices}", jobs=members)
    device = INTERFACE if name == "interface" else name
    if history := index.listing.select(parameters.Selection(device=device)):
        jobs = [job for job_id in dict.fromkeys(row.job for row in history[::-1]) if (job := _job(records, job_id))]
        checks = index.artifacts(device, "check", MOST_LISTED)
        older = sum(row.kind == "check" for row in history) - len(checks)
        return Inputs(title=f"History of {name}", jobs=jobs, artifacts=checks, checks_left_out=older)
    job = _job_behind(find_anything(records, name), sources)
    return Inputs(title=describe_setting(job.device, job.knobs), jobs=[job])


def _least_telling(jobs: list[Job]) -> set[str]:
    """Return the ids of the jobs that a full report leaves out.

    It keeps bad verdicts, and one job for each reason to wait.
    """
    examples = {job.reason_kind: job.id for job in reversed(jobs) if job.reason_kind}.values()

    def rank(age: int) -> tuple[bool, int, int]:
        job = jobs[age]
        is_vital = job.id in examples or job.result.get("verdict") in ("warn", "fail")
        return not is_vital, _STATES_BY_INTEREST.index(job.state), -age if job.state.finished else age

    return {jobs[age].id for age in sorted(range(len(jobs)), key=rank)[MOST_LISTED:]}


def _job(records: Records, job_id: str) -> Job | None:
    """Return the job, or None: an index that was rebuilt from the files has lost its jobs."""
    return records.job(job_id) if records.catalogue.jobs_starting(job_id) else None


def _job_behind(found: Job | Artifact, sources: Sources) -> Job:
    records = sources.records
    if isinstance(found, Artifact) and not_deleted(found).kind in ("listening-test", "ratings"):
        found = find_artifact(records, str(model_of(found)), "model")
    job = found if isinstance(found, Job) else _job(records, found.job)
    if job is None or not sources.kinds[job.kind].is_reported:
        raise LabError(f"There is nothing to report of {found.id}. Give a run, a fit, a sweep or a device.")
    if "first_model" in job.result and isinstance(found, Artifact) and model_of(found) == job.result["first_model"]:
        job = replace(job, result=_first_result(job.result, records))
    # An evaluation's job does not repeat the class that the fit found.
    model = records.catalogue.index.artifact(job.result.get("model", ""))
    for earlier in ancestors(records, model) if model else ():
        if earlier.kind == "classification" and "classification" not in job.result:
            job = replace(job, result=job.result | {"classification": earlier.id})
    return job


def _first_result(result: Result, records: Records) -> Result:
    """Return a job's result as it was with its first model, before the network."""
    model = find_artifact(records, result["first_model"], "model")
    kept: dict[str, Any] = {key: value for key, value in result.items() if key in _OF_THE_CAPTURE}
    kept |= {"model": model.id, "family": model.family, "warnings": model.summary["warnings"]}
    if evaluation := records.catalogue.index.own_evaluation(model):
        scores = {key: value for key, value in evaluation.summary.items() if key in result and key != "settings"}
        kept |= scores | {"evaluation": evaluation.id, "warnings": kept["warnings"] + scores["warnings"]}
    return cast(Result, kept)
