"""Second-order filters in series, built on the trapezoidal state-variable filter, which is stable at any setting."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from labd.dsp.arrays import Mask, Matrix, Signal, Tangents, Vector
from labd.dsp.compiled import inlined, kernel
from labd.models.blocks.block import FREE, Block, Limits, Stream
from labd.models.blocks.simd import KEEP_NORMAL, blank, load, place, store

_STEP = 1e-6


def state_space(g: Vector, k: Vector, high: Vector, band: Vector, low: Vector) -> Matrix:
    """Return the trapezoidal state-variable filter for `(high·s² + band·k·s + low) / (s² + k·s + 1)`.

    g is `tan(π·f/rate)` for the frequency f at which s is 1, and k is 1/Q. All five arguments have one shape. The
    result is (..., 9): the rows of [[A, B], [C, D]], where `state' = A·state + B·x` and `y = C·state + D·x`.
    """
    a1 = 1 / (1 + g * (g + k))
    a2 = g * a1
    a3 = g * g * a1
    m1 = k * (band - high)
    m2 = low - high
    return np.stack(
        [
            *(2 * a1 - 1, -2 * a2, 2 * a2),
            *(2 * a2, 1 - 2 * a3, 2 * a3),
            *(m1 * a1 + m2 * a2, m2 * (1 - a3) - m1 * a2, high + m1 * a2 + m2 * a3),
        ],
        axis=-1,
    )


def direct_form(coefficients: Matrix) -> Matrix:
    """Convert sections from `state_space`, (sections, 9), to biquads, as rows of b0, b1, b2, a1, a2."""
    a11, a12, b1, a21, a22, b2, c1, c2, d = coefficients.T
    a1 = -(a11 + a22)
    a2 = a11 * a22 - a12 * a21
    last = c1 * (a12 * b2 - a22 * b1) + c2 * (a21 * b1 - a11 * b2)
    return np.column_stack([d, d * a1 + c1 * b1 + c2 * b2, d * a2 + last, a1, a2])


@dataclass(frozen=True, eq=False)
class Sections(Block):
    """Second-order sections in series, which a subclass designs from its values."""

    @abstractmethod
    def design(self, values: Matrix, rate: int) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
        """Return the arguments of `state_space`, each (trials, sections), for `values` of shape (trials, values)."""

    def coefficients(self, rate: int) -> Matrix:
        """Return the state-space coefficients at `rate` Hz, (sections, 9)."""
        return np.asarray(_coefficients(self, rate))

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        coefficients = self.coefficients(rate)
        if first_lane is None:
            biquads = direct_form(coefficients)
            biquads = np.vstack([biquads, np.eye(len(biquads) % 2, 5)])
            past = np.zeros((len(biquads) // 2, 6))
            return lambda signal, _: _filter(signal, biquads, past)
        state = np.zeros((len(coefficients) + 1, 2))
        seeds, involved = coefficient_seeds(self, rate, first_lane)
        lane_state = blank(len(seeds), 2 * len(state))

        def process(signal: Signal, tangents: Tangents) -> Signal:
            trace = np.empty((len(state), len(signal), 3), np.float32)
            output = _filter_with_trace(signal, coefficients, state, trace)
            _derive(trace, coefficients, seeds, involved, lane_state, tangents)
            return output

        return process


# A fit runs one block over many excerpts, so these are worked out once for all of them.
@functools.lru_cache(maxsize=64)
def _coefficients(block: Sections, rate: int) -> Matrix:
    return np.asarray(state_space(*block.design(block.values[None], rate))[0])


@functools.lru_cache(maxsize=64)
def coefficient_seeds(block: Sections, rate: int, first_lane: int) -> tuple[Tangents, Mask]:
    """Return each coefficient's derivative by each value as lanes, and which groups hold lanes of which section."""
    steps = _STEP * np.eye(len(block.values))
    above, below = (state_space(*block.design(block.values + sign * steps, rate)) for sign in (1, -1))
    seeds = place((above - below).reshape(len(steps), -1).T / (2 * _STEP), first_lane)
    return seeds, np.asarray(seeds.reshape(len(seeds), above.shape[1], -1).any(axis=2))


