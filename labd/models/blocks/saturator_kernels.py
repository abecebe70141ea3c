"""The sample loops of one saturator, and the forward-mode derivatives of its equations."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from labd.dsp.arrays import Matrix, Signal, Tangents, Vector
from labd.dsp.compiled import inlined, kernel
from labd.models.blocks import saturator_equations as eq
from labd.models.blocks.simd import DOUBLE_WIDTH, KEEP_NORMAL, load, store

_CHUNK = 128
_NUDGE = 1e-7
# The rows of a chunk's trace. It begins with each equation's derivative by each coefficient.
_E_SLOPE, _F_NOW, _F_LAST, _H_NOW, _H_LAST, _P_KEEP, _P_NOW, _P_LAST = range(eq.COUNT, eq.COUNT + 8)
_M_NOW, _M_LAST, _Y_BY_P, _Y_BY_M, _USED_ROWS = range(eq.COUNT + 8, eq.COUNT + 13)
_V, _ROOT, _LAST_V, _LAST_ROOT, _SHAPED, _CONDUCTION, _ROWS = range(_USED_ROWS, _USED_ROWS + 7)


@inlined
def _grouped(c: Vector) -> tuple[Any, Any, Any]:
    """Return the coefficients as the tuples that `close_loop`, `mix` and `follow_curve` take."""
    return (
        (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10]),
        (c[11], c[12], c[13], c[14], c[15], c[16], c[17], c[18], c[19]),
        (c[20], c[21], c[22], c[23], c[24]),
    )


@kernel
def render_plain(signal: Signal, dry: Signal, c: Vector, state: Vector) -> Signal:
    """Return a plain saturator's output for coefficients `c`, and update `state`. `Drive` renders anti-aliased ones."""
    output = np.empty(len(signal))
    before_curve, weights, after_curve = _grouped(c)
    loop, p, m = (state[0], state[1], state[2], state[3], state[4]), state[5], state[6]
    for n in range(len(signal)):
        loop = eq.close_loop(signal[n], before_curve, loop, False)
        shaped, conduction = eq.mix(eq.plain_terms(eq.point(loop[3], loop[4])), weights, False)
        p, m = eq.follow_curve(shaped, conduction, after_curve, p, m)
        output[n] = eq.add_dry(p, m, c[eq.SAG], c[eq.DRY], dry[n])
    state[:7] = (*loop, p, m)
    return output


@functools.cache
def saturate(antialiased: bool) -> Callable[..., Signal]:
    """Return the kernel that computes a saturator's output, and updates its states and `tangents` in place.

    It works in chunks, so that the trace of partial derivatives stays in the cache. The curve has no feedback, and so
    is computed for several samples at once. `antialiased` is compiled in, which makes the kernel a sixth faster.
    """

    @kernel
    def run(signal: Signal, dry: Signal, fixed: tuple[Any, ...], tangents: Tangents, dry_tangents: Tangents) -> Signal:
        c, state, seeds, first_own, lane_state = fixed
        output = np.empty(len(signal))
        trace = np.ones((_ROWS, _CHUNK))
        single = np.empty((_USED_ROWS, _CHUNK), np.float32)
        for start in range(0, len(signal), _CHUNK):
            stop = min(len(signal), start + _CHUNK)
            _trace_loop(signal[start:stop], c, antialiased, state, trace)
            _trace_curve(c, antialiased, trace.reshape(_ROWS, -1, DOUBLE_WIDTH))
            _trace_output(dry[start:stop], c, antialiased, state, trace, output[start:stop])
            for row in range(_USED_ROWS):
                for n in range(_CHUNK):
                    single[row, n] = trace[row, n]
            _derive(c, antialiased, single, seeds, first_own, lane_state, tangents, dry_tangents, start, stop)
        return output

    return run


