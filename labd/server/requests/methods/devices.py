"""Methods about the devices on the bench."""

from datetime import timedelta

import msgspec
from msgspec.structs import replace

from labd.errors import LabError, Message
from labd.inventory.settings import full_setting
from labd.jobs.kinds import STEPS
from labd.jobs.kinds.calibrations import STATED_VOLTS_FACT, OutputVolts, StatedVolts, stated_volts
from labd.jobs.kinds.task import Pool
from labd.protocol import parameters
from labd.protocol.levels import dbu_to_peak_volts
from labd.protocol.replies import DeviceInfo, Status
from labd.queue_policy.bookings import clashes
from labd.queue_policy.manual_setup import BYPASS, ManualSetup, needs_bypass
from labd.server.requests.access import require_owner
from labd.server.requests.methods.queries import status
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.lookup import find_job, unfinished


def _describe(service: LabService, name: str) -> DeviceInfo:
    device = service.inventory.devices[name]
    return DeviceInfo(
        id=name,
        name=device.name,
        kind=device.kind,
        knobs=msgspec.to_builtins(device.knobs),
        needs_operator=service.waits.manual_setup.needs_operator(name),
        unavailable=service.inventory.unavailable.get(name),
        confirmed=service.queue.positions.get(name),
        input=device.patch.input if device.patch else 1 if device.rig else None,
        rig=device.rig or None,
        output=device.patch.output if device.patch else None,
        safe_input_volts=device.safe_input_volts,
        warm_up_s=device.warm_up_s,
        notes=device.notes,
        is_editable=device.is_editable,
    )


def devices(service: LabService, _: object, call: Call) -> list[DeviceInfo]:
    return [_describe(service, name) for name in service.inventory.devices]


def reload(service: LabService, _: object, call: Call) -> list[DeviceInfo]:
    service.reload()
    return devices(service, None, call)


def state_volts(service: LabService, params: parameters.StateVolts, call: Call) -> Status:
    interface = service.inventory.interface_of(service.inventory.rig_named(params.rig))
    if not interface.is_physical:
        raise LabError("The interface is a simulation, whose volts are known. Set interface.output_dbu in lab.toml.")
    queue = service.queue
    volts = OutputVolts(stated=dbu_to_peak_volts(params.output_dbu), outdated=interface.output_volts)
    stated = {interface.identity: StatedVolts(volts, queue.clock.now())}
    queue.set_fact(STATED_VOLTS_FACT, stated_volts(queue.catalogue) | stated, "reloaded")
    service.waits.refresh()
    return status(service, None, call)


def confirm(service: LabService, params: parameters.Confirm, call: Call) -> DeviceInfo:
    queue = service.queue
    manual_setup = service.waits.manual_setup
    known = service.inventory.devices
    name = params.id
    knobs = params.knobs
    in_bypass = False
    if name not in known:
        job = unfinished(find_job(queue, params.id))
        name = job.device
        knobs = job.knobs | knobs
        in_bypass = needs_bypass(job)
    if name not in known or not (in_bypass or manual_setup.needs_operator(name)):
        raise LabError(f"'{name}' needs no operator, so there is nothing to confirm.")
    if not in_bypass and (missing := [knob for knob in known[name].manual_knobs if knob not in knobs]):
        raise LabError(Message(f"Say where every knob of '{name}' stands.", "give-knob", knob=missing[0]))
    now = queue.clock.now()
    for booking in clashes(queue.bookings.values(), manual_setup.scope(name), now, now + timedelta(seconds=1)):
        require_owner(call.user, service.inventory, booking.user, f"For now, {name}")
    wanted = BYPASS if in_bypass else manual_setup.manual_part(name, full_setting(name, known[name], knobs))
    bypassed = queue.bypassed | {name} if in_bypass else queue.bypassed - {name}
    positions = manual_setup.confirm(queue.positions, name, wanted)
    afterwards = ManualSetup(service.inventory, bypassed)
    # The knobs moved during their takes, so what they have recorded is worthless.
    spoiled = [j for j in queue.running() if STEPS[j.step].pool is Pool.RIG and not afterwards.is_set_up(j, positions)]
    if not params.dry_run:
        service.waits.record_setup(positions, bypassed)
        service.waits.booked_devices.note_confirmation(name, call.user)
        for job in spoiled:
            service.dispatcher.stop(job)
            queue.requeue([job])
    return replace(_describe(service, name), discards=[job.id for job in spoiled])
