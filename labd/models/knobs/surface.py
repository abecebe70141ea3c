"""A model's values as smooth functions of its pots, and as offsets for each position of its switches."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from labd.dsp.arrays import Indices, Matrix, Vector
from labd.models.blocks.block import Block
from labd.models.knobs.grid import tapered
from labd.models.knobs.positions import Position, Setting, require_known, require_position, require_within

_SUPPORT_MARGIN = 1.3
_LEAST_SPREAD = 0.03


@dataclass(frozen=True)
class Pot:
    """A continuous knob, whose basis functions are the Legendre polynomials up to `degree` over its tapered range.

    A real pot loses a share of its turn at either end, `end_travel`, as its wiper runs onto the terminals.
    """

    low: float
    high: float
    default: float
    degree: int
    taper: float = 0.0
    end_travel: float = 0.0

    def _on_the_track(self, share: float) -> float:
        """Map a share of the turn to one of the track. The slope rises evenly from 0 over twice the end travel."""
        lost = self.end_travel
        from_end = min(share, 1 - share)
        covered = (from_end - lost if from_end >= 2 * lost else from_end**2 / (4 * lost)) / (1 - 2 * lost)
        return covered if share < 0.5 else 1 - covered

    def share(self, name: str, position: Position) -> float:
        """Return a position as a share of the range, from 0 to 1. `name` is for the error if it lies outside."""
        return (require_within(name, position, self.low, self.high) - self.low) / (self.high - self.low)

    def shapes(self, name: str, position: Position) -> Vector:
        """Return the basis functions at a position, (degree + 1,)."""
        share = self._on_the_track(self.share(name, position))
        return np.asarray(legendre.legvander(2 * tapered(share, self.taper) - 1, self.degree)[0])

    def tree(self) -> dict[str, Any]:
        """Return the pot's stored form."""
        return dict(vars(self))

    def nearest(self, position: Position) -> Position:
        """Return the nearest position within the range."""
        return min(self.high, max(self.low, float(position)))


@dataclass(frozen=True)
class Switch:
    """A discrete knob, whose basis functions are a constant and an indicator of each position but `default`."""

    positions: tuple[str, ...]
    default: str

    @property
    def degree(self) -> int:
        """Return the number of basis functions besides the constant."""
        return len(self.positions) - 1

    def shapes(self, name: str, position: Position) -> Vector:
        """Return the basis functions at a position, (degree + 1,)."""
        text = require_position(name, position, self.positions)
        return np.array([1.0, *(text == other for other in self.positions if other != self.default)])

    def tree(self) -> dict[str, Any]:
        """Return the switch's stored form."""
        return {"default": self.default, "positions": {str(n): text for n, text in enumerate(self.positions)}}

    def nearest(self, position: Position) -> Position:
        """Return the position if the switch has it, or else the default."""
        return position if position in self.positions else self.default


Control = Pot | Switch


@dataclass(frozen=True, eq=False)
class Support:
    """The combinations of pot positions that the measured settings cover: `|(x - centre)·whitening| ≤ 1`.

    That is an ellipsoid around them, a little wider than they reach. Where two knobs were only ever turned together,
    nothing shows what one does alone, and a surface can do anything there. x holds each pot's share of its range.
    """

    centre: Vector
    whitening: Matrix

    @classmethod
    def of(cls, shares: Matrix) -> "Support | None":
        """Return the support of the measured shares, (settings, pots), or None if they cover every combination."""
        centre = shares.mean(axis=0)
        spread = (shares - centre).T @ (shares - centre) / len(shares) + _LEAST_SPREAD**2 * np.eye(len(centre))
        whitening = np.linalg.cholesky(np.linalg.inv(spread))
        whitening /= _SUPPORT_MARGIN * np.linalg.norm((shares - centre) @ whitening, axis=1).max()
        corners = np.array(list(itertools.product((0, 1), repeat=len(centre))))
        return cls(centre, whitening) if np.linalg.norm((corners - centre) @ whitening, axis=1).max() > 1 else None

    def pulled_in(self, shares: Vector) -> Vector:
        """Move the shares, (pots,), straight towards the centre until they lie within the support."""
        offsets = shares - self.centre
        return np.asarray(self.centre + offsets / max(1.0, float(np.linalg.norm(offsets @ self.whitening))))