@inlined
def _trace_loop(signal: Signal, c: Vector, antialiased: bool, state: Vector, trace: Matrix) -> None:
    own = _grouped(c)[0]
    loop = (state[0], state[1], state[2], state[3], state[4])
    for n in range(len(signal)):
        u = c[eq.GAIN] * signal[n]
        trace[_E_SLOPE, n] = math.copysign(c[eq.FOLLOW], u)
        trace[eq.GAIN, n] = signal[n]
        trace[eq.FOLLOW, n] = abs(u) - loop[0]
        trace[eq.F_RATE, n] = -loop[1]
        trace[eq.H_RATE, n] = -loop[2]
        trace[_LAST_V, n] = loop[3]
        trace[_LAST_ROOT, n] = loop[4]
        loop = eq.close_loop(signal[n], own, loop, antialiased)
        trace[eq.SHIFT, n] = -loop[0]
        trace[_V, n] = loop[3]
        trace[_ROOT, n] = loop[4]
    state[0], state[1], state[2], state[3], state[4] = loop


@inlined
def _nudged(at: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the point at v + _NUDGE·R, to first order."""
    v, root, inverse, quarter = at
    change = _NUDGE * (v * inverse)
    return v + _NUDGE * root, root + change * root, inverse - change * inverse, quarter + 0.25 * change * quarter


@inlined
def _terms(now: tuple[Any, ...], last: tuple[Any, ...], antialiased: bool) -> tuple[Any, ...]:
    return eq.mean_terms(now, last) if antialiased else eq.plain_terms(now)


@inlined
def _trace_curve(c: Vector, antialiased: bool, trace: Matrix) -> None:
    """Trace the curve, and its slopes by this v and by the last. `_trace_output` finishes the pole's rows."""
    k = _grouped(c)[1]
    shares = (0.5, 0.5) if antialiased else (1.0, 0.0)  # of this v and of the last, in their mean
    for n in range(trace.shape[1]):
        now = eq.point(load(trace, _V, n), load(trace, _ROOT, n))
        last = eq.point(load(trace, _LAST_V, n), load(trace, _LAST_ROOT, n))
        terms = _terms(now, last, antialiased)
        shaped, conduction = eq.mix(terms, k, antialiased)
        r = terms[0]
        clipped = shares[0] * now[0] + shares[1] * last[0] - r
        charging = c[eq.H_BOTH] + c[eq.H_SIDE] * r
        pole = c[eq.POLE] + c[eq.POLE_RISE] * conduction
        for side in range(2):
            moved = _terms(now, _nudged(last), antialiased) if side else _terms(_nudged(now), last, antialiased)
            per_step = (last[2] if side else now[2]) * (1 / _NUDGE)
            moved_shaped, moved_conduction = eq.mix(moved, k, antialiased)
            r_slope = (moved[0] - r) * per_step
            store(trace, _F_NOW + side, n, c[eq.F_GAIN] * r_slope)
            store(trace, _H_NOW + side, n, (shares[side] - r_slope) * charging + clipped * c[eq.H_SIDE] * r_slope)
            store(trace, _P_NOW + side, n, pole * (moved_shaped - shaped) * per_step)
            store(trace, _M_NOW + side, n, (moved_conduction - conduction) * per_step)
        for index in range(9):
            store(trace, eq.CURVE + index, n, pole * terms[index])
        store(trace, eq.CURVE_REST, n, 0.0 - pole)
        store(trace, _P_KEEP, n, 1.0 - pole)
        store(trace, eq.F_GAIN, n, r)
        store(trace, eq.H_BOTH, n, clipped)
        store(trace, eq.H_SIDE, n, clipped * r)
        store(trace, _SHAPED, n, shaped)
        store(trace, _CONDUCTION, n, conduction)


@inlined
def _trace_output(dry: Signal, c: Vector, antialiased: bool, state: Vector, trace: Matrix, output: Signal) -> None:
    own = _grouped(c)[2]
    sag, dry_gain = c[eq.SAG], c[eq.DRY]
    p, m, last_dry = state[5], state[6], state[7]
    for n in range(len(dry)):
        shaped, conduction = trace[_SHAPED, n], trace[_CONDUCTION, n]
        gap = shaped - own[0] - p
        trace[eq.POLE, n] = gap
        trace[eq.POLE_RISE, n] = gap * conduction
        trace[_P_NOW, n] += gap * own[2] * trace[_M_NOW, n]
        trace[_P_LAST, n] += gap * own[2] * trace[_M_LAST, n]
        trace[eq.M_RATE, n] = conduction - own[4] - m
        p, m = eq.follow_curve(shaped, conduction, own, p, m)
        mean_dry = 0.5 * (dry[n] + last_dry) if antialiased else dry[n]
        last_dry = dry[n]
        output[n] = eq.add_dry(p, m, sag, dry_gain, mean_dry)
        trace[_Y_BY_P, n] = 1 - sag * m
        trace[_Y_BY_M, n] = -sag * p
        trace[eq.SAG, n] = -p * m
        trace[eq.DRY, n] = mean_dry
    state[5], state[6], state[7] = p, m, last_dry


@inlined
def _plus_own(total: Any, seeds: Tangents, group: int, partials: Matrix, n: int, first: int, stop: int) -> Any:
    """Add what the coefficients from `first` up to `stop` contribute to a group of lanes at sample n."""
    for index in range(first, stop):
        total = total + load(seeds, group, index) * partials[n, index]
    return total


@inlined
def _derive(
    c: Vector,
    antialiased: bool,
    t: Matrix,
    seeds: Tangents,
    first_own: int,
    state: Tangents,
    tangents: Tangents,
    dry: Tangents,
    start: int,
    stop: int,
) -> None:
    gain, shift, half_dry, m_rate = (
        np.float32(c[eq.GAIN]),
        np.float32(c[eq.SHIFT]),
        np.float32(c[eq.DRY] / 2),
        c[eq.M_RATE],
    )
    e_keep, f_keep, h_keep, m_keep = 1 - c[eq.FOLLOW], 1 - c[eq.F_RATE], 1 - c[eq.H_RATE], 1 - m_rate
    partials = t.T
    for g in range(tangents.shape[0]):
        de, df, dh, last_dv = load(state, g, 0), load(state, g, 1), load(state, g, 2), load(state, g, 3)
        dp, dm, last_dry = load(state, g, 4), load(state, g, 5), load(state, g, 6)
        small = load(seeds, g, 0) * 0.0 + KEEP_NORMAL
        steady_v = small + load(seeds, g, eq.BIAS)
        steady_f = small - load(seeds, g, eq.F_REST)
        steady_h = small - load(seeds, g, eq.H_REST)
        steady_m = small - load(seeds, g, eq.M_REST) * m_rate
        for n in range(stop - start):
            du = load(tangents, g, start + n) * gain + small
            to_e, to_v, to_f, to_h, to_p, to_m, to_y = small, steady_v, steady_f, steady_h, small, steady_m, small
            if g < dry.shape[0]:
                d_dry = load(dry, g, start + n)
                to_y = (d_dry + (last_dry if antialiased else d_dry)) * half_dry
                last_dry = d_dry
            if g >= first_own:
                du = _plus_own(du, seeds, g, partials, n, eq.GAIN, eq.FOLLOW)
                to_e = _plus_own(to_e, seeds, g, partials, n, eq.FOLLOW, eq.BIAS)
                to_v = _plus_own(to_v, seeds, g, partials, n, eq.SHIFT, eq.F_RATE)
                to_f = _plus_own(to_f, seeds, g, partials, n, eq.F_RATE, eq.F_REST)
                to_h = _plus_own(to_h, seeds, g, partials, n, eq.H_RATE, eq.H_REST)
                to_p = _plus_own(to_p, seeds, g, partials, n, eq.CURVE, eq.M_RATE)
                to_m = _plus_own(to_m, seeds, g, partials, n, eq.M_RATE, eq.M_REST)
                to_y = _plus_own(to_y, seeds, g, partials, n, eq.SAG, eq.COUNT)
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
