"""The waveshaper of the papers' families: gain, a bias that follows the envelope, a curve, a dry path and gain."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Jacobian, Signal, Tangents, Vector
from labd.dsp.compiled import kernel
from labd.dsp.signals import from_db
from labd.models.blocks.block import FREE, Block, Limits, Stream
from labd.models.blocks.simd import KEEP_NORMAL, add_columns, blank, load, place, store

PER_DB = math.log(10) / 20
SHARED_LIMITS: Limits = {
    "pre_gain_db": (-40, 100),
    "envelope_hz": (0.5, 500),
    "bias_shift": (-2, 2),
    "wet": (0, 2),
    "post_gain": FREE,
}


@dataclass(frozen=True, eq=False)
class Shaper(Block):
    """The block `y = post_gain·(wet·m(u - bias_shift·e) + (1 - wet)·u)`, with u = pre_gain·x and e = lowpass|u|."""

    @abstractmethod
    def curve(self, inputs: Signal, derive: bool = False) -> tuple[Signal, Signal, Jacobian]:
        """Return the curve m at `inputs`, its slope and, if asked, its derivative by each of the curve's values."""

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        pre_gain_db, envelope_hz, bias_shift, wet, post_gain = self.values[: len(SHARED_LIMITS)]
        pre_gain = from_db(pre_gain_db)
        follow = 1 - math.exp(-2 * math.pi * envelope_hz / rate)
        scales = np.zeros((len(SHARED_LIMITS), len(self.values)))
        np.fill_diagonal(scales, [PER_DB, (1 - follow) * 2 * math.pi / rate, 1, 1, 1])
        seeds = place(scales, first_lane)
        lane_state = blank(len(seeds), 1)
        last_envelope = 0.0

        def process(signal: Signal, tangents: Tangents) -> Signal:
            nonlocal last_envelope
            driven = pre_gain * signal
            envelope = _follow(driven, follow, last_envelope)
            last_envelope = envelope[-1]
            shaped, slope, partials = self.curve(driven - bias_shift * envelope[1:], first_lane is not None)
            if first_lane is not None:
                gains = (pre_gain, follow, bias_shift, wet, post_gain)
                _derive(driven, envelope, shaped, slope, gains, seeds, lane_state, tangents)
                add_columns(tangents, first_lane + len(SHARED_LIMITS), partials * (post_gain * wet))
            return np.asarray(post_gain * (wet * shaped + (1 - wet) * driven))

        return process


@kernel
def _follow(driven: Signal, follow: float, last: float) -> Signal:
    """Return the envelope, with the previous piece's last value in front."""
    envelope = np.empty(len(driven) + 1)
    envelope[0] = last
    for n in range(len(driven)):
        last += follow * (abs(driven[n]) + 1e-30 - last)
        envelope[n + 1] = last
    return envelope


@kernel
def _derive(
    driven: Signal,
    envelope: Signal,
    shaped: Signal,
    slope: Signal,
    gains: tuple[float, float, float, float, float],
    seeds: Tangents,
    state: Tangents,
    tangents: Tangents,
) -> None:
    pre_gain, follow, bias_shift, wet, post_gain = gains
    for group in range(tangents.shape[0]):
        by_pre = load(seeds, group, 0)
        by_follow = load(seeds, group, 1)
        by_bias = load(seeds, group, 2)
        by_wet = load(seeds, group, 3)
        by_post = load(seeds, group, 4)
        d_envelope = load(state, group, 0)
        for n in range(len(driven)):
            u = driven[n]
            d_driven = load(tangents, group, n) * pre_gain + by_pre * u
            pushed = d_driven * math.copysign(follow, u) + by_follow * (abs(u) - envelope[n]) + KEEP_NORMAL
            d_envelope = d_envelope * (1 - follow) + pushed
            d_shaped = (d_driven - d_envelope * bias_shift - by_bias * envelope[n + 1]) * slope[n]
            d_mixed = d_shaped * wet + d_driven * (1 - wet) + by_wet * (shaped[n] - u)
            store(tangents, group, n, d_mixed * post_gain + by_post * (wet * shaped[n] + (1 - wet) * u))
        store(state, group, 0, d_envelope)


@dataclass(frozen=True, eq=False)
class TanhShaper(Shaper):
    """A waveshaper whose curve is three hyperbolic tangents, joined in value and slope at two knees.

    It is Eq. 1 of Eichas, Möller and Zölzer (2015), and Eq. 6 of Eichas and Zölzer (2016). Above the knee k, with
    sharpness g, it is tanh(k) + (1 - tanh²(k))/g · tanh(g·(x - k)). The papers print tanh(g·x - k), which jumps.
    """

    kind: ClassVar[str] = "tanh-shaper"

    @classmethod
    def gentle(cls) -> "TanhShaper":
        """Return a symmetric shaper with unit gain and soft knees, from which fits start."""
        return cls(np.array([0.0, 5.0, 0.0, 1.0, 1.0, 0.5, 0.5, 0.0, 0.0]))

    def limits(self) -> Limits:
        return SHARED_LIMITS | {
            "knee_pos": (0, 3),
            "knee_neg": (0, 3),
            "sharp_pos_db": (-40, 40),
            "sharp_neg_db": (-40, 40),
        }

    def curve(self, inputs: Signal, derive: bool = False) -> tuple[Signal, Signal, Jacobian]:
        knees = self.values[5:7].copy()
        sharpness = 10 ** (self.values[7:9] / 20)
        # numpy's tanh is vectorised, and several times faster than one call per sample in a kernel.
        tanhs = np.tanh(_tanh_arguments(inputs, knees, sharpness))
        return _join_tanhs(inputs, tanhs, knees, sharpness, derive)


@kernel
def _tanh_arguments(inputs: Signal, knees: Vector, sharpness: Vector) -> Signal:
    arguments = np.abs(inputs)
    for n in range(len(inputs)):
        side = int(inputs[n] < 0)
        if arguments[n] > knees[side]:
            arguments[n] = sharpness[side] * (arguments[n] - knees[side])
    return arguments


@kernel
def _join_tanhs(
    inputs: Signal, tanhs: Signal, knees: Vector, sharpness: Vector, derive: bool
) -> tuple[Signal, Signal, Jacobian]:
    count = len(inputs)
    shaped = np.empty(count)
    slope = np.empty(count)
    partials = np.zeros((count if derive else 0, 4))
    heights = np.tanh(knees)
    for n in range(count):
        side = int(inputs[n] < 0)
        sign = 1 - 2 * side
        beyond = abs(inputs[n]) - knees[side]
        t = tanhs[n]
        if beyond <= 0:
            shaped[n] = sign * t
            slope[n] = 1 - t * t
            continue
        knee_slope = 1 - heights[side] ** 2
        rise = knee_slope * t / sharpness[side]
        shaped[n] = sign * (heights[side] + rise)
        slope[n] = knee_slope * (1 - t * t)
        if derive:
            partials[n, side] = sign * (knee_slope - 2 * heights[side] * rise - slope[n])
            partials[n, 2 + side] = sign * PER_DB * (slope[n] * beyond - rise)
    return shaped, slope, partials
