"""Tells the format of an export from its file's ending, and puts the file in place."""

import os
import shutil
from pathlib import Path

from labd.export.plugin.compiler import require_compiler
from labd.protocol import formats
from labd.protocol.bundles import parse_target, require_room_for_bundle
from labd.protocol.formats import PLUGIN_FORMATS
from labd.protocol.replacing import LISTING, require_room_for_file

REPORT = "report"
ENDINGS = formats.ENDINGS | {".html": REPORT}


def format_of(path: Path, target: str | None, model_id: str | None, force: bool) -> str:
    """Return the format that the path's ending names, refusing now whatever could only fail after the work.

    `model_id` is None ahead of a fit.
    """
    file_format = formats.format_for(path, ENDINGS)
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
