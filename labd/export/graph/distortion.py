"""The nonlinear blocks. Their equations stand with their classes."""

import math
from collections.abc import Sequence

import numpy as np

from labd.dsp.signals import from_db
from labd.export.graph.expressions import Expression, Value, expression, if_above
from labd.export.graph.filters import SECTION_COEFFICIENTS, WIRE, filtered, on_expressions, section_coefficients
from labd.export.graph.program import Kernel, Program, Signal
from labd.models.blocks import antialiased
from labd.models.blocks.block import Block
from labd.models.blocks.polynomial import HARMONICS, PolynomialShaper
from labd.models.blocks.saturator import BIAS, COUNT, CURVE, CURVE_REST, DRY, SAG, Saturator, Stage
from labd.models.blocks.shaper import Shaper


def shape(block: Shaper, program: Program, source: Signal) -> Signal:
    value = block.named()
    follow = 1 - expression(-2 * math.pi * value["envelope_hz"] / program.rate_of(source)).exp()
    curve = _polynomial if isinstance(block, PolynomialShaper) else _three_tanhs

    def shaper(kernel: Kernel, x: Expression) -> Expression:
        driven = from_db(value["pre_gain_db"]) * x
        envelope = kernel.state()
        level = envelope.keep(envelope.last + follow * (abs(driven) - envelope.last))
        shaped = curve(block, driven - value["bias_shift"] * level)
        return value["post_gain"] * (value["wet"] * shaped + (1 - value["wet"]) * driven)

    return program.compute(shaper, source)


def _polynomial(block: Block, x: Expression) -> Expression:
    """By Clenshaw's recurrence."""
    weights = block.values[-HARMONICS:].tolist()
    x = x.within(-1, 1)
    twice = 2 * x
    newer = older = expression(0)
    for weight in reversed(weights):
        newer, older = twice * newer + (weight - older), newer
    return x * newer - older - float(np.polynomial.chebyshev.chebval(0.0, [0, *weights]))


def _three_tanhs(block: Block, x: Expression) -> Expression:
    value = block.named()

    def of_side(name: str) -> tuple[float, ...]:
        knee, sharpness = value[f"knee_{name}"], from_db(value[f"sharp_{name}_db"])
        return knee, sharpness, math.tanh(knee), (1 - math.tanh(knee) ** 2) / sharpness

    sides = zip(of_side("neg"), of_side("pos"), strict=True)
    knee, sharpness, height, rise = (if_above(0, x, negative, positive) for negative, positive in sides)
    size = abs(x)
    bent = if_above(size, knee, sharpness * (size - knee), size).tanh()
    shaped = if_above(size, knee, height + rise * bent, bent)
    return if_above(0, x, -shaped, shaped)


def saturate(stages: Sequence[Stage], program: Program, source: Signal) -> Signal:
    """Stages of one kind in series. Wires make up for the filters that one has fewer of."""
    rate = program.rate_of(source)
    bypasses, filters = (
        _of_one_length([stage.parts[name] for stage in stages], rate) for name in ("bypass", "filters")
    )
    cores = [core for stage in stages if isinstance(core := stage.parts["saturator"], Saturator)]
    equations = _antialiased if isinstance(cores[0], antialiased.AntialiasedSaturator) else _plain
    split = COUNT + len(bypasses[0])

    def saturator(kernel: Kernel, x: Expression) -> Expression:
        values = kernel.parameters
        dry = filtered(kernel, values[COUNT:split], x)
        return equations(kernel, values[:COUNT], filtered(kernel, values[split:], x), dry)

    rows = [[*core.coefficients(rate), *a, *b] for core, a, b in zip(cores, bypasses, filters, strict=True)]
    return program.stage(saturator, source, rows)


def _of_one_length(filters: list[Block], rate: int) -> list[list[Value]]:
    rows = [section_coefficients(one, rate) for one in filters]
    longest = max(map(len, rows))
    return [[*row, *WIRE * ((longest - len(row)) // SECTION_COEFFICIENTS)] for row in rows]


def _antialiased(kernel: Kernel, c: list[Expression], x: Expression, dry: Expression) -> Expression:
    point = on_expressions(antialiased.point)
    at_rest = point(c[BIAS], (1 + c[BIAS] ** 2).sqrt())
    followers = [kernel.state() for _ in "efh"]
    last_point = [kernel.state(value) for value in at_rest]
    pole, sag, last_dry = (kernel.state() for _ in range(3))
    last = tuple(state.last for state in last_point)
    *followed, v, root = on_expressions(antialiased.close_loop)(x, c[:CURVE], (*(s.last for s in followers), *last[:2]))
    now = point(v, root)
    terms = on_expressions(antialiased.mean_terms)(now, last)
    shaped, conduction = on_expressions(antialiased.mix)(terms, c[CURVE:CURVE_REST])
    p, m = on_expressions(antialiased.follow_curve)(shaped, conduction, c[CURVE_REST:SAG], pole.last, sag.last)
    for state, value in zip([*followers, *last_point], [*followed, *now], strict=True):
        state.keep(value)
    return pole.keep(p) * (1 - c[SAG] * sag.keep(m)) + 0.5 * c[DRY] * (last_dry.keep(dry) + last_dry.last)


def _plain(kernel: Kernel, c: list[Expression], x: Expression, dry: Expression) -> Expression:
    gain, follow, bias, shift, f_rate, f_gain, f_rest, h_rate, h_both, h_side, h_rest = c[:CURVE]
    k = c[CURVE:CURVE_REST]
    e, f, h, pole, sag = (kernel.state() for _ in range(5))
    u = gain * x
    v = u + bias - shift * e.keep(e.last + follow * (abs(u) - e.last)) - f.last - h.last
    root = (1 + v * v).sqrt()
    inverse = 1 / root
    r = v * inverse
    w = inverse * inverse
    f.keep((1 - f_rate) * f.last + f_gain * r - f_rest)
    h.keep((1 - h_rate) * h.last + (v - r) * (h_both + h_side * r) - h_rest)
    growth = root.sqrt().sqrt()
    odd = k[0] + w * (k[1] + w * (k[2] + w * w * k[3])) + k[7] * growth
    even = k[4] + w * (k[5] + w * w * k[6]) + k[8] * growth
    shaped = r * (odd + r * even)
    p, m = on_expressions(antialiased.follow_curve)(shaped, r * r, c[CURVE_REST:SAG], pole.last, sag.last)
    return pole.keep(p) * (1 - c[SAG] * sag.keep(m)) + c[DRY] * dry
