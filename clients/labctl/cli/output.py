"""Printing. rich loads only when a table is drawn, which keeps the other commands quick."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import msgspec

T = TypeVar("T")
_CONTROLS = {code: "\ufffd" for code in (*range(32), *range(127, 160)) if code not in (9, 10)}


def plain(text: object) -> str:
    """Other people's text with nothing left in it that a terminal would act on."""
    return str(text).translate(_CONTROLS)


def say(text: str) -> None:
    print(plain(text))


def note(text: str, end: str = "\n") -> None:
    print(plain(text), end=end, file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(value)).decode(), flush=True)


def emit(value: T, as_json: bool, view: Callable[[T], None]) -> None:
    (print_json if as_json else view)(value)


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    rows = [(name, value) for name, value in fields if value not in (None, "")]
    width = max(len(name) for name, _ in rows)
    for name, value in rows:
        say(f"{name:<{width}}  {value}".replace("\n", "\n" + " " * (width + 2)))


def print_table(headers: Sequence[str], rows: Sequence[Sequence[object]], if_empty: str) -> None:
    """Columns with nothing in them are left out."""
    if not rows:
        say(if_empty)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    used = [index for index in range(len(headers)) if any(row[index] not in (None, "") for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index in used:
        table.add_column(headers[index], overflow="fold", no_wrap=index == 0)
    for row in rows:
        table.add_row(*(Text(plain("" if row[index] is None else row[index])) for index in used))
    Console(width=None if sys.stdout.isatty() else 240).print(table)
