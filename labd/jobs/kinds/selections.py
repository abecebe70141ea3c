"""Works out which jobs and artifacts a report, an export or a set of ratings is of."""

from datetime import timedelta

from msgspec.structs import replace

from labd.errors import LabError
from labd.jobs.kinds.description import Sources
from labd.jobs.task import Inputs
from labd.protocol import requests
from labd.protocol.replies import INTERFACE, Artifact, Job, describe_setting
from labd.protocol.summaries import ListeningTestSummary, RatingsSummary, summary_of
from labd.store.lookup import Records, ancestors, find_anything, find_artifact, find_sweep

_MOST = 5000


def for_report(request: requests.Report, sources: Sources) -> Inputs:
    records = sources.records
    catalogue = records.catalogue
    name = request.id
    if name is None:
        since = request.since or sources.now - timedelta(hours=24)
        jobs = [*catalogue.finished_jobs(_MOST, since)[::-1], *records.jobs.values()]
        title = f"Since {since.astimezone():%a %d %b, %H:%M}" if request.since else "The last 24 hours"
        selected = Inputs(title=title, jobs=jobs)
    elif members := find_sweep(records, name):
        devices = ", ".join(dict.fromkeys(job.device for job in members))
        selected = Inputs(title=f"Sweep {members[0].sweep}: {devices}", jobs=members)
    elif history := catalogue.artifacts(INTERFACE if name == "interface" else name, None, _MOST):
        jobs = [job for job_id in dict.fromkeys(one.job for one in history[::-1]) if (job := _job(records, job_id))]
        selected = Inputs(title=f"History of {name}", jobs=jobs)
        selected.artifacts = [one for one in history if one.kind == "check"]
    else:
        job = _job_behind(find_anything(records, name), sources)
        selected = Inputs(title=describe_setting(job.device, job.knobs), jobs=[job])
    selected.jobs = [job for job in selected.jobs if sources.kinds[job.kind].is_reported][-_MOST:]
    made = {
        job.result.get(key)
        for job in selected.jobs
        for key in ("capture", "classification", "model", "evaluation", "check")
    }
    found = [catalogue.artifact(str(one)) for one in made - {one.id for one in selected.artifacts}]
    selected.artifacts += [*filter(None, found), *catalogue.artifacts(None, "ratings", 200)]
    return selected


def _job(records: Records, job_id: str) -> Job | None:
    """An index that was rebuilt from the files has lost its jobs."""
    return records.job(job_id) if records.catalogue.ids_starting("jobs", job_id) else None


def _job_behind(found: Job | Artifact, sources: Sources) -> Job:
    records = sources.records
    if isinstance(found, Artifact) and found.kind == "listening-test":
        found = find_artifact(records, summary_of(found, ListeningTestSummary)["model"], "model")
    if isinstance(found, Artifact) and found.kind == "ratings":
        found = find_artifact(records, summary_of(found, RatingsSummary)["model"], "model")
    job = found if isinstance(found, Job) else _job(records, found.job)
    if job is None or not sources.kinds[job.kind].is_reported:
        raise LabError(f"There is nothing to report of {found.id}. Give a run, a fit, a sweep or a device.")
    # An evaluation's job does not repeat the class that the fit found.
    model = records.catalogue.artifact(job.result.get("model", ""))
    for earlier in ancestors(records, model) if model else ():
        if earlier.kind == "classification" and "classification" not in job.result:
            job = replace(job, result=job.result | {"classification": earlier.id})
    return job


def for_export(request: requests.Export, sources: Sources) -> Inputs:
    records = sources.records
    name = request.id
    wanted = request.format
    if wanted == "csv":
        if members := find_sweep(records, name):
            return Inputs(jobs=members)
        history = records.catalogue.artifacts(INTERFACE if name == "interface" else name, None, _MOST)
        if rows := [one for one in history if one.kind in ("check", "evaluation")]:
            return Inputs(artifacts=rows)
        raise LabError(
            f"CSV is of a sweep, or of a device's checks and scores, and '{name}' is neither. Give one of those."
        )
    found = find_anything(records, name)
    is_exact = isinstance(found, Artifact) and found.device != name
    if (
        isinstance(found, Artifact)
        and is_exact
        and (wanted in ("json", "h5") or (wanted, found.kind) == ("wav", "capture"))
    ):
        return Inputs(exported=found)
    # A device or a job stands for its model, or failing that its capture.
    has_model = (
        "model" in found.result if isinstance(found, Job) else is_exact or records.catalogue.artifacts(name, "model", 1)
    )
    kind = "model" if has_model or wanted in ("faust", "nam") else "capture"
    return Inputs(exported=find_artifact(records, name, kind))


def for_ratings(request: requests.Ratings, sources: Sources) -> Inputs:
    records = sources.records
    if len(tests := {sheet.test for sheet in request.sheets}) > 1:
        raise LabError("These ratings are of different listening tests. Hand in each test's on their own.")
    test = find_artifact(records, tests.pop(), "listening-test")
    stored = records.catalogue.artifacts(test.device, "ratings", _MOST)
    earlier = (one for one in stored if summary_of(one, RatingsSummary)["test"] == test.id)
    return Inputs(listening_test=test, earlier_ratings=next(earlier, None))
