"""Finds an audio interface by name. Run as a module, it prints the interfaces as JSON."""

import subprocess
import sys
from collections.abc import Sequence
from typing import Any

import msgspec

from labd.errors import LabError, Unavailable
from labd.inventory.schema import Interface, Patch, without_card_number
from labd.platform.alsa import kernel_cards
from labd.platform.audio_advice import unopened_advice
from labd.rig.backends import host_apis


class SoundCard(msgspec.Struct):
    index: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    default_rate: float

    def __str__(self) -> str:
        return f"'{self.name}' ({self.host_api}, {self.inputs} in, {self.outputs} out, {self.default_rate:g} Hz)"


def load_portaudio(host_api: str = "", jack_server: str = "") -> Any:
    """Importing starts PortAudio and freezes its list of devices, so only a short-lived process may do it."""
    host_apis.prepare_environment(host_api, jack_server)
    try:
        import sounddevice
    except OSError:
        raise LabError("PortAudio is not installed. On Debian, run `sudo apt install libportaudio2`.") from None
    return sounddevice


def list_cards(sounddevice: Any) -> list[SoundCard]:
    return [
        SoundCard(
            card["index"],
            card["name"],
            sounddevice.query_hostapis(card["hostapi"])["name"],
            card["max_input_channels"],
            card["max_output_channels"],
            card["default_samplerate"],
        )
        for card in sounddevice.query_devices()
    ]


def probe_cards(jack_server: str = "") -> list[SoundCard]:
    """List the interfaces from another process, because PortAudio can hang."""
    command = [sys.executable, "-P", "-m", "labd.rig.backends.sound_cards", jack_server]
    try:
        probe = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", timeout=20)
    except subprocess.TimeoutExpired:
        raise LabError("PortAudio hangs while listing interfaces. Replug yours, or restart the sound server.") from None
    if probe.returncode:
        raise LabError(probe.stdout.strip() or f"PortAudio crashed: {probe.stderr.strip()[-300:]}")
    return msgspec.json.decode(probe.stdout.splitlines()[-1], type=list[SoundCard])


def worth_offering(cards: Sequence[SoundCard]) -> list[SoundCard]:
    """Return the cards that a person should choose from, best host API first. Windows lists each of them four times."""
    offered = [card for card in cards if not host_apis.is_avoided(card.host_api) and "WDM-KS" not in card.host_api]
    return sorted(offered, key=lambda card: host_apis.rank(card.host_api))


def choose_cards(
    cards: Sequence[SoundCard], interface: Interface, patches: Sequence[Patch]
) -> tuple[SoundCard, SoundCard]:
    """Return the output and the input that the inventory names. Never the default ones: that could be a loudspeaker."""
    on_api = [card for card in cards if interface.host_api.lower() in card.host_api.lower()]
    if not interface.host_api:
        on_api = [card for card in cards if not host_apis.is_avoided(card.host_api)]
    ranks = [host_apis.rank(card.host_api) for card in _named(on_api, interface.name)]
    on_api = [card for card in on_api if not ranks or host_apis.rank(card.host_api) == min(ranks)]
    output = _choose(on_api, cards, interface.name, "name", "outputs")
    # One stream cannot span two host APIs.
    beside = [card for card in on_api if card.host_api == output.host_api]
    if interface.input_name:
        source = _choose(beside, cards, interface.input_name, "input_name", "inputs")
    else:
        source = _choose(beside, cards, interface.name, "name", "inputs")
    for patch in filter(None, [*patches, interface.loopback]):
        if patch.output > output.outputs:
            raise LabError(f"{output} lacks output {patch.output}. Correct the patch or the loopback.")
        if patch.input > source.inputs:
            raise LabError(f"{source} lacks input {patch.input}. Correct the patch or the loopback.")
    return output, source


def _choose(cards: Sequence[SoundCard], present: Sequence[SoundCard], name: str, key: str, side: str) -> SoundCard:
    """Return the one card of that name with any `side`, which is "inputs" or "outputs"."""
    named = _named(cards, name)
    matches = [card for card in named if getattr(card, side)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        more = " For a separate input, set interface.input_name." if (key, side) == ("name", "inputs") else ""
        raise LabError(
            f"'{name}' matches {', '.join(map(str, matches))}. "
            f"Give more of the name, or set interface.host_api in lab.toml.{more}"
        )
    # PortAudio lists a direction that another program holds with no channels, and a card with both held not at all.
    if named:
        other = "set interface.input_name" if side == "inputs" else "correct interface.name"
        raise Unavailable(f"{named[0]} is busy: it offers no {side}. {unopened_advice(name)} If it has none, {other}.")
    if kernel_cards(name):
        raise Unavailable(f"The interface '{name}' is connected but busy. {unopened_advice(name)}")
    raise Unavailable(
        f"No audio interface is named '{name}'. Present: {', '.join(map(str, present)) or 'none'}. "
        f"Connect it and switch it on, or correct interface.{key} in lab.toml. "
        "One that a sound server (PipeWire or PulseAudio) holds is not listed either."
    )


def _named(cards: Sequence[SoundCard], name: str) -> list[SoundCard]:
    """Return the closest matches. A card's number counts only to tell two of one model apart."""
    wanted = name.lower()
    plain = without_card_number(name).lower()
    return (
        [card for card in cards if card.name.lower() == wanted]
        or [card for card in cards if without_card_number(card.name).lower() == plain]
        or [card for card in cards if wanted in card.name.lower() or plain in without_card_number(card.name).lower()]
    )


if __name__ == "__main__":
    try:
        cards = list_cards(load_portaudio(jack_server="".join(sys.argv[1:])))
        sys.stdout.buffer.write(b"\n" + msgspec.json.encode(cards))
    except LabError as error:
        print(error)
        sys.exit(1)
