"""The Turtle that describes an LV2 bundle. It holds a mono plugin and a stereo one."""

from labd.export.graph.program import Control
from labd.export.plugin.description import AUDIO_SYMBOLS, Description

_PREFIXES = """@prefix doap: <http://usefulinc.com/ns/doap#> .
@prefix foaf: <http://xmlns.com/foaf/0.1/> .
@prefix lv2: <http://lv2plug.in/ns/lv2core#> .
@prefix pset: <http://lv2plug.in/ns/ext/presets#> .
@prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix units: <http://lv2plug.in/ns/extensions/units#> .
"""
_UNITS = {"dB": "units:db", "Hz": "units:hz", "dBu": '[ a units:Unit ; units:symbol "dBu" ; units:render "%f dBu" ]'}


def _literal(text: str) -> str:
    """Return text as a Turtle string. All but plain ASCII is escaped, so that a name cannot inject statements."""
    letters = (
        letter if " " <= letter <= "~" and letter not in '"\\' else f"\\U{ord(letter):08X}"
        for letter in text.replace("\0", " ")
    )
    return f'"{"".join(letters)}"'


def _control(control: Control) -> list[str]:
    statements = ["a lv2:InputPort, lv2:ControlPort", f"lv2:name {_literal(control.name)}"]
    values = {"default": control.default, "minimum": control.low, "maximum": control.high}
    statements += [f"lv2:{name} {float(value)!r}" for name, value in values.items()]
    statements += [f"units:unit {_UNITS[control.unit]}"] if control.unit else []
    if [text.lower() for text in control.positions] == ["off", "on"]:
        statements.append("lv2:portProperty lv2:integer, lv2:toggled")
    elif control.positions:
        points = (f"[ rdfs:label {_literal(text)} ; rdf:value {at} ]" for at, text in enumerate(control.positions))
        statements += ["lv2:portProperty lv2:integer, lv2:enumeration", f"lv2:scalePoint {', '.join(points)}"]
    return statements


def _ports(description: Description, channels: int) -> dict[str, list[str]]:
    """Return each port's statements by symbol, in the order that lv2.c expects."""
    ports = {
        symbol: [f"a lv2:{'In' if index < channels else 'Out'}putPort, lv2:AudioPort", f'lv2:name "{symbol}"']
        for index, symbol in enumerate(AUDIO_SYMBOLS[channels])
    }
    ports |= {symbol: _control(control) for symbol, control in description.controls.items()}
    ports["latency"] = [
        "a lv2:OutputPort, lv2:ControlPort",
        'lv2:name "latency"',
        "lv2:designation lv2:latency",
        "lv2:portProperty lv2:reportsLatency, lv2:integer, lv2:connectionOptional",
        "lv2:minimum 0",
        "lv2:maximum 192000",
        "units:unit units:frame",
    ]
    ports["enabled"] = [
        *_control(Control("enabled", 0, 1, 1, positions=("Off", "On"))),
        "lv2:designation lv2:enabled",
        "lv2:portProperty lv2:connectionOptional",
    ]
    return ports


def _plugin(description: Description, channels: int) -> str:
    ports = (
        "[\n        " + " ;\n        ".join([*statements, f"lv2:index {index}", f'lv2:symbol "{symbol}"']) + "\n    ]"
        for index, (symbol, statements) in enumerate(_ports(description, channels).items())
    )
    statements = [
        "a lv2:Plugin, lv2:SimulatorPlugin",
        f"doap:name {_literal(description.name + ' (stereo)' * (channels == 2))}",
        f"rdfs:comment {_literal(f'A {description.family} model made by labd')}",
        f"doap:maintainer [ foaf:name {_literal(description.author or 'labd')} ]",
        "lv2:minorVersion 4",
        "lv2:microVersion 0",
        "lv2:optionalFeature lv2:hardRTCapable",
        f"lv2:port {', '.join(ports)}",
    ]
    return f"\n<{description.uris[channels]}>\n    " + " ;\n    ".join(statements) + " .\n"


def turtle_files(description: Description, binary: str) -> dict[str, str]:
    """Return the bundle's Turtle files by name. `binary` is the file name of its library."""
    entries = (
        f"\n<{uri}> a lv2:Plugin ; lv2:binary <{binary}> ; rdfs:seeAlso <plugin.ttl> .\n"
        for uri in description.uris.values()
    )
    listed = stated = ""
    for number, (name, values) in enumerate(description.preset_values.items(), start=1):
        for uri in description.uris.values():
            preset = f"\n<{uri}-preset-{number}> a pset:Preset ; lv2:appliesTo <{uri}> ; rdfs:label {_literal(name)}"
            # Only the knobs, so that a preset leaves the player's levels and gate alone.
            knobs = list(values.items())[: len(description.program.controls)]
            ports = ", ".join(f'[ lv2:symbol "{symbol}" ; pset:value {float(value)!r} ]' for symbol, value in knobs)
            listed += f"{preset} ; rdfs:seeAlso <presets.ttl> .\n"
            stated += f"{preset} ;\n    lv2:port {ports} .\n"
    return {
        "manifest.ttl": _PREFIXES + "".join(entries) + listed,
        **({"presets.ttl": _PREFIXES + stated} if stated else {}),
        "plugin.ttl": _PREFIXES + "".join(_plugin(description, channels) for channels in description.uris),
    }
