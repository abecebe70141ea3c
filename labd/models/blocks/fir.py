"""FIR filters of any length."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft

from labd.dsp.arrays import Indices, Signal, Tangents
from labd.dsp.compiled import kernel
from labd.dsp.signals import convolve
from labd.models.blocks.block import FREE, Block, Limits, Stream
from labd.models.blocks.simd import WIDTH, blank, groups_for, load, store

_LONGEST_DIRECT = 192


def widening_knots(taps: int, single: int, growth: float = 1.18) -> Indices:
    """Return tap indices up to `taps - 1`: each of the first `single`, and then with gaps that grow by `growth`.

    A long tail only shapes the low frequencies, and so needs few values.
    """
    knots = list(range(min(single, taps)))
    step = 1.0
    while knots[-1] < taps - 1:
        step *= growth
        knots.append(min(taps - 1, knots[-1] + round(step)))
    return np.array(knots)


@dataclass(frozen=True, eq=False)
class Fir(Block):
    """A FIR filter of fixed `taps`, plus a correction that has `values` at `knots` and is linear between them.

    `lookahead` is the index of the tap at time zero.
    """

    kind: ClassVar[str] = "fir"
    taps: Signal
    knots: Indices
    lookahead: int = 0

    @classmethod
    def fixed(cls, taps: Signal, lookahead: int = 0) -> "Fir":
        """Return a filter that has no values to fit."""
        return cls(np.zeros(0), np.asarray(taps, float), np.zeros(0, int), lookahead)

    def adjustable(self, knots: Indices) -> "Fir":
        """Return the same filter with a correction of zero at these tap indices, for a fit to change."""
        return Fir(np.zeros(len(knots)), self.response(), knots, self.lookahead)

    def smoothed(self, knots: Indices) -> "Fir":
        """Return the nearest filter that is linear between `knots`, so that a fit can change all of it."""
        basis = np.column_stack([np.interp(np.arange(len(self.taps)), knots, row) for row in np.eye(len(knots))])
        return Fir.fixed(basis @ np.linalg.solve(basis.T @ basis, basis.T @ self.response()), self.lookahead)

    def frozen(self) -> "Fir":
        """Return the same filter with its correction merged into its taps."""
        return Fir.fixed(self.response(), self.lookahead)

    def response(self) -> Signal:
        """Return the impulse response, (taps,), with the correction included."""
        if not len(self.knots):
            return self.taps
        return np.asarray(self.taps + np.interp(np.arange(len(self.taps)), self.knots, self.values, right=0))

    @property
    def latency_samples(self) -> int:
        return self.lookahead

    def limits(self) -> Limits:
        return {f"tap_{knot}": FREE for knot in self.knots}

    def tree(self) -> dict[str, object]:
        return Block.tree(self.frozen())

    def causal(self) -> "Fir":
        """Return the filter without its taps before time zero."""
        return dataclasses.replace(self.frozen(), taps=self.response()[self.lookahead :], lookahead=0)

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        taps = self.response()
        memory = len(taps) - 1
        past = np.zeros(memory)
        lane_filter = LaneFilter(taps, groups_for(first_lane or 0))

        def process(signal: Signal, tangents: Tangents) -> Signal:
            nonlocal past
            joined = np.concatenate([past, signal])
            past = joined[len(signal) :]
            if first_lane:
                tangents[: lane_filter.groups] = lane_filter(tangents[: lane_filter.groups])
            if first_lane is not None and len(self.knots):
                _add_knot_responses(joined, memory, self.knots, tangents, first_lane)
            if len(signal) == 0:
                return signal
            if len(taps) <= 2 * _LONGEST_DIRECT:
                return convolve_directly(joined, taps)
            return convolve(joined, taps)[memory : len(joined)]

        return process


class LaneFilter:
    """A FIR filter for tangents, which keeps its state from piece to piece."""

    def __init__(self, taps: Signal, groups: int) -> None:
        self.groups = groups
        self._taps = taps.astype(np.float32)
        self._past = blank(groups, len(taps) - 1)

    def __call__(self, tangents: Tangents) -> Tangents:
        memory = len(self._taps) - 1
        count = tangents.shape[1]
        joined = np.concatenate([self._past, tangents], axis=1)
        self._past = joined[:, count:]
        if len(self._taps) <= _LONGEST_DIRECT:
            result = blank(self.groups, count)
            filter_lanes(joined, np.arange(memory, memory + count), self._taps, result)
            return result
        size = fft.next_fast_len(memory + count, real=True)
        spectrum = fft.rfft(joined, size, axis=1) * fft.rfft(self._taps, size)[:, None]
        return np.asarray(fft.irfft(spectrum, size, axis=1)[:, memory : memory + count])


@kernel
def convolve_directly(signal: Signal, taps: Signal) -> Signal:
    """Return the valid part of the convolution, where the taps lie wholly within the signal."""
    memory = len(taps) - 1
    whole = len(taps) // 4 * 4
    output = np.zeros(len(signal) - memory)
    for start in range(0, len(output), 1024):
        piece = output[start : start + 1024]
        for k in range(0, whole, 4):
            a = taps[k]
            b = taps[k + 1]
            c = taps[k + 2]
            d = taps[k + 3]
            past = signal[start + memory - k - 3 :]
            for n in range(len(piece)):
                piece[n] += a * past[n + 3] + b * past[n + 2] + c * past[n + 1] + d * past[n]
        for k in range(whole, len(taps)):
            a = taps[k]
            past = signal[start + memory - k :]
            for n in range(len(piece)):
                piece[n] += a * past[n]
    return output


@kernel
def filter_lanes(source: Tangents, rows: Indices, taps: Signal, result: Tangents) -> None:
    """Filter the tangents `source`, and write the output at sample `rows[n]` to row n of `result`."""
    whole = len(taps) // 4 * 4
    for group in range(source.shape[0]):
        for n in range(result.shape[1]):
            row = rows[n]
            # Four sums, so that no addition waits for the one before.
            a = b = c = d = load(source, group, row) * 0.0
            for k in range(0, whole, 4):
                a = a + load(source, group, row - k) * taps[k]
                b = b + load(source, group, row - k - 1) * taps[k + 1]
                c = c + load(source, group, row - k - 2) * taps[k + 2]
                d = d + load(source, group, row - k - 3) * taps[k + 3]
            for k in range(whole, len(taps)):
                a = a + load(source, group, row - k) * taps[k]
            store(result, group, n, (a + b) + (c + d))


@kernel
def _add_knot_responses(signal: Signal, first: int, knots: Indices, tangents: Tangents, lane: int) -> None:
    """Write the derivative by each knot: the signal through a triangle, which is a difference of running sums."""
    once = np.zeros(len(signal) + 1)
    twice = np.zeros(len(signal) + 1)
    for n in range(len(signal)):
        once[n + 1] = once[n] + signal[n]
        twice[n + 1] = twice[n] + once[n + 1]
    last = len(knots) - 1
    reciprocals = 1 / (knots[1:] - knots[:-1])
    for n in range(tangents.shape[1]):
        row = first + n
        newer = once[row + 1]
        for k in range(last + 1):
            if k < last:
                older = (twice[row - knots[k]] - twice[row - knots[k + 1]]) * reciprocals[k]
            else:
                older = once[row - knots[k]]
            tangents[(lane + k) // WIDTH, n, (lane + k) % WIDTH] = newer - older
            newer = older
