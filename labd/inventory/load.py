"""Loads an inventory folder and checks what the schema alone cannot."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from labd.errors import LabError, Message, printable, require_utf8, suggest
from labd.inventory.decode import KeyProblem, decode_table
from labd.inventory.netlists.circuit import locate, read_circuit
from labd.inventory.rigs import complete_rigs, rig_for
from labd.inventory.schema import DEVICE_KINDS, Device, Interface, Inventory, Knob, LabConfig
from labd.inventory.virtual_devices import VIRTUAL_KNOBS
from labd.protocol.text import read_toml

PLACEHOLDER = re.compile(r"\{([A-Za-z_][\w-]*)\}")
KNOB_NAME = re.compile(r"[A-Za-z_][\w-]*")


def load_inventory(folder: Path, drafts: Mapping[Path, dict[str, Any]] | None = None) -> Inventory:
    """Return the checked inventory. One error lists the first problem of every faulty file.

    `drafts` are tables that count in place of the files at their paths, which need not exist.
    """
    try:
        return _load(folder.resolve(), drafts or {})
    except OSError as error:
        raise LabError(
            printable(f"{error.filename}: cannot be read ({error.strerror}). Check its permissions.")
        ) from None


def _load(folder: Path, drafts: Mapping[Path, dict[str, Any]]) -> Inventory:
    require_utf8(folder)
    lab_path = folder / "lab.toml"
    if not lab_path.is_file():
        raise LabError(
            Message(
                f"{lab_path} does not exist. Give the folder that holds lab.toml, or make one.",
                "choose-inventory",
                folder=str(folder),
            )
        )
    lab_table = drafts[lab_path] if lab_path in drafts else read_toml(lab_path)
    lab = decode_table(lab_table, lab_path, LabConfig)
    problems = []
    try:
        _check_files(lab, folder)
        lab.rigs = complete_rigs(lab, has_main="interface" in map(str.lower, lab_table))
        lab.interface = next(iter(lab.rigs.values()))
    except KeyProblem as problem:
        problems.append(f"{lab_path}: {problem}")
    devices = {}
    if (folder / "devices").is_dir():
        # A glob takes a folder that may not be read for an empty one.
        os.scandir(folder / "devices").close()
    for path in sorted({*device_files(folder), *drafts} - {lab_path}):
        try:
            require_utf8(path)
            if not (path.is_file() or path in drafts):
                raise LabError(f"{path}: is not an ordinary file. Remove it, or correct the link.")
            table = drafts[path] if path in drafts else read_toml(path)
            devices[path.stem] = _complete_device(decode_table(table, path, Device), path.stem, lab.rigs)
        except KeyProblem as problem:
            problems.append(f"{path}: {problem}")
        except LabError as error:
            problems.append(str(error))
    if problems:
        raise LabError("\n".join(problems))
    unavailable = {name: fault for name, one in devices.items() if (fault := _netlist_problem(one, folder))}
    return Inventory(str(folder), lab, devices, unavailable)


def device_files(folder: Path) -> list[Path]:
    # Dot files are editors' locks and macOS's resource forks.
    return list(folder.glob("devices/[!.]*.[tT][oO][mM][lL]"))


def _check_files(lab: LabConfig, folder: Path) -> None:
    files: dict[str, Sequence[str | None]] = {
        "dry_recordings": lab.measure.dry_recordings,
        "trainer_input": [lab.measure.trainer_input],
    }
    for key, names in files.items():
        for path in (folder / name for name in names if name):
            if not path.is_file():
                raise KeyProblem(f"measure.{key}", f"{path} does not exist. Correct the path or remove it.")


def _complete_device(device: Device, device_id: str, rigs: dict[str, Interface]) -> Device:
    kinds = [kind for kind in DEVICE_KINDS if getattr(device, kind) is not None]
    if len(kinds) != 1:
        raise KeyProblem(
            " and ".join(kinds) or "patch",
            f"a device needs exactly one of {', '.join(DEVICE_KINDS)}. "
            "For hardware, write only patch = { output = 1, input = 1 }.",
        )
    rig = rig_for(device, rigs)
    if device.patch and rig and (loopback := rigs[rig].loopback) and device.patch.input == loopback.input:
        raise KeyProblem("patch.input", f"input {device.patch.input} holds the loopback cable. Use another.")
    knobs = device.knobs
    if device.virtual is not None:
        knobs = _virtual_knobs(device.virtual, knobs)
    if device.command is not None:
        _check_command(device.command, knobs)
    if device.netlist is None and (device.input_node, device.output_node) != ("in", "out"):
        raise KeyProblem("input_node and output_node", "are only for a netlist. Remove them.")
    knobs = {name: _complete_knob(name, knob) for name, knob in knobs.items()}
    for name, knob in knobs.items():
        _check_actuator(f"knobs.{name}", knob, device)
    return msgspec.structs.replace(device, name=device.name or device_id, knobs=knobs, rig=rig)


def _complete_knob(name: str, knob: Knob) -> Knob:
    key = f"knobs.{name}"
    if not KNOB_NAME.fullmatch(name):
        raise KeyProblem(key, "is not a usable name. Start with a letter; use letters, digits, - and _.")
    default = knob.default
    if knob.positions:
        default = knob.positions[0] if default is None else default
        if default not in knob.positions:
            raise KeyProblem(f"{key}.default", f"is not a position. {suggest(str(default), knob.positions)}")
    else:
        if knob.min >= knob.max:
            raise KeyProblem(f"{key}.min", f"{knob.min:g} is not below max, {knob.max:g}. Correct one of them.")
        default = _middle(knob) if default is None else default
        if isinstance(default, str) or not knob.min <= default <= knob.max:
            raise KeyProblem(
                f"{key}.default", f"{default!r} is out of range. Set it from {knob.min:g} to {knob.max:g}."
            )
    return msgspec.structs.replace(knob, default=default)


def _middle(knob: Knob) -> float:
    is_program = knob.actuator == "midi" and knob.cc is None
    return knob.min if is_program else (knob.min + knob.max) / 2


def _check_actuator(key: str, knob: Knob, device: Device) -> None:
    if knob.actuator != "command" and knob.command:
        raise KeyProblem(f"{key}.command", 'would never run. Add actuator = "command".')
    if knob.actuator != "midi" and (knob.cc is not None or knob.midi_values):
        raise KeyProblem(key, 'has MIDI keys that would never be sent. Add actuator = "midi".')
    if knob.actuator == "command" and not any(map(PLACEHOLDER.search, knob.command)):
        raise KeyProblem(f"{key}.command", 'is missing or has no {value}. Write it like ["./servo", "1", "{value}"].')
    if knob.actuator == "midi":
        if device.midi is None:
            raise KeyProblem("midi", 'is missing. Add midi = { port = "NAME", channel = 1 }.')
        if knob.midi_values and len(knob.midi_values) != len(knob.positions):
            raise KeyProblem(f"{key}.midi_values", "does not match the positions. Give one number for each.")
        if knob.cc is None and not knob.positions and not 0 <= knob.min < knob.max <= 127:
            raise KeyProblem(key, "has no cc, so it is a program number. Set cc, or keep min and max within 0 to 127.")


def _virtual_knobs(simulation: str, declared: dict[str, Knob]) -> dict[str, Knob]:
    if simulation not in VIRTUAL_KNOBS:
        raise KeyProblem("virtual", f"'{simulation}' is not built in. {suggest(simulation, VIRTUAL_KNOBS)}")
    built_in = VIRTUAL_KNOBS[simulation]
    for name, knob in declared.items():
        if name not in built_in:
            raise KeyProblem(f"knobs.{name}", f"'{simulation}' has no such knob. {suggest(name, built_in)}")
        low = built_in[name].min
        high = built_in[name].max
        if knob.positions or knob.min < low or knob.max > high:
            raise KeyProblem(f"knobs.{name}", f"exceeds the simulation. Set min and max within {low:g} to {high:g}.")
    return built_in | declared


def _check_command(command: list[str], knobs: dict[str, Knob]) -> None:
    used = {name for word in command for name in PLACEHOLDER.findall(word)}
    for name in ("input", "output"):
        if name not in used:
            raise KeyProblem("command", f'has no {{{name}}}. Add "{{{name}}}" where the {name} file belongs.')
        if name in knobs:
            raise KeyProblem(f"knobs.{name}", f"clashes with the {{{name}}} file. Rename the knob.")
    known = {"input", "output", *knobs}
    for name in sorted(used - known):
        raise KeyProblem("command", f"{{{name}}} is not a knob of this device. {suggest(name, known)}")
    for name, knob in knobs.items():
        if name not in used and knob.actuator is None:
            raise KeyProblem(f"knobs.{name}", f"would change nothing. Put {{{name}}} in the command, or remove it.")


def _netlist_problem(device: Device, folder: Path) -> str | None:
    """Another program writes the netlist, so a fault in it must not keep the lab from starting."""
    if device.netlist is None:
        return None
    try:
        circuit = read_circuit(locate(device.netlist, folder), device.input_node, device.output_node)
    except (LabError, OSError) as error:
        return printable(str(error))
    for name in device.knobs:
        if name.lower() not in circuit.parameters:
            return f"{circuit.name} has no `.param {name}=...` for that knob. {suggest(name, circuit.parameters)}"
    return None
