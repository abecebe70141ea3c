"""A model as a Faust program. Each block becomes one definition with the same arithmetic."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import from_db
from labd.errors import LabError
from labd.models.blocks import dynamics, saturator
from labd.models.blocks.block import Block, Series
from labd.models.blocks.delay import Delay
from labd.models.blocks.drive import Drive
from labd.models.blocks.feedback import MOST_LOOP_VOLTS
from labd.models.blocks.fir import Fir
from labd.models.blocks.modulation import Modulation, SweptGain
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.polynomial import HARMONICS, PolynomialShaper
from labd.models.blocks.sections import Sections
from labd.models.blocks.shaper import Shaper, TanhShaper
from labd.models.blocks.static import Limiter, Offset, SoftClip
from labd.models.blocks.swept_allpass import MOST_LOG, SweptAllpasses
from labd.models.blocks.swept_delay import SweptComb, SweptDelay
from labd.models.model import Model

LONGEST_FIR = 4200
_SHARED = """
// A second-order section in state-space form, which stays accurate in single precision.
section(a11, a12, b1, a21, a22, b2, c1, c2, d) = (step ~ (_, _)) : (!, !, _) with {
    step(p, q, x) = a11*p + a12*q + b1*x, a21*p + a22*q + b2*x, c1*p + c2*q + d*x;
};
follower(attack, release) = step ~ _ with { step(y, x) = y + select2(x > y, release, attack)*(x - y); };
limiter(k, x) = max(-k, min(k, x)) <: _, (x - _ : *(2/k) : ma.tanh : *(k/2)) :> _;
softplus(x) = max(x, 0) + log(1 + exp(0 - abs(x)));
knee(k, g, x) = select2(x > k, ma.tanh(x), ma.tanh(k) + (1 - ma.tanh(k)^2)/g*ma.tanh(g*(x - k)));
clenshaw(c, b1, b2, x) = c + 2*x*b1 - b2, b1, x;
saturator(gain, follow, bias, shift, fr, fg, f0, hr, hb, hs, h0, k0, k1, k2, k3, k4, k5, k6, k7, k8, s0,
          closed, rise, mr, m0, sag, dry) = (step ~ si.bus(5)) : (si.block(5), _) with {
    step(e1, f, h, p1, m1, x, x0) = e1 + follow*(abs(gain*x) - e1) <: _, (gain*x + bias - shift*_ - f - h : clip)
    with {
        clip(v) = v/sqrt(1 + v*v), 1/(1 + v*v), (1 + v*v)^0.125 : rest with {
            rest(r, w, g) = (1 - fr)*f + fg*r - f0, (1 - hr)*h + (v - r)*(hb + hs*r) - h0,
                (p1 + (closed + rise*r*r)*(curve - s0 - p1), m1 + mr*(r*r - m0 - m1) : out)
            with {
                curve = r*(k0 + w*(k1 + w*(k2 + w*w*k3)) + k7*g + r*(k4 + w*(k5 + w*w*k6) + k8*g));
                out(p, m) = p, m, p*(1 - sag*m) + dry*x0;
            };
        };
    };
};
"""
# Faust has one sample rate, so an oversampled block takes all the phases of a sample at once, and steps through them.
_OVERSAMPLED = """
rotated(n, k) = si.bus(n) <: par(i, n, ba.selector((i + k)%n, n));
phases(n, states, k, step) = (seq(i, n, (step, si.bus(k*(n - 1))) : (si.bus(states), rotated(k*n, k))) ~ si.bus(states))
    : (si.block(states), si.bus(k*n));
