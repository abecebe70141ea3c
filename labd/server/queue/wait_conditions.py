"""Everything that can make a job wait, each with its reason."""

import shutil
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from labd.errors import Message
from labd.inventory.schema import Inventory, Patch
from labd.jobs.kinds import KINDS, RECORDING_STEPS, STEPS
from labd.jobs.kinds.calibrations import Calibrations, patch_in
from labd.jobs.kinds.description import Sources
from labd.jobs.kinds.rigs import rig_of
from labd.jobs.kinds.task import Lane, Pool
from labd.protocol.replies import Booking, Job, State, WaitKind
from labd.queue_policy.bookings import clashes, describe, sharing_note
from labd.queue_policy.estimates import rig_seconds
from labd.queue_policy.manual_setup import ManualSetup, Wait, needs_bypass
from labd.server.queue.booked_devices import BookedDevices
from labd.server.queue.job_queue import JobQueue
from labd.server.queue.outages import Outages

# A device that nothing has used for this long may have been switched off.
_STAYS_WARM_S = 3600.0
_UNKNOWN_VOLTS = Wait(
    WaitKind.CALIBRATION,
    Message("the output's volts are unknown, so no level is safe for the device; state or measure them", "give-volts"),
)


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def _with_operator_steps(jobs: list[Job], reasons: dict[str, Wait]) -> dict[str, Wait]:
    """Whoever follows a job that waits for a sweep should hear when that waits for them."""
    asking = {
        job.sweep for job in jobs if job.sweep and (wait := reasons.get(job.id)) and wait.kind is WaitKind.OPERATOR
    }
    return {
        job.id: Wait(WaitKind.SWEEP, Message(f"{wait.text}, which need an operator", "operate", sweep=job.after_sweep))
        for job in jobs
        if job.after_sweep in asking and (wait := reasons.get(job.id)) and wait.kind is WaitKind.SWEEP
    }


