"""Checks a wanted knob setting against the inventory."""

import math

from labd.errors import LabError, Message, suggest
from labd.inventory.schema import Device, Inventory, Knob
from labd.protocol import limits
from labd.protocol.knob_text import format_value
from labd.protocol.requests import Explore, Knobs, KnobValue

# A person can set a pot about this finely.
_POT_STEPS = 20


def find_device(inventory: Inventory, device_id: str) -> Device:
    if device_id in inventory.devices:
        return inventory.devices[device_id]
    raise LabError(
        Message(
            f"No device '{device_id}' in the inventory. {suggest(device_id, inventory.devices)} "
            "After adding a device file, reload.",
            "reload",
        )
    )


def check_knobs(device_id: str, device: Device, wanted: Knobs) -> Knobs:
    for name in wanted:
        if name not in device.knobs:
            raise LabError(f"'{device_id}' has no knob '{name}'. {suggest(name, device.knobs)}")
    return {name: _check_value(name, device.knobs[name], value) for name, value in wanted.items()}


def full_setting(device_id: str, device: Device, wanted: Knobs) -> Knobs:
    """Return a value for every knob: the wanted one, or else the default."""
    defaults = {name: knob.default for name, knob in device.knobs.items() if knob.default is not None}
    return defaults | check_knobs(device_id, device, wanted)


def _check_value(name: str, knob: Knob, value: KnobValue) -> KnobValue:
    text = format_value(value)
    if knob.positions:
        if text not in knob.positions:
            raise LabError(f"Switch '{name}' has no position '{text}'. {suggest(text, knob.positions)}")
        return text
    if isinstance(value, str) or not knob.min <= value <= knob.max:
        raise LabError(f"{name}={text} is out of range. Give a number from {knob.min:g} to {knob.max:g}.")
    if knob.actuator == "midi" and knob.cc is None and value != round(value):
        raise LabError(f"{name} is a MIDI program. Give a whole number, not {text}.")
    return value


def explored_positions(device_id: str, device: Device, request: Explore) -> dict[str, list[KnobValue]]:
    """Return the knobs that an exploration turns, each with the positions that it may choose from."""
    for name in request.across:
        if name not in device.knobs:
            raise LabError(f"'{device_id}' has no knob '{name}'. {suggest(name, device.knobs)}")
        if name in request.knobs:
            raise LabError(f"Knob '{name}' is both set and explored. Do one or the other.")
    if not device.knobs:
        raise LabError(f"'{device_id}' has no knobs to explore. Add them to its file, or measure it as it is.")
    names = request.across or [name for name in device.knobs if name not in request.knobs]
    if not 1 <= len(names) <= limits.JOINED_KNOBS:
        raise LabError(
            Message(
                f"This would turn {len(names)} knobs of '{device_id}', and it takes from 1 to {limits.JOINED_KNOBS}. "
                "Name the ones to turn.",
                "name-knobs",
            )
        )
    knobs = {name: device.knobs[name] for name in names}
    return {name: spread_positions(knob, _POT_STEPS, with_every_program=True) for name, knob in knobs.items()}


def spread_positions(knob: Knob, steps: int, with_every_program: bool = False) -> list[KnobValue]:
    """Return all of a switch's positions, or a pot's ends and those that divide its range into equal steps."""
    if knob.positions:
        return list(knob.positions)
    inner = [float(f"{knob.min + (knob.max - knob.min) * step / steps:.6g}") for step in range(1, steps)]
    positions = [float(knob.min), *inner, float(knob.max)]
    if knob.actuator != "midi" or knob.cc is not None:
        return list(positions)
    programs = range(math.ceil(knob.min), math.floor(knob.max) + 1)
    return [float(program) for program in programs if with_every_program or program in map(round, positions)]