@dataclass(frozen=True, eq=False)
class KnobSurface:
    """A chain's first values as functions of the knobs: the sum of each term's value times its row of `weights`.

    A term is a product of one basis function of every control, and `terms[term, control]` says which.
    """

    controls: dict[str, Control]
    terms: Indices
    weights: Matrix
    support: Support | None = None

    @property
    def pots(self) -> dict[str, Pot]:
        """Return the continuous knobs by name."""
        return {name: one for name, one in self.controls.items() if isinstance(one, Pot)}

    def _shares(self, setting: Setting) -> Vector:
        return np.array([pot.share(name, setting.get(name, pot.default)) for name, pot in self.pots.items()])

    def supported_by(self, settings: Sequence[Setting]) -> "KnobSurface":
        """Return a copy whose pots are limited to the combinations that these settings cover."""
        shares = np.array([self._shares(setting) for setting in settings])
        return replace(self, support=Support.of(shares) if len(self.pots) > 1 else None)

    def supported(self, setting: Setting) -> Setting:
        """Return the setting itself or, if it lies outside the support, the one that is used in its place."""
        shares = self._shares(setting)
        if self.support is None or np.allclose(pulled := self.support.pulled_in(shares), shares, rtol=0):
            return setting
        pots = zip(self.pots.items(), pulled, strict=True)
        return {**setting, **{name: pot.nearest(pot.low + share * (pot.high - pot.low)) for (name, pot), share in pots}}

    @property
    def defaults(self) -> dict[str, Position]:
        """Return each knob's default position."""
        return {name: control.default for name, control in self.controls.items()}

    @property
    def ranges(self) -> dict[str, list[float]]:
        """Return each pot's lowest and highest position."""
        return {name: [one.low, one.high] for name, one in self.pots.items()}

    @property
    def switches(self) -> dict[str, list[str]]:
        """Return each switch's positions."""
        return {name: list(one.positions) for name, one in self.controls.items() if isinstance(one, Switch)}

    def basis(self, settings: Sequence[Setting]) -> Matrix:
        """Return each term's value at each setting, (settings, terms)."""
        basis = np.ones((len(settings), len(self.terms)))
        for index, (name, control) in enumerate(self.controls.items()):
            positions = [setting.get(name, control.default) for setting in settings]
            shapes = {position: control.shapes(name, position) for position in set(positions)}
            basis *= np.array([shapes[position] for position in positions])[:, self.terms[:, index]]
        return basis

    def values_at(self, settings: Sequence[Setting]) -> Matrix:
        """Return the chain's values at each setting, (settings, values), before they are clipped to their bounds."""
        return self.basis(settings) @ self.weights

    def chain_at(self, template: Block, knobs: Setting) -> Block:
        """Return the template at a setting, which must lie within those measured. Values are clipped to bounds."""
        require_known(knobs, self.controls)
        values = template.values.copy()
        values[: self.weights.shape[1]] = self.values_at([self.supported(knobs)])[0]
        return template.with_values(np.clip(values, *template.bounds()))

    def tree(self) -> dict[str, Any]:
        """Return the surface's stored form."""
        controls = {name: control.tree() for name, control in self.controls.items()}
        tree = {"order": ",".join(controls), "controls": controls, "terms": self.terms, "weights": self.weights}
        return tree | ({"support": dict(vars(self.support))} if self.support else {})

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "KnobSurface":
        """Rebuild a surface from its stored form."""
        controls = {name: _control_from_tree(tree["controls"][name]) for name in tree["order"].split(",")}
        return cls(controls, tree["terms"], tree["weights"], Support(**tree["support"]) if "support" in tree else None)


def _control_from_tree(tree: dict[str, Any]) -> Control:
    if "positions" not in tree:
        return Pot(**tree)
    return Switch(tuple(tree["positions"][str(n)] for n in range(len(tree["positions"]))), tree["default"])