@inlined
def section_row(c: Matrix, s: int) -> tuple[Any, ...]:
    """Return the coefficients of section s. Beyond the last section, return those that pass the signal unchanged."""
    if s == len(c):
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0
    return c[s, 0], c[s, 1], c[s, 2], c[s, 3], c[s, 4], c[s, 5], c[s, 6], c[s, 7], c[s, 8]


@inlined
def tick(c: tuple[Any, ...], p: Any, q: Any, x: Any) -> tuple[Any, Any, Any]:
    """Return a section's next two states and its output, for numbers or for lanes."""
    return x * c[2] + q * c[1] + p * c[0], x * c[5] + p * c[3] + q * c[4], p * c[6] + q * c[7] + x * c[8]


@inlined
def own_slope(seeds: Tangents, g: int, trace: Matrix, s: int, n: int, equation: int) -> Any:
    """Return what a change of a section's own coefficients adds to one of the three results of `tick`."""
    first = 9 * s + 3 * equation
    p = trace[s, n, 0]
    q = trace[s, n, 1]
    x = trace[s, n, 2]
    return load(seeds, g, first) * p + load(seeds, g, first + 1) * q + load(seeds, g, first + 2) * x


# The kernels take the sections two at a time, so that one works while the other waits for its feedback.
@kernel
def _filter(signal: Signal, biquads: Matrix, past: Matrix) -> Signal:
    """Filter in direct form, which needs half the arithmetic and is exact enough in double precision."""
    output = signal.copy()
    for pair in range(len(past)):
        (b0, b1, b2, a1, a2) = biquads[2 * pair]
        (d0, d1, d2, c1, c2) = biquads[2 * pair + 1]
        x1, x2, y1, y2, z1, z2 = past[pair]
        for n in range(len(output)):
            x = output[n]
            y = 1e-30 + b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1
            z = 1e-30 + d2 * y2 + d1 * y1 + d0 * y - c2 * z2 - c1 * z1
            output[n], x1, x2, y1, y2, z1, z2 = z, x, x1, y, y1, z, z1
        past[pair] = x1, x2, y1, y2, z1, z2
    return output


@kernel
def _filter_with_trace(signal: Signal, c: Matrix, state: Matrix, trace: Matrix) -> Signal:
    output = signal.copy()
    for s in range(0, len(c), 2):
        first = section_row(c, s)
        second = section_row(c, s + 1)
        (p, q) = state[s]
        (p2, q2) = state[s + 1]
        for n in range(len(signal)):
            x = output[n] + 1e-30
            trace[s, n, 0] = p
            trace[s, n, 1] = q
            trace[s, n, 2] = x
            p, q, x = tick(first, p, q, x)
            trace[s + 1, n, 0] = p2
            trace[s + 1, n, 1] = q2
            trace[s + 1, n, 2] = x
            p2, q2, output[n] = tick(second, p2, q2, x)
        state[s, 0] = p
        state[s, 1] = q
        state[s + 1, 0] = p2
        state[s + 1, 1] = q2
    return output


