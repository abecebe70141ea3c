"""Finds many takes and their knob values: in a CSV file, or in the names of a folder's files."""

import mmap
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from pathlib import Path

from labctl.spreadsheets import as_number, read_table, spelled_as
from labd.errors import LabError, suggest
from labd.protocol.requests import Knobs

_AUDIO = (".wav", ".flac", ".aif", ".aiff", ".aifc", ".w64", ".rf64", ".caf", ".ogg", ".opus", ".mp3")
_DRY_WORDS = {"dry", "input", "in", "di", "stimulus"}
_WET_WORDS = {"wet", "output", "out"}
_NOT_KNOBS = ("input", "dry", "output", "wet", "name", "notes", "tags")
_SETTING = re.compile(r"([A-Za-z]+)(?:=(-?\d+(?:[.,]\d+)?|[A-Za-z]+)|[_ -]?(\d+(?:[.,]\d+)?))(?![A-Za-z\d])")
_COUNTERS = {"take", "track", "audio", "clip", *_WET_WORDS}
_USUAL_KNOBS = {
    "attack", "bass", "blend", "boost", "depth", "dist", "distortion", "drive", "filter", "fuzz", "gain", "level",
    "master", "mid", "middle", "mix", "presence", "rate", "ratio", "release", "speed", "sustain", "tone", "treble",
    "vol", "volume",
}  # fmt: skip
_SAMPLED_BYTES = 2048

DeclaredKnobs = dict[str, list[str]]
"""The knobs that the inventory gives the device, each with its named positions."""


@dataclass
class TakeFiles:
    dry: Path
    wet: Path
    knobs: Knobs
    notes: str = ""
    tags: list[str] = field(default_factory=list)


def find_takes(
    source: Path, device: str, dry: Path | None, declared: DeclaredKnobs, tell: Callable[[str], None] = print
) -> list[TakeFiles]:
    """`dry` serves every take that names no input of its own. A folder's CSV file counts before its files' names.

    `tell` hears of the files that are left out.
    """
    if source.suffix.lower() in _AUDIO and not source.is_dir():
        raise LabError(f"{source} is one recording. Give it as --output, and what went into the device as --input.")
    tables = [source]
    if source.is_dir():
        tables = [path for path in _visible_files(source, (".csv",)) if read_table(path, ("output", "wet")) is not None]
    if len(tables) > 1:
        raise LabError(f"{source} has several tables of takes. Name one, such as {tables[0]}.")
    takes = (
        _from_table(tables[0], device, dry, declared) if tables else _from_names(source, device, dry, declared, tell)
    )
    if not takes:
        raise LabError(f"{source} holds no takes. Give a folder of recordings, or a CSV file with a row for each.")
    return takes


def selected(takes: list[TakeFiles], skipped: list[str], makeup: list[str]) -> list[TakeFiles]:
    """Leave out the takes whose wet files match a `skipped` pattern, and forget the `makeup` knobs.

    A knob that only made up for another's level is no control of its own. Its effect stays in the other one.
    """
    for pattern in skipped:
        wanted = Path(pattern).name.lower()
        kept = [one for one in takes if not any(fnmatch(name.lower(), wanted) for name in (one.wet.name, one.wet.stem))]
        if len(kept) == len(takes):
            raise LabError(f"No take is called {pattern}. {suggest(pattern, [one.wet.name for one in takes])}")
        if not (takes := kept):
            raise LabError(f"Skipping {pattern} leaves no takes. Skip fewer.")
    known = {name for take in takes for name in take.knobs}
    dropped = {spelled_as(name, known) for name in makeup}
    for name in dropped - known:
        raise LabError(f"The takes have no knob '{name}'. {suggest(name, known)}")
    return [replace(one, knobs={name: at for name, at in one.knobs.items() if name not in dropped}) for one in takes]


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
                    tags=[
                        *filter(None, ["_".join(row.get("name", "").replace(",", " ").split())]),
                        *row.get("tags", "").replace(",", " ").split(),
                    ],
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


def _from_names(
    folder: Path, device: str, dry: Path | None, declared: DeclaredKnobs, tell: Callable[[str], None]
) -> list[TakeFiles]:
    every_file = _visible_files(folder, _AUDIO)
    copies = {path: original for path in every_file if (original := _original_by_name(path, every_file))}
    files = [path for path in every_file if path not in copies]
    given = [path for path in files if dry and path.samefile(dry)]
    dry_files = _dry_files(files, is_given=dry is not None) + given
    names = {
        wet: re.sub(rf"(?i)(?<![a-z]){re.escape(device)}(?![a-z\d])", "", wet.stem)
        for wet in files
        if wet not in dry_files
    }
    ignored = set() if declared else _model_numbers(list(names.values()))
    takes: list[TakeFiles] = []
    for wet, name in names.items():
        knobs = _knobs(_settings_in(name, declared, ignored), declared)
        if original := next((one.wet for one in takes if one.knobs == knobs and _share_audio(one.wet, wet)), None):
            copies[wet] = original
        else:
            takes.append(TakeFiles(dry or _dry_for(wet, dry_files), wet, knobs))
    if copies:
        copy, original = next(iter(copies.items()))
        tell(
            f"Left out {len(copies)} of the files as copies of others, such as {copy.name} of {original.name}. "
            "To import those too, list the takes in a CSV file."
        )
    return takes


