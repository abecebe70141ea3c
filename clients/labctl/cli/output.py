"""Prints text, JSON and tables."""

import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import msgspec

from labd.errors import LabError

T = TypeVar("T")
# Indenting a longer list would take more time than fetching it.
_MOST_INDENTED_ITEMS = 100
_CONTROLS = {code: "\ufffd" for code in (*range(32), *range(127, 160)) if code not in (9, 10)}


def escape_what_cannot_be_printed() -> None:
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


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
    reply = sys.stdin.readline()
    if not sys.stdin.isatty():
        note("")
    if reply.strip().lower() not in ("y", "yes"):
        raise LabError("Nothing was changed. Answer y, or add --yes.")


def print_json(value: object) -> None:
    """Print one JSON value, in UTF-8 whatever the locale."""
    encoded = msgspec.json.encode(value)
    is_long = isinstance(value, list) and len(value) > _MOST_INDENTED_ITEMS
    sys.stdout.flush()
    sys.stdout.buffer.writelines([encoded if is_long else msgspec.json.format(encoded), b"\n"])
    sys.stdout.flush()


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
    """Print the columns that hold anything. At a narrow terminal, the `minor` ones go below their row, in turn."""
    # Imported here because scripts that poll with --json should not wait for it.
    from tabulate import tabulate

    if not rows:
        say(if_empty)
        return
    cells = (["" if cell is None else " ".join(plain(cell).split()) for cell in row] for row in rows)
    columns = {header: column for header, *column in zip(headers, *cells, strict=True) if any(column)}
    below: dict[str, list[str]] = {}
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for header in (*filter(columns.__contains__, minor), None):
        lines = tabulate(columns, "keys", "plain", disable_numparse=True).splitlines()
        if header is None or max(map(len, lines)) <= width:
            break
        below = {header: columns.pop(header)} | below
    print(lines[0])
    for index, line in enumerate(lines[1:]):
        print(line)
        if details := "; ".join(f"{header} {column[index]}" for header, column in below.items() if column[index]):
            print(
                textwrap.fill(details, width, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
            )
