"""The keys of each kind of artifact's `summary`. They are stored and sent as they stand here, so none may go."""

from typing import Any, Literal, NotRequired, TypedDict, TypeVar, cast

from labd.protocol.replies import Artifact
from labd.protocol.requests import Knobs

ARTIFACT_KINDS = (
    "capture",
    "classification",
    "model",
    "evaluation",
    "check",
    "listening-test",
    "ratings",
    "datasheet",
    "test",
)
CheckVerdict = Literal["baseline", "pass", "warn", "fail"]


class Fault(TypedDict):
    """What went wrong in an imported recording, and when, in the time of its dry file."""

    kind: Literal["jump", "silent", "strange", "level", "pop", "clipped"]
    start_s: float
    stop_s: float
    change_samples: NotRequired[int]
    change_db: NotRequired[float]


class CaptureSummary(TypedDict):
    source: Literal["measured", "imported"]
    sample_rate: int
    duration_s: float
    warnings: list[str]
    known_levels: NotRequired[list[str]]
    # Of a measurement.
    rig_s: NotRequired[float]
    top_level_volts: NotRequired[float]
    small_signal_volts: NotRequired[float]
    tail_s: NotRequired[float]
    retakes: NotRequired[int]
    through_interface: NotRequired[bool]
    # Of an import.
    held_back_s: NotRequired[float]
    delay_samples: NotRequired[int]
    layout: NotRequired[Literal["playing", "stimulus", "nam"]]
    faults: NotRequired[list[Fault]]
    spoiled_s: NotRequired[float]


class ClassificationSummary(TypedDict):
    effect: str
    category: str
    evidence: str
    settings: dict[str, Any]
    also: list[str]
    features: NotRequired[dict[str, float]]
    distances: NotRequired[dict[str, float]]


class FitStepSummary(TypedDict):
    name: str
    cost: float | None
    iterations: int
    seconds: float


class ModelSummary(TypedDict):
    family: str
    sample_rate: int
    latency_samples: int
    knob_ranges: dict[str, list[float]]
    switch_positions: NotRequired[dict[str, list[str]]]
    is_cut_short: NotRequired[bool]
    lfo_rate_hz: NotRequired[float]
    known_levels: NotRequired[list[str]]
    """Those of "input" and "output" whose volts are real ones, in all its captures."""
    full_scale_volts: NotRequired[dict[str, float]]
    """Of an imported model: the peak volts of full scale that its file states, for "input" and "output"."""
    disagreement: NotRequired[dict[str, float]]
    """With a second fit: `on_own` and `on_other`."""
    stages: NotRequired[list[str]]
    """Of a chain: the names of its stages, in signal order."""
    fitted_on: NotRequired[list[str]]
    """Of a chain: the captures that its stages were fitted on."""
    fit_s: float
    steps: list[FitStepSummary]
    warnings: list[str]


class ScoreSummary(TypedDict):
    esr: float
    correlation: float
    mse: float
    spectral_distance_db: float
    noise_esr: float
    scored_s: float
    shift_samples: int
    # Evaluations by earlier releases lack these.
    esr_range: NotRequired[list[float]]
    held_back_esr: NotRequired[float]
    """As it was measured. `esr` is more where a second fit has shown that other playing will fare worse."""
    unshifted_esr: NotRequired[float]
    left_out_s: NotRequired[float]
    noise_to_mask_db: NotRequired[float]
    aliasing_db: NotRequired[float]
    # Of a model with an LFO: what the score chose for the passage.
    lfo_phase: NotRequired[float]
    lfo_rate_hz: NotRequired[float]


class SettingScore(ScoreSummary):
    knobs: Knobs


class EvaluationSummary(ScoreSummary):
    """For a model with knobs, the scores are those of the setting with the worst ESR, and `settings` has each one's.

    `noise_to_mask_db` and `aliasing_db` are the worst of any.
    `left_out_settings` has those that were also scored before the fit had heard them.
    """

    settings: list[SettingScore]
    left_out_settings: NotRequired[list[SettingScore]]
    warnings: list[str]


class CheckSummary(TypedDict):
    """What calibrations and drift checks have in common."""

    check: Literal["calibration", "time-variance"]
    verdict: CheckVerdict
    findings: list[str]


