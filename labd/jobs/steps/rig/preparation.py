"""Gets the rig ready for a job: opens the back end, applies the calibration, sets the knobs."""

import secrets
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from labd.dsp.signals import from_db
from labd.errors import LabError, Message
from labd.inventory.schema import HIGHEST_OF_FULL_SCALE, Device, Interface, Patch
from labd.inventory.settings import full_setting
from labd.jobs.kinds.calibrations import OutputVolts, patch_in
from labd.jobs.kinds.task import Task
from labd.jobs.steps.context import Context
from labd.jobs.steps.rig.remote_software import RemoteSoftware
from labd.protocol.summaries import CalibrationSummary, summary_of
from labd.rig.actuators import set_knobs
from labd.rig.backends.base import Backend, Setup, open_backend
from labd.rig.backends.software import SoftwareBackend
from labd.rig.session.rig import Rig

NO_CALIBRATION = Message("The interface has no calibration, so the input's volts are nominal.", "calibrate")
_OPENING_LIMIT_S = 15.0
_LOADING_LIMIT_S = 120.0


def _open_backend(context: Context, interface: Interface, device: Device, all_inputs: bool) -> tuple[Setup, Backend]:
    folder = context.state.work / context.job.id
    folder.mkdir(exist_ok=True)
    # A folder per attempt keeps the takes of an interrupted one.
    scratch = Path(tempfile.mkdtemp(prefix="attempt-", dir=folder))
    inventory_folder = Path(context.task.inventory_folder)
    setup = Setup(interface, device, context.job.knobs, inventory_folder, scratch, secrets.randbits(32), all_inputs)
    is_hardware = interface.is_physical and device.patch is not None
    cause = "The audio system hangs. Replug the interface or restart its server."
    try:
        with context.deadline(_OPENING_LIMIT_S if is_hardware else _LOADING_LIMIT_S, cause, unavailable=is_hardware):
            return setup, open_backend(setup)
    except LabError:
        scratch.rmdir()
        raise


def rig_for_cable(context: Context, patch: Patch, top: float, through: Device | None, all_inputs: bool = False) -> Rig:
    """Open the rig for a direct cable or a bypassed device, in units of full scale.

    `top` is the highest peak to play.
    """
    interface = context.task.lab.interface
    is_digital = through.digital if through else interface.digital_loopback
    cable = Device(patch=patch, digital=is_digital, quiet=bool(through and through.quiet))
    setup, backend = _open_backend(context, replace(interface, loopback=None), cable, all_inputs)
    subject = context.job.device if through else "the loopback"
    return Rig(setup, backend, 1.0, 1.0, top, subject, is_loopback=through is None)


def rig_for_device(context: Context) -> Rig:
    task = context.task
    job = context.job
    device = task.device
    interface = task.lab.interface
    if device is None:
        raise LabError(
            Message(f"'{job.device}' has left the inventory. Put its file back, reload, and retry.", "reload")
        )
    if full_setting(job.device, device, job.knobs) != job.knobs:
        raise LabError(f"'{job.device}' has gained a knob since this job was queued. Queue it again.")
    setup, backend = _open_backend(context, interface, device, all_inputs=False)
    if task.lab.compute.cluster and device.may_use_cluster and isinstance(backend, SoftwareBackend):
        backend = RemoteSoftware(context, backend)
    ceiling = HIGHEST_OF_FULL_SCALE * backend.played_volts if backend.has_converters else float("inf")
    top_volts = min(device.safe_input_volts, ceiling)
    rig = Rig(setup, backend, backend.played_volts, backend.recorded_volts, top_volts, job.device)
    if device.uses(interface):
        _apply_volts(rig, context)
        _apply_calibration(rig, context)
    with context.deadline(device.timeout_s or 60, "A knob's actuator did not finish. Check it, or raise timeout_s."):
        set_knobs(setup)
    if device.settle_s:
        context.progress(0, "letting the device settle")
        time.sleep(device.settle_s)
    return rig


def known_levels(context: Context, rig: Rig) -> list[str]:
    """Another program's full scale has no voltage, and an input's is known only if it was stated or calibrated."""
    interface = context.task.lab.interface
    if rig.setup.device.command:
        return []
    is_real_input = interface.is_physical and rig.setup.device.uses(interface)
    return ["input", "output"] if not is_real_input or rig.calibration or interface.input_volts else ["input"]


def safe_top(task: Task, outputs: list[int], volts: OutputVolts) -> float:
    """Return the highest share of full scale that harms no device on these outputs, which several may share."""
    interface = task.lab.interface
    own = task.device
    own_patch = own.patch if own else None
    # A device on the job's own input had to be unplugged to make room.
    limits = [
        (device.patch.output, device.safe_input_volts)
        for device in task.wired
        if device.patch and device.patch.output in outputs and not (own_patch and device.patch.input == own_patch.input)
    ]
    limits += [(outputs[0], own.safe_input_volts)] if own else []
    return min((volts.top_of_full_scale(interface, *limit) for limit in limits), default=HIGHEST_OF_FULL_SCALE)


def _apply_volts(rig: Rig, context: Context) -> None:
    interface = rig.setup.interface
    volts = context.task.volts
    device = rig.setup.device
    output = device.patch.output if device.patch else 0
    known = volts.known(interface, output)
    assert known, "a job for a device waits until the volts are known"
    rig.played_volts = known
    # The loopback's output plays whatever the device's does.
    outputs = [output, *([interface.loopback.output] if interface.loopback else [])] if device.patch else [output]
    rig.top_volts = min(device.safe_input_volts, safe_top(context.task, outputs, volts) * known)
    rig.backend.description["volts_known"] = True


def _apply_calibration(rig: Rig, context: Context) -> None:
    lab = context.task.lab
    check = context.task.calibration
    patch = rig.setup.device.patch
    if check is None:
        rig.warnings.append(NO_CALIBRATION)
        return
    figures = summary_of(check, CalibrationSummary)
    is_own = patch_in(check) == patch
    # The user's figure wins over another input's gain, but not over this one's.
    stated_volts = None if is_own and patch else lab.interface.input_volts
    rig.recorded_volts = stated_volts or rig.played_volts / from_db(figures["gain_db"])
    rig.recorded_volts *= -1 if figures["polarity"] == "inverted" else 1
    rig.calibration = {
        "id": check.id,
        "sha256": check.sha256,
        "time": check.created_at.isoformat(),
        "verdict": figures["verdict"],
        "gain_db": figures["gain_db"],
        "polarity": figures["polarity"],
        "output_volts": figures["output_volts"],
        "of_this_patch": is_own,
    }
    if patch and lab.interface.is_physical and not (is_own or stated_volts):
        rig.warnings.append(
            Message(
                f"Input {patch.input} borrows its gain and polarity from another input's calibration, so the output "
                "level may be off. Calibrate through the device once.",
                "calibrate",
                device=context.job.device,
            )
        )
    # A loopback that passes on schedule vouches for the interface, and nobody need bypass the device again.
    newest = max(check.created_at, (context.task.loopback_calibration or check).created_at)
    age_h = (datetime.now(UTC) - newest).total_seconds() / 3600
    if age_h > lab.calibration.valid_h:
        device = None if lab.interface.loopback else context.job.device
        rig.warnings.append(
            Message(f"The calibration is stale: {age_h:.0f} hours old. Repeat it.", "calibrate", device=device)
        )
