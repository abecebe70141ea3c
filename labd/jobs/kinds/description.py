"""The terms in which a job kind is described."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from labd.inventory.schema import Inventory
from labd.jobs.kinds.calibrations import Calibrations
from labd.jobs.kinds.task import Inputs, Pool
from labd.protocol.replies import Job, Result
from labd.protocol.requests import JobRequest, Knobs
from labd.protocol.roles import Role
from labd.store.lookup import Records


@dataclass(frozen=True)
class Sources:
    """What a request is resolved against, and where a step's inputs are looked up."""

    records: Records
    inventory: Inventory
    calibrations: Mapping[str, Calibrations]
    """By rig."""
    now: datetime
    kinds: Mapping[str, "JobKind"]


@dataclass(frozen=True)
class Target:
    """What a request turns out to be about."""

    device: str = ""
    knobs: Knobs = field(default_factory=dict)
    result: Result = field(default_factory=Result)
    """The artifacts that the job starts from."""
    uploads: tuple[str, ...] = ()
    after_sweep: str | None = None
    sweep: str | None = None
    """One of its own, which it fills as it goes."""
    rig: str | None = None


@dataclass(frozen=True)
class RigUse:
    """How a step uses the rig."""

    audio_s: float = 15.0
    longest_audio_s: float = 15.0
    """With every rest that a device may need, but no retake."""
    timed_keys: tuple[str, ...] = ()
    """The request's keys whose seconds come on top."""
    measures_setting: bool = False
    """It records a device as its knobs stand, so the device warms up first, and knob changes count in the order."""
    needs_bypass: bool = False
    held_by: Literal["patch", "loopback", None] = "patch"
    """Whose failed calibration makes it wait. A patch is also held by the loopback's. Unknown volts hold both."""


@dataclass(frozen=True)
class Step:
    """A part of a job that one worker does. A restart repeats only the step that was cut short."""

    name: str
    module: str
    pool: Pool = Pool.ANALYSIS
    rig: RigUse | None = None
    may_use_cluster: bool = False
    is_long: bool = False
    """It keeps checkpoints, waits for all other steps in its pool, and is interrupted when one arrives."""
    is_needed: Callable[[Job], bool] = lambda job: True
    find_inputs: Callable[[Job, Sources], Inputs] = lambda job, sources: Inputs()

    @classmethod
    def on_rig(cls, name: str, module: str, use: RigUse, **others: Any) -> "Step":
        return cls(name, module, Pool.RIG, use, **others)


@dataclass(frozen=True)
class JobKind:
    request: type[JobRequest]
    steps: tuple[Step, ...]
    resolve: Callable[[Any, Sources], Target]
    """Takes the request. It raises `LabError` for whatever could only fail later."""
    least_role: Role = Role.MEMBER
    admin_action: Callable[[Any], str | None] = lambda request: None
    """If this very request takes an admin, what it would do: "it takes an admin to ..."."""
    is_check: bool = False
    """It goes ahead of its user's other jobs, and an admin's ahead of everybody's."""
    is_attended: bool = False
    """Somebody is standing at the rig for it, so it goes ahead of their other jobs."""
    is_view: Callable[[Any], bool] = lambda request: False
    """Whether this very request only shows something, to a person who is waiting for it."""
    is_reported: bool = False
    """It is the lab's work and appears in reports, unlike making a file of what is stored."""
    is_tallied: bool = False
    """It counts in the notice that the queue has finished."""
    fit_s: Callable[[dict[str, Any]], float] = lambda request: 0.0
    """How long a request keeps a fit's worker, unless it gives a budget."""

    @property
    def name(self) -> str:
        return str(self.request.__struct_config__.tag)

    def step_after(self, job: Job) -> Step | None:
        """Return the next step that the job needs."""
        names = [step.name for step in self.steps]
        return next((step for step in self.steps[names.index(job.step) + 1 :] if step.is_needed(job)), None)
