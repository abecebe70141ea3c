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
"""The logarithm of a frequency or a Q is clipped to plus or minus this, which keeps the arithmetic finite."""


@dataclass(frozen=True, eq=False)
class SweptAllpasses(Swept):
    """All-pass sections `(s² - s/Q + 1) / (s² + s/Q + 1)`. Section n has the parts `log_hz{n}` and `log_q{n}`.

    They are trapezoidal state-variable filters, which stay stable however they move. The last part, `feedback`, is the
    filter through which the output returns to the input one sample later.
    """

    kind: ClassVar[str] = "swept-allpasses"

    @property
    def settings(self) -> Matrix:
        """Return the centre and depth of `log_hz` and then those of `log_q`, as (sections, 4)."""
        return self.values[: -len(self.parts["feedback"].values)].reshape(-1, 4)

    def swept(self, rate: int, first_lane: int | None) -> SweptStream:
        settings = self.settings
        loop = LoopFilter.at_rest(self.parts["feedback"], rate, first_lanes(self, first_lane)["feedback"])
        groups = len(loop.seeds)
        seeds = place(np.eye(settings.size, len(self.values)), first_lane)
        # Each section's two states, and then the last output.
        state = np.zeros(2 * len(settings) + 1)
        lane_state = blank(groups, len(state))

        def process(signal: Signal, tangents: Tangents, control: Control) -> Signal:
            logs = np.outer(control.signal, settings[:, 1::2]) + settings[:, ::2].ravel()
            tunings = np.exp(logs.clip(-MOST_LOG, MOST_LOG) * np.tile([1, -1], len(settings)))
            loop_trace = loop.trace(len(signal))
            trace = np.empty((loop_trace.shape[1], len(settings), 6), np.float32)
            output = _allpasses(signal, tunings, np.pi / rate, state, trace, loop, loop_trace)
            if groups:
                moves = control.through(lambda curve, _: curve, groups)
                _derive(tangents, moves.signal, moves.tangents, settings, seeds, lane_state, trace, loop, loop_trace)
            return output

        return process


@kernel
def _allpasses(
    signal: Signal, tunings: Matrix, per_hz: float, state: Signal, trace: Matrix, loop: LoopFilter, loop_trace: Matrix
) -> Signal:
    """Run the sections. `tunings`, (samples, 2·sections), holds each one's frequency in Hz and 1/Q."""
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
    settings: Matrix,
    seeds: Tangents,
    state: Tangents,
    trace: Matrix,
    loop: LoopFilter,
    loop_trace: Matrix,
) -> None:
    last = 2 * len(settings)
    for n in range(len(control)):
        # With the groups innermost, one works while another waits for its feedback.
        for group in range(len(state)):
            returned = fed_back_lanes(loop, loop_trace, group, n, load(state, group, last))
            store(state, group, last, load(tangents, group, n) + returned + KEEP_NORMAL)
        for s in range(len(settings)):
            g, k, scale, band = trace[n, s, 0], trace[n, s, 1], trace[n, s, 2], trace[n, s, 3]
            for group in range(len(state)):
                moved = load(control_tangents, group, n)
                log_hz = moved * settings[s, 1] + load(seeds, group, 4 * s) + load(seeds, group, 4 * s + 1) * control[n]
                log_q = (
                    moved * settings[s, 3] + load(seeds, group, 4 * s + 2) + load(seeds, group, 4 * s + 3) * control[n]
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
