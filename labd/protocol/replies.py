"""What the daemon sends back."""

from datetime import datetime
from enum import StrEnum
from typing import Any, Literal, TypedDict

from msgspec import Struct, convert, structs

from labd.protocol.events import EVENT_DATA, EventData
from labd.protocol.problems import Problem
from labd.protocol.requests import Knobs

INTERFACE = "(interface)"
"""What calibrations are filed under, in place of a device."""
MAIN_RIG = "main"
"""The name of the rig that lab.toml's [interface] describes."""


class State(StrEnum):
    QUEUED = "queued"
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def finished(self) -> bool:
        return self in (State.DONE, State.FAILED, State.CANCELLED)


class WaitKind(StrEnum):
    """What a job is waiting for. Its `reason` says the same to people."""

    PAUSE = "pause"
    TIME = "time"
    SWEEP = "sweep"
    DISK = "disk"
    CALIBRATION = "calibration"
    BOOKING = "booking"
    OPERATOR = "operator"
    OPERATOR_LATER = "operator-later"
    WARM_UP = "warm-up"
    UNAVAILABLE = "unavailable"
    NETLIST = "netlist"


class Result(TypedDict, total=False):
    """What a job has produced so far."""

    capture: str
    captures: list[str]
    delay_samples: int
    classification: str
    category: str
    effect: str
    evidence: str
    also: list[str]
    settings: dict[str, Any]
    features: dict[str, float]
    distances: dict[str, float]
    model: str
    from_model: str
    trains_network: bool
    first_model: str
    models: list[str]
    awaited: list[str]
    across: list[str]
    exported: str
    taken: str
    family: str
    model_esr: float
    fit_s: float
    is_cut_short: bool
    evaluation: str
    esr: float
    esr_range: list[float]
    held_back_esr: float
    correlation: float
    mse: float
    spectral_distance_db: float
    noise_to_mask_db: float
    aliasing_db: float
    unshifted_esr: float
    lfo_phase: float
    lfo_rate_hz: float
    measured_esr: float
    left_out_esr: float
    worst_setting: Knobs
    listening_test: str
    ratings: str
    datasheet: str
    sources: list[str]
    """What a datasheet shows, with its own setting first."""
    against: str
    golden: str
    test: str
    serial: str
    check: str
    verdict: str
    figures: dict[str, Any]
    warnings: list[str]


class Job(Struct, kw_only=True):
    id: str
    kind: str
    state: State
    user: str
    device: str
    knobs: Knobs
    rig: str | None = None
    """The rig that it was queued for, if it needs one."""
    result: Result
    error: str | None = None
    reason: str | None = None
    reason_kind: WaitKind | None = None
    instruction: str | None = None
    """What an operator is to do, while the job waits for one."""
    problems: list[Problem] = []
    """The codes and facts of those of `error`, `reason` and the warnings that have some."""
    step: str
    progress: float = 0.0
    activity: str = ""
    is_on_rig: bool = False
    """Whether it is running, and has the rig."""
    peaks_dbfs: dict[int, float] = {}
    """By input, while a `level` or a `rig-check` runs."""
    priority: int = 0
    priority_by: str | None = None
    """Who last changed the priority."""
    is_lab_check: bool = False
    is_view: bool = False
    """Whether it only shows something. It then runs in a paused queue too, and is not listed once it has finished."""
    paused: bool = False
    paused_by: str | None = None
    sweep: str | None = None
    after_sweep: str | None = None
    crashes: int = 0
    interruptions: int = 0
    request: dict[str, Any]
    submitted_at: datetime
    not_before: datetime | None = None
    expected_start: datetime | None = None
    expected_end: datetime | None = None
    """Both only in the reply to `queue`, and to `preview` as if the lab were free."""
    started_at: datetime | None = None
    finished_at: datetime | None = None


