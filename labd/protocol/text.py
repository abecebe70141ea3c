"""Reads text files as people save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from labd.errors import LabError


def read_text(path: Path, legacy: str | None = None) -> str:
    """The file's text, in UTF-8 or UTF-16, or else in `legacy`."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise LabError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    try:
        text = raw.decode(_unicode_encoding(raw))
    except UnicodeDecodeError as error:
        if legacy is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise LabError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None
        text = raw.decode(legacy, errors="replace")
    if "\0" in text:
        raise LabError(f"{path}: is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # LTspice writes no byte-order mark, but in such text every other byte is zero.
    for encoding, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    return "utf-8-sig"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise LabError(
            f"{path}: is not valid TOML: {error}. Text needs straight quotes, and decimals need a point."
        ) from None
