"""A model's values at each point of a grid of knob settings, and in between."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from labd.dsp.arrays import Matrix, Vector
from labd.errors import LabError, suggest
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir


@dataclass(frozen=True, eq=False)
class Axis:
    """One knob. Values are a spline of this `degree` over log(1 + taper·position), with position from 0 to 1.

    A linear pot in series with a resistor has a gain whose logarithm is a straight line over such an axis.
    """

    positions: Vector
    default: float
    taper: float = 0.0
    degree: int = 1

    def _warp(self, positions: Any) -> Any:
        share = (positions - self.positions[0]) / (self.positions[-1] - self.positions[0])
        return np.log1p(self.taper * share) / np.log1p(self.taper) if self.taper else share

    def weights(self, position: float) -> Vector:
        """How much each measured position counts at this one: (positions,), adding up to 1."""
        count = len(self.positions)
        spline = make_interp_spline(self._warp(self.positions), np.eye(count), k=min(self.degree, count - 1))
        return np.asarray(spline(self._warp(position)))


@dataclass(frozen=True, eq=False)
class KnobTable:
    """`values` has an axis for each knob, and a last one for the chain's values followed by its FIR's taps."""

    axes: dict[str, Axis]
    values: Matrix

    def chain_at(self, template: Block, knobs: dict[str, float]) -> Block:
        """The template with its values interpolated at these knob positions, which must lie within those measured."""
        for name in knobs.keys() - self.axes.keys():
            raise LabError(f"The model has no knob '{name}'. {suggest(name, self.axes)}")
        row = self.values
        for name, axis in self.axes.items():
            position = knobs.get(name, axis.default)
            low = axis.positions[0]
            high = axis.positions[-1]
            if not low <= position <= high:
                raise LabError(f"{name}={position:g} is outside what was measured. Give it from {low:g} to {high:g}.")
            row = np.tensordot(axis.weights(position), row, 1)
        return from_row(template, row)

    def tree(self) -> dict[str, Any]:
        axes = {name: vars(axis) for name, axis in self.axes.items()}
        return {"order": ",".join(axes), "axes": axes, "values": self.values}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "KnobTable":
        return cls({name: Axis(**tree["axes"][name]) for name in tree["order"].split(",")}, tree["values"])


def _closing_fir(chain: Block) -> Fir:
    assert isinstance(chain, Series)
    fir = chain.parts["fir"]
    assert isinstance(fir, Fir)
    return fir


def as_row(chain: Block) -> Vector:
    """A cascade's values followed by its closing FIR's taps, as `KnobTable` holds them."""
    return np.concatenate([chain.values, _closing_fir(chain).taps])


def from_row(template: Block, row: Vector) -> Block:
    """The inverse of `as_row`. Values are held within their bounds."""
    assert isinstance(template, Series)
    count = len(template.values)
    fir = Fir.fixed(row[count:], _closing_fir(template).lookahead)
    return template.with_values(np.clip(row[:count], *template.bounds())).with_parts(fir=fir)
