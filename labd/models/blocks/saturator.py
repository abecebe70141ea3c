"""The saturator as a block, plain and anti-aliased, and the stage that holds one. See `saturator_equations`."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from labd.dsp.arrays import Matrix, Signal, Tangents, Vector
from labd.models.blocks import saturator_kernels as kernels
from labd.models.blocks.block import FREE, Block, Composite, Limits, Stream
from labd.models.blocks.saturator_equations import BIAS, COUNT, M_REST, POLE, POLE_RISE, static_terms
from labd.models.blocks.simd import WIDTH, blank, copied, groups_for, place

_SLOW = (math.log(0.3), math.log(20000))
_START_AND_LIMITS = {
    "log_gain": (0.0, (-8, 12)),
    "bias": (0.0, (-4, 4)),
    "envelope_log_hz": (math.log(30), _SLOW),
    "shift": (0.0, (-2, 2)),
    "feedback_log_hz": (math.log(500), _SLOW),
    "log_feedback": (0.0, (-1.5, 6)),
    "block_log_hz": (math.log(30), _SLOW),
    "block_pos": (0.0, (-0.7, 50)),
    "block_neg": (0.0, (-0.7, 50)),
    "odd0": (1.0, FREE),
    **dict.fromkeys(("odd1", "odd2", "odd4", "even0", "even1", "even3", "growth_odd", "growth_even"), (0.0, FREE)),
    "pole_closed": (0.0, (-7, 0.5)),
    "pole_open": (0.0, (-7, 0.5)),
    "sag_log_hz": (math.log(15), _SLOW),
    "sag": (0.0, (-3, 1.5)),
    "log_level": (0.0, (-12, 8)),
    "dry": (0.0, FREE),
}
_STEP = 1e-6
POLE_RATE = 96000
"""The poles' values are their steps at this rate. At another, they keep the same delay."""
# A slower follower cannot be told from a recording's drift, and a quicker one lets its input's corners alias.
_FOLLOWER_RATES = (math.log(1), math.log(4000))


