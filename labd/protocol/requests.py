"""What clients send: one class for each kind of job, and the parameters of the other methods."""

import math
from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

from labd.errors import LabError
from labd.protocol import limits

KnobValue = float | str
Knobs = dict[str, KnobValue]
Moment = Annotated[datetime, Meta(tz=True)]
Name = Annotated[str, Meta(min_length=1, max_length=200)]
Volts = Annotated[float, Meta(gt=0, le=1000)]
Channel = Annotated[int, Meta(ge=1, le=1024)]
Ids = Annotated[list[Name], Meta(min_length=1, max_length=50_000)]
Tags = Annotated[list[Name], Meta(max_length=50)]
Notes = Annotated[str, Meta(max_length=10_000)]
Count = Annotated[int, Meta(ge=0, le=2**62)]
DEFAULT_HOLDOUT = 0.1


class Params(Struct, kw_only=True, forbid_unknown_fields=True):
    """A method's parameters. A misspelt one is refused, never ignored."""


class JobRequest(Params, kw_only=True, tag_field="kind"):
    priority: Annotated[int, Meta(ge=-1000, le=1000)] = 0
    at: Moment | None = None
    request_key: Name | None = None
    tags: Tags = []
    notes: Notes = ""
    """Whatever the job stores starts with these tags and notes."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


def require_numbers(request: JobRequest) -> None:
    """JSON would carry NaN and infinity as null, which stands for an option that was not given."""
    for name, value in structs.asdict(request).items():
        if isinstance(value, float) and not math.isfinite(value):
            raise LabError(f"{name} is {value}, and such options take numbers. Give one, or leave it out.")


class SearchOptions(JobRequest, kw_only=True):
    budget_s: Annotated[float, Meta(gt=0, le=86400)] | None = None
    iterations: Annotated[int, Meta(ge=1, le=100_000)] | None = None
    seed: Annotated[int, Meta(ge=0, le=2**32)] = 0


class FitOptions(SearchOptions, kw_only=True):
    model: Name = "auto"
    method: Literal["refined", "paper"] = "refined"
    oversampling: Literal[1, 2, 4, 8] | None = None
    weighting: Literal["even", "perceptual"] = "even"
    cold: bool = False
    """Whether a cascade ignores the models of neighbouring settings."""


class Measure(JobRequest, kw_only=True, tag="measure"):
    device: Name
    knobs: Knobs = {}


class Run(FitOptions, kw_only=True, tag="run"):
    device: Name
    knobs: Knobs = {}


class Calibration(JobRequest, kw_only=True, tag="calibration"):
    """Through the loopback, or through `device` in bypass.

    With `tone_s` it only plays a tone for a meter; a second request then brings the reading as `meter_volts`.
    """

    device: Name | None = None
    reset: bool = False
    tone_s: Annotated[float, Meta(ge=0, le=300)] = 0.0
    meter_volts: Volts | None = None


class TimeVariance(JobRequest, kw_only=True, tag="time-variance"):
    device: Name
    knobs: Knobs = {}
    reset: bool = False


class RigCheck(JobRequest, kw_only=True, tag="rig-check"):
    """The self-test, through a cable from `output` to `input`, or else through the loopback."""

    output: Channel | None = None
    input: Channel | None = None
    meter_s: Annotated[float, Meta(ge=1, le=300)] = 10.0
    load_s: Annotated[float, Meta(ge=1, le=600)] = 20.0


class Level(JobRequest, kw_only=True, tag="level"):
    """Plays the loudest stimuli through a device, and reports the input's peaks."""

    device: Name
    knobs: Knobs = {}
    duration_s: Annotated[float, Meta(ge=1, le=600)] = 30.0


class Import(JobRequest, kw_only=True, tag="import"):
    """`input` and `output` are upload ids."""

    device: Name
    input: Name
    output: Name
    knobs: Knobs = {}
    input_name: Name = "the dry file"
    output_name: Name = "the wet file"
    input_channel: Channel | None = None
    output_channel: Channel | None = None
    input_volts: Volts = 1.0
    output_volts: Volts = 1.0
    holdout: Annotated[float, Meta(ge=0, le=0.9)] = DEFAULT_HOLDOUT
    delay_samples: Annotated[int, Meta(ge=-(2**31), le=2**31)] | None = None


class Classify(JobRequest, kw_only=True, tag="classify"):
    capture: Name


class Fit(FitOptions, kw_only=True, tag="fit"):
    capture: Name


