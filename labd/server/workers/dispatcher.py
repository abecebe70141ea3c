"""Hands the jobs' steps to workers, and records what comes back."""

import logging
import shutil
import sqlite3
from collections.abc import Callable, Sequence

import msgspec
from msgspec.structs import replace

from labd.errors import LabError, printable
from labd.jobs.kinds import CLASSIFY, KINDS, STEPS
from labd.jobs.kinds.rigs import rig_facts
from labd.jobs.kinds.task import Deadline, Failure, Lane, Outcome, Pool, Progress, Task, WorkerMessage
from labd.platform.cpu import usable_cores
from labd.protocol.replies import INTERFACE, Job, State
from labd.protocol.requests import JobRequest
from labd.queue_policy.manual_setup import Wait
from labd.server.queue.fair_share import FairShare
from labd.server.queue.job_queue import JobQueue
from labd.server.queue.wait_conditions import WaitConditions
from labd.server.workers.process import Worker
from labd.server.workers.roster import Roster
from labd.store.catalogue import STORAGE_ERRORS
from labd.store.layout import StateFolder

log = logging.getLogger(__name__)
MOST_WORKER_DEATHS = 3
# Planning looks at every unfinished job, so a burst of submits shares one pass.
_PLANNING_INTERVAL_S = 0.02
_MOST_TIME_PLANNING = 0.1
_IDLE_INTERVAL_S = 1.0


def _with_wait(job: Job, wait: Wait | None) -> Job:
    if wait is None:
        return replace(job, state=State.QUEUED, reason=None, reason_kind=None, instruction=None)
    return replace(job, state=State.WAITING, reason=wait.text, reason_kind=wait.kind, instruction=wait.instruction)


