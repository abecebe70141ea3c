"""Methods that queue and steer jobs."""

from collections import Counter
from datetime import timedelta

from msgspec.structs import replace

from labd.errors import LabError, Message
from labd.jobs.kinds import KINDS, RECORDING_STEPS
from labd.protocol import parameters, requests
from labd.protocol.bands import band
from labd.protocol.replies import Job, State, Status, Tally
from labd.protocol.roles import Role
from labd.queue_policy.estimates import whole_seconds
from labd.server.requests.access import require_owner, require_role, role_of
from labd.server.requests.admission import leads_sweep, require_priority, require_rights, stored_request
from labd.server.requests.methods.queries import status
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.lookup import find_job, find_sweep, unfinished


def submit(service: LabService, request: requests.AnyJobRequest, call: Call) -> Job:
    return service.admission.enqueue([request], call.user)[0]


def preview(service: LabService, request: requests.AnyJobRequest, call: Call) -> Job:
    job = service.admission.preview([request], call.user)[0]
    duration = timedelta(seconds=round(whole_seconds(job, service.inventory)))
    return replace(job, expected_start=job.submitted_at, expected_end=job.submitted_at + duration)


def job(service: LabService, params: parameters.ById, call: Call) -> Job:
    return find_job(service.queue, params.id)


def queue(service: LabService, params: parameters.ListJobs, call: Call) -> list[Job]:
    queue = service.queue
    times = service.dispatcher.fair_share.expected_times()
    running = [replace(job, expected_end=times[job.id][1]) for job in queue.running()]
    queued = [
        job if queue.paused else replace(job, expected_start=start, expected_end=end)
        for job_id, (start, end) in sorted(times.items(), key=lambda item: item[1][0])
        if (job := queue.jobs[job_id]).state is State.QUEUED
    ]
    waiting = [job for job in queue.jobs.values() if job.state is State.WAITING]
    return running + queued + waiting + queue.catalogue.finished_jobs(params.finished)


def tally(service: LabService, params: parameters.Since, call: Call) -> Tally:
    work = [one for one in service.queue.catalogue.outcomes(params.since) if KINDS[one[0]].is_reported]
    scores = (band(esr)[0] for kind, _, esr in work if esr is not None and KINDS[kind].is_tallied)
    return Tally(Counter(state for _, state, _ in work), Counter(scores))


def _own_jobs(service: LabService, name: str, call: Call) -> tuple[list[Job], bool]:
    """Return the job, or else the sweep's jobs with their owner's joint fits, and whether it is a sweep."""
    queue = service.queue
    members = find_sweep(queue, name)
    jobs = members or [find_job(queue, name)]
    if leads_sweep(jobs[0]):
        jobs = members = find_sweep(queue, str(jobs[0].sweep))
    require_owner(call.user, service.inventory, jobs[0].user, f"Job {jobs[0].id}")
    joins = queue.catalogue.jobs_after_sweep(str(members[0].sweep)) if members else []
    return jobs + [queue.job(join.id) for join in joins if join.user == jobs[0].user], bool(members)


def _as_they_now_are(service: LabService, jobs: list[Job], is_sweep: bool) -> Job | list[Job]:
    return [service.queue.job(job.id) for job in jobs] if is_sweep else service.queue.job(jobs[0].id)


def _still_open(jobs: list[Job], is_sweep: bool) -> list[Job]:
    if not is_sweep:
        return [unfinished(jobs[0])]
    if not (open_jobs := [job for job in jobs if not job.state.finished]):
        raise LabError(Message(f"Sweep {jobs[0].sweep} has finished. Name one that has not.", "list-jobs"))
    return open_jobs


