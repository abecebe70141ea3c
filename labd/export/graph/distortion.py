"""The arithmetic of the nonlinear blocks, whose equations are documented with their classes."""

import math
from collections.abc import Sequence

import numpy as np

from labd.dsp.signals import from_db
from labd.export.graph.expressions import Expression, Value, expression, if_above
from labd.export.graph.filters import SECTION_COEFFICIENTS, WIRE, filtered, on_expressions, section_coefficients
from labd.export.graph.program import Kernel, Program, Signal
from labd.models.blocks import saturator_equations as eq
from labd.models.blocks.block import Block
from labd.models.blocks.polynomial import HARMONICS, PolynomialShaper
from labd.models.blocks.saturator import Saturator, Stage
from labd.models.blocks.shaper import Shaper


def shape(block: Shaper, program: Program, source: Signal) -> Signal:
    """Add a waveshaper to the program, and return its output."""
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
    """Evaluate the Chebyshev series by Clenshaw's recurrence."""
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
    """Add stages of one kind in series, and return their output. Shorter filter chains are padded with wires."""
    rate = program.rate_of(source)
    bypasses, filters = (
        _of_one_length([stage.parts[name] for stage in stages], rate) for name in ("bypass", "filters")
    )
    cores = [core for stage in stages if isinstance(core := stage.parts["saturator"], Saturator)]
    split = eq.COUNT + len(bypasses[0])

    def saturator(kernel: Kernel, x: Expression) -> Expression:
        values = kernel.parameters
        dry = filtered(kernel, values[eq.COUNT : split], x)
        return _saturator(kernel, values[: eq.COUNT], filtered(kernel, values[split:], x), dry, cores[0].is_antialiased)

    rows = [[*core.coefficients(rate), *a, *b] for core, a, b in zip(cores, bypasses, filters, strict=True)]
    return program.stage(saturator, source, rows)


def _of_one_length(filters: list[Block], rate: int) -> list[list[Value]]:
    rows = [section_coefficients(one, rate) for one in filters]
    longest = max(map(len, rows))
    return [[*row, *WIRE * ((longest - len(row)) // SECTION_COEFFICIENTS)] for row in rows]


def _saturator(kernel: Kernel, c: list[Expression], x: Expression, dry: Expression, antialiased: bool) -> Expression:
    """Record one sample of `saturator_equations` in the kernel, and return the output."""
    point, close_loop, mix = on_expressions(eq.point), on_expressions(eq.close_loop), on_expressions(eq.mix)
    at_rest = point(c[eq.BIAS], (1 + c[eq.BIAS] ** 2).sqrt())
    followers = [kernel.state() for _ in "efh"]
    last_point = [kernel.state(value) for value in at_rest if antialiased]
    pole, sag = kernel.state(), kernel.state()
    last = tuple(state.last for state in last_point) or at_rest
    *followed, v, root = close_loop(x, c[: eq.CURVE], (*(state.last for state in followers), *last[:2]), antialiased)
    now = point(v, root)
    terms = on_expressions(eq.mean_terms)(now, last) if antialiased else on_expressions(eq.plain_terms)(now)
    shaped, conduction = mix(terms, c[eq.CURVE : eq.CURVE_REST], antialiased)
    p, m = on_expressions(eq.follow_curve)(shaped, conduction, c[eq.CURVE_REST : eq.SAG], pole.last, sag.last)
    for state, value in zip([pole, sag, *followers, *last_point], [p, m, *followed, *now], strict=False):
        state.keep(value)
    dry_gain = c[eq.DRY]
    if antialiased:
        last_dry = kernel.state()
        dry_gain, dry = 0.5 * dry_gain, last_dry.keep(dry) + last_dry.last
    return expression(on_expressions(eq.add_dry)(p, m, c[eq.SAG], dry_gain, dry))
