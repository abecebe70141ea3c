"""The running lab without its sockets: the parts, wired together."""

import functools
import logging
from collections.abc import Callable, Sequence
from datetime import timedelta
from pathlib import Path

import msgspec
from msgspec.structs import replace

from labd.errors import LabError
from labd.inventory.load import load_inventory
from labd.inventory.schema import Inventory
from labd.jobs.kinds import Lane
from labd.protocol import limits, requests
from labd.protocol.replies import Job, State, WaitKind
from labd.server.access import LAB_USER
from labd.server.admission import admit
from labd.server.board import Board
from labd.server.dispatcher import Dispatcher
from labd.server.gates import Gates, free_bytes
from labd.server.housekeeping import needed_files, remove_stale_files, settle_incoming
from labd.server.schedules import Schedules
from labd.server.transfers import Transfers
from labd.server.worker import Worker
from labd.store.layout import StateFolder

log = logging.getLogger(__name__)
MOST_INTERRUPTIONS = 6
_HEARTBEAT_S = 30.0
_TIDY_INTERVAL_S = 3600.0
# After a longer absence, somebody may have borrowed a pedal or turned its knobs.
_TRUSTED_ABSENCE_S = 120.0
_CLOCK_JUMP_S = 60.0
_ENDS_BY_ITSELF = (WaitKind.TIME, WaitKind.BOOKING, WaitKind.WARM_UP, WaitKind.UNAVAILABLE)


class Lab:
    def __init__(
        self,
        board: Board,
        state: StateFolder,
        inventory: Inventory,
        spawn: Callable[[Lane], Worker] = Worker,
        free: Callable[[], int] | None = None,
    ) -> None:
        self.board = board
        self.state = state
        self.gates = Gates(board, inventory, free or functools.partial(free_bytes, state.root))
        self.dispatcher = Dispatcher(board, state, self.gates, spawn)
        self.files = Transfers(state, functools.partial(needed_files, board))
        self.schedules = Schedules(board, lambda request, user: self.enqueue([request], user)[0])
        self.suspend_problem: str | None = None
        self._next_heartbeat = self._next_tidy = float("-inf")
        self._clock_offset_s = self._read_clock_offset()
        self._use(inventory)
        self._recover()

    @property
    def inventory(self) -> Inventory:
        return self.gates.inventory

    def reload(self) -> None:
        try:
            self._use(load_inventory(Path(self.inventory.folder)))
        except LabError as error:
            raise LabError(f"{error}\nThe inventory that was loaded before stays in force.") from None
        self.board.announce("reloaded")

    def _use(self, inventory: Inventory) -> None:
        schedules = self.schedules.from_inventory(
            inventory, lambda r: admit(r, LAB_USER, self.board, inventory, self.files)
        )
        self.gates.use(inventory)
        self.schedules.adopt(schedules)

    def admit(self, wanted: Sequence[requests.AnyJobRequest], user: str) -> list[Job]:
        """The jobs that these requests would become."""
        jobs = []
        for number, request in enumerate(wanted, start=1):
            try:
                jobs.append(admit(request, user, self.board, self.inventory, self.files))
            except LabError as error:
                error.args = (f"Setting {number}: {error}",) if len(wanted) > 1 else error.args
                raise
        for job in jobs:
            job.result["warnings"] += filter(None, [self.level_danger(job)])
        return jobs

    def level_danger(self, job: Job) -> str | None:
        """A warning if the job would play into a device with a stated limit that labd cannot keep."""
        device = self.inventory.devices.get(job.device)
        if not (device and job.device in self.inventory.with_stated_level and self.gates.uses_interface(job)):
            return None
        return self.gates.calibrations.volts.danger(self.inventory.lab.interface, job.device, device.safe_input_volts)

    def has_work_ahead(self) -> bool:
        """Whether any job will run with no help from a person, so that the machine must stay awake."""
        board = self.board
        if board.paused or not board.jobs:
            return bool(board.count(State.RUNNING))
        tomorrow = board.clock.now() + timedelta(days=1)
        return board.count(State.WAITING) < len(board.jobs) or any(
            job.reason_kind in _ENDS_BY_ITSELF and (job.not_before or tomorrow) <= tomorrow for job in board.waiting()
        )

    def enqueue(self, wanted: Sequence[requests.AnyJobRequest], user: str, sweep: str | None = None) -> list[Job]:
        """Queues all of them, or none. The first one's key stands for them all."""
        key = wanted[0].request_key
        if key and (earlier := self.board.catalogue.jobs_with_key(user, key)):
            earlier = self.board.catalogue.jobs_in_sweep(earlier[0].sweep) if earlier[0].sweep else earlier
            if [job.request for job in earlier] != [msgspec.to_builtins(request) for request in wanted]:
                raise LabError(f"Request key '{key}' already belongs to a different request. Use a new key.")
            return [self.board.job(job.id) for job in earlier]
        self.require_room(user, len(wanted))
        jobs = self.admit(wanted, user)
        for job in jobs:
            job.sweep = sweep
        self.board.save(jobs)
        return jobs

    def require_room(self, user: str, count: int) -> None:
        if self.board.unfinished_of[user] + count > limits.UNFINISHED_JOBS_EACH:
            raise LabError(
                f"{user} may have {limits.UNFINISHED_JOBS_EACH} unfinished jobs. Wait for some, or cancel them."
            )

    def tick(self) -> float:
        """Does whatever is due, and returns the seconds until it should be called again."""
        now = self.board.clock.monotonic()
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + _HEARTBEAT_S
            self.board.set_fact("last seen", self.board.clock.now().timestamp())
        if now >= self._next_tidy:
            self._next_tidy = now + _TIDY_INTERVAL_S
            remove_stale_files(self.board, self.state)
        offset_s = self._read_clock_offset()
        if abs(jump_s := offset_s - self._clock_offset_s) > _CLOCK_JUMP_S:
            self.board.announce("clock", text=f"The clock jumped by {jump_s:+.0f} s.", seconds=jump_s)
        self._clock_offset_s = offset_s
        self.schedules.tick()
        wait_s = self.dispatcher.tick()
        if not self.board.changed:
            self.board.close_stretch()
        return wait_s

    def _read_clock_offset(self) -> float:
        return self.board.clock.now().timestamp() - self.board.clock.monotonic()

    def stop(self) -> None:
        self.dispatcher.shut_down()
        self.board.requeue(self.board.running())

    def _recover(self) -> None:
        """Whatever is still marked as running was cut short by a crash."""
        board = self.board
        settle_incoming(board, self.state)
        for job in board.running():
            job = replace(job, interruptions=job.interruptions + 1)
            if job.interruptions < MOST_INTERRUPTIONS:
                log.warning("job %s was interrupted, and will run again", job.id)
                board.requeue([job])
            else:
                cause = (
                    f"The daemon died {job.interruptions} times during this job's {job.step} step, which may be the "
                    "cause. Look in the system's log for a lack of memory or a driver's fault, and then retry."
                )
                board.finish(job, State.FAILED, cause)
        if abs(board.clock.now().timestamp() - board.catalogue.fact("last seen", float, 0.0)) > _TRUSTED_ABSENCE_S:
            board.set_positions({})
