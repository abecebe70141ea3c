"""Printing. rich loads only when a short table is drawn on a terminal, which keeps the other commands quick."""

import io
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import msgspec

from labd.protocol.errors import LabError

T = TypeVar("T")
# rich takes over a millisecond for a row.
_MOST_DRAWN_ROWS = 100
_WIDEST_COLUMN = 60
# Fresh memory for one huge text costs more time than the encoding.
_JSON_BATCH = 50
_CONTROLS = {code: "\ufffd" for code in (*range(32), *range(127, 160)) if code not in (9, 10)}


def survive_narrow_encodings() -> None:
    """A name that the locale cannot spell is printed with escapes."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def plain(text: object) -> str:
    """Other people's text with nothing left in it that a terminal would act on."""
    written = str(text)
    return written if written.isprintable() else written.translate(_CONTROLS)


def say(text: str) -> None:
    print(plain(text))


def note(text: str, end: str = "\n") -> None:
    print(plain(text), end=end, file=sys.stderr, flush=True)


def confirm(question: str) -> None:
    note(f"{question} [y/N]", end=" ")
    answer = sys.stdin.readline()
    if not sys.stdin.isatty():
        note("")
    if answer.strip().lower() not in ("y", "yes"):
        raise LabError("Nothing was changed. Answer y, or add --yes.")


def print_json(value: object) -> None:
    _write_json(msgspec.json.format(msgspec.json.encode(value)), b"\n")


def _write_json(encoded: bytes, end: bytes) -> None:
    """Outside a UTF-8 locale it is pure ASCII, with JSON's own escapes, which any reader decodes rightly."""
    if not encoded.isascii() and sys.stdout.encoding.lower() != "utf-8":
        import json

        encoded = re.sub(r"[^\x00-\x7f]+", lambda match: json.dumps(match[0])[1:-1], encoded.decode()).encode()
    sys.stdout.flush()
    sys.stdout.buffer.writelines([encoded, end])
    sys.stdout.flush()


def print_json_array(items: Sequence[object]) -> None:
    """A long one is not indented, which would take longer than fetching it."""
    if len(items) <= _MOST_DRAWN_ROWS:
        print_json(items)
        return
    _write_json(b"[", b"")
    for start in range(0, len(items), _JSON_BATCH):
        batch = msgspec.json.encode(items[start : start + _JSON_BATCH])
        _write_json(batch[1:-1], b"," if start + _JSON_BATCH < len(items) else b"]\n")


def emit(value: T, as_json: bool, view: Callable[[T], None]) -> None:
    (print_json if as_json else view)(value)


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    rows = [(name, value) for name, value in fields if value not in (None, "")]
    width = max(len(name) for name, _ in rows)
    for name, value in rows:
        say(f"{name:<{width}}  {value}".replace("\n", "\n" + " " * (width + 2)))


def print_table(
    headers: Sequence[str], rows: Sequence[Sequence[object]], if_empty: str, minor: Sequence[str] = ()
) -> None:
    """Columns with nothing in them are left out. In a narrow terminal, the `minor` ones go below their row, in turn."""
    if not rows:
        say(if_empty)
        return
    columns = [(header, *cells) for header, *cells in zip(headers, *rows, strict=True)]
    used = [index for index, column in enumerate(columns) if not {None, ""}.issuperset(column[1:])]
    if len(rows) > _MOST_DRAWN_ROWS or not sys.stdout.isatty():
        print("\n".join(_lines([columns[index] for index in used])))
        return
    if minor and _print_in_two_tiers([columns[index] for index in used], minor):
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index in used:
        table.add_column(headers[index], overflow="fold", no_wrap=index == 0)
    for row in rows:
        table.add_row(*(Text(plain("" if row[index] is None else row[index])) for index in used))
    Console().print(table)


def _print_in_two_tiers(columns: list[tuple[object, ...]], minor: Sequence[str]) -> bool:
    """False, with nothing printed, if every column fits."""
    width = shutil.get_terminal_size().columns
    above = columns
    for header in minor:
        if max(map(len, _lines(above))) > width:
            above = [column for column in above if column[0] != header]
    below = [column for column in columns if column not in above]
    for number, line in enumerate(_lines(above) if below else ()):
        print(line)
        details = "; ".join(f"{column[0]} {column[number]}" for column in below if number and column[number])
        for wrapped in textwrap.wrap(plain(details), width - 4, break_on_hyphens=False):
            print(f"    {wrapped}")
    return bool(below)


def _lines(columns: list[tuple[object, ...]]) -> list[str]:
    """A line for each row, with nothing wrapped. Each column starts with its header."""
    padded = []
    for column in columns:
        # Most columns hold only a few different values.
        texts = {cell: "" if cell is None else " ".join(plain(cell).split()) for cell in set(column)}
        width = min(_WIDEST_COLUMN, max(map(len, texts.values())))
        texts = {cell: text.ljust(width) for cell, text in texts.items()}
        padded.append(map(texts.__getitem__, column))
    return list(map(str.rstrip, map("  ".join, zip(*padded, strict=True))))
