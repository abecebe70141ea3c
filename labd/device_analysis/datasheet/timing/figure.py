"""One figure of an effect, as a test compares it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """A figure in `unit`, and by how much of that unit it may be off. One in dB is a gain."""

    label: str
    value: float
    unit: str
    uncertainty: float