fast_section(n, a11, a12, b1, a21, a22, b2, c1, c2, d) = phases(n, 2, 1, step) with {
    step(p, q, x) = a11*p + a12*q + b1*x, a21*p + a22*q + b2*x, c1*p + c2*q + d*x;
};
// The last v is held less the bias, so that all states rest at zero.
antialiased(n, gain, follow, bias, shift, fr, fg, f0, hr, hb, hs, h0, k0, k1, k2, k3, k4, k5, k6, k7, k8, s0,
            closed, rise, mr, m0, sag, dry) = ro.interleave(n, 2) : phases(n, 7, 2, step) : par(i, n, (_, !)) with {
    step(e1, f, h, u1, p1, m1, d1, x, x0) = e, (1 - fr)*f + fg*r - f0, (1 - hr)*h + (mid - r)*(hb + hs*r) - h0,
        v - bias, p, m, x0, p*(1 - sag*m) + dry*(x0 + d1)/2, 0
    with {
        e = e1 + follow*(abs(gain*x) - e1);
        v = gain*x + bias - shift*e - f - h;
        v1 = u1 + bias;
        mid = (v + v1)/2;
        root = sqrt(1 + v*v);
        root1 = sqrt(1 + v1*v1);
        a = 1/root;
        b = 1/root1;
        q = sqrt(sqrt(root));
        q1 = sqrt(sqrt(root1));
        r = (v + v1)/(root + root1);
        growth = r/((q + q1)*(q*q + q1*q1));
        first = r*a*b;
        third = first*(a*a + a*b + b*b);
        seventh = third*(a^4 + b^4) + first*(a*b)^3;
        dip = mid*first - (a + b)/2;
        odd = k0*r + k1*first + k2*third/3 + k3*seventh/7 + k7*0.4*(r*(q + q1) + growth*(root + root1));
        even = k4*dip + k5*(mid*third - (a^3 + b^3)/2) + k6*(mid*seventh - (a^7 + b^7)/2)
            + k8*((q + q1)/2 + mid*growth);
        p = p1 + (closed + rise*(1 + dip))*(odd + even - s0 - p1);
        m = m1 + mr*(1 + dip - m0 - m1);
    };
};
"""
_MODULATION = """
// A periodic cubic B-spline. Its table holds the last knot, all the knots, and then the first three.
spline(count, table, turns) = (a + 4*b + c + t*(3*(c - a) + t*(3*(a - 2*b + c) + t*(d - a + 3*(b - c)))))/6 with {
    place = ma.frac(turns)*count;
    index = max(0, min(count, int(place)));
    t = place - index;
    knot(near) = table, index + near : rdtable;
    a = knot(0);
    b = knot(1);
    c = knot(2);
    d = knot(3);
};
// The delay is in samples, and is read between them by a cubic Lagrange polynomial.
swept_delay(longest, wanted, x) = outer*((2 - t)*x@(whole - 1) + (t + 1)*x@(whole + 2))
    + inner*((t - 1)*x@whole - t*x@(whole + 1))
with {
    delay = max(1, min(longest, wanted));
    whole = int(delay);
    t = delay - whole;
    outer = t*(t - 1)/6;
    inner = (t + 1)*(t - 2)/2;
};
allpass(g, k) = (step ~ (_, _)) : (!, !, _) with {
    step(p, q, x) = 2*band - p, q + 2*g*band, x - 2*k*band with { band = (p + g*(x - q))/(1 + g*(g + k)); };
};
within(most) = max(0 - most) : min(most);
"""


def _n(value: float) -> str:
    return f"({float(value)!r})"


def _list(values: Iterable[float]) -> str:
    return ", ".join(map(_n, values))


def _sum(terms: list[str]) -> str:
    """As a balanced tree: Faust's compiler recurses as deep as an expression is."""
    half = len(terms) // 2
    return f"({_sum(terms[:half])} + {_sum(terms[half:])})" if half else terms[0] if terms else "0"


def _fir(taps: Signal) -> str:
    if len(taps) > LONGEST_FIR:
        raise LabError(f"Faust cannot compile a FIR of {len(taps)} taps. Use --format wav, and a convolution plugin.")
    return rf"\(x).({_sum([f'{_n(tap)}*x@{delay}' for delay, tap in enumerate(taps) if tap])})"


def _curve(shaper: Block) -> str:
    if isinstance(shaper, PolynomialShaper):
        weights = shaper.values[-HARMONICS:]
        at_zero = float(np.polynomial.chebyshev.chebval(0.0, np.r_[0, weights]))
        steps = " : ".join(f"clenshaw({_n(weight)})" for weight in weights[::-1])
        return rf"(0, 0, max(-1, min(1)) : {steps} : \(b1, b2, x).(x*b1 - b2 - {_n(at_zero)}))"
    assert isinstance(shaper, TanhShaper)
    value = shaper.named()
    up, down = (_list([value[f"knee_{side}"], from_db(value[f"sharp_{side}_db"])]) for side in ("pos", "neg"))
    return rf"\(v).(select2(v < 0, knee({up}, v), 0 - knee({down}, 0 - v)))"


def _shaper(shaper: Block, rate: int, factor: int) -> str:
    """Takes and gives `factor` signals: the phases of one sample. Faust has no other way to oversample."""
    value = shaper.named()
    follow = 1 - math.exp(-2 * math.pi * value["envelope_hz"] / (rate * factor))
    inputs = [f"u{phase}" for phase in range(factor)]

    def envelope(phase: int) -> str:
        fresh = [f"{_n(follow * (1 - follow) ** (phase - i))}*abs({inputs[i]})" for i in range(phase + 1)]
        return _sum([f"{_n((1 - follow) ** (phase + 1))}*e", *fresh])

    wet = value["wet"] * value["post_gain"]
    post = (1 - value["wet"]) * value["post_gain"]
    outputs = ", ".join(
        f"({u} - {_n(value['bias_shift'])}*{envelope(phase)} : curve)*{_n(wet)} + {_n(post)}*{u}"
        for phase, u in enumerate(inputs)
    )
    step = rf"\(e, {', '.join(inputs)}).({envelope(factor - 1)}, {outputs})"
    gains = f"par(i, {factor}, *({_n(from_db(value['pre_gain_db']))}))"
    return f"({gains} : ({step} ~ _) : (!, si.bus({factor}))) with {{ curve = {_curve(shaper)}; }}"


