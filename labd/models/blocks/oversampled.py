"""Blocks that run at a multiple of the sample rate, so that their harmonics do not alias."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Signal, Tangents
from labd.models.blocks.block import Composite, Series, Stream
from labd.models.blocks.fir import convolve_directly, filter_lanes
from labd.models.blocks.simd import blank, groups_for

TAPS_PER_PHASE = 48
_FAST_PIECE = 4096


@functools.cache
def resampling_filter(factor: int) -> Signal:
    """Return a linear-phase low-pass for the higher rate: flat to 0.41 of the base rate, and -70 dB from 0.5."""
    offsets = np.arange(TAPS_PER_PHASE * factor + 1) / factor - TAPS_PER_PHASE / 2
    taps = np.sinc(0.91 * offsets) * np.kaiser(len(offsets), 6.8)
    return np.asarray(taps / taps.sum())


class _History:
    """A buffer that puts the last `rows` samples of earlier pieces in front of each new one."""

    def __init__(self, rows: int, groups: int) -> None:
        self._signal = np.zeros(rows)
        self._lanes = blank(groups, rows)

    def room(self, rows: int) -> Tangents:
        """Return zeroed lanes for the next piece, to be filled in place."""
        kept = len(self._signal)
        last = self._lanes[:, -kept:].copy()
        if self._lanes.shape[1] != kept + rows:
            self._lanes = blank(len(last), kept + rows)
        self._lanes[:, :kept] = last
        self._lanes[:, kept:] = 0
        return self._lanes[:, kept:]

    def joined(self, signal: Signal) -> tuple[Signal, Tangents]:
        joined = np.concatenate([self._signal, signal])
        self._signal = joined[len(signal) :]
        return joined, self._lanes


@dataclass(frozen=True, eq=False)
class Oversampled(Composite):
    """A block that runs its parts in series at `factor` times the rate. Its two polyphase filters add 48 samples."""

    kind: ClassVar[str] = "oversampled"
    factor: int

    @property
    def latency_samples(self) -> int:
        return TAPS_PER_PHASE if self.factor > 1 else 0

    def resampling_taps(self) -> Signal:
        """Return the filter used on both sides, at the higher rate. Its length is a multiple of `factor`, plus one."""
        return resampling_filter(self.factor)

    def inner_stream(self, fast_rate: int, first_lane: int | None) -> Stream:
        """Return the processor of the parts, which runs at `fast_rate` Hz."""
        return Series.of(self.parts).stream(fast_rate, first_lane)

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        factor = self.factor
        inner = self.inner_stream(rate * factor, first_lane)
        if factor == 1:
            return inner
        taps = self.resampling_taps()
        memory = len(taps) // factor
        phases = np.ascontiguousarray(np.pad(taps, (0, factor - 1)).reshape(-1, factor).T)
        single_taps = taps.astype(np.float32)
        single_phases = (factor * phases).astype(np.float32)
        earlier = groups_for(first_lane or 0)
        groups = 0 if first_lane is None else groups_for(first_lane + len(self.values))
        slow_history = _History(memory, earlier)
        fast_history = _History(len(taps) + factor - 2, groups)

        def process_piece(signal: Signal, tangents: Tangents) -> Signal:
            slow_history.room(len(signal))[:] = tangents[:earlier]
            slow, slow_lanes = slow_history.joined(signal)
            fast = factor * np.column_stack([convolve_directly(slow, phase) for phase in phases]).ravel()
            fast_lanes = fast_history.room(len(fast))
            for index in range(factor if earlier else 0):
                filter_lanes(
                    slow_lanes, np.arange(memory, len(slow)), single_phases[index], fast_lanes[:, index::factor]
                )
            fast, fast_lanes = fast_history.joined(inner(fast, fast_lanes))
            if groups:
                filter_lanes(fast_lanes, np.arange(len(taps) + factor - 2, len(fast), factor), single_taps, tangents)
            columns = fast[: len(slow) * factor].reshape(-1, factor).T
            return np.asarray(sum(convolve_directly(c.copy(), p) for c, p in zip(columns[::-1], phases, strict=True)))

        def process(signal: Signal, tangents: Tangents) -> Signal:
            output = np.empty(len(signal))
            size = (_FAST_PIECE if groups else 16 * _FAST_PIECE) // factor
            for start in range(0, len(signal), size):
                piece = slice(start, start + size)
                output[piece] = process_piece(signal[piece], tangents[:, piece])
            return output

        return process
