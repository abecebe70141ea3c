"""What passes between the daemon and a worker: a task one way, and progress and the outcome the other."""

from enum import StrEnum
from typing import Any, NamedTuple

from msgspec import Struct, field

from labd.inventory.schema import Device, LabConfig
from labd.jobs.kinds.calibrations import OutputVolts
from labd.protocol.problems import Problem
from labd.protocol.replies import Artifact, Job, Result
from labd.protocol.requests import Characterise, Knobs, Measure


class Pool(StrEnum):
    """A group of workers. Short analyses have their own, so they never queue behind a fit.

    Each rig has a pool of one. A step for a rig runs in `SOFTWARE` or `CLUSTER` if its device needs no rig.
    """

    RIG = "rig"
    SOFTWARE = "software"
    FIT = "fit"
    ANALYSIS = "analysis"
    CLUSTER = "cluster"


class Lane(NamedTuple):
    """A line of jobs that take turns at the same workers."""

    pool: Pool
    rig: str | None = None


class Preparation(Struct, tag=True):
    """For a spare rig worker: a session at this rate is likely to come."""

    sample_rate: int


class Succession(Struct, tag=True):
    """For a worker in a hardware session: whether another one is ready to follow at once."""

    is_followed: bool


class Dismissal(Struct, tag=True):
    """For an idle worker: exit in good order. A JACK server stalls for seconds on a client that is killed."""


class Unit(Struct, kw_only=True):
    """What a datasheet is of, or is compared with."""

    device: str
    stored: list[Artifact]
    """Newest first."""
    knobs: Knobs = {}
    """As far as the request says where the knobs of its own setting stand."""
    wanted: list[Knobs] = []
    """For a device that may be measured: its own setting, and then those for each knob."""
    tried: list[Job] = []
    """The datasheet's own measurements of it so far."""


class Inputs(Struct, kw_only=True):
    """What the daemon looked up in the catalogue for a step. Each step has only its own."""

    is_for_knob_model: bool = False
    """For a session: whether only a model with knobs will be fitted on it."""
    baseline: Artifact | None = None
    """For a drift check."""
    unverified_captures: list[Artifact] = []
    """For a calibration: those that become suspect if it fails."""
    captures_to_join: list[Artifact] = []
    """Newest first."""
    captures_passed_over: int = 0
    """For a join: how many more there are, whose other knobs stand elsewhere."""
    tried_settings: list[Knobs] = []
    """For an exploration: all that it has had measured, with or without success."""
    neighbours: list[Artifact] = []
    """For a fit: models of the nearest other settings, to start from if they are still there."""
    units: list[Unit] = []
    """For a datasheet: its subject, and any other."""
    listening_test: Artifact | None = None
    earlier_ratings: Artifact | None = None
    exported: Artifact | None = None
    choice: Result = field(default_factory=Result)
    """What the exported artifact's name was taken for."""
    presets: dict[str, Knobs] = {}
    """For an export: the measured settings that have tags, by those."""
    deleted_captures: dict[str, Artifact] = {}
    """Those that a model to be scored was fitted on, where they played nothing but labd's own stimuli."""
    rows: list[dict[str, Any]] = []
    """Of a CSV file."""
    # What a report or a pack lists.
    title: str = ""
    jobs: list[Job] = []
    artifacts: list[Artifact] = []
    jobs_left_out: dict[str, int] = {}
    """How many there are in each state."""
    checks_left_out: int = 0

    def needed_ids(self) -> list[str]:
        """Return the ids of the artifacts that must not be deleted while the job is unfinished."""
        single = (self.baseline, self.listening_test, self.earlier_ratings, self.exported)
        shown = (artifact for unit in self.units for artifact in unit.stored)
        return [artifact.id for artifact in (*single, *self.captures_to_join, *self.artifacts, *shown) if artifact]


class Task(Struct, kw_only=True, tag=True):
    """All that a worker needs to take a job's next step."""

    job: Job
    state_folder: str
    inventory_folder: str
    lab: LabConfig
    device: Device | None
    threads: int
    calibration: Artifact | None = None
    """The one in force for the job's patch."""
    loopback_calibration: Artifact | None = None
    volts: OutputVolts = OutputVolts()
    meter_tone: float | None = None
    """The share of full scale at which the last tone for a meter was played."""
    wired: list[Device] = []
    """For a step on the rig: the devices that the interface plays into."""
    is_only_step: bool = True
    """Whether the step is what the user asked for, and not a part of a longer job."""
    inputs: Inputs = field(default_factory=Inputs)


class Progress(Struct, tag=True):
    fraction: float
    activity: str
    peaks_dbfs: dict[int, float] = {}
    fit_error: float | None = None


class Failure(Struct, tag=True):
    """A step that did not finish. With `unavailable`, the job waits for what it needs instead of failing."""

    cause: str
    unavailable: bool = False
    problems: list[Problem] = []


class Deadline(Struct, tag=True):
    """Kill the worker and take `failure` for its report, unless it sends another deadline within `seconds`."""

    seconds: float = 0.0
    failure: Failure | None = None


class Outcome(Struct, tag=True):
    """A finished step. `last` ends the job here; `retire` says that the process has loaded the audio system.

    With `to_measure`, those are queued in the job's sweep, and the step runs again after them.
    `withdrawn` has the earlier steps' warnings that no longer hold.
    """

    result: Result
    artifacts: list[Artifact] = []
    last: bool = False
    retire: bool = False
    to_measure: list[Measure | Characterise] = []
    withdrawn: list[str] = []
    problems: list[Problem] = []
    """The codes and facts of the warnings, which a worker fills in as it sends them."""

    def added_to(self, earlier: Result) -> Result:
        kept = (text for text in earlier["warnings"] if text not in self.withdrawn)
        warnings = dict.fromkeys([*kept, *self.result.get("warnings", [])])
        return earlier | self.result | Result(warnings=list(warnings))


WorkerMessage = Progress | Deadline | Outcome | Failure
DaemonMessage = Task | Preparation | Succession | Dismissal
