"""A model or a chain of them as a program. Each stage of a chain gets its own controls, and a bypass."""

import math

from labd.export.graph.blocks import add_block
from labd.export.graph.expressions import Expression, expression
from labd.export.graph.knobs import live_chain
from labd.export.graph.program import Control, Kernel, Program, Signal
from labd.models.chains.chain import BYPASS_POSITIONS, MOST_TRIM_DB, TRIM, Chain, ChainStage
from labd.models.knobs.positions import Setting
from labd.models.model import Model


def describe(model: Model, setting: Setting, follows_host: bool = False) -> Program:
    """Return the model as a program. Its knobs, if any, become controls that start at `setting`."""
    program = Program(model.sample_rate, follows_host)
    signal = program.signals[0]
    if not isinstance(model, Chain):
        add_block(live_chain(program, model, setting), program, signal)
        return program
    for stage in model.stages:
        signal = _add_stage(stage, setting, program, signal)
    return program


def _add_stage(stage: ChainStage, setting: Setting, program: Program, source: Signal) -> Signal:
    driven = source
    if stage.has_trim:
        gain_db = program.control(Control(stage.knob(TRIM), -MOST_TRIM_DB, MOST_TRIM_DB, stage.trim_db(setting)))

        def trim(_: Kernel, x: Expression) -> Expression:
            return x * (gain_db * (math.log(10) / 20)).exp()

        driven = program.compute(trim, source)
    program.control_prefix = stage.knob("")
    block = stage.at_rate(live_chain(program, stage.in_time, stage.own_setting(setting)), program.rate)
    played = add_block(block, program, driven)
    program.control_prefix = ""
    share = program.control(Control(stage.bypass, 0, 1, stage.is_bypassed(setting), positions=BYPASS_POSITIONS))

    def bypass(kernel: Kernel, dry: Expression, wet: Expression) -> Expression:
        if late := block.latency_samples:
            line = kernel.state(reach=late + 1)
            line.keep(dry)
            dry = line.ago(expression(late))
        return (1 - share) * wet + share * dry

    return program.compute(bypass, source, played)
