"""The saturator with antiderivative anti-aliasing (Parker, Zavalishin and Le Bivic, DAFx-16).

Its equations are those of `saturator.py`, with each function of v replaced by its mean along the straight line from
the last v to this one. Every shape of the curve has an algebraic antiderivative, so those means need no division by
the step, and hold when it is zero. With R = √(1 + v²), the shapes are the derivatives of

    R, -1/R, -1/(3R³), -1/(7R⁷)        odd: r, r/R², r/R⁴, r/R⁸
    -v/R, -v/R³, -v/R⁷                 even
    0.8·R^(5/4), v·R^(1/4)             odd and even, and growing as v^¼, like a diode

The pole and the sag follow 1 - 1/R³ in place of r². The dry path is the mean of two samples, to be as late as the rest.
The inlined helpers serve one stage, or four at once in SIMD lanes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from labd.dsp.arrays import Matrix, Signal, Tangents, Vector
from labd.dsp.compiled import inlined, kernel
from labd.models.blocks.block import Limits
from labd.models.blocks.saturator import (
    BIAS,
    COUNT,
    CURVE,
    CURVE_REST,
    DRY,
    F_GAIN,
    F_RATE,
    F_REST,
    FOLLOW,
    GAIN,
    H_BOTH,
    H_RATE,
    H_REST,
    H_SIDE,
    M_RATE,
    M_REST,
    POLE,
    POLE_RISE,
    SAG,
    SHIFT,
    Saturator,
    plus_own,
)
from labd.models.blocks.simd import DOUBLE_WIDTH, KEEP_NORMAL, WIDTH, blank, load, store

POLE_RATE = 96000
"""The poles' values are their steps at this rate. At another, they keep the same delay."""
# A slower follower cannot be told from a recording's drift, and a quicker one lets its input's corners alias.
_FOLLOWER_RATES = (math.log(1), math.log(4000))
_CHUNK = 128
_NUDGE = 1e-7
# The rows of a chunk's trace. It begins with each equation's derivative by each coefficient.
_E_SLOPE, _F_NOW, _F_LAST, _H_NOW, _H_LAST, _P_KEEP, _P_NOW, _P_LAST = range(COUNT, COUNT + 8)
_M_NOW, _M_LAST, _Y_BY_P, _Y_BY_M, _USED_ROWS = range(COUNT + 8, COUNT + 13)
_V, _ROOT, _LAST_V, _LAST_ROOT, _SHAPED, _CONDUCTION, _ROWS = range(_USED_ROWS, _USED_ROWS + 7)


@inlined
def point(v: Any, root: Any) -> tuple[Any, Any, Any, Any]:
    """v, R, 1/R and R^¼."""
    return v, root, 1.0 / root, math.sqrt(math.sqrt(root))


def _mean_terms(now: tuple[Any, ...], last: tuple[Any, ...]) -> tuple[Any, ...]:
    v, root, a, quarter = now
    last_v, last_root, b, last_quarter = last
    middle = 0.5 * (v + last_v)
    roots = root + last_root
    quarters = quarter + last_quarter
    r = (v + last_v) / roots
    # The divided differences of R^¼, and of -1/R, -1/R³ and -1/R⁷.
    growth = r / (quarters * (quarter * quarter + last_quarter * last_quarter))
    aa, ab, bb = a * a, a * b, b * b
    first = r * ab
    third = first * (aa + ab + bb)
    seventh = third * (aa * aa + bb * bb) + first * (ab * ab * ab)
    aaa, bbb = aa * a, bb * b
    return (
        *(r, first, third * (1 / 3), seventh * (1 / 7)),
        middle * first - 0.5 * (a + b),
        middle * third - 0.5 * (aaa + bbb),
        middle * seventh - 0.5 * (aaa * (aa * aa) + bbb * (bb * bb)),
        0.4 * (r * quarters + growth * roots),
        0.5 * quarters + middle * growth,
    )


mean_terms = inlined(_mean_terms)


@inlined
def mix(terms: tuple[Any, ...], k: tuple[Any, ...]) -> tuple[Any, Any]:
    """The curve for the weights k, and how far the saturator conducts, from 0 to 1."""
    odd = k[0] * terms[0] + k[1] * terms[1] + k[2] * terms[2] + k[3] * terms[3] + k[7] * terms[7]
    even = k[4] * terms[4] + k[5] * terms[5] + k[6] * terms[6] + k[8] * terms[8]
    return odd + even, 1.0 + terms[4]


