"""The JSON file that a `plots` job makes: curves to draw, and audio to play."""

from typing import Literal

from msgspec import Struct

Role = Literal["dry", "sample", "device", "model", "error"]


class Series(Struct):
    """`y` has a value for each `x` of its plot, or None where nothing is known."""

    name: str
    role: Role
    y: list[float | None]


class Plot(Struct, kw_only=True):
    title: str
    caption: str
    x_label: str
    y_label: str
    is_log_x: bool = False
    x: list[float]
    series: list[Series]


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