class RigStatus(Struct, kw_only=True):
    name: str
    interface: str
    has_loopback: bool
    paused: bool
    output_volts: float | None
    """Peak volts at full scale, once metered or stated."""
    calibration: dict[str, Any] | None


class Status(Struct, kw_only=True):
    """`interface`, `has_loopback`, `output_volts` and `calibration` are those of the first of the `rigs`."""

    version: str
    pid: int
    lab: str
    interface: str
    has_loopback: bool
    state_folder: str
    paused: bool
    queued: int
    waiting: int
    running: list[Job]
    failed: list[Job] = []
    """The newest of those that failed in the last day, and have not been retried."""
    failed_count: int = 0
    holds: list[str]
    notes: list[str]
    """The bookings in force, and what was done to the caller's own."""
    warnings: list[str] = []
    problems: list[Problem] = []
    """The codes and facts of those of `holds` and `warnings` that have some."""
    output_volts: float | None = None
    rigs: list[RigStatus] = []
    user: str
    role: str
    calibration: dict[str, Any] | None
    last_event: int


class DeviceInfo(Struct, kw_only=True):
    id: str
    name: str
    kind: str
    knobs: dict[str, dict[str, Any]]
    needs_operator: bool
    confirmed: Knobs | None
    rig: str | None = None
    input: int | None = None
    output: int | None = None
    safe_input_volts: float = 1.0
    warm_up_s: float = 0.0
    notes: str = ""
    is_editable: bool = False
    """Whether `set_device` may change it."""
    unavailable: str | None = None
    """Why it cannot be measured."""
    discards: list[str] = []
    """Only in the reply to `confirm`: the running jobs whose sessions it discards."""


class LabSettings(Struct, kw_only=True):
    """What lab.toml says of the interfaces and the people."""

    folder: str
    rigs: dict[str, dict[str, Any]]
    access: dict[str, Any]
    users: dict[str, str]
    """The role of everybody who is named there, has a key or a token, or has changed something."""


class Tally(Struct):
    """How the lab's work went: the jobs by state, and the models that they made by the word for their score."""

    jobs: dict[str, int]
    scores: dict[str, int]


class OperatorStep(Struct, kw_only=True):
    """One set-up of a device by hand. Confirming `job` confirms it for every job that needs it."""

    job: str
    sweep: str | None
    sweep_steps: int
    """How many set-ups that sweep has in all."""
    device: str
    rig: str | None = None
    state: Literal["now", "later", "confirmed"]
    preparations: list[str]
    """Cables and footswitches, as phrases."""
    knobs: Knobs
    rig_s: float


class Parent(Struct):
    id: str
    kind: str
    sha256: str


class Deletion(Struct):
    """One request's deletion, which all its artifacts share. Once purged, an artifact's file is gone."""

    id: str
    user: str
    time: datetime
    is_purged: bool = False


class Clearance(Struct):
    """An admin's word that a capture is sound, whatever calibration failed after it."""

    user: str
    time: datetime
    reason: str


class Artifact(Struct, kw_only=True):
    """An artifact's provenance and headline figures. Its file holds all but the `INDEX_FIELDS`."""

    format_version: int
    id: str
    kind: str
    sha256: str
    parents: list[Parent]
    job: str
    user: str
    device: str
    knobs: Knobs
    started_at: datetime
    created_at: datetime
    host: str
    versions: dict[str, str]
    inventory_entry: dict[str, Any] | None
    interface: dict[str, Any] | None
    calibration: dict[str, Any] | None
    options: dict[str, Any]
    summary: dict[str, Any]
    suspect: str | None = None
    """Set when the next calibration failed."""
    cleared: Clearance | None = None
    tags: list[str] = []
    notes: str = ""
    deleted: Deletion | None = None
    family: str | None = None
    """Of a model, or of the one that an evaluation scores."""
    esr: float | None = None
    """An evaluation's, or a model's latest on the audio that its own captures held back."""


INDEX_FIELDS = ("suspect", "cleared", "tags", "notes", "deleted", "family", "esr")


