"""Delay lines whose length an LFO moves. They are read between samples by a cubic Lagrange polynomial."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from labd.dsp.arrays import Indices, Matrix, Signal, Tangents
from labd.dsp.compiled import inlined, kernel
from labd.models.blocks.modulation.feedback import LoopFilter, fed_back, fed_back_lanes
from labd.models.blocks.modulation.voices import Control, Swept, SweptStream, first_lanes, groups_up_to
from labd.models.blocks.simd import blank, load, store

_LONGEST_MS = 150


@dataclass(frozen=True, eq=False)
class SweptDelay(Swept):
    """A modulated delay, `y(t) = x(t - delay_ms)`."""

    kind: ClassVar[str] = "swept-delay"
    shortest_samples: ClassVar[int] = 1

    def longest_samples(self, rate: int) -> int:
        """Return the length of the delay line at `rate` Hz, which allows for twice the depth."""
        centre_ms, depth_ms = self.parts["delay_ms"].values
        return 4 + int(np.clip(centre_ms + 2 * abs(depth_ms), 0, _LONGEST_MS) * rate / 1000)

    def swept(self, rate: int, first_lane: int | None) -> SweptStream:
        line = _Line(self, rate, first_lane)

        def process(signal: Signal, tangents: Tangents, control: Control) -> Signal:
            start, delays, delay_tangents = line.advance(control)
            output, slopes = _delay(signal, delays, line.samples, start)
            _derive_delay(tangents, delays, slopes * rate / 1000, delay_tangents, line.lanes, start)
            return output

        return process


@dataclass(frozen=True, eq=False)
class SweptComb(SweptDelay):
    """A flanger's feedback loop, `y(t) = x(t) + feedback(y(t - delay_ms))`, in which `feedback` is a filter."""

    kind: ClassVar[str] = "swept-comb"
    shortest_samples: ClassVar[int] = 2

    def swept(self, rate: int, first_lane: int | None) -> SweptStream:
        line = _Line(self, rate, first_lane)
        loop = LoopFilter.at_rest(self.parts["feedback"], rate, first_lanes(self, first_lane)["feedback"])

        def process(signal: Signal, tangents: Tangents, control: Control) -> Signal:
            start, delays, delay_tangents = line.advance(control)
            trace = loop.trace(len(signal))
            output, slopes = _comb(signal, delays, line.samples, start, loop, trace)
            _derive_comb(tangents, delays, slopes * rate / 1000, delay_tangents, line.lanes, start, loop, trace)
            return output

        return process


class _Line:
    """Ring buffers of past samples and their tangents, whose length is a power of two."""

    def __init__(self, block: SweptDelay, rate: int, first_lane: int | None) -> None:
        self._reach = block.shortest_samples, block.longest_samples(rate)
        self._samples_per_ms = rate / 1000
        self._delay_ms = block.parts["delay_ms"].stream(rate, first_lane)
        self._position = 0
        self.samples = np.zeros(1 << (self._reach[1] + 3).bit_length())
        self.lanes = blank(groups_up_to(block, first_lane), len(self.samples))

    def advance(self, control: Control) -> tuple[int, Signal, Tangents]:
        """Return the index of the piece's first sample, its delays in samples, and the tangents of those in ms."""
        start = self._position
        self._position += len(control.signal)
        delay = control.through(self._delay_ms, len(self.lanes))
        wanted = delay.signal * self._samples_per_ms
        delays = np.fmin(np.fmax(wanted, self._reach[0]), self._reach[1])
        if len(self.lanes):
            delay.tangents[:, delays != wanted] = 0
        return start, delays, delay.tangents


@inlined
def _taps(delay: float, now: int, size: int) -> tuple[Indices, Any, float]:
    """Return four ring indices from the newest on, their interpolation weights, and the delay's fractional part."""
    whole = int(delay)
    t = delay - whole
    last = size - 1
    at = now - whole
    places = ((at + 1) & last, at & last, (at - 1) & last, (at - 2) & last)
    outer = t * (t - 1) / 6
    inner = (t + 1) * (t - 2) / 2
    return places, (outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)), t  # type: ignore[return-value]


@inlined
def _read(ring: Signal, delay: float, now: int) -> tuple[float, float]:
    """Return the interpolated sample, and its derivative by the delay."""
    places, weights, t = _taps(delay, now, len(ring))
    a, b, c, d = ring[places[0]], ring[places[1]], ring[places[2]], ring[places[3]]
    slope = c - a / 3 - b / 2 - d / 6 + t * (a - 2 * b + c + t * ((d - a) / 2 + 1.5 * (b - c)))
    return weights[0] * a + weights[1] * b + weights[2] * c + weights[3] * d, slope


@inlined
def _read_lanes(ring: Tangents, group: int, places: Indices, weights: Any) -> Any:
    newer = load(ring, group, places[0]) * weights[0] + load(ring, group, places[1]) * weights[1]
    return newer + load(ring, group, places[2]) * weights[2] + load(ring, group, places[3]) * weights[3]


@kernel
def _delay(signal: Signal, delays: Signal, ring: Signal, start: int) -> tuple[Signal, Signal]:
    output = np.empty(len(signal))
    slopes = np.empty(len(signal))
    for n in range(len(signal)):
        ring[(start + n) & (len(ring) - 1)] = signal[n]
        output[n], slopes[n] = _read(ring, delays[n], start + n)
    return output, slopes


@kernel
def _derive_delay(
    tangents: Tangents, delays: Signal, slopes: Signal, delay_tangents: Tangents, ring: Tangents, start: int
) -> None:
    size = ring.shape[1]
    for n in range(len(delays) if len(ring) else 0):
        places, weights, _ = _taps(delays[n], start + n, size)
        for group in range(len(ring)):
            store(ring, group, (start + n) & (size - 1), load(tangents, group, n))
            moved = load(delay_tangents, group, n) * slopes[n]
            store(tangents, group, n, _read_lanes(ring, group, places, weights) + moved)


@kernel
def _comb(
    signal: Signal, delays: Signal, ring: Signal, start: int, loop: LoopFilter, trace: Matrix
) -> tuple[Signal, Signal]:
    output = np.empty(len(signal))
    slopes = np.empty(len(signal))
    for n in range(len(signal)):
        delayed, slopes[n] = _read(ring, delays[n], start + n)
        output[n] = ring[(start + n) & (len(ring) - 1)] = signal[n] + fed_back(loop, trace, n, delayed)
    return output, slopes


@kernel
def _derive_comb(
    tangents: Tangents,
    delays: Signal,
    slopes: Signal,
    delay_tangents: Tangents,
    ring: Tangents,
    start: int,
    loop: LoopFilter,
    trace: Matrix,
) -> None:
    size = ring.shape[1]
    for n in range(len(delays) if len(ring) else 0):
        places, weights, _ = _taps(delays[n], start + n, size)
        for group in range(len(ring)):
            delayed = _read_lanes(ring, group, places, weights) + load(delay_tangents, group, n) * slopes[n]
            output = load(tangents, group, n) + fed_back_lanes(loop, trace, group, n, delayed)
            store(ring, group, (start + n) & (size - 1), output)
            store(tangents, group, n, output)
