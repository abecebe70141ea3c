"""Recurring jobs. They live in the catalogue, not in an APScheduler job store, which would pickle them."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta

import msgspec
from msgspec.structs import replace

from labd.errors import LabError, Message, suggest
from labd.inventory.schema import Inventory, Recurring
from labd.protocol import parameters, requests
from labd.protocol.errors import Code, RpcError
from labd.protocol.replies import Job, Schedule
from labd.server.queue.job_queue import JobQueue
from labd.server.requests.access import LAB_USER
from labd.store.layout import new_id

log = logging.getLogger(__name__)
Enqueue = Callable[[requests.RigRequest, str], Job]
# As in cron, a clock that goes back by more than this was wrong before, and anything less must not repeat a run.
_CORRECTION = timedelta(hours=3)
_RESENT_WITHIN = timedelta(minutes=10)


def _next_time(schedule: Schedule, after: datetime) -> datetime:
    # Only a lab with schedules pays for loading APScheduler.
    from labd.queue_policy.triggers import next_time

    return next_time(schedule.every, schedule.cron, schedule.zone, schedule.created_at, after)


def _is_same(one: Schedule, other: Schedule) -> bool:
    # As requests, since one that an earlier release stored lacks the newer keys.
    first, second = (msgspec.convert(schedule.request, requests.RigRequest) for schedule in (one, other))
    return bool((first, one.every, one.cron, one.zone) == (second, other.every, other.cron, other.zone))


class Schedules:
    def __init__(self, queue: JobQueue, enqueue: Enqueue) -> None:
        self._queue = queue
        self._enqueue = enqueue
        self.all = queue.catalogue.fact("schedules", dict[str, Schedule], {})

    def _store(self, schedules: dict[str, Schedule]) -> None:
        if schedules != self.all:
            self._queue.set_fact("schedules", schedules, "schedules")
            self.all = schedules

    def build(self, wanted: parameters.AddSchedule, user: str, name: str | None = None) -> Schedule:
        from labd.queue_policy.triggers import find_zone

        now = self._queue.clock.now()
        schedule = Schedule(
            id=name or new_id(),
            user=user,
            request=msgspec.to_builtins(replace(wanted.request, at=None, request_key=None)),
            every=wanted.every,
            cron=wanted.cron,
            zone=find_zone(wanted.zone).key,
            created_at=now,
            next_at=now,
        )
        return replace(schedule, next_at=_next_time(schedule, now))

    def add(self, schedule: Schedule) -> Schedule:
        self._store(self.all | {schedule.id: schedule})
        return schedule

    def twin_of(self, schedule: Schedule) -> Schedule | None:
        """Return a schedule that this one would only duplicate. An interval that starts much later is no duplicate."""
        for other in self.all.values():
            is_in_step = schedule.cron or abs(schedule.created_at - other.created_at) < _RESENT_WITHIN
            if is_in_step and other.user == schedule.user and _is_same(other, schedule):
                return other
        return None

    def find(self, prefix: str) -> Schedule:
        matches = [prefix] if prefix in self.all else [name for name in self.all if name.startswith(prefix)]
        if len(matches) != 1:
            raise RpcError(Code.NOT_FOUND, f"No one schedule is '{prefix}'. {suggest(prefix, self.all)}")
        return self.all[matches[0]]

    def remove(self, schedule: Schedule) -> None:
        if schedule.user == LAB_USER:
            raise LabError(Message(f"'{schedule.id}' comes from lab.toml. Remove it there, and reload.", "reload"))
        self._store({name: other for name, other in self.all.items() if name != schedule.id})

    def from_inventory(
        self, inventory: Inventory, check: Callable[[requests.RigRequest], object]
    ) -> dict[str, Schedule]:
        """Return the schedules as they would be with this inventory. One that has not changed keeps its next time."""
        schedules = {name: schedule for name, schedule in self.all.items() if schedule.user != LAB_USER}
        for name, entry in inventory.lab.schedules.items():
            try:
                wanted = _as_request(entry)
                check(wanted.request)
                new = self.build(wanted, LAB_USER, name)
                old = self.all.get(name)
            except LabError as error:
                raise LabError(f"{inventory.folder}/lab.toml: schedules.{name}: {error}") from None
            schedules[name] = old if old and _is_same(old, new) else new
        return schedules

    def adopt(self, schedules: dict[str, Schedule]) -> None:
        self._store(schedules)

    def tick(self) -> None:
        now = self._queue.clock.now()
        for schedule in list(self.all.values()):
            if schedule.next_at <= now:
                self._fire(schedule, now)
            elif (schedule.last_at or schedule.created_at) - now > _CORRECTION:
                schedule = replace(schedule, created_at=now, last_at=None)
                self.add(replace(schedule, next_at=_next_time(schedule, now)))

    def _fire(self, schedule: Schedule, now: datetime) -> None:
        """However many firings were missed, this is one. None is added while the last is unfinished."""
        if schedule.last_job not in self._queue.jobs and schedule.user.lower() not in self._queue.lockouts:
            # With this key, a crash before the next line's commit cannot double the job.
            key = f"schedule {schedule.id} {schedule.created_at} {schedule.next_at}"
            request = msgspec.convert(schedule.request | {"request_key": key}, requests.RigRequest)
            try:
                schedule = replace(schedule, last_job=self._enqueue(request, schedule.user).id)
            except LabError as error:
                self._queue.announce("failed", text=f"Schedule {schedule.id} could not queue its job. {error}")
        self.add(replace(schedule, last_at=now, next_at=_next_time(schedule, now)))


def _as_request(entry: Recurring) -> parameters.AddSchedule:
    given = {"device": entry.device, "rig": entry.rig, "knobs": entry.knobs, "model": entry.model}
    fields = {"kind": entry.job, **{key: value for key, value in given.items() if value}}
    try:
        request = msgspec.convert(fields, requests.RigRequest)
    except msgspec.ValidationError as error:
        raise LabError(f"a {entry.job} job does not fit these keys: {error}. Add or remove that key.") from None
    return parameters.AddSchedule(request=request, every=entry.every, cron=entry.cron, zone=entry.zone)
