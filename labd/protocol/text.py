"""Reads text files as people save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from labd.errors import LabError


def read_text(path: Path, legacy: str | None = None) -> str:
    """The file's text, in whichever Unicode encoding its byte-order mark announces, or else in `legacy`."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise LabError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise LabError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None
        text = raw.decode(legacy, errors="replace")
    if "\0" in text:
        raise LabError(f"{path}: is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise LabError(
            f"{path}: is not valid TOML: {error}. Text needs straight quotes, and decimals need a point."
        ) from None
