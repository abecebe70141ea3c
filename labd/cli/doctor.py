"""`labd doctor`: what is wrong with this machine's set-up, and how to fix it."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from labd.errors import LabError, prefixed
from labd.inventory.load import load_inventory
from labd.inventory.schema import NOMINAL_VOLTS, Interface, Inventory
from labd.jobs.kinds.calibrations import Calibrations
from labd.jobs.steps.delivery import describe, send_to_all
from labd.platform.priorities import may_use_real_time_priority
from labd.queue_policy.manual_setup import ManualSetup
from labd.rig.backends.sound_cards import choose_cards, probe_cards
from labd.store.catalogue import Catalogue
from labd.store.layout import StateFolder

Finding = tuple[str, str]
_LOW_DISK_BYTES = 1 << 30


def examine(inventory_folder: Path, state_folder: Path) -> Iterator[Finding]:
    inventory = None
    try:
        inventory = load_inventory(inventory_folder)
        for rig, interface in inventory.lab.rigs.items():
            prefix = f"Rig {rig}: " * (len(inventory.lab.rigs) > 1)
            yield from ((level, prefixed(prefix, text)) for level, text in _volts(interface, state_folder))
        yield "ok", f"The inventory in {inventory.folder} has {len(inventory.devices)} devices."
        yield from (("problem", f"'{name}' is unavailable: {why}") for name, why in inventory.unavailable.items())
        yield from _programs(inventory)
        yield from _schedules(inventory)
        urls = inventory.lab.notify.urls
        yield from (("problem", describe(urls, url, outcome)) for url, outcome in send_to_all(urls).items())
    except LabError as error:
        yield "problem", str(error)
    yield _state(state_folder)
    yield from _audio(inventory)


def _volts(interface: Interface, state_folder: Path) -> Iterator[Finding]:
    if not interface.is_physical:
        return
    volts = _stored_calibrations(StateFolder(state_folder), interface).volts
    if warning := volts.warning(interface):
        yield "warning", warning
    elif not volts.metered and volts.known(interface) == NOMINAL_VOLTS:
        yield (
            "warning",
            "lab.toml says output_volts = 1, but most interfaces give 2 to 12 V. `labctl check volts` meters it.",
        )
    else:
        source = "metered" if volts.metered else "stated"
        yield "ok", f"Full scale is {volts.known(interface):.3g} V at the output, as {source}."


def _stored_calibrations(state: StateFolder, interface: Interface) -> Calibrations:
    try:
        with closing(Catalogue(state.catalogue, read_only=True)) as catalogue:
            return Calibrations.stored_in(catalogue, interface)
    except (LabError, sqlite3.Error):
        return Calibrations([], interface)


def _schedules(inventory: Inventory) -> Iterator[Finding]:
    manual_setup = ManualSetup(inventory)
    for name, entry in inventory.lab.schedules.items():
        if entry.device and (entry.job == "calibration" or manual_setup.needs_operator(entry.device)):
            yield "note", f"lab.toml: schedules.{name}: {entry.device} is set by hand, so this will need a person."


def _programs(inventory: Inventory) -> Iterator[Finding]:
    for name, device in inventory.devices.items():
        if device.netlist and not shutil.which("ngspice"):
            yield "problem", f"devices/{name}.toml: netlist: needs ngspice. On Debian, `sudo apt install ngspice`."
        if device.command:
            program = device.command[0]
            if not shutil.which(Path(inventory.folder, program) if "/" in program else program):
                yield "problem", f"devices/{name}.toml: command: cannot run '{program}'. Install it, or give its path."


def _state(folder: Path) -> Finding:
    folder = folder.absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        return "problem", f"{existing} is not a folder that you can write to. Change that, or give another --state."
    free_bytes = shutil.disk_usage(existing).free
    if free_bytes < _LOW_DISK_BYTES:
        return "problem", f"{folder} has {free_bytes >> 20} MiB free, and a capture takes about 20. Make room."
    return "ok", f"The state folder {folder} is writable, with {free_bytes >> 30} GiB free."


def _audio(inventory: Inventory | None) -> Iterator[Finding]:
    in_use = {rig: one for rig, one in inventory.lab.rigs.items() if one.is_physical} if inventory else {}
    trouble = "problem" if in_use else "note"
    nodes = list(Path("/dev/snd").glob("pcm*"))
    if nodes and not any(os.access(node, os.R_OK | os.W_OK) for node in nodes):
        yield trouble, "You may not open the sound cards. Run `sudo usermod -aG audio $USER` and log in again."
    if in_use and not may_use_real_time_priority():
        yield "note", "You may not use real-time priority, which guards against dropouts. An rtprio limit allows it."
    try:
        cards = probe_cards()
        listing = "".join(f"\n  {card}" for card in cards)
        yield "note", f"Audio interfaces:{listing}" if cards else "No audio interface is connected."
    except LabError as error:
        yield trouble, str(error) + ("" if in_use else " A virtual lab runs without it.")
        return
    for rig, interface in in_use.items():
        assert inventory
        patches = [device.patch for device in inventory.devices.values() if device.patch and device.rig == rig]
        subject = inventory.of_rig("lab.toml's interface", rig)
        try:
            present = probe_cards(interface.jack_server) if interface.jack_server else cards
            output, source = choose_cards(present, interface, patches)
            yield "ok", f"{subject} is {output}{'' if source is output else f', recording from {source}'}."
        except LabError as error:
            yield "problem", f"Rig {rig}: " * (len(in_use) > 1) + str(error)
