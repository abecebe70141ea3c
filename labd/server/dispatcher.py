"""Hands the jobs' steps to workers, and records what comes back."""

import os
import shutil
from collections.abc import Callable

from msgspec.structs import replace

from labd.errors import LabError
from labd.jobs.kinds import KINDS, Deadline, Failure, Lane, Outcome, Progress, Task
from labd.protocol.replies import INTERFACE, Job, State
from labd.scheduling.bench import Wait
from labd.server.board import Board
from labd.server.gates import Gates
from labd.server.inputs import inputs_for
from labd.server.turns import Turns
from labd.server.worker import Worker
from labd.store.layout import StateFolder

MOST_WORKER_DEATHS = 3
# Planning looks at every unfinished job, so a burst of submits shares one pass.
_PLANNING_INTERVAL_S = 0.02
_MOST_TIME_PLANNING = 0.1
_IDLE_INTERVAL_S = 1.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _with_wait(job: Job, wait: Wait | None) -> Job:
    if wait is None:
        return replace(job, state=State.QUEUED, reason=None, reason_kind=None, instruction=None)
    return replace(job, state=State.WAITING, reason=wait.text, reason_kind=wait.kind, instruction=wait.instruction)


class Dispatcher:
    def __init__(
        self, board: Board, state: StateFolder, gates: Gates, spawn: Callable[[Lane], Worker] = Worker
    ) -> None:
        self.workers: list[Worker] = []
        self._board = board
        self._state = state
        self._gates = gates
        self._spawn = spawn
        self._planned_at = float("-inf")
        self._interval_s = _PLANNING_INTERVAL_S
        self._meter_tones = board.catalogue.fact("meter tones", dict[str, float], {})
        self.turns = Turns(board, gates)

    def tick(self) -> float:
        """Does whatever is due, and returns the seconds until it should be called again."""
        board, now = self._board, self._board.clock.monotonic()
        for worker in list(self.workers):
            if worker.deadline and worker.deadline[0] <= now:
                self._fail(worker, worker.deadline[1])
        # Time alone can end a wait, or fill the disk.
        if now - self._planned_at >= (self._interval_s if board.changed else max(_IDLE_INTERVAL_S, self._interval_s)):
            self._plan()
            self._planned_at = board.clock.monotonic()
            self._interval_s = max(_PLANNING_INTERVAL_S, min(2.0, (self._planned_at - now) / _MOST_TIME_PLANNING))
            board.changed = False
        return _PLANNING_INTERVAL_S if board.changed else _IDLE_INTERVAL_S

    def hear(self, worker: Worker) -> None:
        """Acts on what a worker has sent."""
        reports = worker.read()
        if reports is None:
            self._bury(worker)
        for report in reports or ():
            assert worker.job_id
            match report:
                case Progress(fraction, activity, peaks_dbfs):
                    self._board.report_progress(worker.job_id, fraction, activity, peaks_dbfs)
                    if fraction > 0:
                        self._keep_spare(worker)
                case Deadline(seconds, failure):
                    worker.deadline = (self._board.clock.monotonic() + seconds, failure) if failure else None
                case Failure():
                    self._fail(worker, report)
                case Outcome():
                    self._complete(worker, self._board.jobs[worker.job_id], report)

    def stop(self, job: Job) -> None:
        """Kills the worker that is running `job`, if any, and drops its unfinished work."""
        self.turns.settle(job)
        for worker in [worker for worker in self.workers if worker.job_id == job.id]:
            self._remove(worker)
        shutil.rmtree(self._state.work / job.id, ignore_errors=True)

    def shut_down(self) -> None:
        for worker in list(self.workers):
            self._remove(worker)

    def capacity(self) -> dict[Lane, int]:
        compute = self._gates.inventory.lab.compute
        fits = compute.parallel_fits or max(1, usable_cores() // 2)
        return {Lane.RIG: 1, Lane.ANALYSIS: 1, Lane.FIT: fits, Lane.CLUSTER: compute.cluster_fits}

    def _plan(self) -> None:
        board = self._board
        jobs = self.turns.all_ordered()
        reasons = self._gates.reasons(jobs)
        moved = [
            _with_wait(job, wait)
            for job in jobs
            if job.state is not State.RUNNING
            and (job.reason, job.reason_kind)
            != ((wait.text, wait.kind) if (wait := reasons.get(job.id)) else (None, None))
        ]
        if moved:
            board.save(moved)
        if board.paused:
            return
        free = self.capacity()
        for worker in self.workers:
            free[worker.lane] -= worker.job_id is not None
        for lane, ready in self.turns.by_lane(job for job in board.jobs.values() if job.state is State.QUEUED).items():
            for _ in range(min(free[lane], len(ready))):
                job = self.turns.take(lane, ready)
                ready.remove(job)
                self._start(job, lane)

    def _idle_worker(self, lane: Lane) -> Worker:
        for worker in self.workers:
            if worker.lane is lane and worker.job_id is None:
                return worker
        self.workers.append(self._spawn(lane))
        return self.workers[-1]

    def _start(self, job: Job, lane: Lane) -> None:
        inventory = self._gates.inventory
        calibrations, patch = self._gates.calibrations, self._gates.patch_of(job)
        try:
            inputs = inputs_for(job, self._board, calibrations.in_force(patch), patch)
        except LabError as error:
            self.turns.settle(job)
            self._board.finish(job, State.FAILED, str(error))
            return
        job = replace(job, state=State.RUNNING, started_at=job.started_at or self._board.clock.now())
        self._board.save([job])
        task = Task(
            job=job,
            state_folder=str(self._state.root),
            inventory_folder=inventory.folder,
            lab=inventory.lab,
            device=inventory.devices.get(job.device),
            threads=max(1, usable_cores() // self.capacity()[Lane.FIT]),
            calibration=calibrations.in_force(patch),
            loopback_calibration=calibrations.own(None),
            volts=calibrations.volts,
            meter_tone=self._meter_tones.get(f"{job.device} on {inventory.lab.interface.identity}"),
            wired=[
                d for d in inventory.devices.values() if job.device == INTERFACE and d.uses(inventory.lab.interface)
            ],
            artifacts=inputs.artifacts,
            jobs=inputs.jobs,
            title=inputs.title,
        )
        self._idle_worker(lane).begin(task)

    def _complete(self, worker: Worker, job: Job, outcome: Outcome) -> None:
        self._gates.came_back(self._gates.resource(job))
        self.turns.settle(job)
        result = job.result | outcome.result
        result["warnings"] = list(dict.fromkeys(job.result["warnings"] + outcome.result.get("warnings", [])))
        job = replace(job, result=result, crashes=0, interruptions=0)
        if tone := result.get("figures", {}).get("tone_of_full_scale"):
            # The meter's reading comes in another request, and means nothing without this.
            self._meter_tones[f"{job.device} on {self._gates.inventory.lab.interface.identity}"] = tone
            self._board.set_fact("meter tones", self._meter_tones)
        remaining = KINDS[job.kind][KINDS[job.kind].index(job.step) + 1 :]
        # The catalogue first, the rename second: a crash between them is mended at the next start.
        if remaining and not outcome.last:
            self._board.requeue([replace(job, step=remaining[0])], outcome.artifacts)
        else:
            self._board.finish(replace(job, progress=1.0), State.DONE, artifacts=outcome.artifacts)
        for artifact in outcome.artifacts:
            self._state.publish(artifact.id)
        if job.kind == "calibration":
            self._gates.refresh()
        worker.job_id = worker.deadline = None
        shutil.rmtree(self._state.work / job.id, ignore_errors=True)
        if outcome.retire:
            self._remove(worker)

    def _keep_spare(self, worker: Worker) -> None:
        """A hardware session's process is used once, so the next one loads while this one records."""
        job = self._board.jobs.get(worker.job_id or "")
        interface = self._gates.inventory.lab.interface
        if job and interface.is_physical and self._gates.uses_interface(job):
            self._idle_worker(Lane.RIG).prepare(interface.sample_rate)

    def _fail(self, worker: Worker, failure: Failure) -> None:
        assert worker.job_id
        job = self._board.jobs[worker.job_id]
        self.turns.settle(job)
        if failure.away and (resource := self._gates.resource(job)):
            self._gates.went_away(resource, failure.cause)
            shutil.rmtree(self._state.work / job.id, ignore_errors=True)
            self._board.requeue([job])
        elif failure.disk_full and self._gates.disk_shortage():
            self._board.requeue([job])
        else:
            self._board.finish(job, State.FAILED, failure.cause)
        worker.job_id = None
        # After trouble on the rig, neither PortAudio's state nor a command's children can be trusted.
        if worker.lane is Lane.RIG or worker.deadline:
            self._remove(worker)

    def _bury(self, worker: Worker) -> None:
        ending = self._remove(worker)
        if worker.job_id is None:
            return
        job = self._board.jobs[worker.job_id]
        self.turns.settle(job)
        job = replace(job, crashes=job.crashes + 1)
        if job.crashes < MOST_WORKER_DEATHS:
            self._board.requeue([job])
        else:
            cause = (
                f"The {job.step} step's process died {job.crashes} times, last with {ending}. "
                "Look in the daemon's log, and check that the machine has memory to spare."
            )
            self._board.finish(job, State.FAILED, cause)

    def _remove(self, worker: Worker) -> str:
        self.workers.remove(worker)
        return worker.kill()
