"""The description of a plugin for its host. Text from users reaches the C source only as numbers."""

import re
from dataclasses import dataclass, field, replace

import labd
from labd.export.graph.program import Control, Filtered, Program
from labd.export.levels import Levels
from labd.protocol.knob_text import format_value
from labd.protocol.requests import Knobs

_MOST_GAIN_DB = 40
# The engine expects these last, and in this order.
_COMMON_CONTROLS = (
    Control("input gain", -_MOST_GAIN_DB, _MOST_GAIN_DB, 0, "dB"),
    Control("output gain", -_MOST_GAIN_DB, _MOST_GAIN_DB, 0, "dB"),
    Control("bypass", 0, 1, 0, positions=("Off", "On")),
    Control("calibrate input", 0, 1, 0, positions=("Off", "On")),
    Control("interface level", -20, 40, 12, "dBu"),
    Control("output mode", 0, 2, 0, positions=("Raw", "Calibrated", "Normalised")),
    Control("noise gate", 0, 1, 0, positions=("Off", "On")),
    Control("gate threshold", -100, 0, -60, "dB"),
)
AUDIO_SYMBOLS = {1: ("in", "out"), 2: ("in_left", "in_right", "out_left", "out_right")}
_NORMALISED = 2
_FEEDBACK_TAIL_S = 2
_LONGEST_NAME = 63


@dataclass(frozen=True)
class Description:
    """A plugin's name, identity and program. Hosts recognise it by `id`, which is 32 hexadecimal digits."""

    name: str
    id: str
    family: str
    latency_samples: int
    program: Program
    levels: Levels = field(default_factory=Levels)
    author: str | None = None
    presets: dict[str, Knobs] = field(default_factory=dict)

    @property
    def digest(self) -> bytes:
        """Return the id as 16 bytes."""
        return bytes.fromhex(self.id)

    @property
    def uris(self) -> dict[int, str]:
        """Return the LV2 URIs of the mono and the stereo plugin, by their number of channels."""
        mono = f"urn:labd:{self.digest.hex()[:16]}"
        return {1: mono, 2: f"{mono}-stereo"}

    @property
    def controls(self) -> dict[str, Control]:
        """Return all controls by LV2 symbol. A knob named like one of the plugin's own ports gets a suffix."""
        common = {_symbol(control.name): control for control in _COMMON_CONTROLS}
        if self.levels.is_hot:
            common["output_mode"] = replace(common["output_mode"], default=_NORMALISED)
        taken = {*common, "latency", "enabled", *AUDIO_SYMBOLS[1], *AUDIO_SYMBOLS[2]}
        own = {}
        for control in self.program.controls:
            symbol = _symbol(control.name)
            if symbol.lower() in common:
                control = replace(control, name=f"{control.name} knob")
                symbol += "_knob"
            while symbol in taken:
                symbol += "_knob"
            taken.add(symbol)
            own[symbol] = control
        return own | common

    @property
    def preset_values(self) -> dict[str, dict[str, float]]:
        """Return for each preset the value of every control, by symbol."""

        def value(control: Control, setting: Knobs) -> float:
            position = setting.get(control.name)
            if position is None:
                return control.default
            return control.positions.index(format_value(position)) if control.positions else float(position)

        usual = {symbol: float(control.default) for symbol, control in self.controls.items()}
        knobs = list(zip(usual, self.program.controls, strict=False))
        return {
            name: usual | {symbol: value(control, setting) for symbol, control in knobs}
            for name, setting in self.presets.items()
        }


def _symbol(name: str) -> str:
    return re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII)


def _code_units(text: str, encoding: str, most: int) -> str:
    """Return text as a zero-terminated C initialiser of at most `most` code units, cut between characters."""
    size = 2 if encoding == "utf-16-le" else 1
    encoded = text.encode(encoding, "replace")[: most * size].decode(encoding, "ignore").encode(encoding)
    units = [int.from_bytes(encoded[at : at + size], "little") for at in range(0, len(encoded), size)]
    return f"{{{', '.join(map(str, [*units, 0]))}}}"


def _wide(text: str) -> str:
    return f"(const uint16_t[]){_code_units(text, 'utf-16-le', 127)}"


def _parameter(control: Control) -> str:
    labels = f"(const uint16_t *const[]){{{', '.join(map(_wide, control.positions))}}}" if control.positions else "0"
    numbers = ", ".join(repr(float(value)) for value in (control.low, control.high, control.default))
    return f"    {{{_wide(control.name)}, {_wide(control.unit)}, {numbers}, {labels}}},"


def description_source(description: Description) -> str:
    """Return the text of description.h."""
    program = description.program
    levels = description.levels
    vendor = description.author or "labd"
    taps = sum(len(signal.taps) for signal in program.signals if isinstance(signal, Filtered))
    lines = [
        f"enum {{ MODEL_RATE = {program.rate}, MODEL_LATENCY = {description.latency_samples} }};",
        f"enum {{ MODEL_CONTROLS = {len(program.controls)} }};",
        "enum { INPUT_GAIN = MODEL_CONTROLS, OUTPUT_GAIN, BYPASS, CALIBRATE_INPUT, INTERFACE_LEVEL, OUTPUT_MODE,",
        "       NOISE_GATE, GATE_THRESHOLD, PARAMETERS };",
        f"static const double input_volts = {levels.input_volts!r}, output_volts = {levels.output_volts!r};",
        f"static const double normalising_gain = {float(levels.normalising_gain)!r};",
        f"static const unsigned char vendor[] = {_code_units(vendor, 'utf-8', _LONGEST_NAME)};",
        f"static const uint16_t wide_vendor[] = {_code_units(vendor, 'utf-16-le', _LONGEST_NAME)};",
        f"#define TAIL_S {_FEEDBACK_TAIL_S + taps / program.rate!r}",
        f'#define LABD_VERSION "{labd.__version__}"',
        f'#define MONO_URI "{description.uris[1]}"',
        f'#define STEREO_URI "{description.uris[2]}"',
        f"#define CLASS_WORDS {', '.join(f'0x{word}u' for word in description.digest.hex(' ', 4).split())}",
        f"static const unsigned char plugin_name[] = {_code_units(description.name, 'utf-8', _LONGEST_NAME)};",
        f"static const uint16_t wide_plugin_name[] = {_code_units(description.name, 'utf-16-le', _LONGEST_NAME)};",
        "static const Parameter parameters[PARAMETERS] = {",
        *map(_parameter, description.controls.values()),
        "};",
    ]
    return "\n".join(lines) + "\n"
