"""A block that runs at a lower sample rate than the chain around it. A plugin resamples with the very same filters."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import i0

from labd.dsp.arrays import Matrix, Signal, Tangents
from labd.dsp.compiled import summing_kernel
from labd.models.blocks.block import Composite, Series, Stream
from labd.models.blocks.simd import blank

# In samples of the lower rate, on either side. It is flat to 0.9 of that rate's band, and 80 dB down at its end.
_REACH = 48
_CUTOFF = 0.953
_KAISER_BETA = 7.5
_MOST_PHASES = 1024


@dataclass(frozen=True)
class Conversion:
    """A polyphase, Kaiser-windowed sinc from one rate in Hz to another.

    Its first output lies at `start / to_rate` input samples, which may be before the input begins.
    """

    from_rate: int
    to_rate: int
    start: int = 0

    @property
    def reach(self) -> int:
        """Return how many input samples on either side an output depends on."""
        return 2 * math.ceil(_REACH * max(1, self.from_rate / self.to_rate) / 2)

    @cached_property
    def table(self) -> Matrix:
        """Return the taps, (phases + 1, 2·reach), for outputs from one input sample up to the next."""
        phases = min(_MOST_PHASES, self.to_rate // math.gcd(self.from_rate, self.to_rate))
        cutoff = _CUTOFF * min(1, self.to_rate / self.from_rate)
        offsets = np.arange(1 - self.reach, self.reach + 1) - np.arange(phases + 1)[:, None] / phases
        window = i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (offsets / self.reach) ** 2))) / i0(_KAISER_BETA)
        return np.asarray(window * cutoff * np.sinc(cutoff * offsets))


class _Converter:
    """The state of a conversion: the input that is still needed, and the place of the next output within it."""

    def __init__(self, conversion: Conversion) -> None:
        self._conversion = conversion
        self._held = np.zeros(conversion.reach - conversion.start // conversion.to_rate)
        self._position = conversion.start + len(self._held) * conversion.to_rate

    def __call__(self, piece: Signal, count: int | None = None) -> Signal:
        """Take more input, and return the next `count` outputs, or as many as are ready."""
        one = self._conversion
        held = np.concatenate([self._held, piece])
        if count is None:
            count = max(0, -((self._position - (len(held) - one.reach) * one.to_rate) // one.from_rate))
        output = _convert(held, one.table, self._position, one.from_rate, one.to_rate, count)
        position = self._position + count * one.from_rate
        spent = max(0, position // one.to_rate - one.reach)
        self._held = held[spent:]
        self._position = position - spent * one.to_rate
        return output


@summing_kernel
def _convert(signal: Signal, table: Matrix, position: int, from_rate: int, to_rate: int, count: int) -> Signal:
    output = np.zeros(count)
    length = table.shape[1]
    for n in range(count):
        whole, remainder = divmod(position + n * from_rate, to_rate)
        taps = table[int(remainder * (len(table) - 1) / to_rate + 0.5)]
        near = signal[whole + 1 - length // 2 :]
        total = 0.0
        for k in range(length):
            total += taps[k] * near[k]
        output[n] = total
    return output


@dataclass(frozen=True, eq=False)
class Resampled(Composite):
    """Parts in series at `inner_rate` Hz, within a chain at `outer_rate`. That adds about 96 samples of the former."""

    kind: ClassVar[str] = "resampled"
    inner_rate: int
    outer_rate: int

    @property
    def inward(self) -> Conversion:
        """Return the conversion to the inner rate."""
        return Conversion(self.outer_rate, self.inner_rate)

    @property
    def outward(self) -> Conversion:
        """Return the conversion back. It takes up the fraction by which the latency was rounded to whole samples."""
        start = self._inner_latency * self.outer_rate - self.latency_samples * self.inner_rate
        return Conversion(self.inner_rate, self.outer_rate, start)

    @property
    def _inner_latency(self) -> int:
        return sum(part.latency_samples for part in self.parts.values())

    @property
    def latency_samples(self) -> int:
        return self.inward.reach + math.ceil((self._inner_latency + _REACH) * self.outer_rate / self.inner_rate)

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        assert first_lane is None and rate == self.outer_rate
        inward, outward = _Converter(self.inward), _Converter(self.outward)
        inner = Series.of(self.parts).stream(self.inner_rate)

        def process(signal: Signal, tangents: Tangents) -> Signal:
            slow = inward(signal)
            return outward(inner(slow, blank(0, len(slow))) if len(slow) else slow, len(signal))

        return process
