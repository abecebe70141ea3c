"""The knob models of the first release: a row of values at each point of a grid of settings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from labd.dsp.arrays import Matrix, Vector
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir
from labd.models.knobs.positions import Position, Setting, require_known, require_within


def tapered(share: Any, taper: float) -> Any:
    """Return log(1 + taper·share), scaled to run from 0 to 1 as `share` does.

    A linear pot in series with a resistor has a gain whose logarithm is a straight line over such an axis.
    """
    return np.log1p(taper * share) / np.log1p(taper) if abs(taper) > 1e-9 else share


@dataclass(frozen=True, eq=False)
class Axis:
    """One knob of a grid. Values are interpolated by a spline of this `degree` over its tapered range."""

    positions: Vector
    default: float
    taper: float = 0.0
    degree: int = 1

    def _warp(self, positions: Any) -> Any:
        return tapered((positions - self.positions[0]) / (self.positions[-1] - self.positions[0]), self.taper)

    def weights(self, position: float) -> Vector:
        """Return the interpolation weight of each measured position at this one, (positions,). They add up to 1."""
        count = len(self.positions)
        spline = make_interp_spline(self._warp(self.positions), np.eye(count), k=min(self.degree, count - 1))
        return np.asarray(spline(self._warp(position)))


@dataclass(frozen=True, eq=False)
class KnobTable:
    """A grid of `values`, with an axis for each knob and a last one for the chain's values and then its FIR's taps."""

    axes: dict[str, Axis]
    values: Matrix

    @property
    def defaults(self) -> dict[str, Position]:
        """Return each knob's default position."""
        return {name: axis.default for name, axis in self.axes.items()}

    def chain_at(self, template: Block, knobs: Setting) -> Block:
        """Return the template with its values interpolated at a setting, which must lie within those measured."""
        require_known(knobs, self.axes)
        row = self.values
        for name, axis in self.axes.items():
            position = require_within(name, knobs.get(name, axis.default), *axis.positions[[0, -1]])
            row = np.tensordot(axis.weights(position), row, 1)
        assert isinstance(template, Series)
        count = len(template.values)
        fir = Fir.fixed(row[count:], template.parts["fir"].latency_samples)
        return template.with_values(np.clip(row[:count], *template.bounds())).with_parts(fir=fir)

    def tree(self) -> dict[str, Any]:
        """Return the table's stored form."""
        axes = {name: vars(axis) for name, axis in self.axes.items()}
        return {"order": ",".join(axes), "axes": axes, "values": self.values}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "KnobTable":
        """Rebuild a table from its stored form."""
        return cls({name: Axis(**tree["axes"][name]) for name in tree["order"].split(",")}, tree["values"])
