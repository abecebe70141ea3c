"""A program as C: model.h, which has `design_model`, `rest_model` and `play_model`."""

from collections.abc import Iterable

from labd.export.graph.expressions import Expression, expression, in_order
from labd.export.graph.program import Computed, Converted, Filtered, Kernel, Neural, Program, Staged
from labd.export.graph.spelling import number, spell_out
from labd.export.plugin.network_source import network_source

_LANES = 4
_LONGEST_DIRECT_FIR = 512
# At least the runtime's CHUNK.
_LONGEST_CHUNK = 256
# These take vectors too.
_BUILT_IN = ("abs", "min", "max", "sqrt", "floor")


def _block(heading: str, lines: Iterable[str], end: str = "") -> list[str]:
    return [f"{heading} {{".strip(), *(f"    {line}" for line in lines), f"}}{end}"]


class _Writer:
    """A writer of the C source, in which `c` is the shared coefficients and `m` is one channel's memory."""

    def __init__(self, program: Program) -> None:
        coefficients = program.coefficients()
        self._names = {one: f"c->values[{index}]" for index, one in enumerate(coefficients)}
        self._ring_masks: dict[str, int] = {}
        self._term_arrays: dict[tuple[Expression, ...], str] = {}
        self.tables: dict[tuple[float, ...], str] = {}
        self.coefficient_fields = [f"double values[{max(1, len(coefficients))}];"]
        self.memory_fields = [f"double {one.name}[CHUNK * {one.factor}];" for one in program.signals]
        self.responses: list[str] = []
        self.preamble: list[str] = []
        self.design = self._design(coefficients)
        self.rest: list[str] = []
        self.play: list[str] = []

    def _table(self, values: Iterable[float]) -> str:
        return self.tables.setdefault(tuple(map(float, values)), f"table{len(self.tables)}")

    def _value(self, value: Expression) -> str:
        return number(value.data) if value.is_constant else self._names[value]

    def _spell(self, one: Expression, operands: list[str]) -> str:
        match one.operation:
            case "control":
                return f"controls[{one.data}]"
            case "if_above":
                return "({} > {} ? {} : {})".format(*operands)
            case "weighted":
                return f"weighted_sum({self._table(one.data)}, {self._term_arrays[one.operands]}, {len(operands)})"
            case "lookup":
                return f"{self._table(one.data)}[(int){operands[0]}]"
            case "past":
                return f"{one.data}_line[(now - (unsigned){operands[0]}) & {self._ring_masks[one.data]}]"
        return f"{'__builtin_elementwise_' * (one.operation in _BUILT_IN)}{one.operation}({', '.join(operands)})"

    def _statements(
        self, roots: list[Expression], kind: str, prefix: str = "t", known: dict[Expression, str] | None = None
    ) -> tuple[list[str], list[str]]:
        """Return the definitions that must come first, and the text of each root."""
        definitions, texts = spell_out(roots, self._spell, self._names if known is None else known, prefix)
        return [f"const {kind} {name} = {text};" for name, text in definitions], texts

    def _design(self, coefficients: list[Expression]) -> list[str]:
        lines = []
        known: dict[Expression, str] = {}
        # Many weighted sums are over the same terms, which are worked out once.
        for terms in dict.fromkeys(one.operands for one in in_order(coefficients) if one.operation == "weighted"):
            array = self._term_arrays[terms] = f"terms{len(self._term_arrays)}"
            definitions, texts = self._statements(list(terms), "double", f"{array}_", known)
            lines += [*definitions, f"const double {array}[] = {{{', '.join(texts)}}};"]
            known |= {term: f"{array}[{index}]" for index, term in enumerate(terms)}
        more, texts = self._statements(coefficients, "double", known=known)
        return lines + more + [f"{name} = {text};" for name, text in zip(self._names.values(), texts, strict=True)]

    def _states(self, name: str, kernel: Kernel, kind: str, parameters: list[str]) -> tuple[list[str], list[str]]:
        """Return statements that fetch a kernel's states, and others that store them again."""
        single = [state for state in kernel.states if state.reach == 1]
        self.memory_fields += [f"{kind} {name}_{state.name};" for state in single]
        lines, initials = self._statements([state.initial for state in single], kind)
        starts = [f"m->{name}_{state.name} = {text};" for state, text in zip(single, initials, strict=True)]
        self.rest += _block("", parameters + lines + starts)
        fetch = [f"{kind} {state.name} = m->{name}_{state.name};" for state in single]
        return fetch, [f"m->{name}_{state.name} = {state.name};" for state in single]

    def add_computed(self, signal: Computed) -> None:
        name, kernel = signal.name, signal.kernel
        fetch, put_back = self._states(name, kernel, "double", [])
        self._ring_masks = {one.name: (1 << one.reach.bit_length()) - 1 for one in kernel.states if one.reach > 1}
        for state_name, mask in self._ring_masks.items():
            self.memory_fields.append(f"double {name}_{state_name}[{mask + 1}];")
            fetch.append(f"double *const {state_name}_line = m->{name}_{state_name};")
        loop = [f"const double {x} = m->{one.name}[n];" for x, one in zip(kernel.inputs, signal.sources, strict=True)]
        loop += [f"const unsigned now = played * {signal.factor} + n;"] * bool(self._ring_masks)
        lines, (*nexts, output) = self._statements(kernel.results, "double")
        loop += [*lines, f"m->{name}[n] = {output};"]
        loop += [f"const double next_{one.name} = {text};" for one, text in zip(kernel.states, nexts, strict=True)]
        for state in kernel.states:
            mask_or_none = self._ring_masks.get(state.name)
            place = f"{state.name}_line[now & {mask_or_none}]" if mask_or_none else state.name
            loop.append(f"{place} = next_{state.name};")
        self.play += _block(
            "", [*fetch, *_block(f"for (int n = 0; n < count * {signal.factor}; n++)", loop), *put_back]
        )

    def add_staged(self, signal: Staged) -> None:
        """Write stages that run side by side in lanes, each `SKEW` samples behind the one that feeds it."""
        name, kernel = signal.name, signal.kernel
        count = len(signal.rows)
        assert count <= _LANES
        rows = signal.rows + signal.rows[-1:] * (_LANES - count)
        self.coefficient_fields.append(f"Lanes {name}[{len(kernel.parameters)}];")
        for index, column in enumerate(zip(*rows, strict=True)):
            self.design.append(f"c->{name}[{index}] = (Lanes){{{', '.join(map(self._value, column))}}};")
        parameters = [f"const Lanes {one.data} = c->{name}[{index}];" for index, one in enumerate(kernel.parameters)]
        fetch, put_back = self._states(name, kernel, "Lanes", parameters)
        lines, (*nexts, output) = self._statements(kernel.results, "Lanes")
        loop = [
            *parameters,
            "Lanes x0 = handed_on[n % SKEW].xxyz;",
            f"x0.x = n < samples ? m->{signal.source.name}[n] : 0;",
            *lines,
            f"const Lanes y = {output};",
            *(f"const Lanes next_{state.name} = {text};" for state, text in zip(kernel.states, nexts, strict=True)),
            "handed_on[n % SKEW] = y;",
            f"if (n >= lead) m->{name}[n - lead] = y[{count - 1}];",
            *_block("if (n >= lead && n < samples)", (f"{one.name} = next_{one.name};" for one in kernel.states)),
            *_block(
                "else",
                [
                    "const __auto_type has_sample = n >= LANE_DELAYS && n < samples + LANE_DELAYS;",
                    *(f"{one.name} = has_sample ? next_{one.name} : {one.name};" for one in kernel.states),
                ],
            ),
        ]
        heading = [
            f"const long long samples = count * {signal.factor}, lead = {count - 1} * SKEW;",
            "Lanes handed_on[SKEW] = {0};",
        ]
        self.play += _block(
            "", [*heading, *fetch, *_block("for (long long n = 0; n < samples + lead; n++)", loop), *put_back]
        )

    def add_filtered(self, signal: Filtered) -> None:
        name, source = signal.name, signal.source
        is_fixed = all(tap.is_constant for tap in signal.taps)
        if is_fixed and len(signal.taps) > _LONGEST_DIRECT_FIR and signal.factor == source.factor:
            self.play.append(f"convolve(&convolvers[{len(self.responses)}], m->{source.name}, m->{name}, count);")
            self.responses.append(f"{{{self._table(tap.data for tap in signal.taps)}, {len(signal.taps)}}}")
            return
        length = -(-len(signal.taps) // (signal.factor * _LANES)) * _LANES
        padded = signal.taps + [expression(0)] * (length * signal.factor - len(signal.taps))
        taps = [tap for phase in range(signal.factor) for tap in reversed(padded[phase :: signal.factor])]
        if is_fixed:
            table = self._table(tap.data for tap in taps)
        else:
            table = f"c->{name}"
            self.coefficient_fields.append(f"double {name}[{len(taps)}];")
            self.design += [f"{table}[{index}] = {self._value(tap)};" for index, tap in enumerate(taps)]
        self.memory_fields.append(f"double {name}_past[{length} + CHUNK * {source.factor}];")
        signals = f"m->{source.name}, {source.factor}, m->{name}, {signal.factor}"
        self.play.append(f"filter_directly({table}, {length}, m->{name}_past, {signals}, count);")

    def add_neural(self, signal: Neural) -> None:
        name = signal.name
        self.preamble += network_source(signal.network, name)
        self.memory_fields.append(f"{name}_Network {name}_state;")
        self.rest.append(f"{name}_rest_network(&m->{name}_state);")
        self.play.append(f"{name}_play_network(&m->{name}_state, m->{signal.source.name}, m->{name}, count);")

    def add_converted(self, signal: Converted) -> None:
        """Write a change of rate. From the one down until the one back, `count` and `played` are of the lower rate."""
        name, one = signal.name, signal.conversion
        size = 1 << (2 * one.reach - one.start // one.to_rate + _LONGEST_CHUNK).bit_length()
        self.memory_fields += [f"Resampler {name}_way; Ring {name}_ring; double {name}_held[{2 * size}];"]
        sizes = f"{one.from_rate}, {one.to_rate}, {one.reach}, {len(one.table) - 1}"
        self.rest += [
            f"m->{name}_way = (Resampler){{{sizes}, (double *){self._table(one.table.ravel())}}};",
            f"seek(&m->{name}_way, {one.start});",
            f"m->{name}_ring = (Ring){{m->{name}_held, {size}}};",
        ]
        arguments = f"&m->{name}_way, &m->{name}_ring, m->{signal.source.name}, count, m->{name}"
        if one.to_rate < one.from_rate:
            self.memory_fields.append(f"unsigned {name}_played;")
            self.play += [f"count = convert({arguments}, CHUNK);", f"played = m->{name}_played;"]
            self.play.append(f"m->{name}_played += count;")
        else:
            self.play += [f"convert({arguments}, whole_count);", "count = whole_count;", "played = m->samples_played;"]


def model_source(program: Program) -> str:
    """Return the text of model.h for a program."""
    writer = _Writer(program)
    for signal in program.signals:
        match signal:
            case Computed():
                writer.add_computed(signal)
            case Staged():
                writer.add_staged(signal)
            case Filtered():
                writer.add_filtered(signal)
            case Neural():
                writer.add_neural(signal)
            case Converted():
                writer.add_converted(signal)
    play = [
        "const int whole_count = count;",
        "unsigned played = m->samples_played;",
        "memcpy(m->input, audio, count * sizeof *audio);",
        *writer.play,
        f"memcpy(audio, m->{program.signals[-1].name}, count * sizeof *audio);",
        "m->samples_played += count;",
    ]
    both = "const Coefficients *restrict c, Memory *restrict m"
    lines = [
        *writer.preamble,
        *(f"static const double {name}[] = {{{', '.join(map(repr, row))}}};" for row, name in writer.tables.items()),
        f"enum {{ RESPONSE_COUNT = {len(writer.responses)} }};",
        f"static const Response responses[] = {{{', '.join([*writer.responses, '{0}'])}}};",
        *_block("typedef struct", writer.coefficient_fields, " Coefficients;"),
        *_block("typedef struct", ["unsigned samples_played;", *writer.memory_fields], " Memory;"),
        *_block("BULKY void design_model(Coefficients *c, const double *controls)", writer.design),
        *_block(f"static void rest_model({both})", ["memset(m, 0, sizeof *m);", *writer.rest]),
        *_block(f"HOT void play_model({both}, Convolver *convolvers, double *audio, int count)", play),
    ]
    return "\n".join(lines) + "\n"
