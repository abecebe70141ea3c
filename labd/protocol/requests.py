"""What clients send: one class for each kind of job, and a sweep of them."""

import math
from datetime import datetime
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, convert, field, structs

from labd.errors import LabError
from labd.protocol import limits
from labd.protocol.formats import FormatName

KnobValue = float | str
Knobs = dict[str, KnobValue]
Moment = Annotated[datetime, Meta(tz=True)]
Name = Annotated[str, Meta(min_length=1, max_length=200)]
Volts = Annotated[float, Meta(gt=0, le=1000)]
Channel = Annotated[int, Meta(ge=1, le=1024)]
Tags = Annotated[list[Name], Meta(max_length=50)]
Notes = Annotated[str, Meta(max_length=10_000)]
PluginId = Annotated[str, Meta(pattern="^[0-9a-f]{32}$", max_length=32)]
Loudness = Annotated[float, Meta(ge=-60, le=0)]
GearType = Literal["amp", "pedal", "pedal_amp", "amp_cab", "amp_pedal_cab", "preamp", "studio"]
ToneType = Literal["clean", "overdrive", "crunch", "hi_gain", "fuzz"]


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
    target_esr: Annotated[float, Meta(gt=0, le=1)] | None = None
    method: Literal["refined", "paper"] = "refined"
    oversampling: Literal[1, 2, 4, 8] | None = None
    weighting: Literal["even"] = "even"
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
    rig: Name | None = None
    reset: bool = False
    tone_s: Annotated[float, Meta(ge=0, le=300)] = 0.0
    meter_volts: Volts | None = None


class TimeVariance(JobRequest, kw_only=True, tag="time-variance"):
    device: Name
    knobs: Knobs = {}
    reset: bool = False


class Characterise(JobRequest, kw_only=True, tag="characterise"):
    """Records what a datasheet needs at one setting. A brief one has only the responses and a ladder of tones.

    With `fresh`, the device has changed, and no datasheet uses what was recorded of it before.
    """

    device: Name
    knobs: Knobs = {}
    brief: bool = False
    fresh: bool = False


class UnitTest(JobRequest, kw_only=True, tag="test"):
    """Compares the unit that is connected as `device` with a stored measurement of `golden` at the same setting."""

    device: Name
    golden: Name
    knobs: Knobs = {}
    serial: Name | None = None


class Datasheet(JobRequest, kw_only=True, tag="datasheet"):
    """Of a device, which is measured where need be, or of something stored.

    It is about the setting `knobs`, and turns each knob in `across` from there, by default all. It is compared with
    `against` at `against_knobs`, if either is given. A zip file has the page, and every curve as a file.
    """

    source: Name
    knobs: Knobs = {}
    across: Annotated[list[Name], Meta(max_length=limits.KNOBS)] | None = None
    fresh: bool = False
    against: Name | None = None
    against_knobs: Knobs = {}
    file_type: Literal["html", "zip", "json"] = "html"


class RigCheck(JobRequest, kw_only=True, tag="rig-check"):
    """The self-test, through a cable from `output` to `input`, or else through the loopback."""

    rig: Name | None = None
    output: Channel | None = None
    input: Channel | None = None
    meter_s: Annotated[float, Meta(ge=1, le=300)] = 10.0
    load_s: Annotated[float, Meta(ge=1, le=600)] = 20.0


class Level(JobRequest, kw_only=True, tag="level"):
    """Plays the loudest stimuli through a device, and reports the input's peaks."""

    device: Name
    knobs: Knobs = {}
    duration_s: Annotated[float, Meta(ge=1, le=600)] = 30.0


class Search(Params):
    iterations: Annotated[int, Meta(ge=1, le=100_000)] | None = None


class Import(JobRequest, kw_only=True, tag="import"):
    """`input` and `output` are upload ids. Where its volts are not known, a file's full scale counts as 1 V."""

    device: Name
    input: Name
    output: Name
    knobs: Knobs = {}
    input_name: Name = "the dry file"
    output_name: Name = "the wet file"
    input_channel: Channel | None = None
    output_channel: Channel | None = None
    input_volts: Volts | None = None
    output_volts: Volts | None = None
    holdout: Annotated[float, Meta(ge=0, le=0.9)] | None = None
    delay_samples: Annotated[int, Meta(ge=-(2**31), le=2**31)] | None = None
    then_fit: Search | None = None
    """If given, the job goes on to fit a model, unless the files seem swapped or identical."""


class Classify(JobRequest, kw_only=True, tag="classify"):
    capture: Name


