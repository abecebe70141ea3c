"""A low-frequency oscillator: a clock that gives its phase, and the curve that it runs through."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Signal, Tangents, Vector
from labd.dsp.compiled import kernel
from labd.dsp.lfo.frames import unfolded
from labd.models.blocks.block import FREE, Block, Limits, Stream
from labd.models.blocks.simd import WIDTH, add_columns, load, store
from labd.models.blocks.static import Offset, Static

_POINTS_PER_KNOT = 8


@dataclass(frozen=True, eq=False)
class Clock(Block):
    """A block that outputs the LFO's phase in turns, `phase_turns + rate_hz·t`, whatever its input.

    The last two fields serve a fit. Its stream may begin at the time `start_s`. Any further values are the wander, in
    turns, at times `wander_step_s` apart.
    """

    kind: ClassVar[str] = "clock"
    start_s: float = 0.0
    wander_step_s: float = 1.0

    @classmethod
    def steady(cls, phase_turns: float, rate_hz: float) -> "Clock":
        """Return a clock with a constant rate."""
        return cls(np.array([phase_turns, rate_hz], float))

    @property
    def phase_turns(self) -> float:
        """Return the phase at time zero."""
        return float(self.values[0])

    @property
    def rate_hz(self) -> float:
        """Return the number of cycles per second."""
        return float(self.values[1])

    def limits(self) -> Limits:
        wander = {f"wander{number}": FREE for number in range(len(self.values) - 2)}
        return {"phase_turns": FREE, "rate_hz": (1e-3, 100), **wander}

    def wandering(self, duration_s: float, step_s: float) -> "Clock":
        """Return the same clock with a phase deviation to fit about every `step_s` seconds over `duration_s`."""
        count = int(np.ceil(duration_s / step_s))
        return Clock(np.append(self.values[:2], np.zeros(count + 1)), wander_step_s=duration_s / count)

    def steadied(self) -> "Clock":
        """Return the steady clock that is nearest to this one by least squares."""
        wander = self.values[2:]
        if not len(wander):
            return self
        slope, offset = np.polyfit(self.wander_step_s * np.arange(len(wander)), wander, 1)
        return Clock.steady(self.phase_turns + offset, self.rate_hz + slope)

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        wander = self.values[2:]
        position = 0

        def process(signal: Signal, tangents: Tangents) -> Signal:
            nonlocal position
            times_s = self.start_s + np.arange(position, position + len(signal)) / rate
            position += len(signal)
            turns = self.phase_turns + self.rate_hz * times_s
            if first_lane is not None:
                add_columns(tangents, first_lane, np.column_stack([np.ones(len(signal)), times_s]))
            if len(wander):
                places = np.clip(times_s / self.wander_step_s, 0, len(wander) - 1.000001)
                turns += np.interp(places, np.arange(len(wander)), wander)
                if first_lane is not None:
                    _add_ramps(tangents, first_lane + 2, places)
            return turns

        return process


@kernel
def _add_ramps(tangents: Tangents, first_lane: int, places: Signal) -> None:
    for n, place in enumerate(places):
        lane = first_lane + int(place)
        share = place - int(place)
        tangents[lane // WIDTH, n, lane % WIDTH] += 1 - share
        tangents[(lane + 1) // WIDTH, n, (lane + 1) % WIDTH] += share


@dataclass(frozen=True, eq=False)
class PhaseOffset(Offset):
    """The number of turns by which a voice is ahead of the clock."""

    kind: ClassVar[str] = "phase-offset"

    def limits(self) -> Limits:
        return {"turns": FREE}


@dataclass(frozen=True, eq=False)
class Curve(Block):
    """The LFO's waveform over its phase in turns: a periodic cubic B-spline, with knot k of n at the phase k/n."""

    kind: ClassVar[str] = "curve"

    @classmethod
    def through(cls, points: Vector, knots: int) -> "Curve":
        """Return the least-squares spline with that many knots, for points at evenly spaced phases."""
        turns = np.arange(_POINTS_PER_KNOT * knots) / (_POINTS_PER_KNOT * knots)
        basis = np.column_stack([cls(row).at(turns) for row in np.eye(knots)])
        return cls(np.linalg.solve(basis.T @ basis, basis.T @ unfolded(points, turns)))

    @classmethod
    def interpolating(cls, points: Vector) -> "Curve":
        """Return the spline that has a knot for each of the evenly spaced points, and passes through them all."""
        smoothing = (4 + 2 * np.cos(2 * np.pi * np.fft.rfftfreq(len(points)))) / 6
        return cls(np.fft.irfft(np.fft.rfft(points) / smoothing, len(points)))

    def limits(self) -> Limits:
        return {f"knot{number}": FREE for number in range(len(self.values))}

    def at(self, turns: Signal) -> Signal:
        """Return the curve at these phases, (samples,)."""
        return _spline(self.values, np.ascontiguousarray(turns, float))

    def cycle(self, points: int | None = None) -> Vector:
        """Return one cycle at that many evenly spaced phases, or by default at eight for each knot."""
        points = points or _POINTS_PER_KNOT * len(self.values)
        return self.at(np.arange(points) / points)

    def subdivided(self) -> "Curve":
        """Return exactly the same curve with twice the knots."""
        before = np.roll(self.values, 1)
        after = np.roll(self.values, -1)
        halves = [(before + 6 * self.values + after) / 8, (self.values + after) / 2]
        return dataclasses.replace(self, values=np.ravel(halves, order="F"))

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        def process(turns: Signal, tangents: Tangents) -> Signal:
            if first_lane is not None:
                _derive_spline(self.values, turns, tangents, first_lane)
            return _spline(self.values, turns)

        return process