@inlined
def close_loop(x: Any, c: tuple[Any, ...], state: tuple[Any, ...]) -> tuple[Any, ...]:
    """One sample of the equations that feed back. `c` is the coefficients up to `CURVE`; `state` is e, f, h, v, R."""
    gain, follow, bias, shift, f_rate, f_gain, f_rest, h_rate, h_both, h_side, h_rest = c
    e, f, h, last_v, last_root = state
    u = gain * x
    e = (1.0 - follow) * e + (follow * abs(u) + 1e-30)
    v = (u + bias - shift * e) - (f + h)
    root = math.sqrt(1.0 + v * v)
    r = (v + last_v) / (root + last_root)
    f = ((1.0 - f_rate) * f - f_rest + 1e-30) + f_gain * r
    h = ((1.0 - h_rate) * h - h_rest + 1e-30) + (0.5 * (v + last_v) - r) * (h_both + h_side * r)
    return e, f, h, v, root


@inlined
def follow_curve(shaped: Any, conduction: Any, c: tuple[Any, ...], p: Any, m: Any) -> tuple[Any, Any]:
    """One sample of the pole and the sag. `c` is the coefficients from `CURVE_REST` up to `SAG`."""
    curve_rest, closed, rise, m_rate, m_rest = c
    pole = closed + rise * conduction
    p = (1.0 - pole) * p + (pole * (shaped - curve_rest) + 1e-30)
    m = (1.0 - m_rate) * m + (m_rate * (conduction - m_rest) + 1e-30)
    return p, m


@dataclass(frozen=True, eq=False)
class AntialiasedSaturator(Saturator):
    """The equations at the head of this module."""

    kind: ClassVar[str] = "antialiased-saturator"

    @classmethod
    def plain(cls) -> Self:
        return super().plain().with_named_values(pole_closed=-0.1, pole_open=-0.1)

    def limits(self) -> Limits:
        rates = dict.fromkeys(("envelope_log_hz", "sag_log_hz", "block_log_hz"), _FOLLOWER_RATES)
        return super().limits() | rates | dict.fromkeys(("pole_closed", "pole_open"), (-8, 0))

    @staticmethod
    def curve_terms(v: Vector) -> tuple[Any, ...]:
        root = np.sqrt(1 + v * v)
        return _mean_terms(*[(v, root, 1 / root, root**0.25)] * 2)

    def design(self, values: Matrix, rate: int) -> Matrix:
        c = super().design(values, rate)
        closed, opened = (k / (k + (1 - k) * (rate / POLE_RATE)) for k in (c[POLE], c[POLE] + c[POLE_RISE]))
        c[POLE] = closed
        c[POLE_RISE] = opened - closed
        c[M_REST] = 1 - (1 + c[BIAS] ** 2) ** -1.5
        return c

    def state_at_rest(self) -> Vector:
        """e, f, h, v, R, p, m, and the dry path's last sample."""
        bias = self.named()["bias"]
        return np.array([0, 0, 0, bias, math.sqrt(1 + bias * bias), 0, 0, 0])

    def stream_with_dry(
        self, rate: int, first_lane: int | None
    ) -> Callable[[Signal, Tangents, Signal, Tangents], Signal]:
        coefficients = self.coefficients(rate)
        state = self.state_at_rest()
        seeds = blank(0, COUNT) if first_lane is None else self.seeds(rate, first_lane)
        lane_state = blank(len(seeds), 7)
        lane_state[:, 3] = seeds[:, BIAS]
        first_own = (first_lane or 0) // WIDTH

        def process(signal: Signal, tangents: Tangents, dry: Signal, dry_tangents: Tangents) -> Signal:
            return _saturate(signal, dry, coefficients, state, seeds, first_own, lane_state, tangents, dry_tangents)

        return process


