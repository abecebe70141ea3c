"""One attempt at a take, and the ways in which it can go wrong."""

from dataclasses import dataclass
from datetime import UTC, datetime

from labd.dsp.arrays import Signal
from labd.dsp.recording import Passage
from labd.dsp.signals import advance
from labd.dsp.stimuli.programme import Programme
from labd.errors import LabError

ATTEMPTS = 3


class BadSignal(LabError):
    """What came back is silent, clipped or not from the device at all."""


class NoResponse(BadSignal):
    """Nothing came back from the device, although any loopback works."""


class Clipped(BadSignal):
    """The converter clipped, or the preamp ahead of it."""


class Retake(Exception):
    """Something that may be passing.

    `event` completes "The take was recorded again, because ...", and is None if the device's own behaviour could
    account for it. `error` ends the session if it does not pass.
    """

    def __init__(self, event: str | None, error: LabError) -> None:
        super().__init__(event)
        self.event = event
        self.error = error


@dataclass
class Attempt:
    """In units of full scale, on the output's clock. `recorded[n + delay]` is the response to `played[n]`."""

    name: str
    programme: Programme
    played: Signal
    closing_start: int
    """Where the marker is played again."""
    recorded: Signal
    direct: Signal | None
    start_s: float
    started_at: float
    quiet_start: int | None = None
    """Where it is played a third time, softly, if it is."""
    delay: int = 0
    latency: int | None = None
    """The round trip without the device, where it can be known."""

    @property
    def rate(self) -> int:
        return self.programme.rate

    @property
    def marker(self) -> "slice[int, int, None]":
        segment = self.programme.segments["marker"]
        return slice(segment.start, segment.start + segment.length)

    @property
    def opening(self) -> Signal:
        """Return what is played up to just after the marker."""
        return self.played[: self.marker.stop + self.rate // 10].astype(float)

    @property
    def has_closing_response(self) -> bool:
        """Return whether the recording is long enough to hold the response to the closing marker."""
        return self.closing_start + self.delay + self.programme.segments["marker"].length <= len(self.recorded)

    @property
    def passage(self) -> Passage:
        return Passage(self.played, advance(self.recorded, self.delay, len(self.played)), None, self.programme.segments)

    def silence(self, channel: Signal) -> Signal:
        """Return a channel's samples from before the marker can have arrived."""
        return channel[self.marker.start // 4 : self.marker.start * 9 // 10]

    def when(self, offset_s: float) -> str:
        clock = datetime.fromtimestamp(self.started_at + offset_s, UTC).astimezone()
        return f"{self.start_s + offset_s:.1f} s into the session ({clock:%H:%M:%S}, {self.name} take)"
