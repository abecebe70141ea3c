"""Turns requests into queued jobs: rights, limits and repeated requests."""

import re
from collections.abc import Sequence
from datetime import timedelta

import msgspec
from msgspec.structs import replace

from labd.errors import LabError
from labd.inventory.schema import Inventory
from labd.jobs.kinds import KINDS
from labd.protocol import limits
from labd.protocol.formats import FORMATS
from labd.protocol.replies import Job, Result, State
from labd.protocol.requests import Export, JobRequest
from labd.protocol.roles import Role
from labd.server.queue.job_queue import JobQueue
from labd.server.queue.wait_conditions import WaitConditions
from labd.server.requests.access import require_role, role_of
from labd.server.requests.transfers import Transfers
from labd.store.layout import new_id

_TAG = re.compile(r"[^\s,]{1,50}")
# A client's clock may be a little behind.
_PAST_AFTER = timedelta(minutes=2)


def stored_request(job: Job) -> JobRequest:
    return msgspec.convert(job.request, KINDS[job.kind].request)


def leads_sweep(job: Job) -> bool:
    """Return whether the job queues the other jobs of its sweep, and waits for them."""
    return job.sweep is not None and job.sweep == job.after_sweep


def require_rights(request: JobRequest, user: str, inventory: Inventory) -> None:
    kind = KINDS[request.kind]
    require_role(user, inventory, kind.least_role, f"queue a {kind.name} job")
    if isinstance(request, Export) and FORMATS[request.format].trains:
        require_role(user, inventory, Role.MEMBER, "train a model, which keeps a fit's worker for minutes")
    if action := kind.admin_action(request):
        require_role(user, inventory, Role.ADMIN, action)


def require_priority(priority: int, user: str, inventory: Inventory) -> None:
    if priority > (ceiling := inventory.lab.access.highest_priority):
        require_role(user, inventory, Role.ADMIN, f"ask for a priority above {ceiling}")


def require_tags(tags: Sequence[str]) -> None:
    for tag in tags:
        if not (_TAG.fullmatch(tag) and tag.isprintable()):
            raise LabError(f"{tag!r} will not do for a tag. Give up to 50 characters, with no space or comma.")


class Admission:
    def __init__(self, queue: JobQueue, waits: WaitConditions, files: Transfers) -> None:
        self._queue = queue
        self._waits = waits
        self._files = files

    def enqueue(self, wanted: Sequence[JobRequest], user: str, sweep: str | None = None) -> list[Job]:
        """Queues all of them, or none. The first one's key stands for them all."""
        if earlier := self._queued_before(wanted, user):
            return earlier
        self.require_room(user, len(wanted))
        jobs = self.preview(wanted, user)
        for job in jobs:
            job.sweep = job.sweep or sweep
        self._queue.save(jobs)
        return jobs

    def preview(self, wanted: Sequence[JobRequest], user: str, inventory: Inventory | None = None) -> list[Job]:
        """Return the jobs that these requests would become, by default with the inventory in force."""
        jobs = []
        for number, request in enumerate(wanted, start=1):
            try:
                jobs.append(self._job_for(request, user, inventory or self._waits.inventory))
            except LabError as error:
                error.args = (f"Setting {number}: {error}",) if len(wanted) > 1 else error.args
                raise
        return jobs

    def measurements_for(self, leader: Job, wanted: Sequence[JobRequest]) -> list[Job]:
        """Return the next jobs of a job's own sweep, not yet queued."""
        labels = {key: leader.request[key] for key in ("tags", "notes")}
        self.require_room(leader.user, len(wanted))
        jobs = self.preview([replace(request, **labels) for request in wanted], leader.user)
        shared = {key: getattr(leader, key) for key in ("sweep", "priority", "priority_by", "paused", "paused_by")}
        return [replace(job, **shared) for job in jobs]

    def require_room(self, user: str, count: int) -> None:
        if self._queue.unfinished_of[user] + count > limits.UNFINISHED_JOBS_EACH:
            raise LabError(
                f"{user} may have {limits.UNFINISHED_JOBS_EACH} unfinished jobs. Wait for some, or cancel them."
            )

    def _queued_before(self, wanted: Sequence[JobRequest], user: str) -> list[Job]:
        catalogue = self._queue.catalogue
        key = wanted[0].request_key
        earlier = catalogue.jobs_with_key(user, key) if key else []
        if earlier and earlier[0].sweep and not leads_sweep(earlier[0]):
            earlier = catalogue.jobs_in_sweep(earlier[0].sweep)
        # As requests, since one that an earlier release stored lacks the newer keys.
        if earlier and [stored_request(job) for job in earlier] != list(wanted):
            raise LabError(f"Request key '{key}' already belongs to a different request. Use a new key.")
        return [self._queue.job(job.id) for job in earlier]

    def _job_for(self, request: JobRequest, user: str, inventory: Inventory) -> Job:
        kind = KINDS[request.kind]
        require_rights(request, user, inventory)
        require_priority(request.priority, user, inventory)
        require_tags(request.tags)
        target = kind.resolve(request, self._waits.sources(inventory))
        for upload in target.uploads:
            self._files.keep(upload, user)
        job = Job(
            id=new_id(),
            kind=kind.name,
            state=State.QUEUED,
            user=user,
            device=target.device,
            knobs=target.knobs,
            rig=target.rig,
            result=Result(warnings=[]) | target.result,
            step=kind.steps[0].name,
            sweep=target.sweep,
            after_sweep=target.after_sweep,
            priority=request.priority,
            is_lab_check=kind.is_check and role_of(user, inventory) is Role.ADMIN,
            is_view=kind.is_view(request),
            request=msgspec.to_builtins(request),
            submitted_at=self._queue.clock.now(),
            not_before=request.at,
        )
        warnings = [*job.result["warnings"], self._suspicion(job)]
        if request.at and request.at < job.submitted_at - _PAST_AFTER:
            warnings.append(f"{request.at.isoformat(' ', 'minutes')} has passed, so the job does not wait for it.")
        job.result["warnings"] = list(dict.fromkeys(filter(None, warnings)))
        return job

    def _suspicion(self, job: Job) -> str | None:
        capture = self._queue.catalogue.index.artifact(job.result["capture"]) if "capture" in job.result else None
        return capture.suspect if capture else None
