"""The parts of a compressor."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit

from labd.dsp.arrays import Signal, Tangents, Vector
from labd.dsp.compiled import kernel
from labd.models.blocks.block import Block, Composite, Limits, Series, Stream
from labd.models.blocks.simd import KEEP_NORMAL, add_columns, blank, copied, groups_for, load, place, store
from labd.models.blocks.static import Static

DB_PER_NEPER = 20 / math.log(10)
_TIME_LIMITS = (math.log(0.002), math.log(5000))
# This is far under any threshold, and keeps powers and logarithms of silence finite.
FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Power(Static):
    """The curve `y = |x|^exponent`. Exponents of 2 and then ½, around a follower, make an RMS detector."""

    kind: ClassVar[str] = "power"

    def limits(self) -> Limits:
        return {"exponent": (0.25, 3)}

    def curve(self, inputs: Signal) -> Signal:
        return np.asarray((np.abs(inputs) + FLOOR**2) ** self.values[0])

    def derivatives(self, inputs: Signal) -> tuple[Signal, list[Signal]]:
        size = np.abs(inputs) + FLOOR**2
        output = self.curve(inputs)
        return self.values[0] * output / size * np.sign(inputs), [output * np.log(size)]


@dataclass(frozen=True, eq=False)
class Knees(Static):
    """A static curve from a level in volts to a gain reduction in dB. Each knee adds its slope above its threshold.

    reduction = Σ slope·width·log(1 + exp((level_db - threshold_db) / width))
    """

    kind: ClassVar[str] = "knees"

    def limits(self) -> Limits:
        one = {"threshold_db": (-100, 20), "slope": (-2, 2), "log_width_db": (-3, 3)}
        return {f"{name}{index + 1}": span for index in range(len(self.values) // 3) for name, span in one.items()}

    def _terms(self, inputs: Signal) -> list[tuple[float, float, Signal]]:
        level_db = DB_PER_NEPER * np.log(np.abs(inputs) + FLOOR)
        return [(s, math.exp(w), (level_db - t) / math.exp(w)) for t, s, w in self.values.reshape(-1, 3)]

    def curve(self, inputs: Signal) -> Signal:
        return np.asarray(sum(slope * width * _softplus(over) for slope, width, over in self._terms(inputs)))

    def derivatives(self, inputs: Signal) -> tuple[Signal, list[Signal]]:
        partials = []
        by_level = np.zeros(len(inputs))
        for slope, width, over in self._terms(inputs):
            soft = _softplus(over)
            rise = expit(over)
            by_level += slope * rise
            partials += [-slope * rise, width * soft, slope * width * (soft - over * rise)]
        return by_level * DB_PER_NEPER * np.sign(inputs) / (np.abs(inputs) + FLOOR), partials


def _softplus(x: Signal) -> Signal:
    return np.asarray(-log_expit(-x))


@dataclass(frozen=True, eq=False)
class Follower(Block):
    """A one-pole envelope follower, with one time constant while it rises and another while it falls.

    y[n] = y[n-1] + a·(x[n] - y[n-1]),    a = 1 / (1 + time·rate)
    """

    kind: ClassVar[str] = "follower"

    @classmethod
    def timed(cls, attack_ms: float, release_ms: float) -> "Follower":
        """Return a follower with these time constants."""
        return cls(np.log([attack_ms, release_ms]))

    def limits(self) -> Limits:
        return {"attack_log_ms": _TIME_LIMITS, "release_log_ms": _TIME_LIMITS}

    def rates(self, rate: int) -> Vector:
        """Return the coefficient a for the attack and for the release, at `rate` Hz."""
        return np.asarray(1 / (1 + np.exp(self.values) * rate / 1000))

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        rates = self.rates(rate)
        state = np.zeros(1)
        seeds = place(np.diag(rates * (rates - 1)), first_lane)
        lane_state = blank(len(seeds), 1)
        return lambda signal, tangents: _follow(signal, rates, state, seeds, lane_state, tangents)


@kernel
def _follow(
    signal: Signal, rates: Vector, state: Vector, seeds: Tangents, lane_state: Tangents, tangents: Tangents
) -> Signal:
    output = np.empty(len(signal))
    gaps = np.empty(len(signal))
    level = state[0]
    (attack, release) = rates
    for n in range(len(signal)):
        gaps[n] = signal[n] - level
        level += (attack if gaps[n] > 0 else release) * gaps[n] + 1e-30
        output[n] = level
    state[0] = level
    for group in range(tangents.shape[0]):
        lanes = load(lane_state, group, 0)
        for n in range(len(signal)):
            side = int(gaps[n] <= 0)
            pushed = load(tangents, group, n) * rates[side] + load(seeds, group, side) * gaps[n] + KEEP_NORMAL
            lanes = pushed + lanes * (1 - rates[side])
            store(tangents, group, n, lanes)
        store(lane_state, group, 0, lanes)
    return output


@dataclass(frozen=True, eq=False)
class SlowShare(Block):
    """A share of the input that passes a slow `Follower`, `y = x + share·(follower(x) - x)`.

    On a gain reduction, it gives the release of an optical cell: quick after a short peak, and slow after a long one.
    """

    kind: ClassVar[str] = "slow-share"

    @classmethod
    def timed(cls, attack_ms: float, release_ms: float, share: float) -> "SlowShare":
        """Return the block with these time constants for its follower."""
        return cls(np.append(Follower.timed(attack_ms, release_ms).values, share))

    @property
    def follower(self) -> Follower:
        """Return the slow follower."""
        return Follower(self.values[:2])

    def limits(self) -> Limits:
        return self.follower.limits() | {"share": (-0.5, 1)}

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        follow = self.follower.stream(rate, first_lane)
        share = float(self.values[2])

        def process(signal: Signal, tangents: Tangents) -> Signal:
            followed = copied(tangents)
            lag = follow(signal, followed[: groups_for((first_lane or 0) + 2)]) - signal
            if first_lane is not None:
                tangents += share * (followed - tangents)
                add_columns(tangents, first_lane + 2, lag[:, None].copy())
            return np.asarray(signal + share * lag)

        return process


@dataclass(frozen=True, eq=False)
class GainControl(Composite):
    """The gain `y = x·10^(-g/20)`, where g in dB is the output of the side chain, which is its parts in series."""

    kind: ClassVar[str] = "gain-control"

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        side_chain = Series.of(self.parts).stream(rate, first_lane)

        def process(signal: Signal, tangents: Tangents) -> Signal:
            side_tangents = tangents.copy()
            gain = np.exp(-side_chain(signal, side_tangents) / DB_PER_NEPER)
            tangents -= side_tangents * (signal / DB_PER_NEPER).astype(np.float32)[:, None]
            tangents *= gain.astype(np.float32)[:, None]
            return np.asarray(gain * signal)

        return process
