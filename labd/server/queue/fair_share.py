"""Keeps each lane's account of who has had how much time, and puts its jobs in order of turn."""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta

from labd.jobs.kinds import CLASSIFY, MEASURE, STEPS
from labd.jobs.kinds.task import Lane, Pool
from labd.platform.cpu import usable_cores
from labd.protocol.replies import Job, State
from labd.queue_policy import estimates
from labd.queue_policy.order import Standing, in_turn
from labd.server.queue.job_queue import JobQueue
from labd.server.queue.wait_conditions import WaitConditions

_ANALYSIS_S = 2.0


class FairShare:
    def __init__(self, queue: JobQueue, waits: WaitConditions) -> None:
        self._queue = queue
        self._waits = waits
        self._standings = defaultdict[Lane, Standing](Standing)
        self._started: dict[str, tuple[Lane, float, float]] = {}
        """For each running job: its lane, when it started, and what it was expected to cost."""

    def capacity(self, lane: Lane) -> int:
        """Return how many of a lane's jobs run at once."""
        compute = self._waits.inventory.lab.compute
        if lane.pool in (Pool.FIT, Pool.SOFTWARE):
            return compute.parallel_fits or max(1, usable_cores() // 2)
        return compute.cluster_fits if lane.pool is Pool.CLUSTER else 1

    @property
    def fitting_lane(self) -> Lane:
        return Lane(Pool.CLUSTER if self._waits.inventory.lab.compute.cluster else Pool.FIT)

    def cost_s(self, job: Job) -> float:
        pool = STEPS[job.step].pool
        if pool is Pool.RIG:
            return estimates.rig_seconds(job, self._waits.inventory)
        return estimates.fit_seconds(job) if pool is Pool.FIT else _ANALYSIS_S

    def by_lane(self, jobs: Iterable[Job]) -> dict[Lane, list[Job]]:
        lanes = defaultdict(list)
        for job in jobs:
            lanes[self._waits.lane(job)].append(job)
        return lanes

    def ordered(self, lane: Lane, jobs: list[Job]) -> list[Job]:
        return in_turn(jobs, self._standings[lane], self.cost_s)

    def all_ordered(self) -> list[Job]:
        return [
            job for lane, jobs in self.by_lane(self._queue.jobs.values()).items() for job in self.ordered(lane, jobs)
        ]

    def take(self, lane: Lane, ready: list[Job]) -> Job:
        """Return the one of `ready` whose turn it is. Its user is charged for it."""
        job = self.ordered(lane, ready)[0]
        self._standings[lane] = self._standings[lane].after_starting(job, self.cost_s(job), ready)
        self._started[job.id] = (lane, self._queue.clock.monotonic(), self.cost_s(job))
        return job

    def settle(self, job: Job) -> None:
        """Corrects the charge to the time that the step really took."""
        if started := self._started.pop(job.id, None):
            lane, since, expected_s = started
            taken_s = self._queue.clock.monotonic() - since
            self._standings[lane] = self._standings[lane].charged(job.user, taken_s - expected_s)

    def expected_times(self) -> dict[str, tuple[datetime, datetime]]:
        """Estimate when each running or queued job starts its present step and ends, if nothing else arrives.

        A job's fit queues behind those that are due now. Whether it will need a long fit too is not yet known.
        """
        starts_s: dict[str, float] = {}
        ends_s: dict[str, float] = {}
        lanes = self.by_lane(self._queue.jobs.values())
        free_in_s = {lane: [0.0] * self.capacity(lane) for lane in (*lanes, self.fitting_lane)}
        for lane, jobs in lanes.items():
            running = [job for job in jobs if job.state is State.RUNNING]
            for job in running + self.ordered(lane, [job for job in jobs if job.state is State.QUEUED]):
                starts_s[job.id] = free_in_s[lane][0]
                ends_s[job.id] = starts_s[job.id] + self.cost_s(job) * (1 - job.progress)
                heapq.heapreplace(free_in_s[lane], ends_s[job.id])
        fitters = free_in_s[self.fitting_lane]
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
