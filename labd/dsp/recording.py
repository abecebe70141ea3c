"""Holds aligned audio in volts, which is what classifiers and models work from."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from labd.dsp.arrays import Mask, Signal
from labd.dsp.envelopes import steady_part


@dataclass(frozen=True)
class Segment:
    """The place of one stimulus in its take, in samples. `tail` counts the silence after it."""

    start: int
    length: int
    tail: int
    level_volts: float


@dataclass(frozen=True)
class Passage:
    """A device's input and output in volts, and any loopback channel, all aligned and of the shape (samples,)."""

    dry: Signal
    wet: Signal
    direct: Signal | None = None
    segments: dict[str, Segment] = field(default_factory=dict)
    spoiled: Mask | None = None
    """Marks the samples at which the output is not the device's response, or is withheld. None if there are none."""

    def __len__(self) -> int:
        return len(self.dry)

    @property
    def usable(self) -> Mask:
        """Return a mask, (samples,), of the samples that are not spoiled."""
        return np.ones(len(self), bool) if self.spoiled is None else ~self.spoiled

    def without(self, hidden: Mask) -> "Passage":
        """Return a copy whose output is erased at the hidden samples, so that nothing can learn from them.

        The input stays, because a model needs it as a lead-in.
        """
        return replace(self, wet=np.where(hidden, 0.0, self.wet), spoiled=hidden | ~self.usable)

    def first_usable(self, samples: int, start: int = 0) -> "Passage":
        """Return the shortest stretch from `start` on that holds this many usable samples."""
        if self.spoiled is None:
            return self.cut(start, start + samples)
        kept = start + np.flatnonzero(~self.spoiled[start:])[:samples]
        return self.cut(int(kept[0]), int(kept[-1]) + 1)

    @property
    def starts_in_mid_sound(self) -> bool:
        """Return whether sound was under way at the first sample, so that the device's state there is unknown."""
        return any(abs(signal[:2] - signal.mean()).max() > 0.1 * signal.std() for signal in (self.dry, self.wet))

    @property
    def noise(self) -> Signal:
        """Return the output during the `silence` segment, in volts.

        Ticks are left out, and so is the end, where converters ring ahead of the next sound.
        """
        quiet = self.part("silence").wet
        quiet = quiet[: len(quiet) * 9 // 10]
        return steady_part(quiet, max(1, len(quiet) // 27))

    def cut(self, start: int, stop: int) -> "Passage":
        """Return the samples from `start` up to `stop`, with the segments that begin among them."""
        segments = {
            name: replace(segment, start=segment.start - start)
            for name, segment in self.segments.items()
            if start <= segment.start < stop
        }
        direct = None if self.direct is None else self.direct[start:stop]
        spoiled = self.spoiled[start:stop] if self.spoiled is not None and self.spoiled[start:stop].any() else None
        return Passage(self.dry[start:stop], self.wet[start:stop], direct, segments, spoiled)

    def part(self, name: str, with_tail: bool = False, lead_in: int = 0) -> "Passage":
        """Return one segment, from `lead_in` samples before it, with or without the silence after it."""
        segment = self.segments[name]
        return self.cut(segment.start - lead_in, segment.start + segment.length + segment.tail * with_tail)


@dataclass(frozen=True)
class Recording:
    """The takes of a measurement session, or the one passage of an imported pair."""

    sample_rate: int
    passages: dict[str, Passage]
    latency_samples: int | None = None
    """What the device itself adds, where the interface's share is known."""

    @classmethod
    def from_pair(cls, dry: Signal, wet: Signal, sample_rate: int) -> "Recording":
        """Make a recording of one aligned input and output, each (samples,) and in volts."""
        return cls(sample_rate, {"playing": Passage(dry, wet)})

    def has(self, name: str) -> bool:
        """Return whether any take has a segment of this name."""
        return any(name in passage.segments for passage in self.passages.values())

    def holder(self, name: str) -> Passage:
        """Return the take that has the segment of this name."""
        return next(passage for passage in self.passages.values() if name in passage.segments)

    def segment(self, name: str) -> Segment:
        """Return where the named segment lies in its take."""
        return self.holder(name).segments[name]

    def part(self, name: str, with_tail: bool = False, lead_in: int = 0) -> Passage:
        """Return the named stimulus and its response, from whichever take holds it."""
        return self.holder(name).part(name, with_tail, lead_in)

    @cached_property
    def silence(self) -> Signal:
        """Return the output at rest in volts, without its DC."""
        quiet = self.holder("silence").noise
        return np.asarray(quiet - quiet.mean())

    @property
    def playing(self) -> Passage:
        """Return the passage of guitar playing."""
        if self.has("guitar"):
            return self.part("guitar", with_tail=True, lead_in=self.sample_rate // 10)
        return self.passages["playing"]

    @cached_property
    def all_playing(self) -> Passage:
        """Return `playing`, and after it any further takes of guitar. A session records those for a network."""
        more = [
            one.part("more-guitar", with_tail=True) for one in self.passages.values() if "more-guitar" in one.segments
        ]
        if not more:
            return self.playing
        parts = [self.playing, *more]
        dry, wet, usable = map(np.concatenate, zip(*((one.dry, one.wet, one.usable) for one in parts), strict=True))
        return Passage(dry, wet, spoiled=None if usable.all() else ~usable)
