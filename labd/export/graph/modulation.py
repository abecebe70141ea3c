"""The LFO, and the blocks that it moves."""

import functools
import math

from labd.export.graph.expressions import Expression, if_above, lookup
from labd.export.graph.filters import filtered, section_coefficients
from labd.export.graph.program import Control, Kernel, Program, Signal, State, not_exportable
from labd.models.blocks.block import Block
from labd.models.blocks.modulation.feedback import MOST_LOOP_VOLTS
from labd.models.blocks.modulation.lfo import Clock, Curve
from labd.models.blocks.modulation.swept_allpass import MOST_LOG, SweptAllpasses
from labd.models.blocks.modulation.swept_delay import SweptComb, SweptDelay
from labd.models.blocks.modulation.voices import Swept, SweptGain

_DEPTH_SMOOTHING_S = 0.02


class Lfo:
    """The LFO of a program. Creating it adds the controls `rate` and `depth`."""

    def __init__(self, clock: Clock, curve: Curve, program: Program, source: Signal) -> None:
        rate_hz = program.control(Control("rate", 0, max(20.0, 2 * clock.rate_hz), clock.rate_hz, "Hz"))

        def lfo_turns(kernel: Kernel, _: Expression) -> Expression:
            elapsed = kernel.state()
            elapsed.keep(_fraction(elapsed.last + rate_hz / program.rate_of(source)))
            return elapsed.last + clock.phase_turns

        self._program = program
        self._knots = curve.values.tolist()
        self._depth = program.control(Control("depth", 0, 2, 1))
        self._turns = program.compute(lfo_turns, source)

    def curve(self, offset_turns: float) -> Signal:
        """Add the LFO's waveform at a phase offset, scaled by the depth control, and return its signal."""
        knots = self._knots
        wrapped = [knots[-1], *knots, *knots[:3]]

        def lfo_curve(kernel: Kernel, turns: Expression) -> Expression:
            place = _fraction(turns + offset_turns) * len(knots)
            index = place.floor()
            t = place - index
            a, b, c, d = (lookup(wrapped, index + near) for near in range(4))
            spline = (a + 4 * b + c + t * (3 * (c - a) + t * (3 * (a - 2 * b + c) + t * (d - a + 3 * (b - c))))) / 6
            # However small a step of the depth is, it makes a delay jump.
            depth = kernel.state(self._depth)
            return spline * depth.keep(depth.last + (self._depth - depth.last) / (_DEPTH_SMOOTHING_S * rate))

        rate = self._program.rate_of(self._turns)
        return self._program.compute(lfo_curve, self._turns)


def _fraction(value: Expression) -> Expression:
    return value - value.floor()


def _modulated(value: Block, curve: Expression) -> Expression:
    centre, depth = map(float, value.values)
    return centre + depth * curve


def _fed_back(kernel: Kernel, block: Swept, rate: int, x: Expression) -> Expression:
    returned = filtered(kernel, section_coefficients(block.parts["feedback"], rate), x)
    return returned.within(-MOST_LOOP_VOLTS, MOST_LOOP_VOLTS)


@functools.singledispatch
def swept(block: Swept, program: Program, source: Signal, curve: Signal) -> Signal:
    """Add a block that the LFO's `curve` moves to the program, and return its output."""
    raise not_exportable(block.kind)


@swept.register
def _(block: SweptGain, program: Program, source: Signal, curve: Signal) -> Signal:
    def swept_gain(_: Kernel, x: Expression, lfo: Expression) -> Expression:
        return x * _modulated(block.parts["gain"], lfo)

    return program.compute(swept_gain, source, curve)


@swept.register
def _(block: SweptDelay, program: Program, source: Signal, curve: Signal) -> Signal:
    rate = program.rate_of(source)
    longest = block.longest_samples(program.highest_rate)

    def swept_delay(kernel: Kernel, x: Expression, lfo: Expression) -> Expression:
        line = kernel.state(reach=longest + 2)
        samples = (_modulated(block.parts["delay_ms"], lfo) * (rate / 1000)).within(block.shortest_samples, longest)
        delayed = _between_samples(line, x, samples)
        if isinstance(block, SweptComb):
            return line.keep(x + _fed_back(kernel, block, rate, delayed))
        line.keep(x)
        return delayed

    return program.compute(swept_delay, source, curve)


def _between_samples(line: State, now: Expression, samples: Expression) -> Expression:
    whole = samples.floor()
    t = samples - whole
    newest = if_above(whole, 1, line.ago(whole - 1), now)
    outer = t * (t - 1) / 6 * ((2 - t) * newest + (t + 1) * line.ago(whole + 2))
    return outer + (t + 1) * (t - 2) / 2 * ((t - 1) * line.ago(whole) - t * line.ago(whole + 1))


@swept.register
def _(block: SweptAllpasses, program: Program, source: Signal, curve: Signal) -> Signal:
    def swept_allpasses(kernel: Kernel, x: Expression, lfo: Expression) -> Expression:
        output = kernel.state()
        x = x + _fed_back(kernel, block, program.rate_of(source), output.last)
        for number in range(1, len(block.settings) + 1):
            log_hz, log_q = (
                _modulated(block.parts[f"log_{name}{number}"], lfo).within(-MOST_LOG, MOST_LOG) for name in ("hz", "q")
            )
            g = math.pi / program.rate_of(source) * log_hz.exp()
            k = (-log_q).exp()
            first, second = kernel.state(), kernel.state()
            band = (first.last + g * (x - second.last)) * (1 / (1 + g * (g + k)))
            first.keep(2 * band - first.last)
            second.keep(second.last + 2 * g * band)
            x = x - 2 * k * band
        return output.keep(x)

    return program.compute(swept_allpasses, source, curve)