@kernel
def _saturate(
    signal: Signal,
    dry: Signal,
    c: Vector,
    state: Vector,
    seeds: Tangents,
    first_own: int,
    lane_state: Tangents,
    tangents: Tangents,
    dry_tangents: Tangents,
) -> Signal:
    """In chunks whose trace stays in the cache. The curve's loop does not feed back, and so runs in lanes."""
    output = np.empty(len(signal))
    trace = np.ones((_ROWS, _CHUNK))
    single = np.empty((_USED_ROWS, _CHUNK), np.float32)
    for start in range(0, len(signal), _CHUNK):
        stop = min(len(signal), start + _CHUNK)
        _trace_loop(signal[start:stop], c, state, trace)
        _trace_curve(c, trace.reshape(_ROWS, -1, DOUBLE_WIDTH))
        _trace_output(dry[start:stop], c, state, trace, output[start:stop])
        for row in range(_USED_ROWS):
            for n in range(_CHUNK):
                single[row, n] = trace[row, n]
        _derive(c, single, seeds, first_own, lane_state, tangents, dry_tangents, start, stop)
    return output


@inlined
def _trace_loop(signal: Signal, c: Vector, state: Vector, trace: Matrix) -> None:
    own = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10])
    loop = (state[0], state[1], state[2], state[3], state[4])
    for n in range(len(signal)):
        u = c[GAIN] * signal[n]
        trace[_E_SLOPE, n] = math.copysign(c[FOLLOW], u)
        trace[GAIN, n] = signal[n]
        trace[FOLLOW, n] = abs(u) - loop[0]
        trace[F_RATE, n] = -loop[1]
        trace[H_RATE, n] = -loop[2]
        trace[_LAST_V, n] = loop[3]
        trace[_LAST_ROOT, n] = loop[4]
        loop = close_loop(signal[n], own, loop)
        trace[SHIFT, n] = -loop[0]
        trace[_V, n] = loop[3]
        trace[_ROOT, n] = loop[4]
    state[0], state[1], state[2], state[3], state[4] = loop


@inlined
def _nudged(at: tuple[Any, ...]) -> tuple[Any, ...]:
    """The point at v + _NUDGE·R, to first order."""
    v, root, inverse, quarter = at
    change = _NUDGE * (v * inverse)
    return v + _NUDGE * root, root + change * root, inverse - change * inverse, quarter + 0.25 * change * quarter


@inlined
def _trace_curve(c: Vector, trace: Matrix) -> None:
    """The means, and their slopes by this v and by the last. `_trace_output` finishes the pole's rows."""
    k = (c[11], c[12], c[13], c[14], c[15], c[16], c[17], c[18], c[19])
    for n in range(trace.shape[1]):
        now = point(load(trace, _V, n), load(trace, _ROOT, n))
        last = point(load(trace, _LAST_V, n), load(trace, _LAST_ROOT, n))
        terms = mean_terms(now, last)
        shaped, conduction = mix(terms, k)
        r = terms[0]
        clipped = 0.5 * (now[0] + last[0]) - r
        charging = c[H_BOTH] + c[H_SIDE] * r
        pole = c[POLE] + c[POLE_RISE] * conduction
        for side in range(2):
            moved = mean_terms(now, _nudged(last)) if side else mean_terms(_nudged(now), last)
            per_step = (last[2] if side else now[2]) * (1 / _NUDGE)
            moved_shaped, moved_conduction = mix(moved, k)
            r_slope = (moved[0] - r) * per_step
            store(trace, _F_NOW + side, n, c[F_GAIN] * r_slope)
            store(trace, _H_NOW + side, n, (0.5 - r_slope) * charging + clipped * c[H_SIDE] * r_slope)
            store(trace, _P_NOW + side, n, pole * (moved_shaped - shaped) * per_step)
            store(trace, _M_NOW + side, n, (moved_conduction - conduction) * per_step)
        for index in range(9):
            store(trace, CURVE + index, n, pole * terms[index])
        store(trace, CURVE_REST, n, 0.0 - pole)
        store(trace, _P_KEEP, n, 1.0 - pole)
        store(trace, F_GAIN, n, r)
        store(trace, H_BOTH, n, clipped)
        store(trace, H_SIDE, n, clipped * r)
        store(trace, _SHAPED, n, shaped)
        store(trace, _CONDUCTION, n, conduction)


