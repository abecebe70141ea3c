"""Tells the format of an export from its file's ending, and puts the file in place."""

import os
import shutil
from pathlib import Path

from labd.errors import LabError
from labd.export.plugin.compiler import require_compiler
from labd.protocol.bundles import parse_target, require_room_for_bundle
from labd.protocol.formats import FORMATS, PLUGIN_FORMATS
from labd.protocol.replacing import LISTING, require_room_for_file

REPORT = "report"
ENDINGS = {
    one.suffix: next(name for name, first in FORMATS.items() if first.suffix == one.suffix)
    for one in FORMATS.values()
    if "table" not in one.of
} | {".html": REPORT}


def format_of(path: Path, target: str | None, model_id: str | None, force: bool) -> str:
    """Return the format that the path's ending names, refusing now whatever could only fail after the work.

    `model_id` is None ahead of a fit.
    """
    if (file_format := ENDINGS.get(path.suffix.lower())) is None:
        raise LabError(f"The ending of {path} names no format. Use one of: {', '.join(ENDINGS)}.")
    if file_format in PLUGIN_FORMATS:
        require_compiler()
        parse_target(target)
        require_room_for_bundle(path, file_format, model_id, force)
    else:
        require_room_for_file(path, LISTING if file_format == REPORT else model_id, force)
    return file_format


def deliver(made: Path, path: Path) -> None:
    """Copy a finished file to `path`, which never holds a part of one."""
    partial = Path(f"{path}.{os.getpid()}.part")
    try:
        shutil.copyfile(made, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
