"""The files that a model can become, told by their endings."""

import os
import shutil
from pathlib import Path

from labd.errors import LabError
from labd.export.plugin.compiler import require_compiler
from labd.protocol.bundles import parse_target, require_room_for_bundle, unpack_bundle
from labd.protocol.formats import PLUGIN_FORMATS, SUFFIXES

REPORT = "report"
_FORMATS = {SUFFIXES[name]: name for name in ("nam", "vst3", "lv2", "h5", "faust", "json", "wav")} | {".html": REPORT}


def format_of(path: Path, target: str | None = None) -> str:
    """It refuses whatever could only fail after the work is done."""
    if (file_format := _FORMATS.get(path.suffix.lower())) is None:
        raise LabError(f"The ending of {path} names no format. Use one of: {', '.join(_FORMATS)}.")
    if file_format in PLUGIN_FORMATS:
        require_compiler()
        parse_target(target)
        require_room_for_bundle(path, file_format)
        return file_format
    require_room_for_file(path)
    if file_format == "wav" and path.exists():
        raise LabError(f"{path} exists, and may be a recording. Give the impulse response a new name.")
    return file_format


def require_room_for_file(path: Path) -> None:
    if path.is_dir():
        raise LabError(f"{path} is a folder. Give the file another name.")
    if not path.parent.is_dir():
        raise LabError(f"Cannot write {path}: there is no folder {path.parent}. Make it, or name another.")
    if not os.access(path.parent, os.W_OK):
        raise LabError(f"Cannot write {path}. Name a folder that you can write to.")


def deliver(made: Path, path: Path, file_format: str) -> None:
    """`path` only ever gets a whole file."""
    if file_format in PLUGIN_FORMATS:
        unpack_bundle(made, path, file_format)
        return
    partial = Path(f"{path}.{os.getpid()}.part")
    try:
        shutil.copyfile(made, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