class Dispatcher:
    def __init__(
        self,
        queue: JobQueue,
        state: StateFolder,
        waits: WaitConditions,
        measurements_for: Callable[[Job, Sequence[JobRequest]], list[Job]],
        spawn: Callable[[Lane], Worker] = Worker,
    ) -> None:
        self.roster = Roster(queue, spawn)
        self.workers = self.roster.workers
        self._queue = queue
        self._state = state
        self._waits = waits
        self._measurements_for = measurements_for
        self._planned_at = float("-inf")
        self._interval_s = _PLANNING_INTERVAL_S
        self._meter_tones = queue.catalogue.fact("meter tones", dict[str, float], {})
        self.fair_share = FairShare(queue, waits)

    def tick(self) -> float:
        """Does whatever is due, and returns the seconds until it should be called again."""
        queue = self._queue
        now = self._queue.clock.monotonic()
        for worker in list(self.workers):
            if worker.deadline and worker.deadline[0] <= now:
                self._fail(worker, worker.deadline[1])
        self.roster.remove_overdue()
        # Time alone can end a wait, or fill the disk.
        if now - self._planned_at >= (self._interval_s if queue.changed else max(_IDLE_INTERVAL_S, self._interval_s)):
            self._plan()
            for holder in list(self.roster.holders.values()):
                self.roster.dismiss(holder)
            self._planned_at = queue.clock.monotonic()
            self._interval_s = max(_PLANNING_INTERVAL_S, min(2.0, (self._planned_at - now) / _MOST_TIME_PLANNING))
            queue.changed = False
        return _PLANNING_INTERVAL_S if queue.changed else _IDLE_INTERVAL_S

    def hear(self, worker: Worker) -> None:
        """Acts on what a worker has sent. What makes no sense fails its job, and nothing else."""
        job_id = worker.job_id
        try:
            reports = worker.read()
            if reports is None:
                self._handle_death(worker)
            for report in reports or ():
                self._act_on(worker, report)
        except STORAGE_ERRORS:
            raise
        except msgspec.ValidationError as error:
            cause = f"it gave a figure that is not a finite number, or the like ({error})"
        except Exception as error:
            log.exception("a worker's report could not be used")
            cause = f"labd could not use its report ({error!r})"
        else:
            return
        if worker in self.workers:
            self.roster.remove(worker)
        self._abandon(job_id, cause)

    def _act_on(self, worker: Worker, report: WorkerMessage) -> None:
        assert worker.job_id
        match report:
            case Progress(fraction):
                self._queue.report_progress(worker.job_id, report)
                if fraction > 0:
                    self._keep_spare(worker)
            case Deadline(seconds, failure):
                worker.deadline = (self._queue.clock.monotonic() + seconds, failure) if failure else None
                # It comes as every take starts and ends.
                if self._is_hardware(worker.lane):
                    worker.tell_succession(self._has_session_ready(worker.lane))
            case Failure():
                self._fail(worker, report)
            case Outcome():
                self._complete(worker, self._queue.jobs[worker.job_id], report)

    def _abandon(self, job_id: str | None, cause: str) -> None:
        if job := self._queue.jobs.get(job_id or ""):
            self.stop(job)
            advice = "Check the audio or the model that it was given, and the daemon's log."
            self._queue.finish(job, State.FAILED, printable(f"The {job.step} step failed: {cause}. {advice}"))

    def stop(self, job: Job) -> None:
        """Kills the worker that is running `job`, if any, and drops its unfinished work."""
        self.fair_share.settle(job)
        for worker in [worker for worker in self.workers if worker.job_id == job.id]:
            self.roster.remove(worker)
        shutil.rmtree(self._state.work / job.id, ignore_errors=True)

    def shut_down(self) -> None:
        for worker in list(self.workers):
            self.roster.remove(worker)

    def _plan(self) -> None:
        queue = self._queue
        self._interrupt_long_steps()
        jobs = self.fair_share.all_ordered()
        reasons = self._waits.reasons(jobs)
        moved = [
            _with_wait(job, wait)
            for job in jobs
            if job.state is not State.RUNNING
            and (job.reason, job.reason_kind)
            != ((wait.text, wait.kind) if (wait := reasons.get(job.id)) else (None, None))
        ]
        if moved:
            queue.save(moved)
        due = (job for job in queue.jobs.values() if job.state is State.QUEUED and (job.is_view or not queue.paused))
        for lane, ready in self.fair_share.by_lane(due).items():
            for _ in range(self.fair_share.capacity(lane) - self.roster.count_busy(lane)):
                ready = ready if lane.rig else self._with_free_devices(ready)
                short = [job for job in ready if not STEPS[job.step].is_long]
                if not ready or (not short and self._is_fit_imminent()):
                    break
                job = self.fair_share.take(lane, short or ready)
                ready.remove(job)
                try:
                    self._start(job, lane)
                except sqlite3.OperationalError:
                    raise
                except Exception as error:
                    log.exception("job %s could not be started", job.id)
                    self._abandon(job.id, f"it could not be started ({error!r})")

    def _with_free_devices(self, ready: list[Job]) -> list[Job]:
        """Leave out the jobs whose device is at work and may not bear running twice, as a program may not."""
        devices = self._waits.inventory.devices
        busy = {job.device for job in self._queue.running() if STEPS[job.step].rig and job.device in devices}
        single = {name for name in busy if devices[name].command or devices[name].has_actuators}
        return [job for job in ready if not (STEPS[job.step].rig and job.device in single)]

    def _is_fit_imminent(self) -> bool:
        return any(job.step == CLASSIFY.name for job in (*self._queue.queued(), *self._queue.running()))

    def _interrupt_long_steps(self) -> None:
        """Requeue those that are paused, or whose worker another step needs. They go on from their checkpoints."""
        queue = self._queue
        if not (long := [worker for worker in self.workers if worker.job_id and self._is_long(worker.job_id)]):
            return
        short = self.fair_share.by_lane(job for job in queue.queued() if not self._is_long(job.id))
        for worker in long:
            job = queue.jobs[str(worker.job_id)]
            free = self.fair_share.capacity(worker.lane) - self.roster.count_busy(worker.lane)
            # One on a cluster takes no core of this computer.
            if worker.lane.pool is Pool.FIT and (queue.paused or job.paused or len(short[worker.lane]) > free):
                self.fair_share.settle(job)
                self.roster.remove(worker)
                queue.requeue([job])

    def _is_long(self, job_id: str) -> bool:
        return STEPS[self._queue.jobs[job_id].step].is_long

    def _start(self, job: Job, lane: Lane) -> None:
        inventory = self._waits.inventory
        is_on_rig = lane.pool is Pool.RIG
        try:
            facts = rig_facts(job, inventory, self._waits.calibrations, is_on_rig)
            inputs = STEPS[job.step].find_inputs(job, self._waits.sources(inventory))
        except LabError as error:
            self.fair_share.settle(job)
            self._queue.finish(job, State.FAILED, error.message)
            return
        job = replace(
            job, state=State.RUNNING, is_on_rig=is_on_rig, started_at=job.started_at or self._queue.clock.now()
        )
        self._queue.save([job])
        task = Task(
            job=job,
            state_folder=str(self._state.root),
            inventory_folder=inventory.folder,
            threads=max(1, usable_cores() // self.fair_share.capacity(Lane(Pool.FIT))),
            meter_tone=self._meter_tones.get(self._meter_key(job, lane)),
            is_only_step=len(KINDS[job.kind].steps) == 1,
            inputs=inputs,
            **facts,
        )
        is_session = self._is_hardware(lane)
        worker = self.roster.for_session(lane, task.lab.interface) if is_session else self.roster.idle(lane)
        worker.begin(task)

    def _meter_key(self, job: Job, lane: Lane) -> str:
        return f"{job.device} on {self._waits.inventory.interface_of(lane.rig).identity}"

    def _complete(self, worker: Worker, job: Job, outcome: Outcome) -> None:
        if missing := [made.id for made in outcome.artifacts if not self._state.pending(made.id).exists()]:
            self._abandon(job.id, f"its file {self._state.pending(missing[0])} is gone")
            return
        self._waits.outages.note_available(self._waits.resource(job))
        self.fair_share.settle(job)
        result = outcome.added_to(job.result)
        job = replace(
            job, result=result, problems=job.problems + outcome.problems, is_on_rig=False, crashes=0, interruptions=0
        )
        if tone := result.get("figures", {}).get("tone_of_full_scale"):
            # The meter's reading comes in another request, and means nothing without this.
            self._meter_tones[self._meter_key(job, worker.lane)] = tone
            self._queue.set_fact("meter tones", self._meter_tones)
        next_step = KINDS[job.kind].step_after(job)
        # The catalogue first, the rename second: a crash between them is repaired at the next start.
        if outcome.to_measure:
            self._queue_round(job, outcome)
        elif next_step and not outcome.last:
            self._queue.requeue([replace(job, step=next_step.name)], outcome.artifacts)
        else:
            self._queue.finish(replace(job, progress=1.0), State.DONE, artifacts=outcome.artifacts)
        for artifact in outcome.artifacts:
            self._state.publish(artifact.id)
        if any(artifact.device == INTERFACE for artifact in outcome.artifacts):
            self._waits.refresh()
        worker.job_id = worker.deadline = None
        shutil.rmtree(self._state.work / job.id, ignore_errors=True)
        if outcome.retire and self._has_session_ready(worker.lane):
            self.roster.holders[worker.lane] = worker
        elif outcome.retire:
            self.roster.dismiss(worker)

    def _queue_round(self, job: Job, outcome: Outcome) -> None:
        try:
            measurements = self._measurements_for(job, outcome.to_measure)
        except LabError as error:
            self._queue.finish(job, State.FAILED, error.message, outcome.artifacts)
        else:
            self._queue.requeue([job, *measurements], outcome.artifacts)

    def _is_hardware(self, lane: Lane) -> bool:
        return lane.rig is not None and self._waits.inventory.interface_of(lane.rig).is_physical

    def _has_session_ready(self, lane: Lane) -> bool:
        is_due = any(self._waits.lane(job) == lane for job in self._queue.queued())
        return is_due and self._is_hardware(lane) and not self._queue.paused

    def _keep_spare(self, worker: Worker) -> None:
        """Start a spare process for the next hardware session, so that it loads while this one records."""
        if self._is_hardware(worker.lane):
            self.roster.idle(worker.lane).prepare(self._waits.inventory.interface_of(worker.lane.rig).sample_rate)

    def _fail(self, worker: Worker, failure: Failure) -> None:
        assert worker.job_id
        job = self._queue.jobs[worker.job_id]
        self.fair_share.settle(job)
        if failure.unavailable and (resource := self._waits.resource(job)):
            self._waits.outages.note_unavailable(resource, failure.cause)
            shutil.rmtree(self._state.work / job.id, ignore_errors=True)
            self._queue.requeue([job])
        elif self._waits.disk_shortage():
            # Libraries report a full disk in many ways, so any failure is tried again once there is room.
            self._queue.requeue([job])
        else:
            self._waits.outages.note_available(self._waits.resource(job))
            self._queue.finish(replace(job, problems=job.problems + failure.problems), State.FAILED, failure.cause)
        worker.job_id = None
        # After trouble on the rig, neither PortAudio's state nor a command's children can be trusted.
        if STEPS[job.step].rig or worker.deadline:
            self.roster.remove(worker)

    def _handle_death(self, worker: Worker) -> None:
        ending = self.roster.remove(worker)
        if worker.job_id is None:
            return
        job = self._queue.jobs[worker.job_id]
        self.fair_share.settle(job)
        job = replace(job, crashes=job.crashes + 1)
        if job.crashes < MOST_WORKER_DEATHS:
            self._queue.requeue([job])
        else:
            cause = (
                f"The {job.step} step's process died {job.crashes} times, last with {ending}. "
                "Look in the daemon's log, and check that the machine has memory to spare."
            )
            self._queue.finish(job, State.FAILED, cause)
