"""How long work will take, and how much room it needs."""

from labd.inventory.schema import Inventory
from labd.models.families import FAMILIES
from labd.protocol.replies import Job

SESSION_S = 70.0
LONGEST_SESSION_S = 180.0
"""With the rests and the survey that a ringing, modulated device needs, but no retake."""
CHECK_S = 15.0
# Seconds of rig time for a second of audio.
_PACE = {"patch": 1.05, "virtual": 0.05, "command": 0.15, "netlist": 3.0}


def _pace(job: Job, inventory: Inventory) -> float:
    device = inventory.devices.get(job.device)
    kind = device.kind if device else "patch"
    return _PACE["virtual" if kind == "patch" and inventory.lab.interface.backend == "virtual" else kind]


def rig_seconds(job: Job, inventory: Inventory, at_worst: bool = False) -> float:
    device = inventory.devices.get(job.device)
    audio_s = (LONGEST_SESSION_S if at_worst else SESSION_S) if job.step == "measure" else CHECK_S
    asked_s = sum(float(job.request.get(key, 0)) for key in ("tone_s", "duration_s", "meter_s", "load_s"))
    return audio_s * _pace(job, inventory) + asked_s + (device.settle_s if device else 0)


def fit_seconds(job: Job) -> float:
    if job.kind not in ("run", "fit", "join"):
        return 0.0
    return float(
        job.request.get("budget_s") or FAMILIES.get(job.request.get("model", ""), FAMILIES["cascade"]).budget_s
    )


def disk_bytes(job: Job, inventory: Inventory) -> int:
    interface, device = inventory.lab.interface, inventory.devices.get(job.device)
    channels = 3 if interface.loopback and (device is None or device.uses(interface)) else 2
    return round((SESSION_S if job.step == "measure" else CHECK_S) * interface.sample_rate * 4 * channels)
