"""How long work will take, and how much room it needs."""

from msgspec.structs import replace

from labd.inventory.backends import INTERFACE_BACKENDS
from labd.inventory.schema import Inventory
from labd.jobs.kinds import KINDS, MEASURE, STEPS
from labd.jobs.kinds.rigs import rig_of
from labd.models.families import default_budget_s
from labd.protocol.replies import Job

_BYTES_PER_SAMPLE = 2.0
"""Once compressed: from 1.8 for a noiseless simulation to 2.1 for an analogue input."""


def rig_seconds(job: Job, inventory: Inventory, at_worst: bool = False) -> float:
    """Estimate the seconds that the job's present step takes on the rig."""
    if (use := STEPS[job.step].rig) is None:
        return 0.0
    interface = inventory.interface_of(rig_of(job, inventory))
    device = inventory.devices.get(job.device)
    backend = device.backend(interface) if device else INTERFACE_BACKENDS[interface.backend]
    audio_s = use.longest_audio_s if at_worst else use.audio_s
    asked_s = sum(float(job.request.get(key, 0)) for key in use.timed_keys)
    return audio_s * backend.pace + asked_s + (device.settle_s if device else 0)


def fit_seconds(job: Job) -> float:
    usual_s = default_budget_s("neural") if STEPS[job.step].is_long else KINDS[job.kind].fit_s(job.request)
    return usual_s and float(job.request.get("budget_s") or usual_s)


def whole_seconds(job: Job, inventory: Inventory) -> float:
    """Estimate how long a new job takes, with the measurements that an exploration queues."""
    explored_s = job.request.get("settings", 0) * rig_seconds(replace(job, step=MEASURE.name), inventory)
    return rig_seconds(job, inventory) + float(explored_s) + fit_seconds(job)


def disk_bytes(job: Job, inventory: Inventory) -> int:
    if (use := STEPS[job.step].rig) is None:
        return 0
    interface = inventory.interface_of(rig_of(job, inventory))
    device = inventory.devices.get(job.device)
    channels = 3 if interface.loopback and (device is None or device.uses(interface)) else 2
    return round(use.audio_s * interface.sample_rate * _BYTES_PER_SAMPLE * channels)