@kernel
def _derive(trace: Matrix, c: Matrix, seeds: Tangents, involved: Mask, state: Tangents, tangents: Tangents) -> None:
    for g in range(tangents.shape[0]):
        for s in range(0, len(c), 2):
            first = section_row(c, s)
            second = section_row(c, s + 1)
            owns_first = involved[g, s]
            owns_second = s + 1 < len(c) and involved[g, s + 1]
            p = load(state, g, 2 * s)
            q = load(state, g, 2 * s + 1)
            p2 = load(state, g, 2 * s + 2)
            q2 = load(state, g, 2 * s + 3)
            for n in range(tangents.shape[1]):
                p, q, x = tick(first, p, q, load(tangents, g, n) + KEEP_NORMAL)
                if owns_first:
                    p = p + own_slope(seeds, g, trace, s, n, 0)
                    q = q + own_slope(seeds, g, trace, s, n, 1)
                    x = x + own_slope(seeds, g, trace, s, n, 2)
                p2, q2, x = tick(second, p2, q2, x)
                if owns_second:
                    p2 = p2 + own_slope(seeds, g, trace, s + 1, n, 0)
                    q2 = q2 + own_slope(seeds, g, trace, s + 1, n, 1)
                    x = x + own_slope(seeds, g, trace, s + 1, n, 2)
                store(tangents, g, n, x)
            store(state, g, 2 * s, p)
            store(state, g, 2 * s + 1, q)
            store(state, g, 2 * s + 2, p2)
            store(state, g, 2 * s + 3, q2)


@dataclass(frozen=True, eq=False)
class Equaliser(Sections):
    """A Butterworth high-pass, four peaks and a Butterworth low-pass (Eichas, Möller and Zölzer, 2015)."""

    kind: ClassVar[str] = "equaliser"
    top_hz: float

    @classmethod
    def neutral(cls, rate: int, peaks_hz: tuple[float, ...] = (100, 400, 1600, 6400)) -> "Equaliser":
        """Return an equaliser for `rate` Hz that is flat over the audio band."""
        peaks = [value for hz in peaks_hz for value in (math.log(hz), 0.0, math.log(0.5))]
        return cls(np.array([math.log(10), *peaks, math.log(min(18000, 0.45 * rate))]), 0.495 * rate)

    def limits(self) -> Limits:
        top = math.log(self.top_hz)
        peak = {"log_hz": (math.log(10), top), "gain_db": (-40, 40), "log_q": (math.log(0.03), math.log(10))}
        peaks = {f"peak{number}_{name}": span for number in range(1, 5) for name, span in peak.items()}
        return {"high_pass_log_hz": (math.log(0.1), math.log(2000)), **peaks, "low_pass_log_hz": (math.log(300), top)}

    def design(self, values: Matrix, rate: int) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
        one = np.ones((len(values), 1))
        gains = 10 ** (values[:, 2:13:3] / 20)
        g = np.tan(np.pi * np.exp(values[:, [0, 1, 4, 7, 10, 13]]) / rate)
        # A cut is as wide as the boost that would undo it.
        k = np.hstack([math.sqrt(2) * one, np.exp(-values[:, 3:13:3]) / np.minimum(gains, 1), math.sqrt(2) * one])
        return g, k, one * [1, 1, 1, 1, 1, 0], np.hstack([0 * one, gains, 0 * one]), one * [0, 1, 1, 1, 1, 1]


@dataclass(frozen=True, eq=False)
class Filters(Sections):
    """State-variable filters whose high-, band- and low-pass outputs are mixed. Mixes of 1 pass the signal as it is.

    Frequencies are those of the analogue prototype, so they may lie beyond the Nyquist frequency.
    """

    kind: ClassVar[str] = "filters"

    @classmethod
    def flat(cls, *frequencies_hz: float) -> "Filters":
        """Return one section at each frequency, which together pass the signal unchanged."""
        return cls(np.array([value for hz in frequencies_hz for value in (math.log(hz), math.log(0.5), 1, 1, 1)]))

    def limits(self) -> Limits:
        one = {"log_hz": (0, math.log(2e5)), "log_q": (-4, 3), "high": FREE, "band": FREE, "low": FREE}
        return {f"{name}{index + 1}": span for index in range(len(self.values) // 5) for name, span in one.items()}

    def design(self, values: Matrix, rate: int) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
        log_hz, log_q, high, band, low = (values[:, index::5] for index in range(5))
        return np.pi * np.exp(log_hz) / rate, np.exp(-log_q), high, band, low
