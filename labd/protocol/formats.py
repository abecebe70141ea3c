"""The table of export formats. It imports none of the writers, so that the daemon and every client can read it.

To add a format, write a module in `labd/export/` with `write(subject: Subject) -> ExportedFile`, and add a row here.
The request, the commands, the file endings that `--out` takes and the manual's list all follow from the row.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from labd.errors import LabError


class Format(NamedTuple):
    """One format. Where two share a suffix, an output file with that suffix gets the first."""

    suffix: str
    module: str
    """The module under `labd.export` that writes it."""
    summary: str
    """A sentence for the user, on what the file is and what to do with it."""
    of: tuple[str, ...] = ("model",)
    """The kinds of artifact that it can hold. "any" stands for all, and "table" for rows of results."""
    needs_blocks: bool = False
    """Whether it holds only models that are made of blocks, and so no network."""
    is_plugin: bool = False
    """Whether it is a compiled plugin, which is a folder."""
    trains: bool = False
    """Whether networks must be trained first, which takes a fit's worker for minutes."""


FORMATS = {
    "vst3": Format(".vst3", "plugin.writer", "A plugin for most DAWs.", is_plugin=True),
    "lv2": Format(".lv2", "plugin.writer", "A plugin for LV2 hosts.", is_plugin=True),
    "nam": Format(".nam", "nam", "A standard A2 file for Neural Amp Modeler.", trains=True),
    "nam-exact": Format(
        ".nam", "nam_exact", "A .nam file whose weights are worked out, and not trained.", needs_blocks=True
    ),
    "wasm": Format(".wasm", "plugin.webassembly", "The plugin's code as WebAssembly, to play in a web page."),
    "faust": Format(".dsp", "faust", "A program to compile with Faust.", needs_blocks=True),
    "wav": Format(".wav", "wav", "An impulse response, for a convolution plugin.", of=("model", "capture")),
    "pair": Format(".wav", "wav", "A capture's input and output, for a neural trainer.", of=("capture",)),
    "json": Format(".json", "parameters", "The model's parameters by name.", of=("any",)),
    "h5": Format(".h5", "stored_file", "The model itself, to render or to convert.", of=("any",)),
    "csv": Format(".csv", "table", "Scores or checks, for a spreadsheet.", of=("table",)),
}
PLUGIN_FORMATS = tuple(name for name, one in FORMATS.items() if one.is_plugin)


def _first_by_ending(names: list[str]) -> dict[str, str]:
    endings: dict[str, str] = {}
    for name in names:
        endings.setdefault(FORMATS[name].suffix, name)
    return endings


ENDINGS = _first_by_ending([name for name, one in FORMATS.items() if "table" not in one.of])
"""The format that each ending of a model's output file names."""
ENDINGS_WITH_TABLES = _first_by_ending(list(FORMATS))
"""The same in a lab, which can also export tables of its results."""
IMPULSE_RESPONSE_ENDINGS = (".wav", ".wave", ".flac", ".aif", ".aiff")

if TYPE_CHECKING:
    FormatName = str
else:
    FormatName = Literal[*FORMATS]


def format_for(path: Path, endings: dict[str, str] = ENDINGS) -> str:
    """Return the format that the path's ending names."""
    if (name := endings.get(path.suffix.lower())) is None:
        raise LabError(f"The ending of {path} names no format. Use one of: {', '.join(endings)}.")
    return name


def file_stem(name: str) -> str:
    """Return the name with every character replaced that some file system refuses."""
    return re.sub(r'[\s/\\:*?"<>|]', "_", name)
