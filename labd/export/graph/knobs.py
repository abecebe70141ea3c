"""A model's values as functions of live controls."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from labd.export.graph.expressions import Expression, as_array, expression, if_above, weighted
from labd.export.graph.program import Control, Program
from labd.models.blocks.block import Block, Series
from labd.models.knobs.grid import Axis, KnobTable, tapered
from labd.models.knobs.positions import Setting
from labd.models.knobs.surface import KnobSurface, Pot, Support, Switch
from labd.models.model import Model
from labd.protocol.knob_text import format_value

_ONE = expression(1)


def live_chain(program: Program, model: Model, setting: Setting) -> Block:
    """Return the chain with expressions for the values that knobs move, adding controls that start at `setting`."""
    fixed = model.at(setting).chain
    if model.knobs is None:
        return fixed
    setting = model.knobs.defaults | dict(setting)
    if isinstance(model.knobs, KnobSurface):
        return _bounded(fixed, _from_surface(program, model.knobs, setting))
    values = _from_table(program, model.knobs, setting)
    count = len(fixed.values)
    chain = _bounded(fixed, values[:count])
    assert isinstance(chain, Series)
    return chain.with_parts(fir=replace(chain.parts["fir"], taps=as_array(values[count:])))  # type: ignore[call-arg]


def _bounded(chain: Block, first_values: list[Expression]) -> Block:
    live = [value.within(*span) for value, span in zip(first_values, chain.limits().values(), strict=False)]
    return chain.with_values(as_array([*live, *chain.values[len(live) :]]))


def _from_surface(program: Program, surface: KnobSurface, setting: Setting) -> list[Expression]:
    shares = {}
    switches = {}
    for name, knob in surface.controls.items():
        if isinstance(knob, Pot):
            shares[name] = _share(program, name, knob.low, knob.high, float(setting[name]))
        else:
            switches[name] = _switch_shapes(program, name, knob, format_value(setting[name]))
    if surface.support:
        shares = dict(zip(shares, _pulled_in(surface.support, list(shares.values())), strict=True))
    by_name = switches | {name: _pot_shapes(pot, shares[name]) for name, pot in surface.pots.items()}
    shapes = [by_name[name] for name in surface.controls]
    terms = tuple(
        math.prod((own[index] for own, index in zip(shapes, term, strict=True)), start=_ONE) for term in surface.terms
    )
    return [weighted(column, terms) for column in surface.weights.T]


def _pulled_in(support: Support, shares: list[Expression]) -> list[Expression]:
    centre = support.centre.tolist()
    offsets = tuple(share - middle for share, middle in zip(shares, centre, strict=True))
    reach = sum((weighted(column, offsets) ** 2 for column in support.whitening.T), expression(0)).within(1).sqrt()
    return [middle + offset / reach for middle, offset in zip(centre, offsets, strict=True)]


def _share(program: Program, name: str, low: float, high: float, default: float) -> Expression:
    position = program.control(Control(name, float(low), float(high), default))
    return ((position - low) / (high - low)).within(0, 1)


def _pot_shapes(pot: Pot, share: Expression) -> list[Expression]:
    if lost := pot.end_travel:
        from_end = if_above(share, 0.5, 1 - share, share)
        covered = if_above(from_end, 2 * lost, from_end - lost, from_end**2 / (4 * lost)) / (1 - 2 * lost)
        share = if_above(share, 0.5, 1 - covered, covered)
    x = 2 * _tapered(share, pot.taper) - 1
    legendre = [_ONE, x]
    for n in range(1, pot.degree):
        legendre.append(((2 * n + 1) * x * legendre[n] - n * legendre[n - 1]) / (n + 1))
    return legendre


def _tapered(share: Expression, taper: float) -> Expression:
    return expression(tapered(as_array([share]), taper)[0])


def _switch_shapes(program: Program, name: str, switch: Switch, start: str) -> list[Expression]:
    """Return a switch's basis functions, which cross-fade while the control glides between positions."""
    positions = switch.positions
    index = program.control(Control(name, 0, len(positions) - 1, positions.index(start), positions=positions))
    others = [number for number, text in enumerate(positions) if text != switch.default]
    return [_ONE, *((1 - abs(index - number)).within(0) for number in others)]


def _from_table(program: Program, table: KnobTable, setting: Setting) -> list[Expression]:
    weights = [
        _axis_weights(axis, _share(program, name, *axis.positions[[0, -1]], float(setting[name])))  # type: ignore[call-arg]
        for name, axis in table.axes.items()
    ]
    terms = tuple(math.prod(factors, start=_ONE) for factors in itertools.product(*weights))
    return [weighted(column, terms) for column in table.values.reshape(len(terms), -1).T]


def _axis_weights(axis: Axis, share: Expression) -> list[Expression]:
    count = len(axis.positions)
    places = tapered((axis.positions - axis.positions[0]) / np.ptp(axis.positions), axis.taper)
    place = _tapered(share, axis.taper)
    weights = []
    for column in np.eye(count):
        spline = PPoly.from_spline(make_interp_spline(places, column, k=min(axis.degree, count - 1)))
        weight = None
        for piece in np.flatnonzero(np.diff(spline.x)):
            start = float(spline.x[piece])
            value = expression(0)
            for coefficient in spline.c[:, piece]:
                value = value * (place - start) + coefficient
            weight = value if weight is None else if_above(place, start, value, weight)
        assert weight
        weights.append(weight)
    return weights
