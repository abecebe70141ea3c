"""The fitted model, which turns an input in volts into an output in volts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import soxr

from labd.dsp.arrays import Signal
from labd.dsp.signals import advance
from labd.errors import LabError, Message
from labd.models.blocks.block import Block, block_from_tree
from labd.models.blocks.modulation.lfo import Clock
from labd.models.blocks.modulation.voices import modulation_in, with_clock
from labd.models.blocks.simd import blank
from labd.models.families import CHAIN
from labd.models.knobs.grid import KnobTable
from labd.models.knobs.positions import Position, Setting, no_knobs
from labd.models.knobs.surface import KnobSurface

_PIECE = 1 << 14


@dataclass(frozen=True)
class Model:
    """A chain of blocks at one sample rate in Hz. With `knobs`, the chain's values depend on their positions."""

    family: str
    sample_rate: int
    chain: Block
    knobs: KnobSurface | KnobTable | None = None

    @property
    def knob_defaults(self) -> dict[str, Position]:
        """Return where each knob stands unless it is set."""
        return dict(self.knobs.defaults) if self.knobs else {}

    @property
    def knob_ranges(self) -> dict[str, list[float]]:
        """Return each pot's lowest and highest position."""
        if isinstance(self.knobs, KnobTable):
            return {name: axis.positions[[0, -1]].tolist() for name, axis in self.knobs.axes.items()}
        return self.knobs.ranges if self.knobs else {}

    @property
    def switch_positions(self) -> dict[str, list[str]]:
        """Return each switch's positions."""
        return self.knobs.switches if isinstance(self.knobs, KnobSurface) else {}

    def at(self, knobs: Setting) -> "Model":
        """Return the model at a setting. Knobs that are not named stand in the middle of what was measured."""
        if self.knobs is None:
            if knobs:
                raise no_knobs(has_lfo=self.lfo is not None)
            return self
        return Model(self.family, self.sample_rate, self.knobs.chain_at(self.chain, knobs))

    def remarks_on(self, knobs: Setting) -> list[str]:
        """Return a note for the user if `at` would substitute another setting for this one."""
        if not isinstance(self.knobs, KnobSurface) or (used := self.knobs.supported(knobs)) is knobs:
            return []
        nearest = " ".join(f"{name}={used[name]:.3g}" for name in self.knobs.pots)
        return [
            f"No take is near this combination of knobs, so the model plays {nearest}. Record one there to reach it."
        ]

    def at_setting(self, setting: Setting) -> "Model":
        """Return the model at a setting as `at` does, but ignore the knobs that it does not take."""
        return self.at({name: position for name, position in setting.items() if name in self.knob_defaults})

    @property
    def lfo(self) -> Clock | None:
        """Return the clock of its LFO, if it has one. A fitted model's starts as it did in the fitted audio."""
        modulation = modulation_in(self.chain)
        return modulation.clock if modulation else None

    def with_lfo(self, phase_turns: float | None = None, rate_hz: float | None = None) -> "Model":
        """Return a copy whose LFO has this phase at the first sample and this rate. None leaves a value as it is."""
        if phase_turns is None and rate_hz is None:
            return self
        if (lfo := self.lfo) is None:
            raise LabError(Message(f"A {self.family} model has no LFO, so it takes no LFO phase or rate.", "no-lfo"))
        phase_turns = lfo.phase_turns if phase_turns is None else phase_turns
        clock = Clock.steady(phase_turns, lfo.rate_hz if rate_hz is None else rate_hz)
        return replace(self, chain=with_clock(self.chain, clock))

    @property
    def latency_samples(self) -> int:
        """Return the delay of `stream`'s output, which `render` removes."""
        return self.chain.latency_samples

    def stream(self) -> Callable[[Signal], Signal]:
        """Return a processor that keeps its state between calls, so that pieces of any size give the same output."""
        process = self.chain.stream(self.sample_rate)
        return lambda piece: process(np.ascontiguousarray(piece, float), blank(0, len(piece)))

    def render(self, signal: Signal, sample_rate: int | None = None) -> Signal:
        """Return the output for a whole signal, at the same length and rate and with no added delay.

        Both are in volts, (samples,). If `sample_rate`, in Hz, is not the model's, the audio is resampled there and
        back.
        """
        if sample_rate not in (None, self.sample_rate):
            ours = soxr.resample(np.asarray(signal, float), sample_rate, self.sample_rate, "VHQ")
            return advance(soxr.resample(self.render(ours), self.sample_rate, sample_rate, "VHQ"), 0, len(signal))
        process = self.stream()
        latency = self.latency_samples
        output = np.empty(len(signal) + latency)
        # A long response is convolved in pieces of its own size, or most of each transform would be history.
        size = 8 * _PIECE if self.family in ("linear", CHAIN) else _PIECE
        for start in range(0, len(output), size):
            output[start : start + size] = process(advance(signal, start, min(size, len(output) - start)))
        return output[latency:]

    def tree(self) -> dict[str, Any]:
        """Return the model's stored form: nested dictionaries of numbers, text and arrays."""
        key = "knobs" if isinstance(self.knobs, KnobTable) else "knob_surface"
        knobs = {key: self.knobs.tree()} if self.knobs else {}
        return {"family": self.family, "sample_rate": self.sample_rate, "chain": self.chain.tree(), **knobs}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Model":
        """Rebuild a model from the stored form that `tree` returns, in this release or an earlier one."""
        if "stages" in tree:
            # Not at the top, since a chain is a model made of models.
            from labd.models.chains.chain import Chain

            return Chain.from_tree(tree)
        table = KnobTable.from_tree(tree["knobs"]) if "knobs" in tree else None
        knobs = KnobSurface.from_tree(tree["knob_surface"]) if "knob_surface" in tree else table
        return cls(tree["family"], tree["sample_rate"], block_from_tree(tree["chain"]), knobs)
