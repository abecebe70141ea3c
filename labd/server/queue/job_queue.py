"""The unfinished jobs in memory, with every change made durable and announced before it shows."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
from msgspec.structs import replace

from labd.jobs.kinds.task import Progress
from labd.protocol.events import EventType
from labd.protocol.problems import Problem, problems_in
from labd.protocol.replies import MAIN_RIG, Artifact, AuditEntry, Booking, Event, Job, Key, Lockout, State, Token
from labd.protocol.summaries import suspects_of
from labd.queue_policy.clock import Clock
from labd.queue_policy.manual_setup import Positions
from labd.server.queue.notices import News, WorkTally, notices_for, overriding_of
from labd.store.catalogue import Catalogue

log = logging.getLogger(__name__)
_AUDIT_DETAIL = 600
_AUDIT_SUBJECTS = 5


def _current_problems(job: Job) -> list[Problem]:
    """Return the problems of the job's error, reason and warnings, without those that no longer apply."""
    texts = [job.error, job.reason, *job.result.get("warnings", [])]
    return list({one.text: one for one in job.problems + problems_in(texts) if one.text in texts}.values())


class JobQueue:
    def __init__(self, catalogue: Catalogue, clock: Clock) -> None:
        self.catalogue = catalogue
        self.clock = clock
        self.jobs = {job.id: job for job in catalogue.unfinished_jobs()}
        self.paused = catalogue.fact("paused", bool, False)
        self.paused_rigs = catalogue.fact("paused rigs", set[str], set())
        self.positions = catalogue.fact("positions", Positions, {})
        self.bypassed = catalogue.fact("bypassed", set[str], set())
        self.bookings = catalogue.fact("bookings", dict[str, Booking], {})
        self.keys = catalogue.fact("keys", dict[str, Key], {})
        self.tokens = catalogue.fact("tokens", dict[str, Token], {})
        """By the SHA-256 of their secrets."""
        self.lockouts = catalogue.fact("lockouts", dict[str, Lockout], {})
        """By the user's name in lower case."""
        self.inventory_devices = frozenset[str]()
        self.unfinished_of = Counter(job.user for job in self.jobs.values())
        self._actor: tuple[str, str, object] | None = None
        self.notices: list[Event] = []
        """Events with a text for people, until the daemon has passed them on."""
        self._tally = WorkTally()
        self.last_event = catalogue.last_event()
        self.changed = True
        """Whether anything has happened that could let a job start."""
        self._ids_in = {state: set[str]() for state in State}
        for job in self.jobs.values():
            self._ids_in[job.state].add(job.id)

    def count(self, state: State) -> int:
        return len(self._ids_in[state])

    def running(self) -> list[Job]:
        return [self.jobs[job_id] for job_id in sorted(self._ids_in[State.RUNNING])]

    def queued(self) -> Iterator[Job]:
        return (self.jobs[job_id] for job_id in self._ids_in[State.QUEUED])

    def waiting(self) -> list[Job]:
        return [self.jobs[job_id] for job_id in self._ids_in[State.WAITING]]

    def job(self, job_id: str) -> Job:
        return self.jobs.get(job_id) or self.catalogue.job(job_id)

    def save(self, jobs: Sequence[Job], artifacts: Sequence[Artifact] = ()) -> None:
        for job in jobs:
            job.problems = _current_problems(job)
        news: list[News] = [
            ("job", job.id, {"state": job.state, "step": job.step, "reason": job.reason, "error": job.error} | view)
            for job in jobs
            for view in [{"is_view": True} if job.is_view else {}]
        ]
        news += [notice for job in jobs for notice in notices_for(job, self.jobs.get(job.id))]
        if jobs and all(job.is_view for job in jobs):
            # Looking at something changes nothing that an admin would want to trace.
            self._actor = None
        self._commit(news, jobs, artifacts)
        if any(map(suspects_of, artifacts)):
            self._reread_warnings()
        for job in jobs:
            if before := self.jobs.get(job.id):
                self._ids_in[before.state].discard(job.id)
            self.unfinished_of[job.user] += (not job.state.finished) - (before is not None)
            if job.state.finished:
                self.jobs.pop(job.id, None)
                self._tally.add(job)
                log.info("%s %s%s %s", job.kind, job.id, f" of {job.device}" if job.device else "", job.state)
            else:
                self.jobs[job.id] = job
                self._ids_in[job.state].add(job.id)

    def _reread_warnings(self) -> None:
        """Read the jobs' warnings again, which the catalogue edits as a capture becomes suspect or is cleared."""
        for job in self.jobs.values():
            if "capture" in job.result:
                job.result = self.catalogue.job(job.id).result

    def annotate(self, event_type: EventType, changes: Mapping[str, dict[str, Any]], **data: object) -> None:
        """`changes` has, by an artifact's id, the arguments of `Catalogue.annotate`. All are made, or none."""
        if changes:
            self._commit([(event_type, None, data | {"ids": list(changes)})], annotations=changes)
        if any("cleared" in change for change in changes.values()):
            self._reread_warnings()

    def ended(self, job: Job, state: State, error: str | None = None) -> Job:
        job = replace(job, reason=None, reason_kind=None, instruction=None, activity="", is_on_rig=False, peaks_dbfs={})
        return replace(job, state=state, error=error, finished_at=self.clock.now())

    def finish(self, job: Job, state: State, error: str | None = None, artifacts: Sequence[Artifact] = ()) -> None:
        self.save([self.ended(job, state, error)], artifacts)

    def announce_end_of_work(self) -> None:
        """Announces the end of the work, once nothing is left that could run."""
        is_quiet = not (self.count(State.RUNNING) or self.count(State.QUEUED))
        if is_quiet and (summary := self._tally.close(self.count(State.WAITING))):
            self.announce("finished", **summary)

    def requeue(self, jobs: Sequence[Job], artifacts: Sequence[Artifact] = ()) -> None:
        self.save(
            [
                replace(job, state=State.QUEUED, progress=0.0, activity="", is_on_rig=False, peaks_dbfs={})
                for job in jobs
            ],
            artifacts,
        )

    def report_progress(self, job_id: str, progress: Progress) -> None:
        job = self.jobs[job_id]
        job.progress = progress.fraction
        job.activity = progress.activity
        job.peaks_dbfs = progress.peaks_dbfs
        data: dict[str, Any] = {"step": job.step, "progress": job.progress, "activity": job.activity}
        data |= {"fit_error": progress.fit_error} if progress.fit_error else {}
        data |= {"peaks_dbfs": job.peaks_dbfs} if job.peaks_dbfs else {}
        with self.catalogue.transaction(durable=False):
            self._announce([("progress", job_id, data)])
        self.last_event += 1

    def set_paused(self, paused: bool) -> None:
        self._commit([("paused" if paused else "resumed", None, {})], facts={"paused": paused})
        self.paused = paused

    def set_rig_paused(self, rig: str, paused: bool) -> None:
        rigs = self.paused_rigs | {rig} if paused else self.paused_rigs - {rig}
        self._commit([("paused" if paused else "resumed", None, {"rig": rig})], facts={"paused rigs": rigs})
        self.paused_rigs = rigs

    def move_to_rigs(self, rigs: Sequence[str]) -> None:
        """Give the first rig the bookings and the pause from before the rigs had their present names."""
        earlier = {None, MAIN_RIG}.difference(rigs)
        moved = {
            name: replace(booking, rig=rigs[0])
            for name, booking in self.bookings.items()
            if booking.device is None and booking.rig in earlier
        }
        paused = {rigs[0] if rig in earlier else rig for rig in self.paused_rigs}
        if moved or paused != self.paused_rigs:
            self._commit([], facts={"bookings": self.bookings | moved, "paused rigs": paused})
            self.bookings |= moved
            self.paused_rigs = paused

    def set_positions(self, positions: Positions, bypassed: set[str] | None = None) -> None:
        bypassed = self.bypassed if bypassed is None else bypassed
        if (positions, bypassed) != (self.positions, self.bypassed):
            facts: dict[str, object] = {"positions": positions, "bypassed": bypassed}
            self._commit([("positions", None, {"devices": positions})], facts=facts)
            self.positions = positions
            self.bypassed = bypassed

    def set_bookings(self, bookings: dict[str, Booking], changed_id: str, overridden: list[Booking]) -> None:
        news: list[News] = [("booking", None, {"id": changed_id})]
        news += [("overridden", None, {"text": overriding_of(booking), "user": booking.user}) for booking in overridden]
        self._commit(news, facts={"bookings": bookings})
        self.bookings = bookings

    def set_keys(self, keys: dict[str, Key]) -> None:
        self._commit([("people", None, {})], facts={"keys": keys})
        self.keys = keys

    def set_tokens(self, tokens: dict[str, Token]) -> None:
        self._commit([("people", None, {})], facts={"tokens": tokens})
        self.tokens = tokens

    def set_lockouts(self, lockouts: dict[str, Lockout]) -> None:
        """Store the lockouts, and revoke those users' keys and tokens in the same commit."""
        keys = {public: key for public, key in self.keys.items() if key.user.lower() not in lockouts}
        tokens = {digest: token for digest, token in self.tokens.items() if token.user.lower() not in lockouts}
        self._commit([("people", None, {})], facts={"lockouts": lockouts, "keys": keys, "tokens": tokens})
        self.lockouts = lockouts
        self.keys = keys
        self.tokens = tokens

    @contextmanager
    def acting(self, user: str, method: str, params: object) -> Iterator[None]:
        """Record the first change that is made in this context in the audit log, in the same transaction."""
        self._actor = (user, method, params)
        try:
            yield
        finally:
            self._actor = None

    def _audit(self, news: list[News]) -> None:
        if self._actor:
            (user, method, params) = self._actor
            self._actor = None
            named = (name for _, job_id, data in news for name in (job_id or data.get("id"), *data.get("ids", ())))
            subjects = list(dict.fromkeys(filter(None, named)))
            given = {key: value for key, value in msgspec.to_builtins(params).items() if value and key != "request_key"}
            # Last, since a long list would push a reason out.
            given |= {"ids": given.pop("ids")} if "ids" in given else {}
            detail = msgspec.json.encode(given).decode()[:_AUDIT_DETAIL]
            self.catalogue.add_audit(AuditEntry(self.clock.now(), user, method, subjects[:_AUDIT_SUBJECTS], detail))

    def set_fact(self, name: str, value: object, event_type: EventType | None = None) -> None:
        self._commit([(event_type, None, {})] if event_type else [], facts={name: value})

    def announce(self, event_type: EventType, **data: object) -> None:
        self._commit([(event_type, None, data)])

    def _commit(
        self,
        news: list[News],
        jobs: Sequence[Job] = (),
        artifacts: Sequence[Artifact] = (),
        facts: dict[str, object] | None = None,
        annotations: Mapping[str, dict[str, Any]] | None = None,
    ) -> None:
        with self.catalogue.transaction():
            for job in jobs:
                self.catalogue.save_job(job)
            for artifact in artifacts:
                self.catalogue.add_artifact(artifact)
            for name, value in (facts or {}).items():
                self.catalogue.set_fact(name, value)
            for artifact_id, changes in (annotations or {}).items():
                self.catalogue.annotate(artifact_id, **changes)
            self._audit(news)
            events = self._announce(news)
        self.last_event += len(events)
        self.notices += [event for event in events if "text" in event.data]
        self.changed = True

    def _announce(self, news: list[News]) -> list[Event]:
        events = [
            Event(seq=seq, time=self.clock.now(), type=event_type, job=job_id, data=data)
            for seq, (event_type, job_id, data) in enumerate(news, start=self.last_event + 1)
        ]
        for event in events:
            self.catalogue.add_event(event)
        return events