class WaitConditions:
    def __init__(self, queue: JobQueue, inventory: Inventory, free_bytes: Callable[[], int]) -> None:
        self._queue = queue
        self.free_bytes = free_bytes
        self._warmth: dict[str, tuple[float, float]] = {}
        """For each device, when it will be warm and when it was last wanted."""
        self.outages = Outages(queue)
        self._disk_is_full = False
        self._lacks_volts = False
        self.inventory = inventory
        self.booked_devices = BookedDevices(queue)
        self.refresh()

    def use(self, inventory: Inventory) -> None:
        """Switches to a reloaded inventory. A device whose interface, patch or knobs changed must be confirmed anew."""
        old, new = (
            {name: (i.interface_of(d.rig).identity, d.patch, d.knobs) for name, d in i.devices.items()}
            for i in (self.inventory, inventory)
        )
        self._queue.set_positions({n: knobs for n, knobs in self._queue.positions.items() if old.get(n) == new.get(n)})
        self.inventory = inventory
        self._queue.inventory_devices = frozenset(inventory.devices)
        self._queue.move_to_rigs(list(inventory.lab.rigs))
        self.outages.retry_now()
        self.refresh()

    def refresh(self) -> None:
        """Call this when the calibrations or the bypassed devices have changed."""
        self.manual_setup = ManualSetup(self.inventory, self._queue.bypassed)
        self.calibrations = {
            rig: Calibrations.stored_in(self._queue.catalogue, interface)
            for rig, interface in self.inventory.lab.rigs.items()
        }

    def sources(self, inventory: Inventory) -> Sources:
        return Sources(self._queue, inventory, self.calibrations, self._queue.clock.now(), KINDS)

    def lane(self, job: Job) -> Lane:
        """Return the line in which the job's present step waits for a worker."""
        step = STEPS[job.step]
        may_use_cluster = step.may_use_cluster
        pool = step.pool
        if pool is Pool.RIG:
            if rig := rig_of(job, self.inventory):
                return Lane(pool, rig)
            device = self.inventory.devices.get(job.device)
            may_use_cluster = device is not None and device.may_use_cluster
            pool = Pool.SOFTWARE
        return Lane(Pool.CLUSTER if may_use_cluster and self.inventory.lab.compute.cluster else pool)

    def resource(self, job: Job) -> str | None:
        """Return what the job needs that can become unavailable, and come back."""
        lane = self.lane(job)
        return "cluster" if lane.pool is Pool.CLUSTER else lane.rig and self.inventory.of_rig("interface", lane.rig)

    def disk_shortage(self, extra_bytes: int = 0) -> str | None:
        free_mib = (self.free_bytes() - extra_bytes) >> 20
        least_mib = self.inventory.lab.storage.min_free_mib
        if free_mib >= least_mib:
            return None
        return Message(f"the disk has under {least_mib} MiB free (storage.min_free_mib); make room", "make-room")

    def holds(self) -> list[str]:
        """Return what is stopping whole groups of jobs now."""
        paths = [(rig, None) for rig in self.calibrations]
        patched = [(device.rig, device.patch) for device in self.inventory.devices.values() if device.rig]
        failures = dict.fromkeys(self._bad_calibration(*path) for path in dict.fromkeys([*paths, *patched]))
        return [*self.outages.holds(), *filter(None, (*failures, self.disk_shortage() if self._disk_is_full else None))]

    def _bad_calibration(self, rig: str, patch: Patch | None) -> str | None:
        check = self.calibrations[rig].failure(patch)
        if check is None:
            return None
        device = check.options["device"] if patch_in(check) else None
        subject = self.inventory.of_rig(f"calibration {check.id}", rig)
        return Message(f"{subject} failed; fix the cause, and calibrate again", "calibrate", device=device)

    def reasons(self, jobs: list[Job]) -> dict[str, Wait]:
        """Return why each job cannot start, by id. `jobs` come in their order of turn."""
        now = self._queue.clock.now()
        shortage = self._watch_disk()
        measuring = {job.sweep for job in jobs if job.sweep and job.step in RECORDING_STEPS}
        bookings = [booking for booking in self._queue.bookings.values() if booking.end > now]
        reasons = {}
        for job in jobs:
            if job.state is State.RUNNING:
                continue
            if job.paused:
                by = f" by {job.paused_by}" if job.paused_by not in (None, job.user) else ""
                reasons[job.id] = Wait(WaitKind.PAUSE, Message(f"paused{by} until it is resumed", "resume", job=job.id))
            elif (rig := self.lane(job).rig) in self._queue.paused_rigs:
                reasons[job.id] = Wait(WaitKind.PAUSE, Message(f"the rig {rig} is paused", "resume-rig", rig=rig))
            elif job.not_before and job.not_before > now:
                reasons[job.id] = Wait(WaitKind.TIME, f"starts at {job.not_before.isoformat(' ', 'seconds')}")
            elif job.after_sweep in measuring:
                reasons[job.id] = Wait(WaitKind.SWEEP, f"needs the measurements of sweep {job.after_sweep}")
            elif awaited := [one for one in job.result.get("awaited", []) if one in self._queue.jobs]:
                reasons[job.id] = Wait(WaitKind.SWEEP, f"needs job {awaited[0]}{' and others' * (len(awaited) > 1)}")
            elif STEPS[job.step].rig and (problem := self.inventory.why_unavailable(job.device)):
                reasons[job.id] = Wait(WaitKind.NETLIST, problem)
            elif shortage:
                reasons[job.id] = Wait(WaitKind.DISK, shortage)
            elif reason := self._held_by_calibration(job) or self._booked(job, bookings, now):
                reasons[job.id] = reason
        self._tell_of_volts(_UNKNOWN_VOLTS in reasons.values())
        due = [job for job in jobs if STEPS[job.step].pool is Pool.RIG and job.id not in reasons]
        reasons |= self._ask_operator(due)
        reasons |= _with_operator_steps(jobs, reasons)
        ready = [job for job in jobs if job.state is not State.RUNNING and job.id not in reasons]
        reasons |= {job.id: reason for job in ready if (reason := self._cold(job))}
        if self.outages:
            wanted = {job.id: self.resource(job) for job in ready if job.id not in reasons}
            reasons |= self.outages.waits(wanted, set(map(self.resource, self._queue.running())))
        return reasons

    def _watch_disk(self) -> str | None:
        shortage = self.disk_shortage()
        if bool(shortage) != self._disk_is_full:
            self._disk_is_full = bool(shortage)
            text = f"Jobs are waiting: {shortage}." if shortage else "The disk has room again."
            self._queue.announce("held" if shortage else "released", text=text)
        return shortage

    def _tell_of_volts(self, lacks_volts: bool) -> None:
        if lacks_volts and not self._lacks_volts:
            self._queue.announce("held", text=f"Jobs are waiting: {_UNKNOWN_VOLTS.text}.")
        self._lacks_volts = lacks_volts

    def _held_by_calibration(self, job: Job) -> Wait | None:
        use = STEPS[job.step].rig
        rig = self.lane(job).rig or ""
        if not (use and use.held_by and rig in self.calibrations):
            return None
        interface = self.inventory.interface_of(rig)
        if not self.calibrations[rig].volts.known(interface):
            return _UNKNOWN_VOLTS
        if not self.calibrations[rig].has_failures:
            return None
        if use.held_by == "patch":
            problem = self._bad_calibration(rig, self.inventory.patch_of(job.device))
        else:
            problem = self._bad_calibration(rig, None) if interface.loopback else None
        return Wait(WaitKind.CALIBRATION, problem) if problem else None

    def _booked(self, job: Job, bookings: list[Booking], now: datetime) -> Wait | None:
        """Somebody else's booking that the job would start in, or run into."""
        if not bookings or job.is_lab_check or STEPS[job.step].pool is not Pool.RIG:
            return None
        end = now + timedelta(seconds=rig_seconds(job, self.inventory, at_worst=True))
        for booking in clashes(bookings, self.manual_setup.scope(job.device, self.lane(job).rig), now, end):
            if booking.user != job.user:
                return Wait(WaitKind.BOOKING, describe(booking) + sharing_note(booking, job.device))
        return None

    def _ask_operator(self, due: list[Job]) -> dict[str, Wait]:
        review = self.manual_setup.review(due, self.booked_devices.trusted_positions(self.manual_setup, due))
        to_bypass = {job.device for job in review.asked if needs_bypass(job)}
        self.record_setup(review.positions, self._queue.bypassed | to_bypass)
        return review.reasons

    def record_setup(self, positions: dict[str, dict[str, float | str]], bypassed: set[str]) -> None:
        changed = bypassed != self._queue.bypassed
        self._queue.set_positions(positions, bypassed)
        if changed:
            self.refresh()

    def _cold(self, job: Job) -> Wait | None:
        """Make the job wait for the device to warm up, counted from when a job is first ready for it."""
        device = self.inventory.devices.get(job.device)
        use = STEPS[job.step].rig
        if not (device and device.warm_up_s and use and use.measures_setting):
            return None
        now = self._queue.clock.monotonic()
        warm_at, wanted_at = self._warmth.get(job.device, (0.0, float("-inf")))
        if now - wanted_at > _STAYS_WARM_S:
            warm_at = now + device.warm_up_s
        self._warmth[job.device] = (warm_at, max(now, warm_at))
        return (
            Wait(WaitKind.WARM_UP, f"{job.device} is warming up for {device.warm_up_s:g} s") if now < warm_at else None
        )