class Fit(FitOptions, kw_only=True, tag="fit"):
    """With `from_model`, it goes on from that network or cascade, which must be of the same recording.

    If `capture` names that model too, it stands for the model's own capture.
    """

    capture: Name
    from_model: Name | None = None


def fit_of(request: dict[str, Any]) -> Fit | Run:
    """Return the options of the fit that a job's request asks for."""
    if (search := request.get("then_fit")) is not None:
        return Fit(capture=request["device"], **search)
    fit: Fit | Run = convert(request, Fit | Run)
    return fit


class ImportModel(JobRequest, kw_only=True, tag="import-model"):
    """Stores an A2 .nam file or an impulse response as a model of `device`.

    `input` is an upload id, and the ending of `input_name` says which of the two it is.
    """

    device: Name
    input: Name
    input_name: Name = "the .nam file"


class Chain(JobRequest, kw_only=True, tag="chain"):
    """Stores models in series as one, under the name `device`. `names` are the stages', by default their devices'."""

    stages: Annotated[list[Name], Meta(min_length=1, max_length=limits.CHAINED_MODELS)]
    device: Name | None = None
    names: list[Name] = []


class Join(SearchOptions, kw_only=True, tag="join"):
    """One model that takes the knobs in `across`.

    `source` is a sweep, which need not have finished; or a capture or device, whose other knobs pick the captures.
    Of a sweep, the job `member` gives the device and the other knobs. By default that is its last.
    """

    source: Name
    member: Name | None = None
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
    """Scores models on the same audio: that of `capture`, or else of the first model's own.

    A sweep stands for all its models.
    """

    models: Annotated[list[Name], Meta(min_length=1, max_length=limits.COMPARED_MODELS)]
    capture: Name | None = None


class Plots(JobRequest, kw_only=True, tag="plots"):
    """Writes curves and audio as JSON: of models beside one capture, by default the first's own, or of captures."""

    models: Annotated[list[Name], Meta(max_length=limits.COMPARED_MODELS)] = []
    captures: Annotated[list[Name], Meta(max_length=limits.COMPARED_MODELS)] = []


class ListInterfaces(JobRequest, kw_only=True, tag="interfaces"):
    """Lists the audio interfaces that are connected to the lab's computer."""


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


class PublishingOptions(SearchOptions, kw_only=True):
    """What a file says of itself. The types are those of a .nam file."""

    name: Name | None = None
    author: Name | None = None
    gear_type: GearType | None = None
    tone_type: ToneType | None = None


class Export(PublishingOptions, kw_only=True, tag="export"):
    """Writes a result as a file. The budget, the iterations and the seed are for a format that trains networks.

    A plugin is built for `target`, by default the daemon's own system, and comes as a zip file of its folder.
    With `plugin_id`, it takes that identity over from the plugin that it is to replace.
    """

    id: Name
    format: FormatName
    knobs: Knobs = {}
    target: Name | None = None
    loudness_dbfs: Loudness | None = None
    """For a .nam file: the level to which its output is scaled."""
    plugin_id: PluginId | None = None


class Pack(PublishingOptions, kw_only=True, tag="pack"):
    """Writes a zip file of models in several formats and, `with_page`, their demos and a page that lists them.

    `sources` are sweeps, jobs, models and devices, and it waits for those that have not finished. `demo` is the upload
    id of a dry recording. `plugin_ids` has the identities to take over, by each plugin's path in the pack.
    """

    sources: Annotated[list[Name], Meta(min_length=1, max_length=limits.SWEEP_SETTINGS)]
    formats: Annotated[list[FormatName], Meta(min_length=1, max_length=20)] = field(
        default_factory=lambda: ["nam", "vst3", "lv2"]
    )
    targets: Annotated[list[Name], Meta(max_length=5)] = []
    loudness_dbfs: Loudness | None = -18.0
    with_page: bool = True
    demo: Name | None = None
    plugin_ids: dict[str, PluginId] = {}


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


RigRequest = Measure | Run | Calibration | TimeVariance | Characterise | UnitTest
AnyJobRequest = (
    RigRequest
    | Datasheet
    | RigCheck
    | Level
    | Import
    | ImportModel
    | Stimulus
    | Classify
    | Fit
    | Chain
    | Join
    | Explore
    | Evaluate
    | Compare
    | Plots
    | ListInterfaces
    | TrialNotice
    | Render
    | Report
    | Export
    | Pack
    | ListeningTest
    | Ratings
)


class Sweep(Params):
    """One job for every combination of `values`."""

    request: RigRequest | Import
    values: dict[str, list[KnobValue]] = {}