class Join(SearchOptions, kw_only=True, tag="join"):
    """One model that takes the knobs in `across`.

    `source` is a sweep, which need not have finished; or a capture or device, whose other knobs pick the captures.
    """

    source: Name
    across: Annotated[list[Name], Meta(min_length=1, max_length=limits.JOINED_KNOBS)]


class Explore(SearchOptions, kw_only=True, tag="explore"):
    """Measures so many `settings` of its own choosing, and fits one model that takes the knobs in `across`.

    By default those are all that `knobs` does not set. The budget is that of the last fit.
    """

    device: Name
    settings: Annotated[int, Meta(ge=3, le=limits.EXPLORED_SETTINGS)]
    across: Annotated[list[Name], Meta(max_length=limits.JOINED_KNOBS)] = []
    knobs: Knobs = {}


class Evaluate(JobRequest, kw_only=True, tag="evaluate"):
    model: Name
    capture: Name | None = None


class Compare(JobRequest, kw_only=True, tag="compare"):
    """Scores models on the same audio: that of `capture`, or else of the first model's own."""

    models: Annotated[list[Name], Meta(min_length=2, max_length=12)]
    capture: Name | None = None


class TrialNotice(JobRequest, kw_only=True, tag="test-notice"):
    """Sends a notice to each of lab.toml's notify.urls."""


class Render(JobRequest, kw_only=True, tag="render"):
    """`input` is an upload id. `lfo_phase` is in turns, at its first sample."""

    model: Name
    input: Name
    input_name: Name = "the input file"
    knobs: Knobs = {}
    lfo_phase: Annotated[float, Meta(ge=-1000, le=1000)] | None = None
    lfo_rate_hz: Annotated[float, Meta(ge=0, le=100)] | None = None


class Stimulus(JobRequest, kw_only=True, tag="stimulus"):
    sample_rate: Annotated[int, Meta(ge=16000, le=192000)] | None = None


class Report(JobRequest, kw_only=True, tag="report"):
    """Of a job, artifact, sweep or device; or with no `id`, of everything `since` a time, by default 24 hours ago."""

    id: Name | None = None
    since: Moment | None = None


class Export(SearchOptions, kw_only=True, tag="export"):
    """The options of a search are for the format "nam", which trains networks.

    A plugin is built for `target`, by default the daemon's own system, and comes as a zip file of its folder.
    """

    id: Name
    format: Literal["faust", "nam", "nam-exact", "wav", "json", "h5", "csv", "lv2", "vst3"]
    knobs: Knobs = {}
    target: Name | None = None


class ListeningTest(JobRequest, kw_only=True, tag="listening-test"):
    model: Name
    capture: Name | None = None


class RatingSheet(Params):
    """What the listening test's page saves."""

    test: Name
    listener: Name
    ratings: dict[str, Annotated[float, Meta(ge=0, le=100)]]


class Ratings(JobRequest, kw_only=True, tag="ratings"):
    sheets: Annotated[list[RatingSheet], Meta(min_length=1, max_length=1000)]


RigRequest = Measure | Run | Calibration | TimeVariance
AnyJobRequest = (
    RigRequest
    | RigCheck
    | Level
    | Import
    | Stimulus
    | Classify
    | Fit
    | Join
    | Explore
    | Evaluate
    | Compare
    | TrialNotice
    | Render
    | Report
    | Export
    | ListeningTest
    | Ratings
)


class Sweep(Params):
    """One job for every combination of `values`."""

    request: RigRequest | Import
    values: dict[str, list[KnobValue]] = {}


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


class ListAudit(Params):
    user: Name | None = None
    limit: Annotated[int, Meta(ge=1, le=10000)] = 50


class ById(Params):
    id: Name


class Pause(Params):
    """One job or sweep, or with no id the whole queue."""

    id: Name | None = None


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
    knobs: Annotated[Knobs, Meta(max_length=64)] = {}
    since: Moment | None = None
    before: Moment | None = None
    user: Name | None = None
    tags: Tags = []
    family: Name | None = None
    sweep: Name | None = None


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
    keep_tags: Tags = []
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
    add_tags: Tags = []
    remove_tags: Tags = []
    notes: Notes | None = None


class ClearSuspect(Params):
    """`ids` may also name a device, or the calibration that failed."""

    ids: Ids
    reason: Annotated[str, Meta(min_length=1, max_length=500)]


class Confirm(Params):
    """`id` is a job, whose setting is meant, or a device, with `knobs`. A dry run changes nothing."""

    id: Name
    knobs: Knobs = {}
    dry_run: bool = False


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
