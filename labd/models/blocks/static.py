"""Blocks with no memory."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Signal, Tangents
from labd.models.blocks.block import FREE, Block, Limits, Series, Stream
from labd.models.blocks.simd import add_columns


@dataclass(frozen=True, eq=False)
class Static(Block):
    """A block with no memory, `y[n] = curve(x[n])`. A subclass gives the curve and its derivatives."""

    @abstractmethod
    def curve(self, inputs: Signal) -> Signal:
        """Return the output for each of the inputs, (samples,)."""

    @abstractmethod
    def derivatives(self, inputs: Signal) -> tuple[Signal, list[Signal]]:
        """Return the curve's slope at the inputs, and its derivative by each value, all (samples,)."""

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        def process(signal: Signal, tangents: Tangents) -> Signal:
            if first_lane is not None:
                slope, partials = self.derivatives(signal)
                tangents *= slope.astype(np.float32)[:, None]
                if partials:
                    add_columns(tangents, first_lane, np.column_stack(partials))
            return self.curve(signal)

        return process


@dataclass(frozen=True, eq=False)
class Offset(Static):
    """A constant offset, `y = x + volts`."""

    kind: ClassVar[str] = "offset"

    def limits(self) -> Limits:
        return {"volts": FREE}

    def curve(self, inputs: Signal) -> Signal:
        return np.asarray(inputs + self.values[0])

    def derivatives(self, inputs: Signal) -> tuple[Signal, list[Signal]]:
        return np.ones(len(inputs)), [np.ones(len(inputs))]


@dataclass(frozen=True, eq=False)
class Limiter(Static):
    """A soft limiter that is linear up to `knee_volts`, k. Beyond that it is `k + (k/2)·tanh(2·(|x| - k)/k)`."""

    kind: ClassVar[str] = "limiter"
    knee_volts: float

    def limits(self) -> Limits:
        return {}

    def curve(self, inputs: Signal) -> Signal:
        knee = self.knee_volts
        if -knee <= inputs.min(initial=0) and inputs.max(initial=0) <= knee:
            return inputs
        within = np.clip(inputs, -knee, knee)
        return np.asarray(within + knee / 2 * np.tanh(2 * (inputs - within) / knee))

    def derivatives(self, inputs: Signal) -> tuple[Signal, list[Signal]]:
        return 1 - np.tanh(2 * np.maximum(0, np.abs(inputs) / self.knee_volts - 1)) ** 2, []


@dataclass(frozen=True, eq=False)
class SoftClip(Static):
    """Mild saturation: `y = x + volts·(odd·(r - u) + even·r²)`, where `u = x/volts` and `r = u/√(1 + u²)`."""

    kind: ClassVar[str] = "soft-clip"
    volts: float

    def limits(self) -> Limits:
        return {"odd": (-1, 1), "even": (-1, 1)}

    def curve(self, inputs: Signal) -> Signal:
        odd, even = self.values
        bent = inputs / np.sqrt(1 + (inputs / self.volts) ** 2)
        return np.asarray(inputs + odd * (bent - inputs) + even / self.volts * bent**2)

    def derivatives(self, inputs: Signal) -> tuple[Signal, list[Signal]]:
        odd, even = self.values
        share = 1 / np.sqrt(1 + (inputs / self.volts) ** 2)
        bent = inputs * share
        return 1 - odd + (odd + 2 * even / self.volts * bent) * share**3, [bent - inputs, bent**2 / self.volts]


def without_offset(model: Series) -> Series:
    """Set a model's offset to zero. Its other blocks keep silence silent, so a fitted offset is the recording's DC."""
    return model.with_parts(offset=Offset(np.zeros(1)))


def with_limiters(model: Series, input_peak_volts: float, output_peak_volts: float) -> Series:
    """Put a model between limiters that act from twice the given peaks.

    Paths that cancel each other within those levels need not cancel beyond them.
    """
    first, last = (Limiter(np.zeros(0), 2 * volts) for volts in (input_peak_volts, output_peak_volts))
    return Series.of({"input_limiter": first, **model.parts, "output_limiter": last})
