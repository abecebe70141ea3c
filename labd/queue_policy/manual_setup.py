"""What a person has set up on the bench, and which jobs must therefore wait."""

from collections.abc import Iterable
from dataclasses import dataclass

from labd.errors import Message
from labd.inventory.schema import Inventory
from labd.jobs.kinds import STEPS
from labd.protocol.knob_text import describe_knobs
from labd.protocol.replies import Job, State, WaitKind
from labd.protocol.requests import Knobs
from labd.queue_policy.bookings import Scope

Positions = dict[str, Knobs]
"""For each device known to be connected, the confirmed positions of its manual knobs."""
BYPASS: Knobs = {"(bypass)": "on"}


def needs_bypass(job: Job) -> bool:
    use = STEPS[job.step].rig
    return use is not None and use.needs_bypass


@dataclass(frozen=True)
class Wait:
    kind: WaitKind
    text: str
    instruction: str | None = None


@dataclass
class SetupReview:
    reasons: dict[str, Wait]
    """Why each job waits, by job id."""
    positions: Positions
    """The positions that can still be trusted."""
    asked: list[Job]


class ManualSetup:
    """`bypassed` names the devices that were put in bypass for a calibration, and not yet confirmed out of it."""

    def __init__(self, inventory: Inventory, bypassed: Iterable[str] = ()) -> None:
        self._devices = inventory.devices
        self._bypassed = set(bypassed)
        # Devices on one input take turns in it, so they count as one place on the bench.
        self._place = {
            name: f"input {device.patch.input} of {device.rig}" if device.patch else f"device {name}"
            for name, device in self._devices.items()
        }
        places = list(self._place.values())
        self._shares_input = {name for name, place in self._place.items() if places.count(place) > 1}
        self._manual = {name: device.manual_knobs for name, device in self._devices.items()}

    def scope(self, device: str | None, rig: str | None = None) -> Scope:
        """Return the device with those that must be unplugged to use it, or with no device all of the rig."""
        if device is None:
            return Scope(frozenset(name for name, one in self._devices.items() if one.rig == rig), rig)
        sharing = {name for name, place in self._place.items() if place == self._place.get(device)}
        own_rig = self._devices[device].rig if device in self._devices else rig
        return Scope(frozenset({device, *sharing}), own_rig or None)

    def needs_operator(self, device: str) -> bool:
        return bool(self._manual.get(device)) or device in self._shares_input or device in self._bypassed

    def involves_operator(self, job: Job) -> bool:
        return job.device in self._devices and (needs_bypass(job) or self.needs_operator(job.device))

    def manual_part(self, device: str, knobs: Knobs) -> Knobs:
        return {name: knobs[name] for name in self._manual.get(device, ()) if name in knobs}

    def wanted(self, job: Job) -> Knobs:
        return BYPASS if needs_bypass(job) else self.manual_part(job.device, job.knobs)

    def is_set_up(self, job: Job, positions: Positions) -> bool:
        return not self.involves_operator(job) or positions.get(job.device) == self.wanted(job)

    def confirm(self, positions: Positions, device: str, wanted: Knobs) -> Positions:
        elsewhere = {name: value for name, value in positions.items() if self._place.get(name) != self._place[device]}
        return elsewhere | {device: wanted}

    def review(self, jobs: Iterable[Job], positions: Positions) -> SetupReview:
        """Review the jobs for the rig that are running or due, given in their order of turn.

        Nobody is asked to touch a device while jobs at its present setting remain. Once somebody is asked, the
        knobs may move at any moment, so their old positions are forgotten.
        """
        jobs = [job for job in jobs if job.device in self._place]
        unready = {job.id: job for job in jobs if not self.is_set_up(job, positions)}
        in_use = {self._place[job.device] for job in jobs if job.id not in unready}
        asked: dict[str, Job] = {}
        reasons = {}
        for job in unready.values():
            place = self._place[job.device]
            if job.state is State.RUNNING:
                continue
            instruction = self.instruction(job)
            if place not in in_use and asked.setdefault(place, job) is job:
                text: str = Message(f"needs an operator: {instruction}", "confirm", job=job.id)
                reasons[job.id] = Wait(WaitKind.OPERATOR, text, instruction)
            else:
                text = f"needs an operator later, after other jobs: {instruction}"
                reasons[job.id] = Wait(WaitKind.OPERATOR_LATER, text, instruction)
        trusted = {name: knobs for name, knobs in positions.items() if self._place.get(name) not in asked}
        return SetupReview(reasons, trusted, list(asked.values()))

    def preparations(self, job: Job) -> list[str]:
        """Return what a person must do besides turning knobs."""
        steps = []
        if job.device in self._shares_input and (patch := self._devices[job.device].patch):
            steps.append(f"connect {job.device} from {patch}")
        if needs_bypass(job):
            steps.append(f"put {job.device} in bypass")
        elif job.device in self._bypassed:
            steps.append(f"take {job.device} out of bypass")
        return steps

    def instruction(self, job: Job) -> str:
        steps = self.preparations(job)
        if not needs_bypass(job) and (knobs := self.wanted(job)):
            steps.append(f"set {job.device} to {describe_knobs(knobs)}")
        return " and ".join(steps)

    def unattended_warning(self, job: Job) -> str | None:
        """Return a warning if a job that is to repeat by itself will need a person."""
        if not self.involves_operator(job):
            return None
        return (
            f"{job.device} is set by hand, so this will need a person whenever it does not already stand as "
            f"confirmed: {self.instruction(job)}."
        )
