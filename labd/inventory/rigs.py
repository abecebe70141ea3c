"""Makes lab.toml's interfaces into named rigs, and finds the rig of each device."""

import re
from collections import Counter

from msgspec.structs import replace

from labd.errors import suggest
from labd.inventory.decode import KeyProblem
from labd.inventory.schema import Device, Interface, LabConfig
from labd.protocol.levels import dbu_to_peak_volts
from labd.protocol.replies import MAIN_RIG

RIG_NAME = re.compile(r"[^\W_][\w-]{0,59}")


def complete_rigs(lab: LabConfig, has_main: bool) -> dict[str, Interface]:
    """Return every rig by name, with its levels in volts. `has_main` says that lab.toml has an [interface]."""
    if not (has_main or lab.rigs):
        raise KeyProblem("interface", "is missing. Add an [interface] table, or a [rigs.NAME] table for each rig.")
    if has_main and MAIN_RIG in lab.rigs:
        raise KeyProblem(f"rigs.{MAIN_RIG}", "is the name of the rig that [interface] describes. Give another.")
    rigs = {MAIN_RIG: _completed(lab.interface, "interface")} if has_main else {}
    for name, interface in lab.rigs.items():
        if not RIG_NAME.fullmatch(name):
            raise KeyProblem(f"rigs.{name}", "is not a usable name. Use letters, digits, - and _.")
        for other in (other for other, known in rigs.items() if _is_same_card(known, interface)):
            raise KeyProblem(f"rigs.{name}.name", f"is the interface of {other} too. Give each rig its own.")
        rigs[name] = _completed(interface, f"rigs.{name}")
    # Calibrations and volts are filed by an interface's identity, so two of one model must not share theirs.
    counts = Counter(interface.identity for interface in rigs.values())
    return {
        name: replace(interface, label=name) if counts[interface.identity] > 1 and name != MAIN_RIG else interface
        for name, interface in rigs.items()
    }


def _is_same_card(one: Interface, other: Interface) -> bool:
    keys = ("backend", "name", "input_name", "host_api", "jack_server")
    return one.is_physical and all(getattr(one, key) == getattr(other, key) for key in keys)


def _completed(interface: Interface, key: str) -> Interface:
    if interface.is_physical and not interface.name:
        raise KeyProblem(f"{key}.name", "is missing. Set it to your sound card's name, as labd's doctor lists it.")
    for side in ("output", "input"):
        if (level_dbu := getattr(interface, f"{side}_dbu")) is None:
            continue
        if getattr(interface, f"{side}_volts") is not None:
            raise KeyProblem(f"{key}.{side}_dbu", f"says what {side}_volts says too. Remove one of them.")
        interface = replace(interface, **{f"{side}_volts": dbu_to_peak_volts(level_dbu)})
    return interface


def rig_for(device: Device, rigs: dict[str, Interface]) -> str:
    """Return the rig that plays into the device, or nothing for software. A simulation takes the first virtual rig."""
    if device.rig and rigs and device.rig not in rigs:
        raise KeyProblem("rig", f"lab.toml has no rig '{device.rig}'. {suggest(device.rig, rigs)}")
    able = [name for name, interface in rigs.items() if device.uses(interface) and device.rig in ("", name)]
    if device.patch and len(able) > 1 and MAIN_RIG not in able:
        raise KeyProblem("rig", f"is missing. Set it to the rig that the device is connected to: {', '.join(rigs)}.")
    return next(iter(able), "")