class _Program:
    def __init__(self, rate: int) -> None:
        self.rate = rate
        self.definitions: list[str] = []
        self.has_drive = False
        self.control = "0"
        """The name of the LFO's curve, for the voice that is being defined."""

    def define(self, name: str, body: str) -> str:
        self.definitions.append(f"{name} = {body};")
        return name

    def add(self, name: str, block: Block) -> str:
        return self.define(name, _body(block, self, name))

    def parts(self, name: str, block: Series | dynamics.GainControl | saturator.Stage) -> list[str]:
        return [self.add(f"{name}_{key}", part) for key, part in block.parts.items()]


@functools.singledispatch
def _body(block: Block, program: _Program, name: str) -> str:
    raise LabError(f"A '{block.kind}' block cannot be written in Faust. Use --format nam, or json.")


@_body.register
def _(block: Series, program: _Program, name: str) -> str:
    return " : ".join(program.parts(name, block)) or "_"


@_body.register
def _(block: Fir | Delay, program: _Program, name: str) -> str:
    return _fir((block if isinstance(block, Fir) else block.as_fir()).response())


@_body.register
def _(block: Sections, program: _Program, name: str) -> str:
    return "\n    : ".join(f"section({_list(row)})" for row in block.coefficients(program.rate))


@_body.register
def _(block: Shaper, program: _Program, name: str) -> str:
    return _shaper(block, program.rate, 1)


def _resampled(block: Oversampled, inner: str) -> str:
    factor = block.factor
    if factor == 1:
        return inner
    taps = block.resampling_taps()
    up = ",\n    ".join(_fir(factor * taps[phase::factor]) for phase in range(factor))
    down = ",\n    ".join(_fir(np.pad(taps, (phase, 0))[::factor]) for phase in range(factor))
    return f"_ <: {up}\n    : {inner}\n    : {down} :> _"


@_body.register
def _(block: Oversampled, program: _Program, name: str) -> str:
    (shaper,) = block.parts.values()
    return _resampled(block, program.define(f"{name}_shaper", _shaper(shaper, program.rate, block.factor)))


@_body.register
def _(block: Drive, program: _Program, name: str) -> str:
    factor = block.factor
    fast_rate = factor * program.rate
    program.has_drive = True

    def sections(filters: Block) -> str:
        rows = filters.coefficients(fast_rate) if isinstance(filters, Sections) else np.zeros((0, 9))
        return "\n    : ".join(f"fast_section({factor}, {_list(row)})" for row in rows) or f"si.bus({factor})"

    def stage(key: str, parts: dict[str, Block]) -> str:
        paths = [program.define(f"{name}_{key}_{path}", sections(parts[path])) for path in ("filters", "bypass")]
        core = parts["saturator"]
        assert isinstance(core, saturator.Saturator)
        saturate = f"antialiased({factor}, {_list(core.coefficients(fast_rate))})"
        return program.define(f"{name}_{key}", f"si.bus({factor}) <: {', '.join(paths)} : {saturate}")

    stages = [stage(key, part.parts) for key, part in block.parts.items() if isinstance(part, saturator.Stage)]
    return _resampled(block, " : ".join(stages))


@_body.register
def _(block: saturator.Saturator, program: _Program, name: str) -> str:
    return f"_ <: saturator({_list(block.coefficients(program.rate))})"


@_body.register
def _(block: saturator.Stage, program: _Program, name: str) -> str:
    filters, bypass = (program.add(f"{name}_{key}", block.parts[key]) for key in ("filters", "bypass"))
    core = block.parts["saturator"]
    assert isinstance(core, saturator.Saturator)
    return f"_ <: {filters}, {bypass} : saturator({_list(core.coefficients(program.rate))})"


@_body.register
def _(block: Offset | Limiter, program: _Program, name: str) -> str:
    return f"+({_n(block.values[0])})" if isinstance(block, Offset) else f"limiter({_n(block.knee_volts)})"


@_body.register
def _(block: dynamics.Power, program: _Program, name: str) -> str:
    return rf"\(x).(pow(abs(x) + {_n(dynamics.FLOOR**2)}, {_n(block.values[0])}))"


@_body.register
def _(block: dynamics.Follower, program: _Program, name: str) -> str:
    return f"follower({_list(block.rates(program.rate))})"


