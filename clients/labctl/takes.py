"""Finds many takes and their knob values: in a CSV file, or in the names of a folder's files."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from labctl.spreadsheets import as_number, read_table, spelled_as
from labd.protocol.errors import LabError
from labd.protocol.requests import Knobs

_AUDIO = (".wav", ".flac", ".aif", ".aiff", ".aifc", ".w64", ".rf64", ".caf", ".ogg", ".opus", ".mp3")
_DRY_WORDS = {"dry", "input", "in", "di", "stimulus"}
_WET_WORDS = {"wet", "output", "out"}
_NOT_KNOBS = ("input", "dry", "output", "wet", "notes", "tags")
_SETTING = re.compile(r"([A-Za-z]+)(?:=(-?\d+(?:[.,]\d+)?|[A-Za-z]+)|[_ -]?(\d+(?:[.,]\d+)?))(?![A-Za-z\d])")
_COUNTERS = {"take", "track", "audio", "clip", *_WET_WORDS}

DeclaredKnobs = dict[str, list[str]]
"""The knobs that the inventory gives the device, each with its named positions."""


@dataclass
class TakeFiles:
    dry: Path
    wet: Path
    knobs: Knobs
    notes: str = ""
    tags: list[str] = field(default_factory=list)


def find_takes(source: Path, device: str, dry: Path | None, declared: DeclaredKnobs) -> list[TakeFiles]:
    """`dry` serves every take that names no input of its own. A folder's CSV file counts before its files' names."""
    if source.suffix.lower() in _AUDIO and not source.is_dir():
        raise LabError(f"{source} is one recording. Give it as --output, and what went into the device as --input.")
    tables = [source]
    if source.is_dir():
        tables = [path for path in _visible_files(source, (".csv",)) if read_table(path, ("output", "wet")) is not None]
    if len(tables) > 1:
        raise LabError(f"{source} has several tables of takes. Name one, such as {tables[0]}.")
    takes = _from_table(tables[0], device, dry, declared) if tables else _from_names(source, device, dry, declared)
    if not takes:
        raise LabError(f"{source} holds no takes. Give a folder of recordings, or a CSV file with a row for each.")
    return takes


def _visible_files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    paths = sorted(folder.iterdir())
    return [path for path in paths if path.suffix.lower() in suffixes and path.is_file() and path.name[0] not in ".~"]


def _knobs(written: dict[str, str], declared: DeclaredKnobs) -> Knobs:
    knobs: Knobs = {}
    for heading, cell in written.items():
        name = spelled_as(heading.replace(" ", "_"), declared)
        knobs[name] = spelled_as(cell, declared[name]) if declared.get(name) else as_number(cell)
    return knobs


def _from_table(path: Path, device: str, dry: Path | None, declared: DeclaredKnobs) -> list[TakeFiles]:
    if (table := read_table(path, ("output", "wet"))) is None:
        raise LabError(f"{path} has no header. Give it a row like input,output,drive,tone.")
    takes = []
    for line, row in table.items():
        try:
            if row.pop("device", device).lower() != device.lower():
                raise LabError(f"it is of another device than {device}. Give each device a table of its own.")
            takes.append(
                TakeFiles(
                    dry=_named_file(path.parent, row.get("input") or row.get("dry"), dry, "input"),
                    wet=_named_file(path.parent, row.get("output") or row.get("wet"), None, "output"),
                    knobs=_knobs({name: cell for name, cell in row.items() if name not in _NOT_KNOBS}, declared),
                    notes=row.get("notes", ""),
                    tags=row.get("tags", "").replace(",", " ").split(),
                )
            )
        except LabError as error:
            raise LabError(f"{path}: line {line}: {error}") from None
    return takes


def _named_file(folder: Path, name: str | None, default: Path | None, side: str) -> Path:
    if not name:
        if default is None:
            raise LabError(
                f"it names no {side} file. Fill in the {side} column{', or give --input' * (side == 'input')}."
            )
        return default
    # The table may come from Windows, where folders end in a backslash and letter case does not matter.
    path = folder / name.replace("\\", "/")
    if not path.is_file() and path.parent.is_dir():
        path = path.with_name(spelled_as(path.name, [other.name for other in path.parent.iterdir()]))
    if not path.is_file():
        raise LabError(f"{path} does not exist. Give its path from the table's folder.")
    return path


def _words(path: Path) -> list[str]:
    return re.findall(r"[^\W_]+", path.stem.lower())


def _from_names(folder: Path, device: str, dry: Path | None, declared: DeclaredKnobs) -> list[TakeFiles]:
    files = _visible_files(folder, _AUDIO)
    dry_files = [path for path in files if _DRY_WORDS.intersection(_words(path)) or (dry and path.samefile(dry))]
    takes = []
    for wet in (path for path in files if path not in dry_files):
        own_dry = dry or _dry_for(wet, dry_files)
        name = re.sub(rf"(?i)(?<![a-z]){re.escape(device)}(?![a-z\d])", "", wet.stem)
        takes.append(TakeFiles(own_dry, wet, _knobs(_settings_in(name, declared), declared)))
    return takes


def _dry_for(wet: Path, dry_files: list[Path]) -> Path:
    """The only one, or else the one with the most other words, where they all occur in a row in the wet file's name."""

    def rest(path: Path) -> str:
        return f" {' '.join(word for word in _words(path) if word not in _DRY_WORDS | _WET_WORDS)} "

    fitting = [path for path in dry_files if rest(path) in rest(wet) or len(dry_files) == 1]
    longest = [path for path in fitting if len(rest(path)) == max(map(len, map(rest, fitting)))]
    if len(longest) != 1:
        raise LabError(
            f"Nothing tells which dry file belongs to {wet.name}, of {', '.join(path.name for path in dry_files[:4])}. "
            "Give it with --input, or list the takes in a CSV file with columns for input, output and each knob."
        )
    return longest[0]


def _settings_in(name: str, declared: DeclaredKnobs) -> dict[str, str]:
    """From "drive=0.7", "gain5" or "B2_M5". With knobs declared, the start of one's name stands for it."""
    settings = {}
    for word, stated, number in _SETTING.findall(name):
        meant = [knob for knob in declared if knob.lower().startswith(word.lower())]
        exact = [knob for knob in meant if knob.lower() == word.lower()]
        if exact or len(meant) == 1:
            settings[(exact or meant)[0]] = stated or number
        elif stated or not (declared or word.lower() in _COUNTERS):
            settings[word.lower()] = stated or number
    return settings
