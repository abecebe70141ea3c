"""A netlist's parts and parameters, without any analysis or test source of its own."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from labd.errors import LabError, suggest
from labd.inventory.netlists.cards import Card, read_cards
from labd.inventory.netlists.dialects import for_ngspice, misreading

_ANALYSIS = re.compile(
    r"\.(title|tran|ac|dc|op|noise|tf|sens|pz|disto|sp|net|fra|four|fourier|step|mc|wcase|save|probe\w*|print|plot|"
    r"watch|wave|width|meas\w*|backanno|savebias|loadbias|aliases|endaliases)"
)
_SCHEMATIC = ("symattr", "(lib_symbols")
_GROUND = ("0", "gnd")
_NODE_COUNTS = {"q": 3, "j": 3, "z": 3, "m": 4, "e": 4, "g": 4, "s": 4, "t": 4, "k": 0}
_SEPARATORS = re.compile(r"[\s(),=:{}]+")


@dataclass(frozen=True)
class Circuit:
    """The cards are ready for ngspice. Names are in lower case, and the two nodes as the cards spell them."""

    name: str
    cards: list[Card]
    input_node: str
    output_node: str
    parameters: set[str]
    warnings: list[str]


def locate(name: str, inventory_folder: Path) -> Path:
    """Find a netlist. A netlist's path counts from the inventory's folder, or else from the device's file."""
    beside_device = inventory_folder / "devices" / name
    return beside_device if beside_device.is_file() else inventory_folder / name


def read_circuit(path: Path, input_node: str = "in", output_node: str = "out") -> Circuit:
    if not path.is_file():
        raise LabError(f"{path} does not exist. Give its path from the inventory's folder.")
    written = read_cards(path)
    if not written:
        raise LabError(f"{path} holds no circuit. Export the netlist again.")
    if any(card.keyword in _SCHEMATIC for card in written):
        raise LabError(f"{path} is a schematic. Export a SPICE netlist from it, and name that file.")
    top, definitions = _split([card for card in written if not _ANALYSIS.fullmatch(card.keyword)])
    nodes = {node for card in top for node in _nodes(card)} - {*_GROUND}
    source = _find_node(input_node, nodes, "input", path)
    probe = _find_node(output_node, nodes, "output", path)
    top = [card for card in top if not _is_test_source(card, source)]
    used = _used(top, definitions)
    top = _converted(top)
    top = _stepped_parameters(written, _parameters(top)) + top
    resistances = " ".join(" ".join(card.text.split()[3:]) for card in top if card.keyword[0] == "r")
    warnings = [f"{card.place}: {remark}" for card in top if (remark := misreading(card.text, resistances))]
    return Circuit(path.name, top + _converted(used), source, probe, _parameters(top), warnings)


def _converted(cards: list[Card]) -> list[Card]:
    return [replace(card, text=text) for card in cards for text in for_ngspice(card.text)]


def _split(cards: list[Card]) -> tuple[list[Card], dict[str, list[Card]]]:
    """Return the circuit itself, and each subcircuit's and model's cards by its name."""
    top: list[Card] = []
    definitions: dict[str, list[Card]] = {}
    opened: list[Card] = []
    body = top
    for card in cards:
        if not opened and card.keyword in (".subckt", ".model"):
            # The netlist's own definition stands, if a library has the name too.
            name = "".join(_SEPARATORS.split(card.text.lower())[1:2])
            key = f"{card.keyword} {name}"
            body = []
            if key not in definitions or (top and card.file == top[0].file):
                definitions[key] = body
        elif not opened:
            body = top
        body.append(card)
        if card.keyword == ".subckt":
            opened.append(card)
        elif card.keyword == ".ends" and opened:
            opened.pop()
    if opened:
        raise LabError(f"{opened[0].place}: this .subckt has no .ends. Add one.")
    return top, definitions


def _used(top: list[Card], definitions: dict[str, list[Card]]) -> list[Card]:
    """Return the definitions that the circuit uses.

    A vendor's library has hundreds of parts, and ngspice would stop at any that it cannot read.
    """
    wanted: set[str] = set()
    unread = list(top)
    while unread:
        for word in _SEPARATORS.split(unread.pop().text.lower())[1:]:
            for key in {f".subckt {word}", f".model {word}"} & definitions.keys() - wanted:
                wanted.add(key)
                unread += definitions[key]
    return [card for key, cards in definitions.items() if key in wanted for card in cards]


def _nodes(card: Card) -> list[str]:
    name, *words = re.split(r"\s+params:|\s+\w+\s*=", card.text.lower())[0].split()
    if name.startswith("."):
        return []
    # A source may depend on a node that nothing else touches.
    sensed = re.findall(r"\bv\(\s*([^\s,)]+)", card.text.lower())
    terminals = words[:-1] if name[0] in "xa" else words[: _NODE_COUNTS.get(name[0], 2)]
    return terminals + sensed


def _find_node(wanted: str, nodes: set[str], side: str, path: Path) -> str:
    """KiCad puts the sheet's path in front of a label."""
    name = wanted.lower()
    labelled = [node for node in nodes if node.endswith(f"/{name}")]
    for node in (name, f"/{name}", *(labelled if len(labelled) == 1 else ())):
        if node in nodes:
            return node
    hint = suggest(name, nodes) if nodes else "It has no parts outside a .subckt: add an X line that uses one."
    raise LabError(
        f"{path} has no node '{wanted}'. Name the circuit's {side} with {side}_node in the device's file. {hint}"
    )


def _is_test_source(card: Card, input_node: str) -> bool:
    ends = card.text.lower().split()[1:3]
    return card.keyword[0] in "vb" and input_node in ends and any(end in _GROUND for end in ends)


def _parameters(cards: list[Card]) -> set[str]:
    settings = (card.text for card in cards if card.keyword == ".param")
    return {name.lower() for text in settings for name in re.findall(r"(\w+)\s*=(?!=)", text)}


def _stepped_parameters(cards: list[Card], known: set[str]) -> list[Card]:
    """Define the stepped parameters.

    In LTspice, `.step param` alone defines a parameter. It gets its first value, unless a knob sets it.
    """
    found = []
    for card in cards:
        match = re.match(r"\.step\s+(?:\w+\s+)?param\s+(\w+)\s+(?:list\s+)?(\S+)", card.text, re.IGNORECASE)
        if match and match[1].lower() not in known:
            found.append(replace(card, text=f".param {match[1]}={match[2]}"))
    return _converted(found)
