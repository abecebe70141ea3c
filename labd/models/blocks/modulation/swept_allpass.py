"""A chain of all-pass filters that an LFO moves, with feedback around it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Matrix, Signal, Tangents
from labd.dsp.compiled import kernel
from labd.models.blocks.modulation.feedback import LoopFilter, fed_back, fed_back_lanes
from labd.models.blocks.modulation.voices import Control, Swept, SweptStream, first_lanes
from labd.models.blocks.simd import KEEP_NORMAL, blank, load, place, store

MOST_LOG = 16.0
"""Of a frequency or a Q, either way. It keeps the arithmetic finite."""


@dataclass(frozen=True, eq=False)
class SweptAllpasses(Swept):
    """Sections of `(s² - s/Q + 1) / (s² + s/Q + 1)`, each with the parts `log_hz` and `log_q` and its number.

    They are trapezoidal state-variable filters, which stay stable however they move. The last part, `feedback`, is the
    filter through which the output returns to the input one sample later.
    """

    kind: ClassVar[str] = "swept-allpasses"

    @property
    def sweeps(self) -> Matrix:
        """As (sections, 4): the centre and depth of `log_hz`, and those of `log_q`."""
        return self.values[: -len(self.parts["feedback"].values)].reshape(-1, 4)

    def swept(self, rate: int, first_lane: int | None) -> SweptStream:
        sweeps = self.sweeps
        loop = LoopFilter.at_rest(self.parts["feedback"], rate, first_lanes(self, first_lane)["feedback"])
        groups = len(loop.seeds)
        seeds = place(np.eye(sweeps.size, len(self.values)), first_lane)
        # Each section's two states, and then the last output.
        state = np.zeros(2 * len(sweeps) + 1)
        lane_state = blank(groups, len(state))

        def process(signal: Signal, tangents: Tangents, control: Control) -> Signal:
            logs = np.outer(control.signal, sweeps[:, 1::2]) + sweeps[:, ::2].ravel()
            tunings = np.exp(logs.clip(-MOST_LOG, MOST_LOG) * np.tile([1, -1], len(sweeps)))
            loop_trace = loop.trace(len(signal))
            trace = np.empty((loop_trace.shape[1], len(sweeps), 6), np.float32)
            output = _allpasses(signal, tunings, np.pi / rate, state, trace, loop, loop_trace)
            if groups:
                moves = control.through(lambda curve, _: curve, groups)
                _derive(tangents, moves.signal, moves.tangents, sweeps, seeds, lane_state, trace, loop, loop_trace)
            return output

        return process


@kernel
def _allpasses(
    signal: Signal, tunings: Matrix, per_hz: float, state: Signal, trace: Matrix, loop: LoopFilter, loop_trace: Matrix
) -> Signal:
    """`tunings` holds each section's frequency and 1/Q for each sample."""
    output = np.empty(len(signal))
    for n in range(len(signal)):
        x = signal[n] + fed_back(loop, loop_trace, n, state[-1]) + 1e-30
        for s in range(len(state) // 2):
            g = per_hz * tunings[n, 2 * s]
            k = tunings[n, 2 * s + 1]
            scale = 1 / (1 + g * (g + k))
            drive = x - state[2 * s + 1]
            band = scale * state[2 * s] + scale * g * drive
            if len(trace):
                trace[n, s, 0] = g
                trace[n, s, 1] = k
                trace[n, s, 2] = scale
                trace[n, s, 3] = band
                trace[n, s, 4] = scale * g * (drive - band * (2 * g + k))
                trace[n, s, 5] = scale * g * k * band
            state[2 * s] = 2 * band - state[2 * s]
            state[2 * s + 1] += 2 * g * band
            x -= 2 * k * band
        output[n] = state[-1] = x
    return output


@kernel
def _derive(
    tangents: Tangents,
    control: Signal,
    control_tangents: Tangents,
    sweeps: Matrix,
    seeds: Tangents,
    state: Tangents,
    trace: Matrix,
    loop: LoopFilter,
    loop_trace: Matrix,
) -> None:
    last = 2 * len(sweeps)
    for n in range(len(control)):
        # With the groups innermost, one works while another waits for its feedback.
        for group in range(len(state)):
            returned = fed_back_lanes(loop, loop_trace, group, n, load(state, group, last))
            store(state, group, last, load(tangents, group, n) + returned + KEEP_NORMAL)
        for s in range(len(sweeps)):
            g, k, scale, band = trace[n, s, 0], trace[n, s, 1], trace[n, s, 2], trace[n, s, 3]
            for group in range(len(state)):
                moved = load(control_tangents, group, n)
                log_hz = moved * sweeps[s, 1] + load(seeds, group, 4 * s) + load(seeds, group, 4 * s + 1) * control[n]
                log_q = (
                    moved * sweeps[s, 3] + load(seeds, group, 4 * s + 2) + load(seeds, group, 4 * s + 3) * control[n]
                )
                x = load(state, group, last)
                first = load(state, group, 2 * s)
                second = load(state, group, 2 * s + 1)
                own = log_hz * trace[n, s, 4] + log_q * trace[n, s, 5]
                changed = (first + (x - second) * g) * scale + own
                store(state, group, 2 * s, changed * 2.0 - first)
                store(state, group, 2 * s + 1, second + (changed + log_hz * band) * (2 * g))
                store(state, group, last, x - (changed - log_q * band) * (2 * k))
        for group in range(len(state)):
            store(tangents, group, n, load(state, group, last))
