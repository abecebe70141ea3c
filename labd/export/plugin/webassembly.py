"""Writes a model's plugin as a WebAssembly module, with a description of its controls in a custom section."""

import msgspec

from labd.export.plugin.compiler import compile_library
from labd.export.plugin.description import Description, description_source
from labd.export.plugin.model_source import model_source
from labd.export.plugin.writer import describe_plugin
from labd.export.subject import ExportedFile, Subject

_HEADER_BYTES = 8


def _custom_section(name: bytes, content: bytes) -> bytes:
    body = bytes([len(name)]) + name + content
    # The size is in LEB128, which may be padded to five bytes.
    size = bytes(len(body) >> shift & 0x7F | 0x80 * (shift < 28) for shift in range(0, 35, 7))
    return b"\0" + size + body


def to_module(description: Description, stamp: str = "") -> bytes:
    headers = {"description.h": description_source(description), "model.h": model_source(description.program)}
    module = compile_library("wasm", headers, "wasm", "labd.wasm")
    about = {
        "name": description.name,
        "controls": list(description.controls.values()),
        "model_controls": len(description.program.controls),
        "presets": {name: list(values.values()) for name, values in description.preset_values.items()},
        "stamp": stamp,
    }
    return module[:_HEADER_BYTES] + _custom_section(b"labd", msgspec.json.encode(about)) + module[_HEADER_BYTES:]


def write(subject: Subject) -> ExportedFile:
    description = describe_plugin(subject)
    subject.progress(0.2, "compiling: up to a minute, the first time")
    figures = {**subject.timing, "controls": list(description.controls)}
    return ExportedFile(to_module(description, subject.stamp), figures, is_stamped=True)
