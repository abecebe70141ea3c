"""A model as a Faust program. Faust has one sample rate, so a faster signal is a bus of the phases of a sample."""

from collections.abc import Mapping, Sequence

from labd.export.graph.blocks import describe
from labd.export.graph.expressions import Expression, expression
from labd.export.graph.program import Computed, Control, Filtered, Kernel, Signal, Staged
from labd.export.graph.spelling import number, spell_out
from labd.export.refusals import WrongFormat
from labd.models.knobs import Setting
from labd.models.model import Model

LONGEST_FIR = 4200
_SHARED = """
// `step` takes its states and k inputs, and gives its next states and its output. This runs it on n phases in turn.
rotated(n, k) = si.bus(n) <: par(i, n, ba.selector((i + k)%n, n));
phases(n, states, k, start, step) = ro.interleave(n, k) : (turns ~ start) : (si.block(states), results) with {
    turns = seq(i, n, (step, par(j, k - 1, 0), si.bus(k*(n - 1))) : (si.bus(states), rotated(k*n, k)));
    results = par(i, n, (_, si.block(k - 1)));
};
from(initial) = +(initial*(1 - 1'));
"""
_FUNCTIONS = {"tanh": "ma.tanh", "expm1": "ma.expm1"}
Names = Mapping[Expression, str]


def _sum(terms: list[str]) -> str:
    """As a balanced tree: Faust's compiler recurses as deep as an expression is."""
    half = len(terms) // 2
    return f"({_sum(terms[:half])} + {_sum(terms[half:])})" if half else terms[0] if terms else "0"


def _spell(one: Expression, operands: list[str]) -> str:
    match one.operation:
        case "control":
            return f"control{one.data}"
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


def _filter(signal: Filtered, names: Names) -> str:
    taps = signal.taps
    if len(taps) > LONGEST_FIR:
        raise WrongFormat(f"Faust cannot compile a FIR of {len(taps)} taps, but a convolution plugin plays it.", "wav")
    if signal.factor > 1:
        return "_ <: " + ",\n    ".join(_fir(taps[phase :: signal.factor], names) for phase in range(signal.factor))
    factor = signal.source.factor
    return ",\n    ".join(_fir(([expression(0)] * phase + taps)[::factor], names) for phase in range(factor)) + " :> _"


def _operation(signal: Signal, names: Names) -> tuple[str, str]:
    """Its definition, and its use."""
    name = signal.name
    if isinstance(signal, Filtered):
        return f"{name} = {_filter(signal, names)};", f"{signal.source.name}_out : {name}"
    if isinstance(signal, Staged):
        stages = (f"\n        : {name}({', '.join(_value(value, names) for value in row)})" for row in signal.rows)
        return _kernel(name, signal.kernel, signal.factor, names), f"{signal.source.name}_out{''.join(stages)}"
    assert isinstance(signal, Computed)
    sources = ", ".join(f"{source.name}_out" for source in signal.sources)
    return _kernel(name, signal.kernel, signal.factor, names), f"{sources} : {name}"


def to_faust(model: Model, name: str, setting: Setting | None = None) -> str:
    """A model's knobs start at `setting`."""
    program = describe(model, setting or {})
    rate = model.sample_rate
    coefficients = program.coefficients()
    shared, texts = spell_out(coefficients, _spell, {}, "shared")
    names = {one: f"coefficient{index}" for index, one in enumerate(coefficients)}
    operations = {signal.name: _operation(signal, names) for signal in program.signals[1:]}
    return "\n".join(
        [
            f'declare name "{_text(name)}";',
            f'declare description "A {model.family} model made by labd";',
            f"// It is silent at any rate but {rate} Hz.",
            f"// Full scale is 1 V. Its latency is {model.latency_samples} samples.",
            'import("stdfaust.lib");',
            _SHARED,
            *(_control(index, control) for index, control in enumerate(program.controls)),
            *(f"{key} = {text};" for key, text in [*shared, *zip(names.values(), texts, strict=True)]),
            *(definition for definition, _ in operations.values()),
            f"model(input_out) = {program.signals[-1].name}_out with {{",
            *(f"    {key}_out = {use};" for key, (_, use) in operations.items()),
            "};",
            f'is_wrong_rate = ma.SR != {rate} : hbargraph("muted unless at {rate} Hz", 0, 1);',
            "process = model : *(1 - is_wrong_rate);\n",
        ]
    )
