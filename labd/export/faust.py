"""A model as a Faust program. Faust has one sample rate, so a faster signal is a bus of the phases of a sample.

It cannot resample either. So at another rate than the model's, each filter is designed anew as the program starts, and
each FIR takes taps that were resampled for 44.1 or 48 kHz, spaced out at the multiples of those.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from labd.export.graph.chains import describe
from labd.export.graph.expressions import Expression, expression
from labd.export.graph.program import Computed, Control, Converted, Filtered, Kernel, Neural, Program, Signal, Staged
from labd.export.graph.spelling import number, spell_out
from labd.export.refusals import WrongFormat
from labd.export.subject import ExportedFile, Subject
from labd.models.knobs.positions import Setting
from labd.models.model import Model

LONGEST_FIR = 4200
_BASE_RATES = (44100, 48000)
_SINC_HALF_WIDTH = 12
_SHARED = """
is_own_rate = ma.SR == own_rate;
tangent(x) = tan(select2(is_own_rate, min(x, 1.5), x));
spacing = select2(is_own_rate, int(max(1, min(4, ma.SR/46000 + 0.5))), 1);
tap(own, at_44100, at_48000) = select2(is_own_rate, select2(ma.SR/spacing > 46000, at_44100, at_48000), own);
// `step` takes its states and k inputs, and gives its next states and its output. This runs it on n phases in turn.
rotated(n, k) = si.bus(n) <: par(i, n, ba.selector((i + k)%n, n));
phases(n, states, k, start, step) = ro.interleave(n, k) : (turns ~ start) : (si.block(states), results) with {
    turns = seq(i, n, (step, par(j, k - 1, 0), si.bus(k*(n - 1))) : (si.bus(states), rotated(k*n, k)));
    results = par(i, n, (_, si.block(k - 1)));
};
from(initial) = +(initial*(1 - 1'));
"""
_FUNCTIONS = {"tanh": "ma.tanh", "expm1": "ma.expm1", "tan": "tangent"}
Names = Mapping[Expression, str]


def _sum(terms: list[str]) -> str:
    """Spell a sum as a balanced tree, because Faust's compiler recurses as deep as an expression is."""
    half = len(terms) // 2
    return f"({_sum(terms[:half])} + {_sum(terms[half:])})" if half else terms[0] if terms else "0"


def _spell(one: Expression, operands: list[str]) -> str:
    match one.operation:
        case "control":
            return f"control{one.data}"
        case "host_rate":
            return "float(ma.SR)"
        case "if_above":
            return "select2({0} > {1}, {3}, {2})".format(*operands)
        case "weighted":
            return _sum([f"{number(weight)}*{text}" for weight, text in zip(one.data, operands, strict=True) if weight])
        case "lookup":
            return f"(waveform{{{', '.join(map(repr, one.data))}}}, int({operands[0]}) : rdtable)"
        case "past":
            # Faust's loop has one sample of delay already.
            return f"({one.data}@int({operands[0]} - 1))"
    return f"{_FUNCTIONS.get(one.operation, one.operation)}({', '.join(operands)})"


def _text(words: str) -> str:
    """Somebody's text ends up in generated C++ and Turtle."""
    return "".join(letter if letter.isascii() and (letter.isalnum() or letter in " .=-") else "_" for letter in words)


def _control(index: int, control: Control) -> str:
    label = f"[{index}]{control.name}" + f" [unit:{control.unit}]" * bool(control.unit)
    span = ", ".join(repr(float(value)) for value in (control.default, control.low, control.high))
    if not control.positions:
        return f'control{index} = hslider("{label}", {span}, {(control.high - control.low) / 10000!r});'
    menu = ";".join(f"'{_text(text)}':{place}" for place, text in enumerate(control.positions))
    return f'control{index} = nentry("{label} [style:menu{{{menu}}}]", {span}, 1);'


def _kernel(name: str, kernel: Kernel, factor: int, names: Names) -> str:
    count = len(kernel.inputs)
    states = kernel.states
    definitions, results = spell_out(kernel.results, _spell, names, "t")
    arguments = ", ".join([*(state.name for state in states), *kernel.inputs])
    local = "".join(f"\n        {key} = {text};" for key, text in definitions)
    step = f"step({arguments}) = {', '.join(results)}" + f" with {{{local}\n    }}" * bool(local)
    heading = name + f"({', '.join(one.data for one in kernel.parameters)})" * bool(kernel.parameters)
    if not states:
        return f"{heading} = ro.interleave({factor}, {count}) : par(i, {factor}, step) with {{\n    {step};\n}};"
    definitions, initials = spell_out([state.initial for state in states], _spell, names, "r")
    start = ", ".join("_" if text == number(0) else f"from({text})" for text in initials)
    lines = [*(f"{key} = {text}" for key, text in definitions), f"start = {start}", step]
    body = "".join(f"\n    {line};" for line in lines)
    return f"{heading} = phases({factor}, {len(states)}, {count}, start, step) with {{{body}\n}};"


def _value(value: Expression, names: Names) -> str:
    return number(value.data) if value.is_constant else names[value]


def _fir(taps: Sequence[Expression], names: Names) -> str:
    terms = [f"{text}*x@{delay}" for delay, tap in enumerate(taps) if (text := _value(tap, names)) != number(0)]
    return rf"\(x).({_sum(terms)})"


def _resampled(taps: Sequence[float], ratio: float, lead: int) -> list[float]:
    """Resample taps to `ratio` times the rate, and delay them by `lead` samples, which leaves room to ring ahead."""
    band = min(1.0, ratio)
    count = min(lead + round(ratio * (len(taps) + _SINC_HALF_WIDTH / band)), round(1.1 * LONGEST_FIR))
    distances = band * ((np.arange(count)[:, None] - lead) / ratio - np.arange(len(taps)))
    window = np.cos(np.pi / 2 * np.clip(distances / _SINC_HALF_WIDTH, -1, 1)) ** 2
    return list((np.sinc(distances) * window * band / ratio) @ taps)


def _fir_at_any_rate(signal: Filtered, program: Program, names: Names) -> str:
    if not all(tap.is_constant for tap in signal.taps):
        return rf"\(x).({_sum([f'{_value(tap, names)}*x@({at}*spacing)' for at, tap in enumerate(signal.taps)])})"
    own = [tap.data for tap in signal.taps]
    lead = _SINC_HALF_WIDTH * _is_on_every_path(signal, program)
    rows = itertools.zip_longest(
        own, *(_resampled(own, rate / program.rate, lead) for rate in _BASE_RATES), fillvalue=0
    )
    terms = [f"tap({', '.join(map(number, row))})*x@({at}*spacing)" for at, row in enumerate(rows)]
    return rf"\(x).({_sum(terms)})"


def _is_on_every_path(signal: Signal, program: Program) -> bool:
    """Return whether all the audio passes this signal. Only then can it be delayed without changing the sound."""
    place = program.signals.index(signal)
    later = program.signals[place + 1 :]
    sources = [one.sources if isinstance(one, Computed) else [one.source] for one in later]  # type: ignore[attr-defined]
    return not set(program.signals[:place]).intersection(itertools.chain.from_iterable(sources))


def _filter(signal: Filtered, program: Program, names: Names) -> str:
    taps = signal.taps
    if len(taps) > LONGEST_FIR:
        raise WrongFormat(f"Faust cannot compile a FIR of {len(taps)} taps, but a convolution plugin plays it.", "wav")
    if signal.factor == signal.source.factor:
        return _fir_at_any_rate(signal, program, names)
    if signal.factor > 1:
        return "_ <: " + ",\n    ".join(_fir(taps[phase :: signal.factor], names) for phase in range(signal.factor))
    factor = signal.source.factor
    return ",\n    ".join(_fir(([expression(0)] * phase + taps)[::factor], names) for phase in range(factor)) + " :> _"


def _operation(signal: Signal, program: Program, names: Names) -> tuple[str, str]:
    """Return the Faust definition of a signal's operation, and the expression that uses it."""
    name = signal.name
    if isinstance(signal, Filtered):
        return f"{name} = {_filter(signal, program, names)};", f"{signal.source.name}_out : {name}"
    if isinstance(signal, Neural):
        raise WrongFormat("Faust cannot compile a neural network.", "nam")
    if isinstance(signal, Converted):
        raise WrongFormat("Faust cannot run a chain's stages at different sample rates.", "vst3")
    if isinstance(signal, Staged):
        stages = (f"\n        : {name}({', '.join(_value(value, names) for value in row)})" for row in signal.rows)
        return _kernel(name, signal.kernel, signal.factor, names), f"{signal.source.name}_out{''.join(stages)}"
    assert isinstance(signal, Computed)
    sources = ", ".join(f"{source.name}_out" for source in signal.sources)
    return _kernel(name, signal.kernel, signal.factor, names), f"{sources} : {name}"


def to_faust(model: Model, name: str, setting: Setting | None = None) -> str:
    """Return the text of the Faust program. A model's knobs start at `setting`."""
    program = describe(model, setting or {}, follows_host=True)
    rate = model.sample_rate
    coefficients = program.coefficients()
    shared, texts = spell_out(coefficients, _spell, {}, "shared")
    names = {one: f"coefficient{index}" for index, one in enumerate(coefficients)}
    operations = {signal.name: _operation(signal, program, names) for signal in program.signals[1:]}
    return "\n".join(
        [
            f'declare name "{_text(name)}";',
            f'declare description "A {model.family} model made by labd";',
            f"// It is exact at {rate} Hz, with a latency of {model.latency_samples} samples. Full scale is 1 V.",
            'import("stdfaust.lib");',
            f"own_rate = {rate};",
            _SHARED,
            *(_control(index, control) for index, control in enumerate(program.controls)),
            *(f"{key} = {text};" for key, text in [*shared, *zip(names.values(), texts, strict=True)]),
            *(definition for definition, _ in operations.values()),
            f"model(input_out) = {program.signals[-1].name}_out with {{",
            *(f"    {key}_out = {use};" for key, (_, use) in operations.items()),
            "};",
            "process = model;\n",
        ]
    )


def write(subject: Subject) -> ExportedFile:
    program = to_faust(subject.model_with_knobs, subject.name_without_knobs, subject.request.knobs)
    return ExportedFile(f"// {subject.stamp}\n{program}".encode(), subject.timing, is_stamped=True)
