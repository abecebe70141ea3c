"""Reads a plan: a TOML file, or a spreadsheet's CSV with a row for each setting."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from labctl.spreadsheets import as_number, read_table, spelled_as
from labd.errors import LabError, suggest
from labd.protocol import limits
from labd.protocol.bundles import parse_target
from labd.protocol.formats import file_stem
from labd.protocol.requests import KnobValue, Measure, Pack, Run, Sweep
from labd.protocol.text import read_toml
from labd.protocol.times import parse_time

_KEYS = ("device", "job", "model", "target_esr", "budget_s", "priority", "at", "notes", "tags")
_PRODUCT_KEYS = ("join", "export", "pack")
_TOML_KEYS = ("knobs", "sweep", "rig", *_PRODUCT_KEYS)
# At the top of a file, these are for the jobs that fit a model.
_FIT_KEYS = ("model", "target_esr", "budget_s")

Known = dict[str, dict[str, dict[str, Any]]]
"""Each device's knobs, as the daemon describes them."""


@dataclass
class PlannedJob:
    """A job of the plan, and what is to be made of it: a model with knobs, and packs by the folders they go to."""

    sweep: Sweep
    joins: bool = False
    packs: dict[Path, Pack] = field(default_factory=dict)


def read_plan(path: Path, known: Known) -> list[PlannedJob]:
    rows = _toml_rows(path) if path.suffix.lower() == ".toml" else _csv_rows(path)
    if not rows:
        raise LabError(f"{path} plans nothing. Add a row, or a [[jobs]] table, for each setting.")
    planned = []
    for place, row in rows.items():
        try:
            planned.append(_with_products(_sweep(row, known), row, path.parent))
        except (LabError, msgspec.ValidationError) as error:
            raise LabError(f"{path}: {place}: {error}") from None
    folders = [folder.resolve() for one in planned for folder in one.packs]
    if len(set(folders)) < len(folders):
        raise LabError(f"{path}: two jobs write to {max(folders, key=folders.count)}. Give each its own `out`.")
    return planned


def _with_products(sweep: Sweep, row: dict[str, Any], folder: Path) -> PlannedJob:
    """`pack` and `export` are true or a list of formats, or else a table of `out` and a pack's options."""
    request = sweep.request
    joins = msgspec.convert(row.get("join", False), bool)
    wanted = {key: row[key] for key in ("pack", "export") if row.get(key, False) is not False}
    if not (joins or wanted):
        return PlannedJob(sweep)
    if not isinstance(request, Run | Measure):
        raise LabError("only a run or a measurement can be joined, exported or packed.")
    if joins and not 0 < len(sweep.values) <= limits.JOINED_KNOBS:
        raise LabError(f"`join` needs a `sweep` of 1 to {limits.JOINED_KNOBS} knobs.")
    # A pack has the plugin with knobs unless the plan says otherwise.
    joins |= "pack" in wanted and "join" not in row and 0 < len(sweep.values) <= limits.JOINED_KNOBS
    if isinstance(request, Measure) and not joins:
        raise LabError('a measurement has no model to export. Add `join = true`, or use job = "run".')
    packs = {}
    for key, given in wanted.items():
        options = {"formats": [given] if isinstance(given, str) else given} if isinstance(given, str | list) else given
        options = msgspec.convert({} if options is True else options, dict[str, Any])
        out = folder / Path(str(options.pop("out", f"{file_stem(request.device)}-{key}"))).expanduser()
        plain = {"with_page": False, "loudness_dbfs": None} if key == "export" else {}
        packs[out] = pack = msgspec.convert(plain | options | {"sources": ["-"]}, Pack)
        pack.targets = [parse_target(one) for one in pack.targets or [""]]
    return PlannedJob(sweep, joins, packs)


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
        kind = str((table | own).get("job", "run")).lower()
        unused = _FIT_KEYS * (kind != "run") + _PRODUCT_KEYS * (kind not in ("run", "measure"))
        row = {key: value for key, value in table.items() if key not in unused} | own
        for key in row.keys() - {*_KEYS, *_TOML_KEYS}:
            raise LabError(f"{path}: job {number}: unknown key '{key}'. {suggest(key, [*_KEYS, *_TOML_KEYS])}")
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
        "rig": str(row.get("rig", "")),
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
