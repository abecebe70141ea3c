"""The worker processes that exist: which are idle, which holds the audio stream, and which are leaving."""

from collections.abc import Callable

from labd.inventory.schema import Interface
from labd.jobs.kinds.task import Pool
from labd.server.queue.job_queue import JobQueue
from labd.server.workers.process import Worker

_LEAVING_LIMIT_S = 5.0


class Roster:
    def __init__(self, queue: JobQueue, spawn: Callable[[Pool], Worker]) -> None:
        self.workers: list[Worker] = []
        self.spawn = spawn
        self.holder: Worker | None = None
        """It has just ended a hardware session, and may still have the stream open for the next."""
        self._queue = queue
        self._held_interface: Interface | None = None
        self._leaving: dict[Worker, float] = {}
        """Dismissed workers, with the time by which they must be gone."""

    def count_busy(self, pool: Pool) -> int:
        return sum(w.pool is pool and (w.job_id is not None or w in self._leaving) for w in self.workers)

    def idle(self, pool: Pool) -> Worker:
        for worker in self.workers:
            if worker.pool is pool and worker.job_id is None and worker not in (self.holder, *self._leaving):
                return worker
        self.workers.append(self.spawn(pool))
        return self.workers[-1]

    def for_session(self, interface: Interface) -> Worker:
        """Return the holder of the stream, if the interface is still the same, or else a fresh one."""
        if self.holder and interface != self._held_interface:
            self.remove(self.holder)
        worker = self.holder or self.idle(Pool.RIG)
        self.holder = None
        self._held_interface = interface
        return worker

    def dismiss(self, worker: Worker) -> None:
        self.holder = None
        self._leaving[worker] = self._queue.clock.monotonic() + _LEAVING_LIMIT_S
        worker.dismiss()

    def remove_overdue(self) -> None:
        now = self._queue.clock.monotonic()
        for worker in [worker for worker, limit in self._leaving.items() if limit <= now]:
            self.remove(worker)

    def remove(self, worker: Worker) -> str:
        """Kills it, and says how the process ended."""
        self.workers.remove(worker)
        if self._leaving.pop(worker, None) is not None:
            self._queue.changed = True
        if worker is self.holder:
            self.holder = None
        return worker.kill()
