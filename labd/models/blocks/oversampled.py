"""Runs blocks at a multiple of the sample rate, so that their harmonics do not alias."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Signal, Tangents
from labd.models.blocks.block import Composite, Series, Stream
from labd.models.blocks.fir import convolve_directly, filter_lanes
from labd.models.blocks.simd import blank, groups_for

TAPS_PER_PHASE = 48
_PIECE = 1024


@functools.cache
def resampling_filter(factor: int) -> Signal:
    """Flat to 0.41 of the base rate, and 70 dB down from half of it."""
    offsets = np.arange(TAPS_PER_PHASE * factor + 1) / factor - TAPS_PER_PHASE / 2
    taps = np.sinc(0.91 * offsets) * np.kaiser(len(offsets), 6.8)
    return np.asarray(taps / taps.sum())


class _History:
    """Puts the last `rows` rows of earlier pieces in front of each new one."""

    def __init__(self, rows: int, groups: int) -> None:
        self._signal = np.zeros(rows)
        self._lanes = blank(groups, rows)

    def __call__(self, signal: Signal, tangents: Tangents) -> tuple[Signal, Tangents]:
        joined = np.concatenate([self._signal, signal])
        lanes = np.concatenate([self._lanes, tangents], axis=1)
        self._signal = joined[len(signal) :]
        self._lanes = lanes[:, len(signal) :]
        return joined, lanes


@dataclass(frozen=True, eq=False)
class Oversampled(Composite):
    """Its parts in series at `factor` times the rate, between two polyphase filters that add 48 samples of delay."""

    kind: ClassVar[str] = "oversampled"
    factor: int

    @property
    def latency_samples(self) -> int:
        return TAPS_PER_PHASE if self.factor > 1 else 0

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        factor = self.factor
        inner = Series.of(self.parts).stream(rate * factor, first_lane)
        if factor == 1:
            return inner
        taps = resampling_filter(factor)
        phases = np.ascontiguousarray(np.pad(taps, (0, factor - 1)).reshape(-1, factor).T)
        single_taps = taps.astype(np.float32)
        single_phases = (factor * phases).astype(np.float32)
        earlier = groups_for(first_lane or 0)
        groups = 0 if first_lane is None else groups_for(first_lane + len(self.values))
        slow_history = _History(TAPS_PER_PHASE, earlier)
        fast_history = _History(len(taps) + factor - 2, groups)

        def process_piece(signal: Signal, tangents: Tangents) -> Signal:
            slow, slow_lanes = slow_history(signal, tangents[:earlier])
            fast = factor * np.column_stack([convolve_directly(slow, phase) for phase in phases]).ravel()
            fast_lanes = blank(groups, len(fast))
            for index in range(factor if earlier else 0):
                filter_lanes(
                    slow_lanes, np.arange(TAPS_PER_PHASE, len(slow)), single_phases[index], fast_lanes[:, index::factor]
                )
            fast, fast_lanes = fast_history(inner(fast, fast_lanes), fast_lanes)
            if groups:
                filter_lanes(fast_lanes, np.arange(len(taps) + factor - 2, len(fast), factor), single_taps, tangents)
            columns = fast[: len(slow) * factor].reshape(-1, factor).T
            return np.asarray(sum(convolve_directly(c.copy(), p) for c, p in zip(columns[::-1], phases, strict=True)))

        def process(signal: Signal, tangents: Tangents) -> Signal:
            output = np.empty(len(signal))
            size = _PIECE if groups else 8 * _PIECE
            for start in range(0, len(signal), size):
                piece = slice(start, start + size)
                output[piece] = process_piece(signal[piece], tangents[:, piece])
            return output

        return process
