"""The equations of the saturator, which has the kinds of memory that diode and tube circuits have.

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

Each term has its value at rest subtracted, so silence gives silence. The stage is stable, because it feeds back only
r, which is bounded, and v - r, through a gain under 1. With R = √(1 + v²), the curve is a weighted sum of nine shapes:

    r, r/R², r/R⁴, r/R⁸        odd
    r², r²/R², r²/R⁶           even
    r·R^¼, r²·R^¼              odd and even, and growing as v^¼, like a diode

With `antialiased`, each function of v is replaced by its mean along the line from the last v to this one
(antiderivative anti-aliasing: Parker, Zavalishin and Le Bivic, DAFx-16). The shapes are then the derivatives of

    R, -1/R, -1/(3R³), -1/(7R⁷);    -v/R, -v/R³, -v/R⁷;    0.8·R^(5/4), v·R^¼

These are algebraic, so the means need no division by the step, and hold when it is zero. The pole and the sag follow
1 - 1/R³ in place of r², and the dry path is the mean of two samples, so that it has the same delay as the rest.

Rendering, fitting and the exports all call these functions, on numbers, on SIMD lanes or on recorded expressions.
"""

import math
from typing import Any

import numpy as np

from labd.dsp.arrays import Vector
from labd.dsp.compiled import inlined

# The coefficients, in the order of the equations that they enter.
GAIN, FOLLOW, BIAS, SHIFT, F_RATE, F_GAIN, F_REST, H_RATE, H_BOTH, H_SIDE, H_REST, CURVE = range(12)
CURVE_REST, POLE, POLE_RISE, M_RATE, M_REST, SAG, DRY, COUNT = range(20, 28)


@inlined
def point(v: Any, root: Any) -> tuple[Any, Any, Any, Any]:
    """Return v, R, 1/R and R^¼, from which the curve's shapes are computed."""
    return v, root, 1.0 / root, math.sqrt(math.sqrt(root))


def _plain_terms(now: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the curve's nine shapes at a `point`."""
    v, _, inverse, quarter = now
    r = v * inverse
    w = inverse * inverse
    square = r * r
    growth = r * quarter
    return r, r * w, r * w * w, r * (w * w) * (w * w), square, square * w, square * w * w * w, growth, growth * r


def _mean_terms(now: tuple[Any, ...], last: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the means of the nine anti-aliased shapes between two `point`s."""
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


plain_terms = inlined(_plain_terms)
mean_terms = inlined(_mean_terms)


def static_terms(v: Vector, antialiased: bool) -> tuple[Any, ...]:
    """Return the curve's nine shapes for an array of inputs that are each held constant."""
    root = np.sqrt(1 + v * v)
    now = v, root, 1 / root, root**0.25
    return _mean_terms(now, now) if antialiased else _plain_terms(now)


@inlined
def mix(terms: tuple[Any, ...], k: tuple[Any, ...], antialiased: bool) -> tuple[Any, Any]:
    """Return the curve for the weights k, and how far the saturator conducts, from 0 to 1."""
    odd = k[0] * terms[0] + k[1] * terms[1] + k[2] * terms[2] + k[3] * terms[3] + k[7] * terms[7]
    even = k[4] * terms[4] + k[5] * terms[5] + k[6] * terms[6] + k[8] * terms[8]
    return odd + even, 1.0 + terms[4] if antialiased else terms[4]


@inlined
def close_loop(x: Any, c: tuple[Any, ...], state: tuple[Any, ...], antialiased: bool) -> tuple[Any, ...]:
    """Advance the state e, f, h, v, R by one sample of the input x. `c` holds the coefficients up to `CURVE`."""
    gain, follow, bias, shift, f_rate, f_gain, f_rest, h_rate, h_both, h_side, h_rest = c
    e, f, h, last_v, last_root = state
    u = gain * x
    e = (1.0 - follow) * e + (follow * abs(u) + 1e-30)
    v = (u + bias - shift * e) - (f + h)
    root = math.sqrt(1.0 + v * v)
    if not antialiased:
        last_v, last_root = v, root
    r = (v + last_v) / (root + last_root)
    f = ((1.0 - f_rate) * f - f_rest + 1e-30) + f_gain * r
    h = ((1.0 - h_rate) * h - h_rest + 1e-30) + (0.5 * (v + last_v) - r) * (h_both + h_side * r)
    return e, f, h, v, root


@inlined
def follow_curve(shaped: Any, conduction: Any, c: tuple[Any, ...], p: Any, m: Any) -> tuple[Any, Any]:
    """Advance the pole p and the sag m by one sample. `c` holds the coefficients from `CURVE_REST` up to `SAG`."""
    curve_rest, closed, rise, m_rate, m_rest = c
    pole = closed + rise * conduction
    p = (1.0 - pole) * p + (pole * (shaped - curve_rest) + 1e-30)
    m = (1.0 - m_rate) * m + (m_rate * (conduction - m_rest) + 1e-30)
    return p, m


@inlined
def add_dry(p: Any, m: Any, sag: Any, dry_gain: Any, dry: Any) -> Any:
    """Return the output y, from the pole's state p, the sag's state m and the dry path's sample."""
    return p * (1.0 - sag * m) + dry_gain * dry
