"""The running lab without its sockets: the parts, wired together."""

import functools
import logging
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

from msgspec.structs import replace

from labd.errors import LabError
from labd.inventory.load import load_inventory
from labd.inventory.schema import Inventory
from labd.jobs.kinds.task import Lane
from labd.platform.users import has_account
from labd.protocol.replies import Event, State, WaitKind
from labd.protocol.roles import Role
from labd.server.notifier import Notice, Notifier
from labd.server.queue.curation import Curation
from labd.server.queue.housekeeping import needed_files, remove_stale_files, settle_incoming
from labd.server.queue.job_queue import JobQueue
from labd.server.queue.schedules import Schedules
from labd.server.queue.wait_conditions import WaitConditions, free_bytes
from labd.server.requests.access import LAB_USER
from labd.server.requests.admission import Admission
from labd.server.requests.transfers import Transfers
from labd.server.workers.dispatcher import Dispatcher
from labd.server.workers.process import Worker
from labd.store.layout import StateFolder

log = logging.getLogger(__name__)
MOST_INTERRUPTIONS = 6
_HEARTBEAT_S = 30.0
_TIDY_INTERVAL_S = 3600.0
_PURGE_INTERVAL_S = 1.0
# After a longer absence, somebody may have borrowed a pedal or turned its knobs.
_TRUSTED_ABSENCE_S = 120.0
_CLOCK_JUMP_S = 60.0
_ENDS_BY_ITSELF = (WaitKind.TIME, WaitKind.BOOKING, WaitKind.WARM_UP, WaitKind.UNAVAILABLE)
_NOTIFIED_FACT = "notified"