class CalibrationFigures(TypedDict, total=False):
    """None of them is there if the cable carried no usable signal."""

    gain_db: float
    marker_gain_db: float
    polarity: Literal["normal", "inverted"]
    latency_samples: int
    noise_dbfs: float
    thd_n_db: float
    top_level_dbfs: float
    top_thd_n_db: float
    headroom_db: float
    response_hz: list[float]
    response_db: list[float]


class CalibrationReference(TypedDict):
    """What later calibrations are compared with. Both are None only in one that failed."""

    gain_db: float | None
    polarity: str | None


class CalibrationSummary(CheckSummary, CalibrationFigures):
    output_volts: float | None
    volts: NotRequired[dict[str, Any]]
    reference: CalibrationReference
    is_baseline: NotRequired[bool]
    """Whether there was no earlier one to compare it with."""
    limits: dict[str, float]
    suspects: list[str]
    interface_key: str


class DriftFigures(TypedDict):
    gain_db: float
    gain_spread_db: float
    quiet_gain_db: float
    quiet_gain_spread_db: float
    response_hz: list[float]
    response_db: list[float]
    response_spread_db: list[float]
    thd_db: float
    thd_spread_db: float
    noise_dbv: float
    loopback_gain_db: float | None
    time_variance: float


class DriftSummary(CheckSummary, DriftFigures):
    tolerances: dict[str, float]
    changes: dict[str, float]
    baseline: str | None


class DatasheetSummary(TypedDict):
    """Of the recording behind a datasheet, at one setting. One at which nothing came out has no takes."""

    sample_rate: int
    is_brief: bool
    is_silent: bool
    through_interface: bool
    known_levels: list[str]
    warnings: list[str]


class UnitTestSummary(TypedDict):
    serial: str
    golden: str
    verdict: Literal["pass", "fail"]
    findings: list[str]
    changes: dict[str, float]
    tolerances: dict[str, float]
    through_interface: bool
    warnings: list[str]


class ListeningTestSummary(TypedDict):
    model: str
    items: list[dict[str, str]]


class Screening(TypedDict):
    listeners: int
    listeners_excluded: int
    ratings_dropped: int
    scores: dict[str, dict[str, dict[str, float]]]
    """By item or "all", then by "reference" or "model": the count and the quartiles."""


class RatingsSummary(Screening):
    model: str
    test: str
    sheets: list[dict[str, Any]]


Summary = (
    CaptureSummary
    | ClassificationSummary
    | ModelSummary
    | EvaluationSummary
    | CalibrationSummary
    | DriftSummary
    | DatasheetSummary
    | UnitTestSummary
    | ListeningTestSummary
    | RatingsSummary
)
S = TypeVar("S", bound=Summary | CheckSummary)
_TYPES: dict[str, type] = {
    "capture": CaptureSummary,
    "classification": ClassificationSummary,
    "model": ModelSummary,
    "evaluation": EvaluationSummary,
    "calibration": CalibrationSummary,
    "time-variance": DriftSummary,
    "listening-test": ListeningTestSummary,
    "ratings": RatingsSummary,
    "datasheet": DatasheetSummary,
    "test": UnitTestSummary,
}


def summary_type(artifact: Artifact) -> type:
    return _TYPES[artifact.summary["check"] if artifact.kind == "check" else artifact.kind]


def summary_of(artifact: Artifact, expected: type[S]) -> S:
    """Return the artifact's summary, under the type that the caller knows it to have."""
    assert summary_type(artifact) is expected or (expected is CheckSummary and artifact.kind == "check"), artifact.kind
    return cast(S, artifact.summary)


def suspects_of(artifact: Artifact) -> list[str]:
    """Return the ids of the captures that a failed calibration casts doubt on. Other artifacts have none."""
    is_calibration = artifact.kind == "check" and summary_type(artifact) is CalibrationSummary
    return summary_of(artifact, CalibrationSummary)["suspects"] if is_calibration else []


def captures_of(artifact: Artifact) -> list[str]:
    """Return the ids of the captures that it was made from directly."""
    return [parent.id for parent in artifact.parents if parent.kind == "capture"]


def knobs_taken_by(model: Artifact) -> list[str]:
    """Return the names of its pots and switches."""
    summary = summary_of(model, ModelSummary)
    return [*summary["knob_ranges"], *summary.get("switch_positions", ())]


def model_of(artifact: Artifact) -> str | None:
    """Return the artifact's own id if it is a model, or else that of the model that it is about."""
    if artifact.kind == "model":
        return artifact.id
    return next((parent.id for parent in artifact.parents if parent.kind == "model"), artifact.summary.get("model"))
