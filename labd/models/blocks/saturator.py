"""A nonlinear stage: a saturator with the kinds of memory that diode and tube circuits have.

For each sample, with x the filtered input and x₀ the stage's own input:

    u = gain·x
    e follows |u|                                  the envelope, which shifts the bias
    v = u + bias - shift·e - f - h
    r = v/√(1 + v²)
    f follows feedback·r                           negative feedback through a low-pass
    h follows block·(v - r)                        a coupling capacitor, charged by what is clipped off
    p follows curve(v), faster as r² grows         a pole that opens as the saturator conducts
    m follows r²                                   the supply's sag
    y = level·p·(1 - sag·m) + dry·x₀

Each term has its value at rest taken off, so silence gives silence. Only r, which is bounded, and v - r, through
a gain under 1, are fed back, so the stage cannot run away.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from labd.dsp.arrays import Matrix, Signal, Tangents, Vector
from labd.dsp.compiled import inlined, kernel
from labd.models.blocks.block import FREE, Block, Composite, Limits, Stream
from labd.models.blocks.simd import KEEP_NORMAL, WIDTH, blank, copied, groups_for, load, place, store

_SLOW = (math.log(0.3), math.log(20000))
_START_AND_LIMITS = {
    "log_gain": (0.0, (-8, 12)),
    "bias": (0.0, (-4, 4)),
    "envelope_log_hz": (math.log(30), _SLOW),
    "shift": (0.0, (-2, 2)),
    "feedback_log_hz": (math.log(500), _SLOW),
    "log_feedback": (0.0, (-1.5, 6)),
    "block_log_hz": (math.log(30), _SLOW),
    "block_pos": (0.0, (-0.7, 50)),
    "block_neg": (0.0, (-0.7, 50)),
    "odd0": (1.0, FREE),
    **dict.fromkeys(("odd1", "odd2", "odd4", "even0", "even1", "even3", "growth_odd", "growth_even"), (0.0, FREE)),
    "pole_closed": (0.0, (-7, 0.5)),
    "pole_open": (0.0, (-7, 0.5)),
    "sag_log_hz": (math.log(15), _SLOW),
    "sag": (0.0, (-3, 1.5)),
    "log_level": (0.0, (-12, 8)),
    "dry": (0.0, FREE),
}
# The coefficients, in the order of the equations that they enter.
GAIN, FOLLOW, BIAS, SHIFT, F_RATE, F_GAIN, F_REST, H_RATE, H_BOTH, H_SIDE, H_REST, CURVE = range(12)
CURVE_REST, POLE, POLE_RISE, M_RATE, M_REST, SAG, DRY, COUNT = range(20, 28)
_STEP = 1e-6
_CHUNK = 128


def _curve_terms(r: Any, w: Any, growth: Any) -> tuple[Any, ...]:
    """Odd and even shapes near the knee, where w = 1 - r² is large, and two that go on growing as v^¼, like a diode."""
    square = r * r
    return (r, r * w, r * w * w, r * (w * w) * (w * w), square, square * w, square * w * w * w, growth, growth * r)


_terms = inlined(_curve_terms)


@dataclass(frozen=True, eq=False)
class Saturator(Block):
    """The equations at the head of this module. Values named `log_...` are natural logarithms."""

    kind: ClassVar[str] = "saturator"

    @classmethod
    def plain(cls) -> Self:
        return cls(np.array([start for start, _ in _START_AND_LIMITS.values()]))

    def limits(self) -> Limits:
        return {name: span for name, (_, span) in _START_AND_LIMITS.items()}

    def curve(self, inputs: Signal) -> Signal:
        """The static curve, about its bias."""
        shaped = self.values[9:18] @ np.array(self.curve_terms(np.append(inputs, 0) + self.named()["bias"]))
        return np.asarray(shaped[:-1] - shaped[-1])

    @staticmethod
    def curve_terms(v: Vector) -> tuple[Any, ...]:
        """The nine shapes of which the curve is a mix."""
        w = 1 / (1 + v * v)
        return _curve_terms(v * w**0.5, w, v * w**0.375)

    def design(self, values: Matrix, rate: int) -> Matrix:
        """The coefficients as [coefficient, trial], for `values[value, trial]`."""
        return _design(values, rate, self.curve_terms)

    def seeds(self, rate: int, first_lane: int) -> Tangents:
        """Each coefficient's derivative by each value, as lanes."""
        return np.asarray(_seeds(self, rate, first_lane))

    def coefficients(self, rate: int) -> Vector:
        return np.asarray(_coefficients(self, rate))

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        process = self.stream_with_dry(rate, first_lane)
        return lambda signal, tangents: process(signal, tangents, signal, tangents)

    def stream_with_dry(
        self, rate: int, first_lane: int | None
    ) -> Callable[[Signal, Tangents, Signal, Tangents], Signal]:
        """Like `stream`, with the dry path's signal and tangents given separately."""
        coefficients = self.coefficients(rate)
        state = np.zeros(5)
        if first_lane is None:
            nothing = np.zeros((0, 1), np.float32)
            return lambda signal, _, dry, __: _saturate(signal, dry, coefficients, state, nothing, nothing)
        seeds = self.seeds(rate, first_lane)
        lane_state = blank(len(seeds), 5)

        def process(signal: Signal, tangents: Tangents, dry: Signal, dry_tangents: Tangents) -> Signal:
            slopes = np.empty((len(signal), 8), np.float32)
            partials = np.empty((len(signal), COUNT), np.float32)
            output = _saturate(signal, dry, coefficients, state, slopes, partials)
            _derive(coefficients, slopes, partials, seeds, first_lane // WIDTH, lane_state, tangents, dry_tangents)
            return output

        return process


def _design(values: Matrix, rate: int, curve_terms: Callable[[Vector], tuple[Any, ...]]) -> Matrix:
    value = dict(zip(_START_AND_LIMITS, values, strict=True))
    follow, f_rate, h_rate, m_rate = (
        -np.expm1(-2 * np.pi * np.exp(value[f"{name}_log_hz"]) / rate)
        for name in ("envelope", "feedback", "block", "sag")
    )

    def loop_gain(gain: Signal) -> Signal:
        # Kept under 1, where one sample of delay in the loop would start to ring.
        return np.asarray(gain / np.sqrt(1 + gain**2))

    f_gain = loop_gain(f_rate * np.expm1(value["log_feedback"]))
    positive, negative = (0.7 * loop_gain(h_rate * value[name]) for name in ("block_pos", "block_neg"))
    h_both = (positive + negative) / 2
    h_side = (positive - negative) / 2
    bias = value["bias"]
    r = bias / np.sqrt(1 + bias**2)
    weights = values[9:18] * np.exp(value["log_level"])
    closed = np.exp(value["pole_closed"])
    opened = np.exp(value["pole_open"])
    return np.array(
        [
            *(np.exp(value["log_gain"]), follow, bias, value["shift"]),
            *(f_rate, f_gain, f_gain * r),
            *(h_rate, h_both, h_side, (bias - r) * (h_both + h_side * r)),
            *(*weights, (weights * curve_terms(bias)).sum(axis=0), closed, opened - closed),
            *(m_rate, r * r, value["sag"], value["dry"]),
        ]
    )


@functools.lru_cache(maxsize=64)
def _coefficients(block: Saturator, rate: int) -> Vector:
    return block.design(block.values[:, None], rate)[:, 0].copy()


@functools.lru_cache(maxsize=64)
def _seeds(block: Saturator, rate: int, first_lane: int) -> Tangents:
    steps = _STEP * np.eye(len(block.values))
    above, below = (block.design(block.values[:, None] + sign * steps, rate) for sign in (1, -1))
    return place((above - below) / (2 * _STEP), first_lane)


@kernel
def _saturate(signal: Signal, dry: Signal, c: Vector, state: Vector, s: Matrix, d: Matrix) -> Signal:
    """Given room, it also puts each equation's slopes in `s`, and its derivative by each coefficient in `d`.

    The feedback loop, the curve and the poles are separate loops, so that the curve's is vectorised.
    """
    output = np.empty(len(signal))
    vs = np.empty(_CHUNK)
    roots = np.empty(_CHUNK)
    shaped = np.empty(_CHUNK)
    squares = np.empty(_CHUNK)
    e, f, h, p, m = state
    gain, follow, bias, shift, f_rate, f_gain, f_rest, h_rate, h_both, h_side, h_rest = c[:CURVE]
    k0, k1, k2, k3, k4, k5, k6, k7, k8 = c[CURVE:CURVE_REST]
    curve_rest, closed, rise, m_rate, m_rest, sag, dry_gain = c[CURVE_REST:]
    deriving = len(s) > 0
    # f + h = early + late·root. The next sample then waits for one square root, and not for all that follows it.
    early = f + h
    late = 0.0
    root = 1.0
    for start in range(0, len(signal), _CHUNK):
        count = min(_CHUNK, len(signal) - start)
        for i in range(count):
            n = np.uint64(start + i)
            u = gain * signal[n] + 1e-30
            if deriving:
                s[n, 0] = math.copysign(follow, u)
                d[n, GAIN] = signal[n]
                d[n, FOLLOW] = abs(u) - e
                d[n, F_RATE] = -f
                d[n, H_RATE] = -h
            e = (1 - follow) * e + follow * abs(u)
            v = (u + bias - shift * e - early) - late * root
            root = math.sqrt(1 + v * v)
            w = 1 / (1 + v * v)
            r = v * w * root
            f = (1 - f_rate) * f - (f_rest - 1e-30)
            h = (1 - h_rate) * h - (h_rest - 1e-30)
            early = (f + h + h_both * v) - (h_side * v * v) * w
            late = (v * (f_gain - h_both + h_side * v)) * w
            f = f + f_gain * r
            h = h + (v - r) * (h_both + h_side * r)
            vs[i] = v
            roots[i] = root
            if deriving:
                r_slope = w * w * root
                s[n, 1] = f_gain * r_slope
                s[n, 2] = (1 - r_slope) * (h_both + h_side * r) + (v - r) * h_side * r_slope
                d[n, BIAS] = 1
                d[n, SHIFT] = -e
                d[n, F_GAIN] = r
                d[n, F_REST] = -1
                d[n, H_BOTH] = v - r
                d[n, H_SIDE] = (v - r) * r
                d[n, H_REST] = -1
        for i in range(count):
            inverse = 1 / roots[i]
            eighth = math.sqrt(math.sqrt(roots[i]))
            r = vs[i] * inverse
            w = inverse * inverse
            odd = k0 + w * (k1 + w * (k2 + w * w * k3))
            even = k4 + w * (k5 + w * w * k6)
            shaped[i] = r * (odd + k7 * eighth + r * (even + k8 * eighth)) - curve_rest
            squares[i] = r * r
            vs[i] = r
            roots[i] = inverse
        for i in range(count):
            n = np.uint64(start + i)
            pole = closed + rise * squares[i]
            p_gap = shaped[i] - p
            m_gap = squares[i] - m_rest - m
            p = (1 - pole) * p + (pole * shaped[i] + 1e-30)
            m = (1 - m_rate) * m + (m_rate * (squares[i] - m_rest) + 1e-30)
            output[n] = p * (1 - sag * m) + dry_gain * dry[n]
            if deriving:
                r = vs[i]
                inverse = roots[i]
                w = inverse * inverse
                eighth = 1 / math.sqrt(math.sqrt(inverse))
                r_slope = w * inverse
                terms = _terms(r, w, r * eighth)
                by_r = k0 + w * (k1 + w * (k2 + w * w * k3)) + r * (2 * (k4 + w * (k5 + w * w * k6)) + k8 * eighth)
                by_w = r * (k1 + w * (2 * k2 + 4 * w * w * k3) + r * (k5 + 3 * w * w * k6))
                slope = r_slope * (by_r - 2 * r * by_w) + (k7 + k8 * r) * eighth * inverse * (1 - 0.75 * r * r)
                s[n, 3] = 1 - pole
                s[n, 4] = pole * slope + p_gap * rise * 2 * r * r_slope
                s[n, 5] = m_rate * 2 * r * r_slope
                s[n, 6] = 1 - sag * m
                s[n, 7] = -sag * p
                for index in range(9):
                    d[n, CURVE + index] = pole * terms[index]
                d[n, CURVE_REST] = -pole
                d[n, POLE] = p_gap
                d[n, POLE_RISE] = p_gap * r * r
                d[n, M_RATE] = m_gap
                d[n, M_REST] = -m_rate
                d[n, SAG] = -p * m
                d[n, DRY] = dry[n]
    state[:] = e, f, h, p, m
    return output


@inlined
def plus_own(total: Any, seeds: Tangents, group: int, partials: Matrix, n: int, first: int, stop: int) -> Any:
    """Adds what the coefficients from `first` up to `stop` contribute to a group of lanes at sample n."""
    for index in range(first, stop):
        total = total + load(seeds, group, index) * partials[n, index]
    return total


@kernel
def _derive(
    c: Vector, s: Matrix, d: Matrix, seeds: Tangents, first_own: int, state: Tangents, tangents: Tangents, dry: Tangents
) -> None:
    gain = c[GAIN]
    shift = c[SHIFT]
    dry_gain = c[DRY]
    e_keep = 1 - c[FOLLOW]
    f_keep = 1 - c[F_RATE]
    h_keep = 1 - c[H_RATE]
    m_keep = 1 - c[M_RATE]
    for g in range(tangents.shape[0]):
        de = load(state, g, 0)
        df = load(state, g, 1)
        dh = load(state, g, 2)
        dp = load(state, g, 3)
        dm = load(state, g, 4)
        zero = load(seeds, g, 0) * 0.0
        for n in range(tangents.shape[1]):
            du = load(tangents, g, n) * gain + KEEP_NORMAL
            to_y = load(dry, g, n) * dry_gain if g < dry.shape[0] else zero
            to_e = to_v = to_f = to_h = to_p = to_m = zero + KEEP_NORMAL
            if g >= first_own:
                du = plus_own(du, seeds, g, d, n, GAIN, FOLLOW)
                to_e = plus_own(to_e, seeds, g, d, n, FOLLOW, BIAS)
                to_v = plus_own(to_v, seeds, g, d, n, BIAS, F_RATE)
                to_f = plus_own(to_f, seeds, g, d, n, F_RATE, H_RATE)
                to_h = plus_own(to_h, seeds, g, d, n, H_RATE, CURVE)
                to_p = plus_own(to_p, seeds, g, d, n, CURVE, M_RATE)
                to_m = plus_own(to_m, seeds, g, d, n, M_RATE, SAG)
                to_y = plus_own(to_y, seeds, g, d, n, SAG, COUNT)
            de = to_e + du * s[n, 0] + de * e_keep
            dv = (du + to_v - de * shift) - (df + dh)
            df = to_f + df * f_keep + dv * s[n, 1]
            dh = to_h + dh * h_keep + dv * s[n, 2]
            dp = to_p + dp * s[n, 3] + dv * s[n, 4]
            dm = to_m + dm * m_keep + dv * s[n, 5]
            store(tangents, g, n, to_y + dp * s[n, 6] + dm * s[n, 7])
        store(state, g, 0, de)
        store(state, g, 1, df)
        store(state, g, 2, dh)
        store(state, g, 3, dp)
        store(state, g, 4, dm)


@dataclass(frozen=True, eq=False)
class Stage(Composite):
    """`filters`, then `saturator`. The dry path goes round both, through `bypass`."""

    kind: ClassVar[str] = "stage"

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        bypass, filters, saturator = (self.parts[name] for name in ("bypass", "filters", "saturator"))
        assert isinstance(saturator, Saturator)
        second_lane = None if first_lane is None else first_lane + len(bypass.values)
        third_lane = None if second_lane is None else second_lane + len(filters.values)
        bypass_stream = bypass.stream(rate, first_lane)
        filter_stream = filters.stream(rate, second_lane)
        saturate = saturator.stream_with_dry(rate, third_lane)

        def process(signal: Signal, tangents: Tangents) -> Signal:
            dry_tangents = copied(tangents[: groups_for(second_lane or 0)])
            dry = bypass_stream(signal, dry_tangents)
            return saturate(filter_stream(signal, tangents[: groups_for(third_lane or 0)]), tangents, dry, dry_tangents)

        return process