def cancel(service: LabService, params: parameters.ById, call: Call) -> Job | list[Job]:
    jobs, is_sweep = _own_jobs(service, params.id, call)
    if not is_sweep and jobs[0].state is not State.CANCELLED:
        unfinished(jobs[0])
    open_jobs = {job.id: job for job in jobs if not job.state.finished}
    if is_sweep and any(job.step in RECORDING_STEPS for job in open_jobs.values()):
        # Anybody's join would now get only a part of its captures.
        open_jobs |= {job.id: job for job in service.queue.jobs.values() if job.after_sweep == jobs[0].sweep}
    service.queue.save([service.queue.ended(job, State.CANCELLED) for job in open_jobs.values()])
    for job in open_jobs.values():
        if job.started_at:
            service.dispatcher.stop(job)
    return _as_they_now_are(service, jobs, is_sweep)


def retry(service: LabService, params: parameters.ById, call: Call) -> Job | list[Job]:
    jobs, is_sweep = _own_jobs(service, params.id, call)
    again = [job for job in jobs if job.state in (State.FAILED, State.CANCELLED)]
    if not again:
        what = "This sweep has no such job" if is_sweep else f"Job {jobs[0].id} is {jobs[0].state}"
        raise LabError(f"Only a failed or cancelled job can be retried. {what}.")
    service.admission.require_room(again[0].user, len(again))
    for job in again:
        require_rights(stored_request(job), call.user, service.inventory)
    fresh = [replace(job, error=None, finished_at=None, crashes=0, interruptions=0) for job in again]
    service.queue.requeue([_paused(job, None) if _may_resume(service, job, call) else job for job in fresh])
    return _as_they_now_are(service, jobs, is_sweep)


def pause(service: LabService, params: parameters.Pause, call: Call) -> Job | list[Job] | Status:
    if params.id is None:
        return _pause_queue(service, params.rig, True, call)
    jobs, is_sweep = _own_jobs(service, params.id, call)
    # An admin's pause stays theirs.
    mine = [job for job in _still_open(jobs, is_sweep) if _may_resume(service, job, call)]
    service.queue.save([_paused(job, call.user) for job in mine])
    return _as_they_now_are(service, jobs, is_sweep)


def resume(service: LabService, params: parameters.Pause, call: Call) -> Job | list[Job] | Status:
    if params.id is None:
        return _pause_queue(service, params.rig, False, call)
    jobs, is_sweep = _own_jobs(service, params.id, call)
    paused = [job for job in _still_open(jobs, is_sweep) if job.paused]
    for job in paused:
        if not _may_resume(service, job, call):
            require_role(call.user, service.inventory, Role.ADMIN, f"resume job {job.id}, which {job.paused_by} paused")
    service.queue.save([_paused(job, None) for job in paused])
    return _as_they_now_are(service, jobs, is_sweep)


def _paused(job: Job, by: str | None) -> Job:
    return replace(job, paused=by is not None, paused_by=by)


def _may_resume(service: LabService, job: Job, call: Call) -> bool:
    return job.paused_by in (None, call.user) or role_of(call.user, service.inventory) is Role.ADMIN


def _pause_queue(service: LabService, rig: str | None, paused: bool, call: Call) -> Status:
    require_role(call.user, service.inventory, Role.ADMIN, f"pause or resume {'a rig' if rig else 'the whole queue'}")
    if rig:
        service.queue.set_rig_paused(service.inventory.rig_named(rig), paused)
    else:
        service.queue.set_paused(paused)
    return status(service, None, call)


def set_priority(service: LabService, params: parameters.SetPriority, call: Call) -> Job | list[Job]:
    jobs, is_sweep = _own_jobs(service, params.id, call)
    require_priority(params.priority, call.user, service.inventory)
    open_jobs = _still_open(jobs, is_sweep)
    for job in open_jobs:
        # An admin's decision stays theirs, whichever way it went.
        if job.priority_by and role_of(job.priority_by, service.inventory) is Role.ADMIN:
            action = f"change the priority of job {job.id}, which {job.priority_by} set"
            require_role(call.user, service.inventory, Role.ADMIN, action)
    service.queue.save([replace(job, priority=params.priority, priority_by=call.user) for job in open_jobs])
    return _as_they_now_are(service, jobs, is_sweep)
