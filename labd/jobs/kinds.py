"""The tables of job kinds and steps. The daemon reads them without importing the steps themselves."""

from enum import StrEnum

from msgspec import Struct

from labd.inventory.schema import Device, Lab
from labd.jobs.calibrations import OutputVolts
from labd.protocol.replies import Artifact, Job, Result


class Lane(StrEnum):
    """A group of workers. Short analyses have their own, so they never queue behind a fit."""

    RIG = "rig"
    FIT = "fit"
    ANALYSIS = "analysis"
    CLUSTER = "cluster"


class Step(Struct, frozen=True):
    lane: Lane
    module: str


STEPS = {
    "measure": Step(Lane.RIG, "labd.jobs.measure"),
    "calibration": Step(Lane.RIG, "labd.jobs.calibration"),
    "time-variance": Step(Lane.RIG, "labd.jobs.time_variance"),
    "rig-check": Step(Lane.RIG, "labd.jobs.rig_check"),
    "level": Step(Lane.RIG, "labd.jobs.level"),
    "import": Step(Lane.ANALYSIS, "labd.jobs.import_pair"),
    "classify": Step(Lane.ANALYSIS, "labd.jobs.classify"),
    "fit": Step(Lane.FIT, "labd.jobs.fit"),
    "join": Step(Lane.FIT, "labd.jobs.join"),
    "evaluate": Step(Lane.ANALYSIS, "labd.jobs.evaluate"),
    "stimulus": Step(Lane.ANALYSIS, "labd.jobs.stimulus"),
    "report": Step(Lane.ANALYSIS, "labd.jobs.report"),
    "export": Step(Lane.ANALYSIS, "labd.jobs.export"),
    "listening-test": Step(Lane.ANALYSIS, "labd.jobs.listening_test"),
    "ratings": Step(Lane.ANALYSIS, "labd.jobs.ratings"),
    "render": Step(Lane.ANALYSIS, "labd.jobs.render"),
}

# A job's steps. Most kinds have just the one that they are named for.
KINDS: dict[str, tuple[str, ...]] = {name: (name,) for name in STEPS} | {
    "run": ("measure", "classify", "fit", "evaluate"),
    "fit": ("classify", "fit", "evaluate"),
    "join": ("join", "evaluate"),
}


class Preparation(Struct, tag=True):
    """For a spare rig worker: a session at this rate is likely to come."""

    sample_rate: int


class Task(Struct, kw_only=True, tag=True):
    """All that a worker needs to take a job's next step."""

    job: Job
    state_folder: str
    inventory_folder: str
    lab: Lab
    device: Device | None
    threads: int
    calibration: Artifact | None = None
    """The one in force for the job's patch."""
    loopback_calibration: Artifact | None = None
    volts: OutputVolts = OutputVolts()
    meter_tone: float | None = None
    """The share of full scale at which the last tone for a meter was played."""
    wired: list[Device] = []
    """For the checks of the interface: the devices that it plays into."""
    # What `labd.server.inputs` looked up for this step.
    artifacts: list[Artifact] = []
    jobs: list[Job] = []
    title: str = ""


class Progress(Struct, tag=True):
    fraction: float
    activity: str
    peaks_dbfs: dict[int, float] = {}


class Failure(Struct, tag=True):
    """With `away` or `disk_full`, the job waits for better times instead of failing."""

    cause: str
    away: bool = False
    disk_full: bool = False


class Deadline(Struct, tag=True):
    """Kill the worker and take `failure` for its report, unless it sends another deadline within `seconds`."""

    seconds: float = 0.0
    failure: Failure | None = None


class Outcome(Struct, tag=True):
    """A finished step. `last` ends the job here; `retire` asks for a fresh process for the next task."""

    result: Result
    artifacts: list[Artifact] = []
    last: bool = False
    retire: bool = False


Report = Progress | Deadline | Outcome | Failure