def provenance_of(artifact: Artifact) -> dict[str, Any]:
    return {name: value for name, value in structs.asdict(artifact).items() if name not in INDEX_FIELDS}


class Row(Struct, kw_only=True):
    """An artifact in brief."""

    id: str
    kind: str
    device: str
    knobs: Knobs
    user: str
    created_at: datetime
    job: str
    sweep: str | None
    capture: str | None
    model: str | None
    family: str | None
    esr: float | None
    outcome: str | None
    """A capture's source, a classification's effect, or a check's verdict."""
    is_suspect: bool
    tags: list[str]
    notes: str
    deleted: Deletion | None


class SweepInfo(Struct, kw_only=True):
    id: str
    user: str
    devices: list[str]
    submitted_at: datetime
    jobs: dict[str, int]
    """How many are in each state."""


class Removal(Struct, kw_only=True):
    """What was deleted, undeleted or purged, or in a dry run would be."""

    id: str | None = None
    """Of a deletion: `undelete` takes it."""
    rows: list[Row]
    size_bytes: int
    kept: dict[str, str] = {}
    """What a prune passed over, by id, with the reason."""


class Share(Struct):
    count: int = 0
    size_bytes: int = 0


class Usage(Struct, kw_only=True):
    results: Share
    devices: dict[str, Share]
    kinds: dict[str, Share]
    users: dict[str, Share]
    trash: Share
    temporary_bytes: int
    catalogue_bytes: int
    free_bytes: int


class Lockout(Struct, kw_only=True):
    user: str
    locked_by: str
    time: datetime
    reason: str = ""


class Lineage(Artifact, kw_only=True):
    """An artifact with all that it was made from, nearest first."""

    path: str
    lineage: list[Artifact]


class Event(Struct, kw_only=True):
    seq: int
    time: datetime
    type: str
    """An `EventType`. Later releases may add more."""
    job: str | None = None
    data: dict[str, Any] = {}

    @property
    def details(self) -> EventData | None:
        """Return `data` as the class of its type, or None for a type from a later release."""
        return convert(self.data, EVENT_DATA[self.type]) if self.type in EVENT_DATA else None


class EventPage(Struct):
    """`missed` is true when some events after the one asked for are no longer kept."""

    events: list[Event]
    last: int
    missed: bool


class Schedule(Struct, kw_only=True):
    id: str
    user: str
    request: dict[str, Any]
    every: str | None
    cron: str | None
    zone: str
    created_at: datetime
    next_at: datetime
    last_at: datetime | None = None
    last_job: str | None = None
    warnings: list[str] = []


class Booking(Struct):
    id: str
    user: str
    device: str | None
    start: datetime
    end: datetime
    note: str = ""
    ended_by: str | None = None
    request_key: str | None = None
    rig: str | None = None
    """The rig that it holds whole, if it has no `device`."""

    @property
    def subject(self) -> str:
        """Return what is booked, in words."""
        return self.device or ("the rig" if self.rig in (None, MAIN_RIG) else f"the rig {self.rig}")


class Key(Struct):
    id: str
    user: str
    public_key: str
    server_key: str
    created_at: datetime


class Token(Struct, kw_only=True):
    """A pass that lets whoever holds its secret act as `user`, as a browser does."""

    id: str
    user: str
    label: str
    made_by: str
    made_with: str | None
    """The id of the token or key that it ends with."""
    created_at: datetime
    expires_at: datetime
    secret: str | None = None
    """Only in the reply to `add_token`. The daemon keeps just its hash."""


class AuditEntry(Struct):
    time: datetime
    user: str
    method: str
    subjects: list[str]
    detail: str


class Estimate(Struct, kw_only=True):
    """`duration_s` leaves out the time that people take."""

    jobs: int
    duration_s: float
    rig_s: float
    disk_bytes: int
    free_bytes: int
    operator_steps: list[str]


class Transfer(Struct):
    id: str
    size_bytes: int
