"""The worker processes that exist: which are idle, which hold an audio stream, and which are leaving."""

from collections.abc import Callable

from labd.inventory.schema import Interface
from labd.jobs.kinds.task import Lane
from labd.server.queue.job_queue import JobQueue
from labd.server.workers.process import Worker

_LEAVING_LIMIT_S = 5.0


class Roster:
    def __init__(self, queue: JobQueue, spawn: Callable[[Lane], Worker]) -> None:
        self.workers: list[Worker] = []
        self.spawn = spawn
        self.holders: dict[Lane, Worker] = {}
        """Each has just ended a hardware session, and may still have its rig's stream open for the next."""
        self._queue = queue
        self._held_interfaces: dict[Lane, Interface] = {}
        self._leaving: dict[Worker, float] = {}
        """Dismissed workers, with the time by which they must be gone."""

    def count_busy(self, lane: Lane) -> int:
        return sum(w.lane == lane and (w.job_id is not None or w in self._leaving) for w in self.workers)

    def idle(self, lane: Lane) -> Worker:
        for worker in self.workers:
            if worker.lane == lane and worker.job_id is None and worker not in (self.holders.get(lane), *self._leaving):
                return worker
        self.workers.append(self.spawn(lane))
        return self.workers[-1]

    def for_session(self, lane: Lane, interface: Interface) -> Worker:
        """Return the holder of the stream, if the interface is still the same, or else a fresh one."""
        if lane in self.holders and interface != self._held_interfaces.get(lane):
            self.remove(self.holders[lane])
        self._held_interfaces[lane] = interface
        return self.holders.pop(lane, None) or self.idle(lane)

    def dismiss(self, worker: Worker) -> None:
        self._release(worker)
        self._leaving[worker] = self._queue.clock.monotonic() + _LEAVING_LIMIT_S
        worker.dismiss()

    def _release(self, worker: Worker) -> None:
        if worker is self.holders.get(worker.lane):
            del self.holders[worker.lane]

    def remove_overdue(self) -> None:
        now = self._queue.clock.monotonic()
        for worker in [worker for worker, limit in self._leaving.items() if limit <= now]:
            self.remove(worker)

    def remove(self, worker: Worker) -> str:
        """Kills it, and says how the process ended."""
        self.workers.remove(worker)
        if self._leaving.pop(worker, None) is not None:
            self._queue.changed = True
        self._release(worker)
        return worker.kill()
