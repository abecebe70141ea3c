"""Which rig a job is for, and what its worker must know of that rig."""

from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from labd.errors import LabError
from labd.inventory.schema import Inventory
from labd.jobs.kinds.calibrations import Calibrations
from labd.protocol.replies import INTERFACE, MAIN_RIG, Job


def rig_of(job: Job, inventory: Inventory) -> str | None:
    """Return the rig that the job's device is on now, or that it checks. Software has none."""
    if job.device == INTERFACE:
        # One that was queued before the rigs had names is of the rig that there was.
        return inventory.first_rig if job.rig in (None, MAIN_RIG) else job.rig
    device = inventory.devices.get(job.device)
    return (device.rig or None) if device else None


def rig_facts(job: Job, inventory: Inventory, by_rig: Mapping[str, Calibrations], is_on_rig: bool) -> dict[str, Any]:
    """Return the fields of a `Task` that depend on the job's rig. To a step, that is the lab's only one."""
    rig = rig_of(job, inventory)
    if rig and rig not in inventory.lab.rigs:
        raise LabError(f"The rig '{rig}' has left lab.toml. Put it back, reload, and retry.")
    facts: dict[str, Any] = {
        "lab": replace(inventory.lab, interface=inventory.interface_of(rig), rigs={}),
        "device": inventory.devices.get(job.device),
    }
    if rig:
        calibrations = by_rig[rig]
        facts["calibration"] = calibrations.in_force(inventory.patch_of(job.device))
        facts["loopback_calibration"] = calibrations.own(None)
        facts["volts"] = calibrations.volts
        facts["wired"] = [device for device in inventory.devices.values() if is_on_rig and device.rig == rig]
    return facts
