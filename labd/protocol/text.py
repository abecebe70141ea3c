"""Reads text files as people save them."""

import tomllib
from pathlib import Path
from typing import Any

import charset_normalizer

from labd.errors import LabError

# LTspice writes UTF-16 with no byte-order mark, and Excel's plain CSV is in Windows-1252.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "cp1252"]


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16 or Windows-1252, with plain line ends."""
    try:
        found = charset_normalizer.from_path(path, cp_isolation=_ENCODINGS, threshold=10, preemptive_behaviour=False)
    except OSError as error:
        raise LabError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    if not found or "\0" in (text := str(found.best())):
        raise LabError(f"{path}: is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise LabError(
            f"{path}: is not valid TOML: {error}. Text needs straight quotes, and decimals need a point."
        ) from None