@dataclass(frozen=True, eq=False)
class Saturator(Block):
    """The block of `saturator_equations`, without anti-aliasing. Values named `log_...` are natural logarithms."""

    kind: ClassVar[str] = "saturator"
    is_antialiased: ClassVar[bool] = False

    @classmethod
    def plain(cls) -> Self:
        """Return a symmetric saturator with unit gain, whose memory effects are switched off."""
        return cls(np.array([start for start, _ in _START_AND_LIMITS.values()]))

    def limits(self) -> Limits:
        return {name: span for name, (_, span) in _START_AND_LIMITS.items()}

    def curve(self, inputs: Signal) -> Signal:
        """Return the static curve around its bias, for inputs on a scale where 1 is the knee."""
        terms = static_terms(np.append(inputs, 0) + self.named()["bias"], self.is_antialiased)
        shaped = self.values[9:18] @ np.array(terms)
        return np.asarray(shaped[:-1] - shaped[-1])

    def design(self, values: Matrix, rate: int) -> Matrix:
        """Return the coefficients, (coefficients, trials), for `values`, (values, trials), at `rate` Hz."""
        return _design(values, rate, self.is_antialiased)

    def coefficients(self, rate: int) -> Vector:
        """Return the coefficients of this block's own values at `rate` Hz."""
        return np.asarray(_coefficients(self, rate))

    def state_at_rest(self) -> Vector:
        """Return e, f, h, v, R, p, m and the dry path's last sample, as they are after silence."""
        bias = self.named()["bias"]
        return np.array([0, 0, 0, bias, math.sqrt(1 + bias * bias), 0, 0, 0])

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        process = self.stream_with_dry(rate, first_lane)
        return lambda signal, tangents: process(signal, tangents, signal, tangents)

    def stream_with_dry(
        self, rate: int, first_lane: int | None
    ) -> Callable[[Signal, Tangents, Signal, Tangents], Signal]:
        """Return a processor as `stream` does, but one that also takes the dry path's signal and tangents."""
        coefficients = self.coefficients(rate)
        state = self.state_at_rest()
        if first_lane is None and not self.is_antialiased:
            return lambda signal, _, dry, __: kernels.render_plain(signal, dry, coefficients, state)
        seeds = blank(0, COUNT) if first_lane is None else _seeds(self, rate, first_lane)
        lane_state = blank(len(seeds), 7)
        lane_state[:, 3] = seeds[:, BIAS]
        fixed = (coefficients, state, seeds, (first_lane or 0) // WIDTH, lane_state)
        saturate = kernels.saturate(self.is_antialiased)
        return lambda signal, tangents, dry, dry_tangents: saturate(signal, dry, fixed, tangents, dry_tangents)


@dataclass(frozen=True, eq=False)
class AntialiasedSaturator(Saturator):
    """The saturator with antiderivative anti-aliasing, of which cascades are made."""

    kind: ClassVar[str] = "antialiased-saturator"
    is_antialiased: ClassVar[bool] = True

    @classmethod
    def plain(cls) -> Self:
        return super().plain().with_named_values(pole_closed=-0.1, pole_open=-0.1)

    def limits(self) -> Limits:
        rates = dict.fromkeys(("envelope_log_hz", "sag_log_hz", "block_log_hz"), _FOLLOWER_RATES)
        return super().limits() | rates | dict.fromkeys(("pole_closed", "pole_open"), (-8, 0))

    def design(self, values: Matrix, rate: int) -> Matrix:
        c = super().design(values, rate)
        closed, opened = (k / (k + (1 - k) * (rate / POLE_RATE)) for k in (c[POLE], c[POLE] + c[POLE_RISE]))
        c[POLE] = closed
        c[POLE_RISE] = opened - closed
        c[M_REST] = 1 - (1 + c[BIAS] ** 2) ** -1.5
        return c


def _design(values: Matrix, rate: int, antialiased: bool) -> Matrix:
    value = dict(zip(_START_AND_LIMITS, values, strict=True))
    follow, f_rate, h_rate, m_rate = (
        -np.expm1(-2 * np.pi * np.exp(value[f"{name}_log_hz"]) / rate)
        for name in ("envelope", "feedback", "block", "sag")
    )

    def loop_gain(gain: Signal) -> Signal:
        # Kept under 1, where one sample of delay in the loop would start to ring.
        return np.asarray(gain / np.sqrt(1 + gain**2))

    f_gain = loop_gain(f_rate * np.expm1(value["log_feedback"]))
    positive, negative = (0.7 * loop_gain(h_rate * value[name]) for name in ("block_pos", "block_neg"))
    h_both = (positive + negative) / 2
    h_side = (positive - negative) / 2
    bias = value["bias"]
    r = bias / np.sqrt(1 + bias**2)
    weights = values[9:18] * np.exp(value["log_level"])
    closed = np.exp(value["pole_closed"])
    opened = np.exp(value["pole_open"])
    return np.array(
        [
            *(np.exp(value["log_gain"]), follow, bias, value["shift"]),
            *(f_rate, f_gain, f_gain * r),
            *(h_rate, h_both, h_side, (bias - r) * (h_both + h_side * r)),
            *(*weights, (weights * static_terms(bias, antialiased)).sum(axis=0), closed, opened - closed),
            *(m_rate, r * r, value["sag"], value["dry"]),
        ]
    )


@functools.lru_cache(maxsize=64)
def _coefficients(block: Saturator, rate: int) -> Vector:
    return block.design(block.values[:, None], rate)[:, 0].copy()


@functools.lru_cache(maxsize=64)
def _seeds(block: Saturator, rate: int, first_lane: int) -> Tangents:
    """Return each coefficient's derivative by each value, as lanes."""
    steps = _STEP * np.eye(len(block.values))
    above, below = (block.design(block.values[:, None] + sign * steps, rate) for sign in (1, -1))
    return place((above - below) / (2 * _STEP), first_lane)


@dataclass(frozen=True, eq=False)
class Stage(Composite):
    """A nonlinear stage: `filters` and then a `saturator`, with a dry path around both through `bypass`."""

    kind: ClassVar[str] = "stage"

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        bypass, filters, saturator = (self.parts[name] for name in ("bypass", "filters", "saturator"))
        assert isinstance(saturator, Saturator)
        second_lane = None if first_lane is None else first_lane + len(bypass.values)
        third_lane = None if second_lane is None else second_lane + len(filters.values)
        bypass_stream = bypass.stream(rate, first_lane)
        filter_stream = filters.stream(rate, second_lane)
        saturate = saturator.stream_with_dry(rate, third_lane)

        def process(signal: Signal, tangents: Tangents) -> Signal:
            dry_tangents = copied(tangents[: groups_for(second_lane or 0)])
            dry = bypass_stream(signal, dry_tangents)
            return saturate(filter_stream(signal, tangents[: groups_for(third_lane or 0)]), tangents, dry, dry_tangents)

        return process
