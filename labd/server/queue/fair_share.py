"""Keeps each pool's account of who has had how much time, and puts its jobs in order of turn."""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta

from labd.jobs.kinds import CLASSIFY, MEASURE, STEPS
from labd.jobs.kinds.task import Pool
from labd.protocol.replies import Job, State
from labd.scheduling import estimates
from labd.scheduling.order import Standing, in_turn
from labd.server.queue.job_queue import JobQueue
from labd.server.queue.wait_conditions import WaitConditions

_ANALYSIS_S = 2.0


class FairShare:
    def __init__(self, queue: JobQueue, waits: WaitConditions) -> None:
        self._queue = queue
        self._waits = waits
        self._standings = {pool: Standing() for pool in Pool}
        self._started: dict[str, tuple[Pool, float, float]] = {}
        """For each running job: its pool, when it started, and what it was expected to cost."""

    def pool(self, job: Job) -> Pool:
        return Pool.CLUSTER if self._waits.resource(job) == "cluster" else STEPS[job.step].pool

    def cost_s(self, job: Job) -> float:
        pool = STEPS[job.step].pool
        if pool is Pool.RIG:
            return estimates.rig_seconds(job, self._waits.inventory)
        return estimates.fit_seconds(job) if pool is Pool.FIT else _ANALYSIS_S

    def by_pool(self, jobs: Iterable[Job]) -> dict[Pool, list[Job]]:
        pools = defaultdict(list)
        for job in jobs:
            pools[self.pool(job)].append(job)
        return pools

    def ordered(self, pool: Pool, jobs: list[Job]) -> list[Job]:
        return in_turn(jobs, self._standings[pool], self.cost_s)

    def all_ordered(self) -> list[Job]:
        return [
            job for pool, jobs in self.by_pool(self._queue.jobs.values()).items() for job in self.ordered(pool, jobs)
        ]

    def take(self, pool: Pool, ready: list[Job]) -> Job:
        """Return the one of `ready` whose turn it is. Its user is charged for it."""
        job = self.ordered(pool, ready)[0]
        self._standings[pool] = self._standings[pool].after_starting(job, self.cost_s(job), ready)
        self._started[job.id] = (pool, self._queue.clock.monotonic(), self.cost_s(job))
        return job

    def settle(self, job: Job) -> None:
        """Corrects the charge to the time that the step really took."""
        if started := self._started.pop(job.id, None):
            pool, since, expected_s = started
            taken_s = self._queue.clock.monotonic() - since
            self._standings[pool] = self._standings[pool].charged(job.user, taken_s - expected_s)

    def expected_times(self, capacity: dict[Pool, int]) -> dict[str, tuple[datetime, datetime]]:
        """Estimate when each running or queued job starts its present step and ends, if nothing else arrives.

        A job's fit queues behind those that are due now. Whether it will need a long fit too is not yet known.
        """
        starts_s: dict[str, float] = {}
        ends_s: dict[str, float] = {}
        free_in_s = {pool: [0.0] * size for pool, size in capacity.items()}
        for pool, jobs in self.by_pool(self._queue.jobs.values()).items():
            running = [job for job in jobs if job.state is State.RUNNING]
            for job in running + self.ordered(pool, [job for job in jobs if job.state is State.QUEUED]):
                starts_s[job.id] = free_in_s[pool][0]
                ends_s[job.id] = starts_s[job.id] + self.cost_s(job) * (1 - job.progress)
                heapq.heapreplace(free_in_s[pool], ends_s[job.id])
        fitters = free_in_s[Pool.CLUSTER if self._waits.inventory.lab.compute.cluster else Pool.FIT]
        for job_id in sorted(ends_s, key=ends_s.__getitem__):
            if (job := self._queue.jobs[job_id]).step in (MEASURE.name, CLASSIFY.name) and (
                fit_s := estimates.fit_seconds(job)
            ):
                ends_s[job_id] = max(fitters[0], ends_s[job_id]) + fit_s
                heapq.heapreplace(fitters, ends_s[job_id])
        now = self._queue.clock.now()
        return {
            job_id: (now + timedelta(seconds=round(start_s)), now + timedelta(seconds=round(ends_s[job_id])))
            for job_id, start_s in starts_s.items()
        }
