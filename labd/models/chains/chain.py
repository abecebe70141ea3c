"""The chain, whose knobs are those of its stages, each named `stage.knob`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import soxr

from labd.dsp.signals import from_db
from labd.errors import LabError
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir
from labd.models.chains.resampled import Resampled
from labd.models.families import CHAIN
from labd.models.knobs.positions import Position, Setting, require_known, require_position, require_within
from labd.models.model import Model

BYPASS = "bypass"
BYPASS_POSITIONS = ("off", "on")
TRIM = "trim_db"
MOST_TRIM_DB = 40.0


@dataclass(frozen=True)
class ChainStage:
    """A model in a chain. It `has_trim`, a gain ahead of it, where the volts that reach it are not known."""

    name: str
    model: Model
    has_trim: bool = False
    late_s: float = 0.0
    """The latency of the stages ahead of it."""

    @property
    def in_time(self) -> Model:
        """Return the model with any LFO set back, so that it has its starting phase as the first sample arrives."""
        lfo = self.model.lfo
        return self.model.with_lfo(lfo.phase_turns - lfo.rate_hz * self.late_s) if lfo else self.model

    def knob(self, own_name: str) -> str:
        """Return what the chain calls one of the stage's knobs."""
        return f"{self.name}.{own_name}"

    @property
    def bypass(self) -> str:
        """Return the name of its bypass switch, which keeps clear of a knob of the model that is called so."""
        return self.knob(BYPASS if BYPASS not in self.model.knob_defaults else f"stage_{BYPASS}")

    def own_setting(self, setting: Setting) -> dict[str, Position]:
        """Return the part of a chain's setting that is for this model, under the model's own names."""
        return {name: setting[self.knob(name)] for name in self.model.knob_defaults if self.knob(name) in setting}

    def trim_db(self, setting: Setting) -> float:
        """Return the gain ahead of the model."""
        return require_within(self.knob(TRIM), setting.get(self.knob(TRIM), 0.0), -MOST_TRIM_DB, MOST_TRIM_DB)

    def is_bypassed(self, setting: Setting) -> bool:
        """Return whether the setting takes the stage out."""
        return require_position(self.bypass, setting.get(self.bypass, "off"), BYPASS_POSITIONS) == "on"

    def at_rate(self, block: Block, rate: int) -> Block:
        """Return the model's block as it runs in a chain at `rate` Hz."""
        own_rate = self.model.sample_rate
        if own_rate == rate:
            return block
        if is_impulse_response(block):
            assert isinstance(block, Fir)
            # More taps for the same time must each be smaller, or the gain would change.
            return Fir.fixed(soxr.resample(np.pad(block.taps, (0, 64)), own_rate, rate, "VHQ") * own_rate / rate)
        return Resampled.of({"model": block}, inner_rate=own_rate, outer_rate=rate)

    def block_at(self, setting: Setting, rate: int) -> Block:
        """Return the stage at a setting of the chain. A bypassed one keeps its latency, as it does in a plugin."""
        block = self.at_rate(self.in_time.at(self.own_setting(setting)).chain, rate)
        trim = Fir.fixed(np.array([from_db(self.trim_db(setting))]))
        if self.is_bypassed(setting):
            return Fir.fixed(np.eye(1, block.latency_samples + 1, block.latency_samples)[0], block.latency_samples)
        return Series.of({"trim": trim, "model": block}) if self.has_trim else block


def is_impulse_response(block: Block) -> bool:
    """Return whether a model's block is only a causal FIR, which suits any sample rate once its taps are resampled."""
    return isinstance(block, Fir) and not block.lookahead


@dataclass(frozen=True)
class Chain(Model):
    """Models in series, each of which takes the volts that the last one gives. Make one with `Chain.of`."""

    stages: tuple[ChainStage, ...] = field(default=())

    @classmethod
    def of(cls, stages: Sequence[ChainStage]) -> "Chain":
        """Chain the stages in signal order. It runs at the highest rate of any model but an impulse response."""
        models = [stage.model for stage in stages]
        rate = max(one.sample_rate for one in [m for m in models if not is_impulse_response(m.chain)] or models)
        named: dict[str, ChainStage] = {}
        blocks = Series.of({})
        for stage in stages:
            stem = name = re.sub(r"[^\w-]+", "_", stage.name).strip("_")[:40] or "stage"
            for number in range(2, len(stages) + 2):
                name = f"{stem}-{number}" if name in named else name
            named[name] = replace(stage, name=name, late_s=blocks.latency_samples / rate)
            blocks = blocks.with_parts(**{name: named[name].block_at({}, rate)})
        return cls(CHAIN, rate, blocks, stages=tuple(named.values()))

    @property
    def knob_defaults(self) -> dict[str, Position]:
        defaults: dict[str, Position] = {}
        for stage in self.stages:
            defaults |= {stage.knob(TRIM): 0.0} if stage.has_trim else {}
            defaults |= {stage.knob(name): position for name, position in stage.model.knob_defaults.items()}
            defaults[stage.bypass] = "off"
        return defaults

    @property
    def knob_ranges(self) -> dict[str, list[float]]:
        trims = {stage.knob(TRIM): [-MOST_TRIM_DB, MOST_TRIM_DB] for stage in self.stages if stage.has_trim}
        return trims | {one.knob(name): span for one in self.stages for name, span in one.model.knob_ranges.items()}

    @property
    def switch_positions(self) -> dict[str, list[str]]:
        own = {one.knob(name): texts for one in self.stages for name, texts in one.model.switch_positions.items()}
        return own | {stage.bypass: list(BYPASS_POSITIONS) for stage in self.stages}

    def at(self, knobs: Setting) -> Model:
        require_known(knobs, self.knob_defaults)
        if not knobs:
            return Model(self.family, self.sample_rate, self.chain)
        blocks = {stage.name: stage.block_at(knobs, self.sample_rate) for stage in self.stages}
        return Model(self.family, self.sample_rate, Series.of(blocks))

    def at_setting(self, setting: Setting) -> Model:
        """Return the chain at a capture's setting, where a knob is `stage_knob`, or bare if only one stage has it."""
        knobs: dict[str, Position] = {}
        for name, position in setting.items():
            meant = [own for own in self.knob_defaults if name in (own, own.replace(".", "_"), own.partition(".")[2])]
            if len(meant) > 1:
                raise LabError(
                    f"Several stages have a knob '{name}'. Call it {meant[0].replace('.', '_')} or the like."
                )
            knobs |= dict.fromkeys(meant, position)
        return self.at(knobs)

    def remarks_on(self, knobs: Setting) -> list[str]:
        return [f"{one.name}: {text}" for one in self.stages for text in one.model.remarks_on(one.own_setting(knobs))]

    def tree(self) -> dict[str, Any]:
        stages = {stage.name: stage.model.tree() | {"has_trim": stage.has_trim} for stage in self.stages}
        return {"family": self.family, "sample_rate": self.sample_rate, "order": ",".join(stages), "stages": stages}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Chain":
        stages = {name: tree["stages"][name] for name in tree["order"].split(",")}
        return cls.of([ChainStage(name, Model.from_tree(one), bool(one["has_trim"])) for name, one in stages.items()])
