"""The merging of two LFOs into one common cycle, so that a model has one phase and one rate."""

import math

import numpy as np

from labd.models.blocks.block import Series
from labd.models.blocks.modulation.lfo import Clock, Curve
from labd.models.blocks.modulation.voices import Modulation, modulation_in

# The more slow cycles, the more ways there are in which the two LFOs can stand to each other.
_SLOW_CYCLES = range(4, 10)
_MOST_FAST_CYCLES = 160
_KNOTS_PER_FAST_CYCLE = 16
_KNOTS_PER_SLOW_CYCLE = 64


def with_common_cycle(chain: Series) -> tuple[Series, list[str]]:
    """Merge two LFOs, rounding the second one's rate to fit the cycle. Return the chain, and a note if it had two."""
    modulation = modulation_in(chain)
    assert modulation
    if len(lfos := modulation.lfos) == 1:
        return chain, []
    rates_hz = [clock.rate_hz for clock, _ in lfos]
    slow, fast = _whole_cycles(max(rates_hz) / min(rates_hz))
    counts = (slow, fast) if rates_hz[0] < rates_hz[1] else (fast, slow)
    knots = max(_KNOTS_PER_FAST_CYCLE * fast, _KNOTS_PER_SLOW_CYCLE * slow)
    turns = np.arange(knots) / knots
    points = sum(
        curve.at(clock.phase_turns + count * turns) for (clock, curve), count in zip(lfos, counts, strict=True)
    )
    clock = Clock.steady(0, rates_hz[0] / counts[0])
    parts = {"clock": clock, "curve": Curve.interpolating(np.asarray(points)), **modulation.voices}
    note = (
        f"The device has two LFOs, at {min(rates_hz):.3g} and {max(rates_hz):.3g} Hz. The model's curve holds both, "
        f"so its one cycle lasts {1 / clock.rate_hz:.3g} s."
    )
    return chain.with_parts(modulation=Modulation.of(parts)), [note]


def _whole_cycles(ratio: float) -> tuple[int, int]:
    offered = [slow for slow in _SLOW_CYCLES if slow * ratio <= _MOST_FAST_CYCLES] or [1]
    pairs = [(slow, fast) for slow in offered for fast in (math.floor(slow * ratio), math.ceil(slow * ratio))]
    return min((pair for pair in pairs if math.gcd(*pair) == 1), key=lambda pair: abs(pair[1] / pair[0] - ratio))