@kernel
def _spline(knots: Vector, turns: Signal) -> Signal:
    count = len(knots)
    wrapped = np.concatenate((knots[-1:], knots, knots[:3]))
    output = np.empty(len(turns))
    for n in range(len(turns)):
        place = (turns[n] - np.floor(turns[n])) * count
        index = int(place) if place >= 0 else 0
        t = place - index
        a, b, c, d = wrapped[index], wrapped[index + 1], wrapped[index + 2], wrapped[index + 3]
        output[n] = (a + 4 * b + c + t * (3 * (c - a) + t * (3 * (a - 2 * b + c) + t * (d - a + 3 * (b - c))))) / 6
    return output


@kernel
def _derive_spline(knots: Vector, turns: Signal, tangents: Tangents, first_lane: int) -> None:
    count = len(knots)
    for n in range(len(turns)):
        place = (turns[n] - np.floor(turns[n])) * count
        index = int(place) if place >= 0 else 0
        t = place - index
        u = 1 - t
        shares = (u**3 / 6, (4 - 6 * t * t + 3 * t**3) / 6, (4 - 6 * u * u + 3 * u**3) / 6, t**3 / 6)
        slopes = (-u * u / 2, 1.5 * t * t - 2 * t, 2 * u - 1.5 * u * u, t * t / 2)
        slope = 0.0
        for near in range(4):
            slope += count * slopes[near] * knots[(index + near - 1) % count]
        for group in range(tangents.shape[0]):
            store(tangents, group, n, load(tangents, group, n) * slope)
        for near in range(4):
            lane = first_lane + (index + near - 1) % count
            tangents[lane // WIDTH, n, lane % WIDTH] += shares[near]


@dataclass(frozen=True, eq=False)
class ModulatedValue(Static):
    """A quantity that the LFO moves, `centre + depth·curve`. A fitted curve runs from -1 to 1."""

    kind: ClassVar[str] = "sweep"

    @classmethod
    def of(cls, centre: float, depth: float = 0.0) -> "ModulatedValue":
        """Return the block with this centre and depth, which are in the quantity's own unit."""
        return cls(np.array([centre, depth], float))

    def limits(self) -> Limits:
        return {"centre": FREE, "depth": FREE}

    def curve(self, inputs: Signal) -> Signal:
        return np.asarray(self.values[0] + self.values[1] * inputs)

    def derivatives(self, inputs: Signal) -> tuple[Signal, list[Signal]]:
        return np.full(len(inputs), self.values[1]), [np.ones(len(inputs)), inputs]
