"""A delay that need not be a whole number of samples."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Signal, Tangents
from labd.models.blocks.block import Block, Limits, Stream
from labd.models.blocks.fir import Fir
from labd.models.blocks.simd import add_columns, blank

_HALF_WIDTH = 12
_EARLIEST = -8
_LATEST = 32


@dataclass(frozen=True, eq=False)
class Delay(Block):
    """A fractional delay by a windowed sinc. It may be negative, to undo an alignment that removed too much."""

    kind: ClassVar[str] = "delay"

    def limits(self) -> Limits:
        return {"samples": (_EARLIEST, _LATEST)}

    @property
    def latency_samples(self) -> int:
        return _HALF_WIDTH - _EARLIEST

    def as_fir(self, change: float = 0.0) -> Fir:
        """Return the delay as a FIR, made `change` samples longer."""
        offsets = np.arange(-self.latency_samples, _LATEST + _HALF_WIDTH) - self.values[0] - change
        window = np.cos(np.pi / 2 * np.clip(offsets / _HALF_WIDTH, -1, 1)) ** 2
        return Fir.fixed(np.sinc(offsets) * window, self.latency_samples)

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        delayed = self.as_fir().stream(rate, first_lane)
        if first_lane is None:
            return delayed
        slope = Fir.fixed((self.as_fir(1e-5).taps - self.as_fir(-1e-5).taps) / 2e-5).stream(rate)

        def process(signal: Signal, tangents: Tangents) -> Signal:
            output = delayed(signal, tangents)
            add_columns(tangents, first_lane, slope(signal, blank(0, len(signal)))[:, None])
            return output

        return process
