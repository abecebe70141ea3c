"""The formats of an export, and the commands that give them."""

import re
import shlex

from labd.protocol.replies import format_value
from labd.protocol.requests import Knobs

SUFFIXES = {
    "nam": ".nam",
    "vst3": ".vst3",
    "lv2": ".lv2",
    "faust": ".dsp",
    "wav": ".wav",
    "h5": ".h5",
    "json": ".json",
    "csv": ".csv",
    "nam-exact": ".nam",
}
PLUGIN_FORMATS = ("lv2", "vst3")
MODEL_FORMATS = ("faust", "nam", "nam-exact", *PLUGIN_FORMATS)
"""Nothing but a model can be exported in these."""


def file_stem(name: str) -> str:
    return re.sub(r'[\s/\\:*?"<>|]', "_", name)


def knob_options(knobs: Knobs) -> list[str]:
    return [word for name, value in knobs.items() for word in ("--knob", f"{name}={format_value(value)}")]


def export_command(name: str, file_format: str, device: str, knobs: Knobs | None = None) -> str:
    """For a message. Its file is never called like one of the user's recordings."""
    out = file_stem(device).lstrip("-.") + "-response" * (file_format == "wav") + SUFFIXES[file_format]
    words = ["labctl", "export", name, "--format", file_format, *knob_options(knobs or {}), "--out", out]
    return f"`{shlex.join(words)}`"
