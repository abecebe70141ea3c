"""What `labd capture` asks once and then remembers: the interface, its channels and its volts."""

from pathlib import Path
from typing import Any

import tomlkit
import typer
from msgspec import Struct, to_builtins

from labctl.cli.output import note
from labctl.spreadsheets import as_number
from labd.errors import LabError
from labd.inventory.decode import KeyProblem, decode_table
from labd.inventory.rigs import complete_rigs
from labd.inventory.schema import Interface, LabConfig, Patch, without_card_number
from labd.platform.folders import settings_folder
from labd.protocol.text import read_toml
from labd.rig.backends.sound_cards import SoundCard, probe_cards, worth_offering

_USUAL_RATE = 48000


class Bench(Struct, kw_only=True):
    """The remembered file. `interface` has the keys of lab.toml's."""

    interface: Interface
    patch: Patch


def remembered_file() -> Path:
    return settings_folder() / "capture.toml"


def _ask_number(question: str, lowest: float, highest: float, default: float | None = None, unit: str = "") -> float:
    while True:
        answer = str(typer.prompt(question, None if default is None else f"{default:g}", err=True))
        number = as_number(answer.lower().removesuffix(unit.lower()).strip())
        is_number = isinstance(number, int | float) and (unit or number == int(number))
        if is_number and lowest <= number <= highest:
            return float(number)
        note(f"Give a {'' if unit else 'whole '}number from {lowest:g} to {highest:g}.")


def _ask_card(question: str, cards: list[SoundCard]) -> SoundCard:
    if not cards:
        raise LabError("No audio interface is connected. Plug one in, and close other programs that use it.")
    note("\n".join(f"  {number}. {card}" for number, card in enumerate(cards, start=1)))
    # With no default, since the first may well be a loudspeaker.
    return cards[int(_ask_number(question, 1, len(cards))) - 1]


def _ask_patch(output: SoundCard, source: SoundCard, subject: str, default: int) -> Patch:
    return Patch(
        int(_ask_number(f"Which output feeds {subject}?", 1, output.outputs, default)),
        int(_ask_number(f"Which input records {subject}?", 1, source.inputs, default)),
    )


def _ask() -> dict[str, Any]:
    cards = worth_offering(probe_cards())
    output = source = _ask_card("Which is your interface?", [card for card in cards if card.outputs])
    interface: dict[str, Any] = {"backend": "sounddevice", "name": output.name, "host_api": output.host_api}
    if not output.inputs:
        beside = [card for card in cards if card.inputs and card.host_api == output.host_api]
        source = _ask_card("Which is its input?", beside)
        interface["input_name"] = source.name
    # A sound server takes only its own rate. Any other card is set to the rate of .nam files.
    interface["sample_rate"] = round(output.default_rate) if "JACK" in output.host_api else _USUAL_RATE
    patch = _ask_patch(output, source, "the device", 1)
    note("A plain cable from a spare output to a spare input lets labd check the interface too. It is optional.")
    while min(output.outputs, source.inputs) > 1 and typer.confirm("Have you connected one?", err=True):
        loopback = _ask_patch(output, source, "that cable", 2)
        if loopback.input != patch.input:
            interface["loopback"] = to_builtins(loopback)
            break
        note(f"Input {patch.input} records the device. The cable needs another.")
    note(
        f"labd must know how loud {without_card_number(output.name)} is, so that it never harms a device. Turn its "
        "output's knob right up, with no loudspeaker on it."
    )
    interface["output_dbu"] = _ask_number("Its maximum output in dBu, from the data sheet?", -40, 40, unit="dBu")
    return {"interface": interface, "patch": to_builtins(patch)}


def bench(ask_again: bool) -> Bench:
    """Return the remembered set-up, after asking for it if there is none."""
    path = remembered_file()
    if ask_again or not path.exists():
        text = tomlkit.dumps(_ask())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
        note(f"That is remembered in {path}.")
    try:
        found = decode_table(read_toml(path), path, Bench)
        (found.interface,) = complete_rigs(LabConfig(interface=found.interface), has_main=True).values()
    except (LabError, KeyProblem) as error:
        raise LabError(f"{error} Or set up anew, with --setup.") from None
    if found.interface.is_physical and not found.interface.output_volts:
        raise LabError(f"{path} does not give the output's volts. Set up anew, with --setup.")
    return found
