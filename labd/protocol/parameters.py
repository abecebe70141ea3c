"""The parameters of the protocol's methods, other than the job requests themselves."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, UnsetType, field

from labd.protocol import limits
from labd.protocol.requests import (
    Channel,
    Knobs,
    KnobValue,
    Moment,
    Name,
    Notes,
    Params,
    RigRequest,
    Sweep,
    Tags,
    Volts,
)

Ids = Annotated[list[Name], Meta(min_length=1, max_length=50_000)]
Dbu = Annotated[float, Meta(ge=-40, le=40)]
Text = Annotated[str, Meta(max_length=200)]
Count = Annotated[int, Meta(ge=0, le=2**62)]


class Plan(Params):
    sweeps: list[Sweep]
    request_key: Name | None = None


class AddSchedule(Params):
    """`every` is a duration such as "6h", and `cron` a crontab's five fields."""

    request: RigRequest
    every: Name | None = None
    cron: Name | None = None
    zone: Name | None = None


class Book(Params):
    """The whole rig, unless `device` names one. With no `start`, from now."""

    end: Moment
    start: Moment | None = None
    device: Name | None = None
    rig: Name | None = None
    note: Annotated[str, Meta(max_length=500)] = ""
    override: bool = False
    request_key: Name | None = None


class Extend(Params):
    id: Name
    end: Moment
    override: bool = False


class AddKey(Params):
    public_key: Name
    user: Name | None = None


class AddToken(Params):
    user: Name | None = None
    hours: Annotated[float, Meta(gt=0, le=limits.TOKEN_HOURS)] = 12.0
    label: Text = ""


class Rename(Params):
    name: Name


class SetRole(Params):
    user: Name
    role: Literal["viewer", "member", "admin"]


class Cable(Params):
    output: Channel
    input: Channel


class SetInterface(Params):
    """Keys of a rig's table in lab.toml. One that is left out stays as it is, and null removes one."""

    rig: Name | None = None
    is_new: bool = False
    backend: Name | UnsetType = UNSET
    name: Name | UnsetType | None = UNSET
    input_name: Name | UnsetType | None = UNSET
    host_api: Name | UnsetType | None = UNSET
    sample_rate: int | UnsetType = UNSET
    loopback: Cable | UnsetType | None = UNSET
    output_dbu: Dbu | UnsetType | None = UNSET
    input_dbu: Dbu | UnsetType | None = UNSET


class KnobRange(Params):
    """A pot from `min` to `max`, or a switch with `positions`."""

    min: float | None = None
    max: float | None = None
    positions: Annotated[list[Name], Meta(max_length=128)] | None = None
    default: KnobValue | None = None


class SetDevice(Params):
    """A patched device's keys, likewise. None of them can name a program or a file. `knobs` are all that it has."""

    id: Name
    is_new: bool = False
    name: Name | UnsetType | None = UNSET
    notes: Notes | UnsetType | None = UNSET
    rig: Name | UnsetType | None = UNSET
    patch: Cable | UnsetType = UNSET
    safe_input_volts: Volts | UnsetType | None = UNSET
    warm_up_s: float | UnsetType | None = UNSET
    knobs: Annotated[dict[str, KnobRange], Meta(max_length=limits.KNOBS)] | UnsetType = UNSET


class Since(Params):
    since: Moment


class ListAudit(Params):
    user: Name | None = None
    limit: Annotated[int, Meta(ge=1, le=10000)] = 50


class ById(Params):
    id: Name


class Pause(Params):
    """One job or sweep, one rig, or with neither the whole queue."""

    id: Name | None = None
    rig: Name | None = None

    def __post_init__(self) -> None:
        if self.id and self.rig:
            raise ValueError("give either an id or a rig")


class SetPriority(Params):
    id: Name
    priority: Annotated[int, Meta(ge=-1000, le=1000)]


class LockOut(Params):
    user: Name
    reason: Annotated[str, Meta(max_length=500)] = ""


class ListJobs(Params):
    """Unfinished jobs, then the `finished` most recent others."""

    finished: Annotated[int, Meta(ge=0, le=10000)] = 0


class Selection(Params, kw_only=True):
    """The artifacts that pass every test given. They must have all of `tags`."""

    device: Name | None = None
    kind: Name | None = None
    knobs: Annotated[Knobs, Meta(max_length=64)] = field(default_factory=dict)
    since: Moment | None = None
    before: Moment | None = None
    user: Name | None = None
    tags: Tags = field(default_factory=list)
    family: Name | None = None
    sweep: Name | None = None
    text: Name | None = None
    """Words that must each be part of its device, knobs, tags, notes, user or family, or of an id in its row."""


class ListArtifacts(Selection, kw_only=True):
    """One page, which starts `after` the id that ended the last. With `strict`, an unknown name is refused."""

    limit: Annotated[int, Meta(ge=1, le=10000)] = 50
    sort: Literal["time", "score"] = "time"
    after: Name | None = None
    deleted: bool = False
    """Those in the trash, in place of the others."""
    strict: bool = False


class Prune(Selection, kw_only=True):
    """With `keep_models` it takes only captures that have a model."""

    keep_models: bool = False
    keep_tags: Tags = field(default_factory=list)
    dry_run: bool = False


class ByIds(Params):
    """Artifacts. A job or a sweep stands for all that it made."""

    ids: Ids
    dry_run: bool = False


class EmptyTrash(Params):
    """With no `ids`, all that the caller may purge."""

    ids: Ids | None = None
    dry_run: bool = False


class Annotate(Params):
    """With no `notes`, they stay as they are."""

    ids: Ids
    add_tags: Tags = field(default_factory=list)
    remove_tags: Tags = field(default_factory=list)
    notes: Notes | None = None


class ClearSuspect(Params):
    """`ids` may also name a device, or the calibration that failed."""

    ids: Ids
    reason: Annotated[str, Meta(min_length=1, max_length=500)]


class Confirm(Params):
    """`id` is a job, whose setting is meant, or a device, with `knobs`. A dry run changes nothing."""

    id: Name
    knobs: Knobs = field(default_factory=dict)
    dry_run: bool = False


class StateVolts(Params):
    """The interface's maximum output, as its data sheet gives it."""

    output_dbu: Dbu
    rig: Name | None = None


class Events(Params):
    after: Count = 0
    wait_s: Annotated[float, Meta(ge=0, le=60)] = 0.0


class Upload(Params):
    """The bytes travel in a second frame. The first chunk has no id."""

    id: Name | None = None
    offset: Count = 0


class Download(Params):
    id: Name
    offset: Count = 0
