"""Reads a netlist and the files that it includes, as one list of cards."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from labd.errors import LabError, printable
from labd.protocol.text import read_text

_INCLUDE = re.compile(r"""\.(inc\w*|lib)\s+(?:"([^"]+)"|'([^']+)'|(.+?))(?:(?<=["'])\s+(\S+))?$""", re.IGNORECASE)
_COMMENT = re.compile(r"""("[^"]*")|(?:;|\s\$\s|\s//).*""")
_PART = re.compile(
    r"\.\w|[RCLVI]\S*\s+\S+\s+\S+\s+(dc\s+)?[-+]?[\d{.]|[A-Z]\S*\d\S*(\s+\S+){3,}$|[DQJMX]\S*(\s+\S+){2,4}\s+\w+\d\w*$",
    re.IGNORECASE,
)
# LTspice names its own libraries in every netlist, whether or not a part comes from them.
_LTSPICE_LIBRARY = re.compile(r"standard\.(dio|bjt|jft|mos|cap|ind|res|bead)", re.IGNORECASE)
_SPELLINGS = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u00a7": "_", "\u00a0": " ", "\u2212": "-", "\x1a": " "})


@dataclass(frozen=True)
class Card:
    """One statement, with its continuation lines joined, and where it starts."""

    text: str
    file: str
    line: int

    @property
    def keyword(self) -> str:
        """Return the card's first word in lower case: a part's name, or a directive with its dot."""
        return self.text.split(maxsplit=1)[0].lower()

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


def read_cards(path: Path) -> list[Card]:
    cards = _cards_of(path)
    # SPICE takes the first line for a title, but a fragment may well begin with a part.
    if cards and cards[0].line == 1 and not _is_part(cards[0], cards[1:]):
        del cards[0]
    ends = [number for number, card in enumerate(cards) if card.keyword == ".end"]
    return list(_with_includes(cards[: min(ends, default=None)], (path,), {(path.resolve(), "")}))


def _is_part(first: Card, others: list[Card]) -> bool:
    """Return whether the first line is a part.

    A title such as "TS808 stage, rev 2" looks like a part, but shares no node with the circuit.
    """
    if not _PART.match(first.text):
        return False
    nodes = {"in", "out", *(word for card in others for word in card.text.lower().split()[1:5])}
    return first.keyword.startswith(".") or nodes.issuperset(first.text.lower().split()[1:3])


def _cards_of(path: Path) -> list[Card]:
    cards: list[Card] = []
    in_control = False
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        text = _COMMENT.sub(lambda match: match[1] or "", line).strip()
        if not _INCLUDE.match(text):
            text = text.translate(_SPELLINGS).strip()
        if text.lower().startswith((".control", ".endc")):
            in_control = text.lower().startswith(".control")
        elif in_control or not text or text[0] in "*$#":
            continue
        elif text.startswith("+") and cards:
            cards[-1] = Card(f"{cards[-1].text} {text[1:].strip()}", cards[-1].file, cards[-1].line)
        else:
            cards.append(Card(text, printable(path.name), number))
    return cards


def _with_includes(cards: list[Card], parents: tuple[Path, ...], seen: set[tuple[Path, str]]) -> Iterator[Card]:
    for card in cards:
        if not (match := _INCLUDE.match(card.text)):
            yield card
            continue
        name = match[2] or match[3] or match[4]
        section = match[5] or ""
        path = _find(name, parents)
        if path is None and match[4] and match[1].lower() == "lib" and " " in name:
            name, section = name.rsplit(maxsplit=1)
            path = _find(name, parents)
        if path is None:
            if _LTSPICE_LIBRARY.fullmatch(re.split(r"[\\/]", name)[-1]):
                continue
            raise LabError(f"{card.place}: includes {name}, which is not there. Copy it beside {card.file}.")
        # Models may be defined only once, and a file may include itself for another of its sections.
        key = (path.resolve(), section.lower())
        if key not in seen:
            seen.add(key)
            yield from _with_includes(_section(_cards_of(path), section, card), (*parents, path), seen)


def _section(cards: list[Card], name: str, asked_by: Card) -> list[Card]:
    """Return what stands between `.lib NAME` and `.endl`. With no name, what stands outside all such sections."""
    sections: dict[str, list[Card]] = {"": []}
    current = ""
    has_sections = any(card.keyword == ".endl" for card in cards)
    for card in cards:
        words = card.text.lower().split()
        if has_sections and words[0] == ".lib" and len(words) == 2 and "." not in words[1]:
            current = words[1]
        elif words[0] == ".endl":
            current = ""
        elif words[0] != ".end":
            sections.setdefault(current, []).append(card)
    if name.lower() not in sections:
        raise LabError(f"{asked_by.place}: that library has no section '{name}'. Correct the name.")
    return sections[name.lower()]


def _find(name: str, parents: tuple[Path, ...]) -> Path | None:
    """Find an included file.

    A path from another machine is looked for beside the netlist: whole, and then without its first folders.
    """
    parts = re.split(r"[\\/]+", name)
    with suppress(OSError, ValueError):
        if Path(name).is_absolute() and Path(name).is_file():
            return Path(name)
        for skipped in range(len(parts)):
            for parent in reversed(parents):
                if found := _in_any_case(parent.parent, parts[skipped:]):
                    return found
    return None


def _in_any_case(folder: Path, parts: list[str]) -> Path | None:
    path = folder
    for part in parts:
        if (path / part).exists():
            path /= part
        elif path.is_dir() and (alike := [other for other in path.iterdir() if other.name.lower() == part.lower()]):
            path = min(alike)
        else:
            return None
    return path if path.is_file() else None
