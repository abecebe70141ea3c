"""Parallel signal paths, called voices, whose blocks one LFO moves."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from labd.dsp.arrays import Signal, Tangents
from labd.dsp.compiled import kernel
from labd.models.blocks.block import Block, Composite, Series, Stream
from labd.models.blocks.modulation.lfo import Clock, Curve
from labd.models.blocks.simd import blank, copied, groups_for, load, store


@dataclass(frozen=True)
class Control:
    """The LFO's curve over a piece of audio, and its tangents. Those may have fewer groups than the audio's."""

    signal: Signal
    tangents: Tangents

    def through(self, stream: Stream, groups: int) -> "Control":
        """Return the control after it has passed through a stream, with that many groups of tangents."""
        tangents = blank(groups, len(self.signal))
        tangents[: len(self.tangents)] = self.tangents
        return Control(stream(self.signal, tangents), tangents)

    def plus(self, other: "Control") -> "Control":
        """Return the sum of two controls. `other` must not have more groups than this one."""
        tangents = copied(self.tangents)
        tangents[: len(other.tangents)] += other.tangents
        return Control(self.signal + other.signal, tangents)


SweptStream = Callable[[Signal, Tangents, Control], Signal]


@dataclass(frozen=True, eq=False)
class Swept(Composite):
    """A block that an LFO moves through its `ModulatedValue` parts. Without an LFO, they stay at their centres."""

    @abstractmethod
    def swept(self, rate: int, first_lane: int | None) -> SweptStream:
        """Return a processor as `stream` does, but one that also takes the LFO's control signal."""

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        process = self.swept(rate, first_lane)
        return lambda signal, tangents: process(signal, tangents, Control(0 * signal, tangents[:0]))


def first_lanes(block: Composite, first_lane: int | None) -> dict[str, int | None]:
    """Return the first lane of each of a block's parts, by name."""
    starts = np.cumsum([0, *(len(part.values) for part in block.parts.values())]).tolist()
    return {name: None if first_lane is None else first_lane + starts[n] for n, name in enumerate(block.parts)}


def groups_up_to(part: Block, first_lane: int | None) -> int:
    """Return the number of groups that hold the part's lanes and all lanes before them."""
    return 0 if first_lane is None else groups_for(first_lane + len(part.values))


@dataclass(frozen=True, eq=False)
class SweptGain(Swept):
    """A modulated gain, which multiplies the signal by its part `gain`."""

    kind: ClassVar[str] = "swept-gain"

    def swept(self, rate: int, first_lane: int | None) -> SweptStream:
        gain_stream = self.parts["gain"].stream(rate, first_lane)

        def process(signal: Signal, tangents: Tangents, control: Control) -> Signal:
            gain = control.through(gain_stream, len(tangents))
            _derive_product(signal, tangents, gain.signal, gain.tangents)
            return np.asarray(signal * gain.signal)

        return process


@kernel
def _derive_product(signal: Signal, tangents: Tangents, gains: Signal, gain_tangents: Tangents) -> None:
    for group in range(tangents.shape[0]):
        for n in range(len(signal)):
            store(tangents, group, n, load(tangents, group, n) * gains[n] + load(gain_tangents, group, n) * signal[n])


@dataclass(frozen=True, eq=False)
class Voice(Swept):
    """Swept and plain blocks in series. A first part named `offset` is not among them: it moves the LFO's phase."""

    kind: ClassVar[str] = "voice"

    def swept(self, rate: int, first_lane: int | None) -> SweptStream:
        lanes = first_lanes(self, first_lane)
        stages = [
            (_as_swept(part, rate, lanes[name]), groups_up_to(part, lanes[name]))
            for name, part in self.parts.items()
            if name != "offset"
        ]

        def process(signal: Signal, tangents: Tangents, control: Control) -> Signal:
            for stage, groups in stages:
                signal = stage(signal, tangents[:groups], control)
            return signal

        return process


def _as_swept(block: Block, rate: int, first_lane: int | None) -> SweptStream:
    if isinstance(block, Swept):
        return block.swept(rate, first_lane)
    stream = block.stream(rate, first_lane)
    return lambda signal, tangents, _: stream(signal, tangents)


@dataclass(frozen=True, eq=False)
class Modulation(Composite):
    """An LFO, made of a `clock` and a `curve`, and the voices that it moves. They share the input and are summed.

    During a fit, a `second_clock` and a `second_curve` may come before the voices. That LFO is added to the first.
    """

    kind: ClassVar[str] = "modulation"

    @property
    def clock(self) -> Clock:
        """Return the first LFO's clock."""
        clock = self.parts["clock"]
        assert isinstance(clock, Clock)
        return clock

    @property
    def curve(self) -> Curve:
        """Return the first LFO's waveform."""
        curve = self.parts["curve"]
        assert isinstance(curve, Curve)
        return curve

    @property
    def lfos(self) -> list[tuple[Clock, Curve]]:
        """Return the clock and the waveform of each LFO."""
        clocks = [part for part in self.parts.values() if isinstance(part, Clock)]
        return list(zip(clocks, (part for part in self.parts.values() if isinstance(part, Curve)), strict=True))

    @property
    def voices(self) -> dict[str, Voice]:
        """Return the voices by name."""
        return {name: part for name, part in self.parts.items() if isinstance(part, Voice)}

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        lanes = first_lanes(self, first_lane)
        clock = self.clock.stream(rate, lanes["clock"])
        curve = self.curve.stream(rate, lanes["curve"])
        curve_groups = groups_up_to(self.curve, lanes["curve"])
        second = Series.of({name: part for name, part in self.parts.items() if name.startswith("second_")})
        second_lfo = second.stream(rate, lanes.get("second_clock"))
        voices = []
        for name, voice in self.voices.items():
            offset = voice.parts.get("offset")
            shift = (offset.stream(rate, lanes[name]), groups_up_to(offset, lanes[name])) if offset else None
            voices.append((voice.swept(rate, lanes[name]), groups_up_to(voice, lanes[name]), shift))

        def process(signal: Signal, tangents: Tangents) -> Signal:
            phase_tangents = blank(curve_groups, len(signal))
            phase = Control(clock(signal, phase_tangents), phase_tangents)
            control = phase.through(curve, curve_groups)
            if second.parts:
                lanes_of_second = blank(groups_up_to(second, lanes["second_clock"]), len(signal))
                control = Control(second_lfo(signal, lanes_of_second), lanes_of_second).plus(control)
            inputs = [copied(tangents[:groups]) for _, groups, _ in voices]
            tangents[:] = 0
            output = np.zeros(len(signal))
            for (voice, groups, shift), own_tangents in zip(voices, inputs, strict=True):
                own_control = phase.through(*shift).through(curve, shift[1]) if shift else control
                output += voice(signal, own_tangents, own_control)
                tangents[:groups] += own_tangents
            return output

        return process


B = TypeVar("B", bound=Block)


def modulation_in(chain: Block) -> Modulation | None:
    """Return the first `Modulation` within a block, or None if it has no LFO."""
    if isinstance(chain, Modulation):
        return chain
    return next(filter(None, map(modulation_in, chain.parts.values())), None) if isinstance(chain, Composite) else None


def with_clock(chain: B, clock: Clock) -> B:
    """Return a block that has an LFO with the clock of its first one replaced."""
    assert isinstance(chain, Composite)
    if isinstance(chain, Modulation):
        return chain.with_parts(clock=clock)
    name = next(name for name, part in chain.parts.items() if modulation_in(part))
    return chain.with_parts(**{name: with_clock(chain.parts[name], clock)})