class LabService:
    def __init__(
        self,
        queue: JobQueue,
        state: StateFolder,
        inventory: Inventory,
        spawn: Callable[[Lane], Worker] = Worker,
        free: Callable[[], int] | None = None,
    ) -> None:
        self.queue = queue
        self.state = state
        self.waits = WaitConditions(queue, inventory, free or functools.partial(free_bytes, state.root))
        self.files = Transfers(state, functools.partial(needed_files, queue))
        self.admission = Admission(queue, self.waits, self.files)
        self.dispatcher = Dispatcher(queue, state, self.waits, self.admission.measurements_for, spawn)
        self.schedules = Schedules(queue, lambda request, user: self.admission.enqueue([request], user)[0])
        self.curation = Curation(queue, state)
        self.notifier = Notifier(queue.clock, functools.partial(queue.set_fact, _NOTIFIED_FACT))
        self._unknown_users: list[str] = []
        self.suspend_problem: str | None = None
        self._next_heartbeat = self._next_tidy = self._next_purge = float("-inf")
        self._clock_offset_s = self._read_clock_offset()
        # A mistyped URL is no reason to lose a night by not starting.
        self._use(inventory, refuse_bad_urls=False)
        self.notifier.catch_up(queue.catalogue.fact(_NOTIFIED_FACT, dict[str, int], {}), self._notices_after)
        self.notifier.keep_progress()
        self._recover()

    @property
    def inventory(self) -> Inventory:
        return self.waits.inventory

    def reload(self) -> None:
        try:
            self._use(load_inventory(Path(self.inventory.folder)), refuse_bad_urls=True)
        except LabError as error:
            raise LabError(f"{error}\nThe inventory that was loaded before stays in force.") from None
        self.notifier.keep_progress()
        self.queue.announce("reloaded")

    def notify(self, event: Event) -> None:
        for notice in self._as_notices([event]):
            self.notifier.send(notice)

    def _notices_after(self, seq: int) -> list[Notice]:
        return self._as_notices(self.queue.catalogue.notices_after(seq))

    def _as_notices(self, events: list[Event]) -> list[Notice]:
        lab = self.inventory.lab
        wanted = (event for event in events if event.type in lab.notify.events)
        return [Notice(event.seq, f"{lab.name}: {event.type}", event.data["text"]) for event in wanted]

    def _use(self, inventory: Inventory, refuse_bad_urls: bool) -> None:
        # A schedule stays while its device is unavailable.
        as_if_sound = replace(inventory, unavailable={})
        schedules = self.schedules.from_inventory(
            inventory, lambda request: self.admission.preview([request], LAB_USER, as_if_sound)
        )
        self.notifier.use(inventory.lab.notify.urls, refuse_bad_urls, self.queue.last_event)
        self.waits.use(inventory)
        for name in inventory.unavailable:
            log.warning("%s", inventory.why_unavailable(name))
        self.schedules.adopt(schedules)
        self._unknown_users = self._restricted_strangers()

    def known_users(self) -> set[str]:
        """Return the users who have changed something, or have a key or a token."""
        return {*self.queue.catalogue.audited_users(), *self._credited_users()}

    def _credited_users(self) -> set[str]:
        return {key.user for key in self.queue.keys.values()} | {token.user for token in self.queue.tokens.values()}

    def _restricted_strangers(self) -> list[str]:
        """Warn of unknown names under [users]. A mistyped one leaves the real user with more rights than was meant."""
        lab = self.inventory.lab
        restricted = [
            name for name, role in lab.users.items() if Role[role.upper()] < Role[lab.access.default_role.upper()]
        ]
        known = {user.lower() for user in self.known_users()} if restricted else set()
        return [name for name in restricted if name.lower() not in known and not has_account(name)]

    def warnings_for(self, role: Role) -> list[str]:
        """Return what is wrong with lab.toml, and only an admin can fix."""
        if role is not Role.ADMIN:
            return []
        return self.notifier.problems() + [
            f"lab.toml: users.{name} is neither an account on this machine nor a key's user. Check the spelling."
            for name in self._unknown_users
            if name.lower() not in map(str.lower, self._credited_users())
        ]

    def has_work_ahead(self) -> bool:
        """Return whether any job will run with no help from a person, so that the machine must stay awake."""
        queue = self.queue
        if queue.paused or not queue.jobs:
            return bool(queue.count(State.RUNNING))
        tomorrow = queue.clock.now() + timedelta(days=1)
        return queue.count(State.WAITING) < len(queue.jobs) or any(
            job.reason_kind in _ENDS_BY_ITSELF and (job.not_before or tomorrow) <= tomorrow for job in queue.waiting()
        )

    def tick(self) -> float:
        """Does whatever is due, and returns the seconds until it should be called again."""
        now = self.queue.clock.monotonic()
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + _HEARTBEAT_S
            self.queue.set_fact("last seen", self.queue.clock.now().timestamp())
        if now >= self._next_tidy:
            self._next_tidy = now + _TIDY_INTERVAL_S
            remove_stale_files(self.queue, self.state)
        offset_s = self._read_clock_offset()
        if abs(jump_s := offset_s - self._clock_offset_s) > _CLOCK_JUMP_S:
            self.queue.announce("clock", text=f"The clock jumped by {jump_s:+.0f} s.", seconds=jump_s)
        self._clock_offset_s = offset_s
        self.schedules.tick()
        wait_s = self.dispatcher.tick()
        if not self.queue.changed:
            self.queue.announce_end_of_work()
        if now >= self._next_purge:
            is_purging = self.curation.tick()
            self._next_purge = now + (0 if is_purging else _PURGE_INTERVAL_S)
        return min(wait_s, self._next_purge - now)

    def _read_clock_offset(self) -> float:
        return self.queue.clock.now().timestamp() - self.queue.clock.monotonic()

    def stop(self) -> None:
        self.dispatcher.shut_down()
        self.queue.requeue(self.queue.running())

    def _recover(self) -> None:
        """Whatever is still marked as running was cut short by a crash."""
        queue = self.queue
        settle_incoming(queue, self.state)
        self.curation.settle()
        for job in queue.running():
            job = replace(job, interruptions=job.interruptions + 1)
            if job.interruptions < MOST_INTERRUPTIONS:
                log.warning("job %s was interrupted, and will run again", job.id)
                queue.requeue([job])
            else:
                cause = (
                    f"The daemon died {job.interruptions} times during this job's {job.step} step, which may be the "
                    "cause. Look in the system's log for a lack of memory or a driver's fault, and then retry."
                )
                queue.finish(job, State.FAILED, cause)
        if abs(queue.clock.now().timestamp() - queue.catalogue.fact("last seen", float, 0.0)) > _TRUSTED_ABSENCE_S:
            queue.set_positions({})