@_body.register
def _(block: dynamics.Knees, program: _Program, name: str) -> str:
    knees = [
        f"{_n(slope * math.exp(width))}*softplus((level - {_n(threshold)})/{_n(math.exp(width))})"
        for threshold, slope, width in block.values.reshape(-1, 3)
    ]
    return rf"abs : +({_n(dynamics.FLOOR)}) : log : *({_n(dynamics.DB_PER_NEPER)}) : \(level).({_sum(knees)})"


@_body.register
def _(block: dynamics.GainControl, program: _Program, name: str) -> str:
    return f"_ <: _, ({' : '.join(program.parts(name, block))} : *({_n(-1 / dynamics.DB_PER_NEPER)}) : exp) : *"


@_body.register
def _(block: SoftClip, program: _Program, name: str) -> str:
    odd, even = block.values
    bent = f"x/sqrt(1 + (x/{_n(block.volts)})^2)"
    return rf"\(x).({_n(1 - odd)}*x + {_n(odd)}*{bent} + {_n(even / block.volts)}*({bent})^2)"


@_body.register
def _(block: Modulation, program: _Program, name: str) -> str:
    clock = block.clock
    knots = block.curve.values
    most_hz = max(20.0, 2 * clock.rate_hz)
    program.define("lfo_rate", f'hslider("[0]rate [unit:Hz]", {clock.rate_hz!r}, 0, {most_hz!r}, 0.001)')
    # Smoothed around 1, so that it starts there.
    program.define("lfo_depth", 'hslider("[1]depth", 1, 0, 2, 0.01) - 1 : si.smoo : +(1)')
    program.define("lfo_turns", f"lfo_rate/{program.rate} : mem : (+ : ma.frac) ~ _ : +({_n(clock.phase_turns)})")
    program.define("lfo_knots", f"waveform{{{', '.join(map(repr, np.r_[knots[-1], knots, knots[:3]].tolist()))}}}")
    voices = []
    for key, voice in block.voices.items():
        turns = f"lfo_turns + {_n(voice.named().get('offset.turns', 0))}"
        program.control = program.define(f"{name}_{key}_lfo", f"lfo_depth*spline({len(knots)}, lfo_knots, {turns})")
        stages = [program.add(f"{name}_{key}_{own}", part) for own, part in voice.parts.items() if own != "offset"]
        voices.append(program.define(f"{name}_{key}", " : ".join(stages)))
    return f"_ <: {', '.join(voices)} :> _"


def _sweep(sweep: Block, program: _Program, scale: float = 1.0) -> str:
    centre, depth = scale * sweep.values
    return f"({_n(centre)} + {_n(depth)}*{program.control})"


def _feedback(block: SweptComb | SweptAllpasses, program: _Program, name: str) -> str:
    return f"{program.add(f'{name}_feedback', block.parts['feedback'])} : within({_n(MOST_LOOP_VOLTS)})"


@_body.register
def _(block: SweptGain, program: _Program, name: str) -> str:
    return f"*({_sweep(block.parts['gain'], program)})"


@_body.register
def _(block: SweptDelay, program: _Program, name: str) -> str:
    samples = _sweep(block.parts["delay_ms"], program, program.rate / 1000)
    longest = block.longest_samples(program.rate)
    if not isinstance(block, SweptComb):
        return f"swept_delay({longest}, {samples})"
    # Faust's loop has one sample of delay already.
    return f"+ ~ (swept_delay({longest - 1}, {samples} - 1) : {_feedback(block, program, name)})"


@_body.register
def _(block: SweptAllpasses, program: _Program, name: str) -> str:
    def tuning(key: str, sign: int) -> str:
        return f"exp({_sweep(block.parts[key], program, sign)} : within({_n(MOST_LOG)}))"

    sections = [
        f"allpass({_n(math.pi / program.rate)}*{tuning(f'log_hz{number}', 1)}, {tuning(f'log_q{number}', -1)})"
        for number in range(1, len(block.sweeps) + 1)
    ]
    chain = "\n    : ".join(sections)
    return f"(+ : {chain}) ~ ({_feedback(block, program, name)})"


def to_faust(model: Model, name: str) -> str:
    program = _Program(model.sample_rate)
    chain = program.add("model", model.chain)
    # The name is somebody's text, and ends up in generated C++ and Turtle.
    title = "".join(letter if letter.isascii() and (letter.isalnum() or letter in " .=-") else "_" for letter in name)
    return "\n".join(
        [
            f'declare name "{title}";',
            f'declare description "A {model.family} model made by labd";',
            f"// Run it at {model.sample_rate} Hz. Full scale is 1 V. Its latency is {model.latency_samples} samples.",
            'import("stdfaust.lib");',
            _SHARED,
            *[_OVERSAMPLED] * program.has_drive,
            *[_MODULATION] * bool(model.lfo),
            *program.definitions,
            f"process = {chain};\n",
        ]
    )
