"""The filter inside a feedback loop, which the loop's own kernel must run one sample at a time."""

from typing import Any, NamedTuple

import numpy as np

from labd.dsp.arrays import Matrix, Tangents
from labd.dsp.compiled import inlined
from labd.models.blocks.block import Block
from labd.models.blocks.sections import Sections, coefficient_seeds, own_slope, section_row, tick
from labd.models.blocks.simd import KEEP_NORMAL, blank, load, store

MOST_LOOP_VOLTS = 1000.0
"""What is fed back is clipped here, so that even a loop that oscillates stays finite."""


class LoopFilter(NamedTuple):
    """The coefficients and states of a feedback filter's sections, and the same for its tangents."""

    coefficients: Matrix
    state: Matrix
    seeds: Tangents
    lane_state: Tangents

    @classmethod
    def at_rest(cls, filters: Block, rate: int, first_lane: int | None) -> "LoopFilter":
        """Return the filter at rest for `rate` Hz. `filters` must hold the last lanes of the loop."""
        assert isinstance(filters, Sections)
        coefficients = filters.coefficients(rate)
        seeds = blank(0, 0) if first_lane is None else coefficient_seeds(filters, rate, first_lane)[0]
        return cls(coefficients, np.zeros((len(coefficients), 2)), seeds, blank(len(seeds), 2 * len(coefficients)))

    def trace(self, samples: int) -> Matrix:
        """Return an array for the states that `fed_back_lanes` needs. It is empty if there are no lanes."""
        return np.empty((len(self.state), samples if len(self.seeds) else 0, 3), np.float32)


@inlined
def fed_back(loop: LoopFilter, trace: Matrix, n: int, x: float) -> float:
    """Advance the filter by the input x at sample n, and return its output."""
    x += 1e-30
    for s in range(len(loop.state)):
        p = loop.state[s, 0]
        q = loop.state[s, 1]
        if trace.shape[1]:
            trace[s, n, 0] = p
            trace[s, n, 1] = q
            trace[s, n, 2] = x
        loop.state[s, 0], loop.state[s, 1], x = tick(section_row(loop.coefficients, s), p, q, x)
    return min(MOST_LOOP_VOLTS, max(-MOST_LOOP_VOLTS, x))


@inlined
def fed_back_lanes(loop: LoopFilter, trace: Matrix, group: int, n: int, x: Any) -> Any:
    """Advance one group of the filter's tangents as `fed_back` advances the signal, and return the output's."""
    x = x + KEEP_NORMAL
    for s in range(len(loop.state)):
        before = load(loop.lane_state, group, 2 * s), load(loop.lane_state, group, 2 * s + 1)
        p, q, x = tick(section_row(loop.coefficients, s), before[0], before[1], x)
        store(loop.lane_state, group, 2 * s, p + own_slope(loop.seeds, group, trace, s, n, 0))
        store(loop.lane_state, group, 2 * s + 1, q + own_slope(loop.seeds, group, trace, s, n, 1))
        x = x + own_slope(loop.seeds, group, trace, s, n, 2)
    return x
