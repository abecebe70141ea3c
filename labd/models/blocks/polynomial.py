"""The amplifier model's pre-amp curve: a polynomial given by its harmonics (Eichas, Möller and Zölzer, 2017)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Jacobian, Signal, Vector
from labd.dsp.compiled import kernel
from labd.models.blocks.block import Limits
from labd.models.blocks.shaper import SHARED_LIMITS, Shaper

HARMONICS = 40
_PIECE = 256


@dataclass(frozen=True, eq=False)
class PolynomialShaper(Shaper):
    """The curve Σ kₙ·(Tₙ(x) - Tₙ(0)), which gives a full-level cosine the amplitude kₙ at harmonic n.

    It is evaluated in the Chebyshev basis, since monomials of order 40 cancel catastrophically. Beyond ±1 it holds
    its last value.
    """

    kind: ClassVar[str] = "polynomial-shaper"

    @classmethod
    def straight(cls) -> "PolynomialShaper":
        """Return the shaper that passes inputs within ±1 unchanged."""
        return cls(np.array([0.0, 5.0, 0.0, 1.0, 1.0, 1.0, *[0.0] * (HARMONICS - 1)]))

    def limits(self) -> Limits:
        # A square wave's harmonics fall as 1/n, so nothing that an amplifier does needs more than this.
        return SHARED_LIMITS | {f"harmonic_{n}": (-2 / n, 2 / n) for n in range(1, HARMONICS + 1)}

    def curve(self, inputs: Signal, derive: bool = False) -> tuple[Signal, Signal, Jacobian]:
        shaped, slope, partials = _chebyshev(np.clip(inputs, -1, 1), self.values[-HARMONICS:].copy(), derive)
        return shaped, slope * (np.abs(inputs) < 1), partials.T


@kernel
def _chebyshev(inputs: Signal, weights: Vector, derive: bool) -> tuple[Signal, Signal, Jacobian]:
    count = len(inputs)
    shaped = np.zeros(count)
    slope = np.zeros(count)
    partials = np.empty((len(weights), count if derive else 0))
    for start in range(0, count, _PIECE):
        x = inputs[start : start + _PIECE]
        total = shaped[start : start + _PIECE]
        total_slope = slope[start : start + _PIECE]
        # Tₙ and, for the slope n·Uₙ₋₁, the polynomials of the second kind.
        first = x.copy()
        second = np.ones(len(x))
        for index in range(len(weights)):
            order = index + 1
            at_zero = 0 if order % 2 else 1 - order % 4
            if derive:
                partials[index, start : start + len(x)] = first - at_zero
            for n in range(len(x)):
                t = first[n]
                u = second[n]
                total[n] += weights[index] * (t - at_zero)
                total_slope[n] += weights[index] * order * u
                first[n] = x[n] * t - (1 - x[n] * x[n]) * u
                second[n] = x[n] * u + t
    return shaped, slope, partials
