"""The files that a model can become, told by their endings."""

import os
import shutil
from pathlib import Path

from labd.errors import LabError
from labd.export.plugin.compiler import require_compiler
from labd.protocol.bundles import parse_target, require_room_for_bundle
from labd.protocol.formats import PLUGIN_FORMATS, SUFFIXES
from labd.protocol.replacing import LISTING, require_room_for_file

REPORT = "report"
_FORMATS = {SUFFIXES[name]: name for name in ("nam", "vst3", "lv2", "h5", "faust", "json", "wav")} | {".html": REPORT}


def format_of(path: Path, target: str | None, model_id: str | None, force: bool) -> str:
    """It refuses whatever could only fail after the work is done. `model_id` is None ahead of a fit."""
    if (file_format := _FORMATS.get(path.suffix.lower())) is None:
        raise LabError(f"The ending of {path} names no format. Use one of: {', '.join(_FORMATS)}.")
    if file_format in PLUGIN_FORMATS:
        require_compiler()
        parse_target(target)
        require_room_for_bundle(path, file_format, model_id, force)
    else:
        require_room_for_file(path, LISTING if file_format == REPORT else model_id, force)
    return file_format


def deliver(made: Path, path: Path) -> None:
    """`path` only ever gets a whole file."""
    partial = Path(f"{path}.{os.getpid()}.part")
    try:
        shutil.copyfile(made, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
