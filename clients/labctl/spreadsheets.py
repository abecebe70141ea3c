"""Reads a table as a spreadsheet saves it, in any country."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from labd.errors import LabError
from labd.protocol.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_table(path: Path, known_headings: Iterable[str]) -> dict[int, dict[str, str]] | None:
    """Return each row's filled cells by their heading in lower case, by line number.

    The header is the first row with one of `known_headings`. None if there is no such row.
    """
    text = read_text(path)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise LabError(f"{path}: line {reader.line_num} is not CSV ({error}). Save it again as CSV.") from None
        for index, (_, header) in enumerate(lines):
            names = [cell.lower() for cell in header]
            if any(heading in names for heading in known_headings):
                body = [(line, row) for line, row in lines[index + 1 :] if any(row) and not row[0].startswith("#")]
                return {line: _by_heading(names, row, f"{path}: line {line}") for line, row in body}
    return None


def _by_heading(names: list[str], cells: list[str], place: str) -> dict[str, str]:
    row = {}
    for index, cell in enumerate(cells):
        name = names[index] if index < len(names) else ""
        if cell and (not name or names.count(name) > 1):
            raise LabError(f"{place}: '{cell}' is under no heading, or a doubled one. Quote any decimal commas.")
        if cell:
            row[name] = cell
    return row


def spelled_as(name: object, choices: Any) -> str:
    """Return the inventory's spelling of a name that may be in another letter case."""
    return (
        str(name)
        if name in choices
        else {choice.lower(): choice for choice in choices}.get(str(name).lower(), str(name))
    )


def as_number(value: Any) -> Any:
    """Return a float if the text is one, with a decimal point or comma. Anything else stays as it is."""
    if not isinstance(value, str) or not _NUMBER.fullmatch(text := value.replace("\u2212", "-")):
        return value
    if _GROUPED.fullmatch(text):
        raise LabError(f"'{value}' could be {text.replace(',', '')} or {text.replace(',', '.')}. Write one of those.")
    return float(text.replace(",", "."))
