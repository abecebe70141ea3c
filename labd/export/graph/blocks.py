"""The arithmetic of each kind of block. Register a new kind with `add_block` to export it as a plugin or to Faust."""

import functools

from labd.export.graph import distortion
from labd.export.graph.expressions import Expression, expression, if_above
from labd.export.graph.filters import filtered, section_coefficients
from labd.export.graph.modulation import Lfo, swept
from labd.export.graph.program import Kernel, Program, Signal, not_exportable
from labd.models.blocks import dynamics
from labd.models.blocks.block import Block, Series
from labd.models.blocks.delay import Delay
from labd.models.blocks.drive import Drive
from labd.models.blocks.fir import Fir
from labd.models.blocks.modulation.voices import Modulation, Swept
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.polynomial import PolynomialShaper
from labd.models.blocks.saturator import Saturator, Stage
from labd.models.blocks.sections import Sections
from labd.models.blocks.shaper import TanhShaper
from labd.models.blocks.static import Limiter, Offset, SoftClip
from labd.models.chains.resampled import Resampled
from labd.models.families.neural.network import WaveNet


@functools.singledispatch
def add_block(block: Block, program: Program, source: Signal) -> Signal:
    """Add a block that processes `source` to the program, and return its output."""
    raise not_exportable(block.kind)


@add_block.register
def _(block: WaveNet, program: Program, source: Signal) -> Signal:
    return program.infer(block, source)


def _in_series(parts: dict[str, Block], program: Program, source: Signal) -> Signal:
    for part in parts.values():
        source = add_block(part, program, source)
    return source


@add_block.register
def _(block: Series, program: Program, source: Signal) -> Signal:
    return _in_series(block.parts, program, source)


@add_block.register
def _(block: Resampled, program: Program, source: Signal) -> Signal:
    return program.convert(block.outward, _in_series(block.parts, program, program.convert(block.inward, source)))


@add_block.register
def _(block: Fir | Delay, program: Program, source: Signal) -> Signal:
    return program.filter(list((block if isinstance(block, Fir) else block.as_fir()).response()), source)


@add_block.register
def _(block: Sections, program: Program, source: Signal) -> Signal:
    def sections(kernel: Kernel, x: Expression) -> Expression:
        return filtered(kernel, section_coefficients(block, program.rate_of(source)), x)

    return program.compute(sections, source)


add_block.register(TanhShaper | PolynomialShaper, distortion.shape)


@add_block.register
def _(block: Stage, program: Program, source: Signal) -> Signal:
    return distortion.saturate([block], program, source)


@add_block.register
def _(block: Saturator, program: Program, source: Signal) -> Signal:
    wire = Series.of({})
    return add_block(Stage.of({"bypass": wire, "filters": wire, "saturator": block}), program, source)


@add_block.register
def _(block: Oversampled, program: Program, source: Signal) -> Signal:
    factor = block.factor
    fast = program.filter(list(factor * block.resampling_taps()), source, factor) if factor > 1 else source
    if isinstance(block, Drive):
        fast = distortion.saturate([part for part in block.parts.values() if isinstance(part, Stage)], program, fast)
    else:
        fast = _in_series(block.parts, program, fast)
    return program.filter(list(block.resampling_taps()), fast) if factor > 1 else fast


@add_block.register
def _(block: Offset, program: Program, source: Signal) -> Signal:
    def offset(_: Kernel, x: Expression) -> Expression:
        return x + expression(block.values[0])

    return program.compute(offset, source)


@add_block.register
def _(block: Limiter, program: Program, source: Signal) -> Signal:
    def limiter(_: Kernel, x: Expression) -> Expression:
        knee = float(block.knee_volts)
        within = x.within(-knee, knee)
        return within + knee / 2 * ((x - within) * (2 / knee)).tanh()

    return program.compute(limiter, source)


@add_block.register
def _(block: SoftClip, program: Program, source: Signal) -> Signal:
    def soft_clip(_: Kernel, x: Expression) -> Expression:
        odd, even = map(float, block.values)
        bent = x / (1 + (x / block.volts) ** 2).sqrt()
        return x + odd * (bent - x) + bent**2 * (even / block.volts)

    return program.compute(soft_clip, source)


@add_block.register
def _(block: dynamics.Power, program: Program, source: Signal) -> Signal:
    def power(_: Kernel, x: Expression) -> Expression:
        return (abs(x) + dynamics.FLOOR**2) ** float(block.values[0])

    return program.compute(power, source)


@add_block.register
def _(block: dynamics.Follower, program: Program, source: Signal) -> Signal:
    def follower(kernel: Kernel, x: Expression) -> Expression:
        attack, release = block.rates(program.rate_of(source))
        level = kernel.state()
        return level.keep(level.last + if_above(x, level.last, attack, release) * (x - level.last))

    return program.compute(follower, source)


@add_block.register
def _(block: dynamics.SlowShare, program: Program, source: Signal) -> Signal:
    def slow_share(_: Kernel, x: Expression, followed: Expression) -> Expression:
        return x + (followed - x) * float(block.values[2])

    return program.compute(slow_share, source, add_block(block.follower, program, source))


@add_block.register
def _(block: dynamics.Knees, program: Program, source: Signal) -> Signal:
    def knees(_: Kernel, x: Expression) -> Expression:
        level_db = dynamics.DB_PER_NEPER * (abs(x) + dynamics.FLOOR).log()
        reduction_db = expression(0)
        for threshold_db, slope, log_width in block.values.reshape(-1, 3).tolist():
            width_db = expression(log_width).exp()
            over = (level_db - threshold_db) / width_db
            reduction_db += slope * width_db * (over.within(0) + (-abs(over)).exp().log1p())
        return reduction_db

    return program.compute(knees, source)


@add_block.register
def _(block: dynamics.GainControl, program: Program, source: Signal) -> Signal:
    def gain_control(_: Kernel, x: Expression, reduction_db: Expression) -> Expression:
        return x * (reduction_db * (-1 / dynamics.DB_PER_NEPER)).exp()

    return program.compute(gain_control, source, _in_series(block.parts, program, source))


@add_block.register
def _(block: Modulation, program: Program, source: Signal) -> Signal:
    lfo = Lfo(block.clock, block.curve, program, source)
    curve_at = functools.cache(lfo.curve)
    outputs = []
    for voice in block.voices.values():
        curve = curve_at(voice.named().get("offset.turns", 0.0))
        signal = source
        for name, part in voice.parts.items():
            if name != "offset":
                signal = (
                    swept(part, program, signal, curve) if isinstance(part, Swept) else add_block(part, program, signal)
                )
        outputs.append(signal)

    def voices(_: Kernel, *each: Expression) -> Expression:
        return sum(each, expression(0))

    return program.compute(voices, *outputs)
