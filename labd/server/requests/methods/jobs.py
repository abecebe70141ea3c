"""Methods that queue and steer jobs."""

from msgspec.structs import replace

from labd.errors import LabError
from labd.protocol import requests
from labd.protocol.replies import Job, State, Status
from labd.protocol.roles import Role
from labd.server.requests.access import require_owner, require_role
from labd.server.requests.methods.queries import status
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.lookup import find_job, find_sweep, unfinished


def submit(service: LabService, request: requests.AnyJobRequest, call: Call) -> Job:
    return service.admission.enqueue([request], call.user)[0]


def job(service: LabService, params: requests.ById, call: Call) -> Job:
    return find_job(service.queue, params.id)


def queue(service: LabService, params: requests.ListJobs, call: Call) -> list[Job]:
    queue = service.queue
    starts = service.dispatcher.fair_share.expected_starts(service.dispatcher.capacity())
    queued = [
        replace(queue.jobs[i], expected_start=None if queue.paused else starts[i])
        for i in sorted(starts, key=starts.__getitem__)
    ]
    waiting = [job for job in queue.jobs.values() if job.state is State.WAITING]
    return queue.running() + queued + waiting + queue.catalogue.finished_jobs(params.finished)


def _own(service: LabService, jobs: list[Job], call: Call) -> list[Job]:
    require_owner(call.user, service.inventory, jobs[0].user, f"Job {jobs[0].id}")
    return jobs


def cancel(service: LabService, params: requests.ById, call: Call) -> Job | list[Job]:
    members = find_sweep(service.queue, params.id)
    jobs = _own(service, members or [find_job(service.queue, params.id)], call)
    if not members and jobs[0].state is not State.CANCELLED:
        unfinished(jobs[0])
    open_jobs = [job for job in jobs if not job.state.finished]
    service.queue.save([service.queue.ended(job, State.CANCELLED) for job in open_jobs])
    for job in open_jobs:
        if job.started_at:
            service.dispatcher.stop(job)
    return find_sweep(service.queue, params.id) or service.queue.job(jobs[0].id)


def retry(service: LabService, params: requests.ById, call: Call) -> Job | list[Job]:
    members = find_sweep(service.queue, params.id)
    jobs = _own(service, members or [find_job(service.queue, params.id)], call)
    again = [job for job in jobs if job.state in (State.FAILED, State.CANCELLED)]
    if not again:
        what = "This sweep has no such job" if members else f"Job {jobs[0].id} is {jobs[0].state}"
        raise LabError(f"Only a failed or cancelled job can be retried. {what}.")
    service.admission.require_room(again[0].user, len(again))
    service.queue.requeue(
        [replace(j, error=None, finished_at=None, crashes=0, interruptions=0, paused=False) for j in again]
    )
    return find_sweep(service.queue, params.id) or service.queue.job(jobs[0].id)


def pause(service: LabService, params: requests.Pause, call: Call) -> Job | Status:
    return _set_paused(service, params.id, True, call)


def resume(service: LabService, params: requests.Pause, call: Call) -> Job | Status:
    return _set_paused(service, params.id, False, call)


def _set_paused(service: LabService, job_id: str | None, paused: bool, call: Call) -> Job | Status:
    if job_id is None:
        require_role(call.user, service.inventory, Role.ADMIN, "pause or resume the whole queue")
        service.queue.set_paused(paused)
        return status(service, None, call)
    changed = replace(unfinished(_own(service, [find_job(service.queue, job_id)], call)[0]), paused=paused)
    service.queue.save([changed])
    return changed
