"""What a session works with: an open back end with its levels, and whoever supervises the session."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Protocol

from labd.rig.backends.base import Backend, Setup


class Supervisor(Protocol):
    """Hears of a session's progress, and ends its process if the audio system hangs."""

    is_followed: Callable[[], bool]
    """Whether another hardware session is ready to start as this one ends."""

    def progress(self, fraction: float, activity: str, read_peaks_dbfs: Callable[[], dict[int, float]]) -> None: ...

    def deadline(self, seconds: float, cause: str, unavailable: bool = False) -> AbstractContextManager[None]: ...


@dataclass
class Rig:
    """`played_volts` and `recorded_volts` are full scale as calibrated. The second is negative if the input inverts.

    `top_volts` is the highest peak to play.
    """

    setup: Setup
    backend: Backend
    played_volts: float
    recorded_volts: float
    top_volts: float
    subject: str
    """What messages call the thing that is measured."""
    is_loopback: bool = False
    calibration: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def rate(self) -> int:
        return self.setup.interface.sample_rate
