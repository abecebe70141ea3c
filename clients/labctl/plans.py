"""Reads a plan: a TOML file, or a spreadsheet's CSV with a row for each setting."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import msgspec

from labd.protocol.errors import LabError, suggest
from labd.protocol.requests import KnobValue, Sweep
from labd.protocol.text import read_text, read_toml
from labd.protocol.times import parse_time

_KEYS = ("device", "job", "model", "budget_s", "priority", "at", "notes", "tags")
# At the top of a file, these are for the jobs that fit a model.
_FIT_KEYS = ("model", "budget_s")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

Known = dict[str, dict[str, dict[str, Any]]]
"""Each device's knobs, as the daemon describes them."""


def read_plan(path: Path, known: Known) -> list[Sweep]:
    rows = _toml_rows(path) if path.suffix.lower() == ".toml" else _csv_rows(path)
    if not rows:
        raise LabError(f"{path} plans nothing. Add a row, or a [[jobs]] table, for each setting.")
    sweeps = []
    for place, row in rows.items():
        try:
            sweeps.append(_sweep(row, known))
        except (LabError, msgspec.ValidationError) as error:
            raise LabError(f"{path}: {place}: {error}") from None
    return sweeps


def _toml_rows(path: Path) -> dict[str, dict[str, Any]]:
    table = {key.lower(): value for key, value in read_toml(path).items()}
    entries = table.pop("jobs", [])
    if table.pop("format_version", 1) != 1:
        raise LabError(f"{path} comes from a newer labd. Upgrade labd.")
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise LabError(f"{path}: write each job as a [[jobs]] table.")
    rows = {}
    for number, entry in enumerate(entries, start=1):
        own = {key.lower(): value for key, value in entry.items()}
        fits = str((table | own).get("job", "run")).lower() == "run"
        row = {key: value for key, value in table.items() if fits or key not in _FIT_KEYS} | own
        for key in row.keys() - {*_KEYS, "knobs", "sweep"}:
            raise LabError(f"{path}: job {number}: unknown key '{key}'. {suggest(key, [*_KEYS, 'knobs', 'sweep'])}")
        rows[f"job {number}"] = row
    return rows


def _csv_rows(path: Path) -> dict[str, dict[str, Any]]:
    """The header is the first row with a `device` cell. Other columns than `_KEYS` are knobs."""
    text = read_text(path)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise LabError(f"{path}: line {reader.line_num} is not CSV ({error}). Save it again as CSV.") from None
        for index, (_, header) in enumerate(lines):
            if "device" in (names := [cell.lower() for cell in header]):
                body = [(line, row) for line, row in lines[index + 1 :] if any(row) and not row[0].startswith("#")]
                return {f"line {line}": _csv_row(names, row, f"{path}: line {line}") for line, row in body}
    raise LabError(f"{path} has no header. Give it a row like device,drive,tone, or name a TOML plan *.toml.")


def _csv_row(names: list[str], cells: list[str], place: str) -> dict[str, Any]:
    row: dict[str, Any] = {"knobs": {}}
    for index, cell in enumerate(cells):
        name = names[index] if index < len(names) else ""
        if cell and (not name or names.count(name) > 1):
            raise LabError(f"{place}: '{cell}' is under no heading, or a doubled one. Quote any decimal commas.")
        if cell:
            (row if name in _KEYS else row["knobs"])[name] = cell
    return row


def _spelled_as(name: object, choices: Any) -> str:
    """The inventory's spelling of a name that may be in another letter case."""
    return (
        str(name)
        if name in choices
        else {choice.lower(): choice for choice in choices}.get(str(name).lower(), str(name))
    )


def _number(value: Any) -> Any:
    if not isinstance(value, str) or not _NUMBER.fullmatch(text := value.replace("\u2212", "-")):
        return value
    if _GROUPED.fullmatch(text):
        raise LabError(f"'{value}' could be {text.replace(',', '')} or {text.replace(',', '.')}. Write one of those.")
    return float(text.replace(",", "."))


def _tags(written: Any) -> Any:
    return written.replace(",", " ").split() if isinstance(written, str) else written


def _sweep(row: dict[str, Any], known: Known) -> Sweep:
    device = _spelled_as(row.get("device", ""), known)
    knobs = known.get(device, {})
    if device and device not in known:
        raise LabError(f"no device '{device}'. {suggest(device, known)}")

    def setting(written: str, value: Any) -> tuple[str, KnobValue]:
        if not device:
            raise LabError(f"{written} is set, but no device is named. Name one, or delete the row.")
        if (name := _spelled_as(written, knobs)) not in knobs:
            raise LabError(f"'{device}' has no knob '{written}'. {suggest(written, knobs)} Free text goes in `notes`.")
        knob = knobs[name]
        if knob["positions"]:
            return name, _spelled_as(value, knob["positions"])
        if not isinstance(number := _number(value), int | float) or not knob["min"] <= number <= knob["max"]:
            raise LabError(f"{name}={value} is out of range. Give a number from {knob['min']:g} to {knob['max']:g}.")
        return name, number

    for key in ("budget_s", "priority"):
        if not isinstance(_number(row.get(key, 0)), int | float):
            raise LabError(f"{key}={row[key]} is not a number. Write it with no unit.")
    fixed, swept = msgspec.convert(
        [row.get("knobs", {}), row.get("sweep", {})], tuple[dict[str, Any], dict[str, list[Any]]]
    )
    given = {
        "device": device,
        "knobs": dict(setting(name, value) for name, value in fixed.items()),
        "model": str(row.get("model", "")).lower(),
        "budget_s": _number(row.get("budget_s")),
        "priority": _number(row.get("priority")),
        "notes": str(row.get("notes", "")),
        "tags": _tags(row.get("tags", [])),
        "at": row.get("at") and parse_time(str(row["at"])),
    }
    request = {"kind": str(row.get("job", "run")).lower(), **{key: value for key, value in given.items() if value}}
    values = {_spelled_as(name, knobs): [setting(name, value)[1] for value in items] for name, items in swept.items()}
    return msgspec.convert({"request": request, "values": values}, Sweep, strict=False)
