"""Keeps each pool's account of who has had how much time, and puts its jobs in order of turn."""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta

from labd.jobs.kinds import STEPS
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

    def expected_starts(self, capacity: dict[Pool, int]) -> dict[str, datetime]:
        """Estimate when each queued job starts, in each pool's order of turn, if nothing else arrives."""
        now = self._queue.clock.now()
        starts = {}
        for pool, jobs in self.by_pool(self._queue.jobs.values()).items():
            busy_s = [self.cost_s(job) * (1 - job.progress) for job in jobs if job.state is State.RUNNING]
            free_in_s = sorted(busy_s + [0.0] * (capacity[pool] - len(busy_s)))
            for job in self.ordered(pool, [job for job in jobs if job.state is State.QUEUED]):
                wait_s = heapq.heapreplace(free_in_s, free_in_s[0] + self.cost_s(job))
                starts[job.id] = now + timedelta(seconds=round(wait_s))
        return starts
