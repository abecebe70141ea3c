"""Reads a plan: a TOML file, or a spreadsheet's CSV with a row for each setting."""

from pathlib import Path
from typing import Any

import msgspec

from labctl.spreadsheets import as_number, read_table, spelled_as
from labd.errors import LabError, suggest
from labd.protocol.requests import KnobValue, Sweep
from labd.protocol.text import read_toml
from labd.protocol.times import parse_time

_KEYS = ("device", "job", "model", "target_esr", "budget_s", "priority", "at", "notes", "tags")
# At the top of a file, these are for the jobs that fit a model.
_FIT_KEYS = ("model", "target_esr", "budget_s")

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
    """Other columns than `_KEYS` are knobs."""
    if (table := read_table(path, ["device"])) is None:
        raise LabError(f"{path} has no header. Give it a row like device,drive,tone, or name a TOML plan *.toml.")
    return {
        f"line {line}": {key: cell for key, cell in row.items() if key in _KEYS}
        | {"knobs": {name: cell for name, cell in row.items() if name not in _KEYS}}
        for line, row in table.items()
    }


def _tags(written: Any) -> Any:
    return written.replace(",", " ").split() if isinstance(written, str) else written


def _sweep(row: dict[str, Any], known: Known) -> Sweep:
    device = spelled_as(row.get("device", ""), known)
    knobs = known.get(device, {})
    if device and device not in known:
        raise LabError(f"no device '{device}'. {suggest(device, known)}")

    def setting(written: str, value: Any) -> tuple[str, KnobValue]:
        if not device:
            raise LabError(f"{written} is set, but no device is named. Name one, or delete the row.")
        if (name := spelled_as(written, knobs)) not in knobs:
            raise LabError(f"'{device}' has no knob '{written}'. {suggest(written, knobs)} Free text goes in `notes`.")
        knob = knobs[name]
        if knob["positions"]:
            return name, spelled_as(value, knob["positions"])
        if not isinstance(number := as_number(value), int | float) or not knob["min"] <= number <= knob["max"]:
            raise LabError(f"{name}={value} is out of range. Give a number from {knob['min']:g} to {knob['max']:g}.")
        return name, number

    for key in ("target_esr", "budget_s", "priority"):
        if not isinstance(as_number(row.get(key, 0)), int | float):
            raise LabError(f"{key}={row[key]} is not a number. Write it with no unit.")
    fixed, swept = msgspec.convert(
        [row.get("knobs", {}), row.get("sweep", {})], tuple[dict[str, Any], dict[str, list[Any]]]
    )
    given = {
        "device": device,
        "knobs": dict(setting(name, value) for name, value in fixed.items()),
        "model": str(row.get("model", "")).lower(),
        "target_esr": as_number(row.get("target_esr")),
        "budget_s": as_number(row.get("budget_s")),
        "priority": as_number(row.get("priority")),
        "notes": str(row.get("notes", "")),
        "tags": _tags(row.get("tags", [])),
        "at": row.get("at") and parse_time(str(row["at"])),
    }
    request = {"kind": str(row.get("job", "run")).lower(), **{key: value for key, value in given.items() if value}}
    if request["kind"] == "import":
        raise LabError("a plan does not import. Use `labctl import DEVICE FILE` for a table of takes.")
    values = {spelled_as(name, knobs): [setting(name, value)[1] for value in items] for name, items in swept.items()}
    return msgspec.convert({"request": request, "values": values}, Sweep, strict=False)