def _original_by_name(path: Path, files: list[Path]) -> Path | None:
    """take.wav for take.padded.wav, and for take.mp3. `_AUDIO` lists the lossless formats first."""
    stem, _, ending = path.stem.rpartition(".")
    is_variant = ending.isalpha() and ending.lower() not in _DRY_WORDS | _WET_WORDS
    originals = [other for other in files if other.stem == path.stem or (is_variant and other.stem == stem)]
    first = min(originals, key=lambda other: (len(other.stem), _AUDIO.index(other.suffix.lower())))
    return None if first == path else first


def _share_audio(first: Path, second: Path) -> bool:
    """Return whether the bytes in the middle of one are in the other too, as in a copy that was padded or trimmed."""
    if min(first.stat().st_size, second.stat().st_size) < 4 * _SAMPLED_BYTES:
        return False
    with first.open("rb") as ours, second.open("rb") as theirs:
        ours.seek(first.stat().st_size // 2)
        sample = ours.read(_SAMPLED_BYTES)
        with mmap.mmap(theirs.fileno(), 0, access=mmap.ACCESS_READ) as content:
            # Silence is in every file.
            return len(set(sample)) > 64 and content.find(sample) >= 0


def _dry_files(files: list[Path], is_given: bool) -> list[Path]:
    """Return the dry files, going by the plainest word that any file has. Beside a DI.wav, "high input" is not dry."""

    def is_input(path: Path) -> bool:
        return "input" in _words(path) and "input=" not in path.stem.lower()

    def is_in(path: Path) -> bool:
        words = _words(path)
        as_out = ["out" if word == "in" else word for word in words]
        return words == ["in"] or ("in" in words and any(set(as_out) <= set(_words(other)) for other in files))

    plain = [path for path in files if {"dry", "di", "stimulus"}.intersection(_words(path))]
    if plain or is_given:
        return plain + [path for path in files if _words(path) in (["input"], ["in"])]
    return list(filter(is_input, files)) or list(filter(is_in, files))


def _model_numbers(names: list[str]) -> set[str]:
    """Return the words that only look like knobs, as TS9 and JCM800 do: unusual ones whose number never changes."""
    numbers: dict[str, set[str]] = {}
    for name in names:
        for word, _, number in _SETTING.findall(name):
            numbers.setdefault(word.lower(), set()).add(number)
    # In B2_M5, an initial that stays is a knob like the one that moves.
    has_initials = any(len(word) == 1 and len(own) > 1 for word, own in numbers.items())
    staying = {word for word, own in numbers.items() if len(own) == 1 and not (has_initials and len(word) == 1)}
    return staying - _USUAL_KNOBS


def _dry_for(wet: Path, dry_files: list[Path]) -> Path:
    """Return the only dry file, or else the one that shares the longest run of words with the wet file's name."""

    def rest(path: Path) -> str:
        return f" {' '.join(word for word in _words(path) if word not in _DRY_WORDS | _WET_WORDS)} "

    fitting = [path for path in dry_files if rest(path) in rest(wet) or len(dry_files) == 1]
    longest = [path for path in fitting if len(rest(path)) == max(map(len, map(rest, fitting)))]
    if len(longest) != 1:
        among = ", ".join(path.name for path in dry_files[:4])
        raise LabError(
            f"Nothing tells which dry file belongs to {wet.name}{f', of {among}' if among else ''}. "
            "Give it with --input, or list the takes in a CSV file with columns for input, output and each knob."
        )
    return longest[0]


def _settings_in(name: str, declared: DeclaredKnobs, ignored: set[str]) -> dict[str, str]:
    """Read knob values from "drive=0.7", "gain5" or "B2_M5". The start of a declared knob's name stands for it."""
    settings = {}
    for word, stated, number in _SETTING.findall(name):
        meant = [knob for knob in declared if knob.lower().startswith(word.lower())]
        exact = [knob for knob in meant if knob.lower() == word.lower()]
        if exact or len(meant) == 1:
            settings[(exact or meant)[0]] = stated or number
        elif stated or not (declared or word.lower() in _COUNTERS | ignored):
            settings[word.lower()] = stated or number
    return settings
