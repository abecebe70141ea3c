"""The types of event, and a class for the `data` of each."""

from typing import Literal

from msgspec import Struct

from labd.protocol.requests import Knobs

EventType = Literal[
    "job", "progress", "paused", "resumed", "reloaded", "positions", "booking",
    "failed", "drift", "operator", "held", "released", "finished", "clock", "overridden",
    "annotated", "deleted", "undeleted", "purged", "people", "schedules",
]  # fmt: skip


class EventData(Struct):
    """Of an event that only says that something has changed."""


class JobChanged(EventData):
    state: str
    step: str
    reason: str | None
    error: str | None
    is_view: bool = False


class JobProgressed(EventData):
    step: str
    progress: float
    activity: str
    fit_error: float | None = None
    """The present error of a fit, by the measure of the part of it that `activity` names."""
    peaks_dbfs: dict[str, float] = {}
    """By input, while a `level` or a `rig-check` runs."""


class PauseChanged(EventData):
    rig: str | None = None
    """None for the whole queue."""


class PositionsChanged(EventData):
    devices: dict[str, Knobs]


class BookingChanged(EventData):
    id: str


class ResultsChanged(EventData):
    ids: list[str]


class ResultsDeleted(ResultsChanged):
    id: str
    """Of the deletion."""


class Notice(EventData):
    """Something that a person should hear of."""

    text: str


class WorkFinished(Notice):
    done: int
    failed: int
    waiting: int


class ClockJumped(Notice):
    seconds: float


class BookingOverridden(Notice):
    user: str


EVENT_DATA: dict[str, type[EventData]] = {
    "job": JobChanged,
    "progress": JobProgressed,
    "positions": PositionsChanged,
    "booking": BookingChanged,
    "deleted": ResultsDeleted,
    "finished": WorkFinished,
    "clock": ClockJumped,
    "overridden": BookingOverridden,
    **dict.fromkeys(("paused", "resumed"), PauseChanged),
    **dict.fromkeys(("reloaded", "people", "schedules"), EventData),
    **dict.fromkeys(("failed", "drift", "operator", "held", "released"), Notice),
    **dict.fromkeys(("annotated", "undeleted", "purged"), ResultsChanged),
}