@inlined
def _trace_output(dry: Signal, c: Vector, state: Vector, trace: Matrix, output: Signal) -> None:
    own = (c[CURVE_REST], c[POLE], c[POLE_RISE], c[M_RATE], c[M_REST])
    sag, dry_gain = c[SAG], c[DRY]
    p, m, last_dry = state[5], state[6], state[7]
    for n in range(len(dry)):
        shaped, conduction = trace[_SHAPED, n], trace[_CONDUCTION, n]
        gap = shaped - own[0] - p
        trace[POLE, n] = gap
        trace[POLE_RISE, n] = gap * conduction
        trace[_P_NOW, n] += gap * own[2] * trace[_M_NOW, n]
        trace[_P_LAST, n] += gap * own[2] * trace[_M_LAST, n]
        trace[M_RATE, n] = conduction - own[4] - m
        p, m = follow_curve(shaped, conduction, own, p, m)
        mean_dry = 0.5 * (dry[n] + last_dry)
        last_dry = dry[n]
        output[n] = p * (1 - sag * m) + dry_gain * mean_dry
        trace[_Y_BY_P, n] = 1 - sag * m
        trace[_Y_BY_M, n] = -sag * p
        trace[SAG, n] = -p * m
        trace[DRY, n] = mean_dry
    state[5], state[6], state[7] = p, m, last_dry


@inlined
def _derive(
    c: Vector,
    t: Matrix,
    seeds: Tangents,
    first_own: int,
    state: Tangents,
    tangents: Tangents,
    dry: Tangents,
    start: int,
    stop: int,
) -> None:
    gain, shift, half_dry, m_rate = np.float32(c[GAIN]), np.float32(c[SHIFT]), np.float32(c[DRY] / 2), c[M_RATE]
    e_keep, f_keep, h_keep, m_keep = 1 - c[FOLLOW], 1 - c[F_RATE], 1 - c[H_RATE], 1 - m_rate
    partials = t.T
    for g in range(tangents.shape[0]):
        de, df, dh, last_dv = load(state, g, 0), load(state, g, 1), load(state, g, 2), load(state, g, 3)
        dp, dm, last_dry = load(state, g, 4), load(state, g, 5), load(state, g, 6)
        small = load(seeds, g, 0) * 0.0 + KEEP_NORMAL
        steady_v = small + load(seeds, g, BIAS)
        steady_f = small - load(seeds, g, F_REST)
        steady_h = small - load(seeds, g, H_REST)
        steady_m = small - load(seeds, g, M_REST) * m_rate
        for n in range(stop - start):
            du = load(tangents, g, start + n) * gain + small
            to_e, to_v, to_f, to_h, to_p, to_m, to_y = small, steady_v, steady_f, steady_h, small, steady_m, small
            if g < dry.shape[0]:
                d_dry = load(dry, g, start + n)
                to_y = (d_dry + last_dry) * half_dry
                last_dry = d_dry
            if g >= first_own:
                du = plus_own(du, seeds, g, partials, n, GAIN, FOLLOW)
                to_e = plus_own(to_e, seeds, g, partials, n, FOLLOW, BIAS)
                to_v = plus_own(to_v, seeds, g, partials, n, SHIFT, F_RATE)
                to_f = plus_own(to_f, seeds, g, partials, n, F_RATE, F_REST)
                to_h = plus_own(to_h, seeds, g, partials, n, H_RATE, H_REST)
                to_p = plus_own(to_p, seeds, g, partials, n, CURVE, M_RATE)
                to_m = plus_own(to_m, seeds, g, partials, n, M_RATE, M_REST)
                to_y = plus_own(to_y, seeds, g, partials, n, SAG, COUNT)
            de = to_e + du * t[_E_SLOPE, n] + de * e_keep
            dv = (du + to_v - de * shift) - (df + dh)
            df = to_f + last_dv * t[_F_LAST, n] + df * f_keep + dv * t[_F_NOW, n]
            dh = to_h + last_dv * t[_H_LAST, n] + dh * h_keep + dv * t[_H_NOW, n]
            dp = to_p + last_dv * t[_P_LAST, n] + dv * t[_P_NOW, n] + dp * t[_P_KEEP, n]
            dm = to_m + (last_dv * t[_M_LAST, n] + dv * t[_M_NOW, n]) * m_rate + dm * m_keep
            last_dv = dv
            store(tangents, g, start + n, to_y + dp * t[_Y_BY_P, n] + dm * t[_Y_BY_M, n])
        for row, lanes in enumerate((de, df, dh, last_dv, dp, dm, last_dry)):
            store(state, g, row, lanes)
