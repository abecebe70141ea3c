"""The JSON files that `plots` and `datasheet` jobs make: curves to draw, and audio to play."""

from typing import Literal

from msgspec import Struct

Role = Literal["dry", "sample", "device", "model", "error", "limit"]


class Series(Struct):
    """`y` has a value for each `x` of its plot, or None where nothing is known."""

    name: str
    role: Role
    y: list[float | None]


class Mark(Struct):
    """A point of a plot with a label, such as a corner frequency."""

    x: float
    y: float
    text: str


class Plot(Struct, kw_only=True):
    title: str
    caption: str
    x_label: str
    y_label: str
    is_log_x: bool = False
    x: list[float]
    series: list[Series]
    marks: list[Mark] = []


class Clip(Struct, kw_only=True):
    """Mono audio, normalised. Its full scale stands for `volts`."""

    name: str
    role: Role
    volts: float
    loudness_db: float
    """K-weighted, against 1 V. Clips that are played this much quieter are equally loud."""
    flac: bytes


class ModelScore(Struct):
    model: str
    name: str
    esr: float
    esr_range: tuple[float, float]


class PlotData(Struct):
    """`scores` are of the same audio for all the models, which none of their fits saw."""

    plots: list[Plot]
    clips: list[Clip]
    scores: list[ModelScore]


class Section(Struct, kw_only=True):
    """`facts` are names with their values as text. `rew_files` has responses as text for REW, by file name."""

    title: str
    remarks: list[str] = []
    facts: list[tuple[str, str]] = []
    plots: list[Plot] = []
    rew_files: dict[str, str] = {}


class Sheet(Struct, kw_only=True, tag="labd-datasheet"):
    """A datasheet."""

    title: str
    lead: str
    warnings: list[str]
    sections: list[Section]
