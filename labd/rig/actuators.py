"""What moves knobs. An operator's moves are confirmed before a job starts, so only the other two do anything here."""

import time
from collections.abc import Callable
from typing import Any

from labd.errors import LabError
from labd.inventory.schema import Knob
from labd.protocol.knob_text import format_value
from labd.protocol.requests import KnobValue
from labd.rig.backends.base import Setup
from labd.rig.backends.software import run_program

Actuator = Callable[[Setup, dict[str, Knob]], None]
"""Moves the given knobs to where `setup.knobs` wants them, or raises `LabError`."""


def by_operator(setup: Setup, knobs: dict[str, Knob]) -> None:
    """Do nothing: a job with such knobs does not start until a person has confirmed them."""


def by_command(setup: Setup, knobs: dict[str, Knob]) -> None:
    for name, knob in knobs.items():
        value = format_value(setup.knobs[name])
        words = [word.replace("{value}", value).replace(f"{{{name}}}", value) for word in knob.command]
        try:
            code, output = run_program(words, setup.inventory_folder, setup.scratch_folder / "actuator.log")
        except OSError as error:
            code = -1
            output = str(error.strerror)
        if code:
            raise LabError(
                f"Knob '{name}' was not set, so nothing was recorded: '{words[0]}' failed. Check knobs.{name}.command "
                f"and the mechanism. It said: {output[-300:] or 'nothing'}"
            )


def midi_value(knob: Knob, value: KnobValue) -> int:
    """Return the value to send.

    A switch sends its `midi_values`, a program its number, and a controller spans 0 to 127.
    """
    if isinstance(value, str):
        index = knob.positions.index(value)
        if knob.midi_values:
            return knob.midi_values[index]
        return index if knob.cc is None else round(127 * index / max(1, len(knob.positions) - 1))
    return round(value) if knob.cc is None else round(127 * (value - knob.min) / (knob.max - knob.min))


def by_midi(setup: Setup, knobs: dict[str, Knob]) -> None:
    midi = setup.device.midi
    assert midi
    try:
        import mido

        backend = mido.Backend("mido.backends.rtmidi", api=midi.api or None, load=True)
    except ImportError:
        raise LabError(
            "MIDI needs an extra. Run `pip install '.[midi]'` in labd's folder and, on Python 3.13 or later, also "
            "`pip install python-rtmidi`, which takes a C++ compiler."
        ) from None
    try:
        with backend.open_output(_find_port(backend, midi.port)) as port:
            # A program change resets the controllers, so it goes first.
            for name, knob in sorted(knobs.items(), key=lambda item: item[1].cc is not None):
                value = midi_value(knob, setup.knobs[name])
                channel = midi.channel - 1
                if knob.cc is None:
                    port.send(mido.Message("program_change", channel=channel, program=value))
                else:
                    port.send(mido.Message("control_change", channel=channel, control=knob.cc, value=value))
                time.sleep(0.1)  # a port that closes at once drops what it has not yet delivered
    except (OSError, ValueError, SystemError) as error:
        raise LabError(f"The MIDI port '{midi.port}' failed: {error}. Check its cable, and midi.api.") from None


def _find_port(backend: Any, wanted: str) -> str:
    names: list[str] = backend.get_output_names()
    matches = [name for name in names if name == wanted] or [name for name in names if wanted.lower() in name.lower()]
    if len(matches) != 1:
        raise LabError(
            f"{len(matches) or 'No'} MIDI ports match '{wanted}'. Present: {', '.join(names) or 'none'}. "
            "Connect it, or correct midi.port in the device's file."
        )
    return matches[0]


ACTUATORS: dict[str, Actuator] = {"operator": by_operator, "midi": by_midi, "command": by_command}


def set_knobs(setup: Setup) -> None:
    """Every knob is sent before every session, since nothing reports back where it stands."""
    for kind, actuate in ACTUATORS.items():
        if knobs := {name: knob for name, knob in setup.device.knobs.items() if knob.actuator == kind}:
            actuate(setup, knobs)
