"""Methods about the devices on the bench."""

from datetime import timedelta

import msgspec
from msgspec.structs import replace

from labd.errors import LabError
from labd.inventory.settings import full_setting
from labd.jobs.kinds import STEPS, Lane
from labd.protocol import requests
from labd.protocol.replies import DeviceInfo
from labd.scheduling.bench import BYPASS, Bench
from labd.scheduling.bookings import clashes
from labd.server.access import require_owner
from labd.server.lab import Lab
from labd.server.lookup import find_job, unfinished
from labd.server.rpc import Call


def _describe(lab: Lab, name: str) -> DeviceInfo:
    device = lab.inventory.devices[name]
    return DeviceInfo(
        id=name,
        name=device.name,
        kind=device.kind,
        knobs=msgspec.to_builtins(device.knobs),
        needs_operator=lab.gates.bench.needs_operator(name),
        confirmed=lab.board.positions.get(name),
        input=device.patch.input if device.patch else 1 if device.uses(lab.inventory.lab.interface) else None,
    )


def devices(lab: Lab, _: object, call: Call) -> list[DeviceInfo]:
    return [_describe(lab, name) for name in lab.inventory.devices]


def reload(lab: Lab, _: object, call: Call) -> list[DeviceInfo]:
    lab.reload()
    return devices(lab, None, call)


def confirm(lab: Lab, params: requests.Confirm, call: Call) -> DeviceInfo:
    board, bench, known = lab.board, lab.gates.bench, lab.inventory.devices
    name, knobs, in_bypass = params.id, params.knobs, False
    if name not in known:
        job = unfinished(find_job(board, params.id))
        name, knobs, in_bypass = job.device, job.knobs | knobs, job.kind == "calibration"
    if name not in known or not (in_bypass or bench.needs_operator(name)):
        raise LabError(f"'{name}' needs no operator, so there is nothing to confirm.")
    if not in_bypass and (missing := [knob for knob in known[name].manual_knobs if knob not in knobs]):
        raise LabError(f"Say where every knob of '{name}' stands: add --knob {missing[0]}=VALUE.")
    now = board.clock.now()
    for booking in clashes(board.bookings.values(), bench.on_same_input(name), now, now + timedelta(seconds=1)):
        require_owner(call.user, lab.inventory, booking.user, f"For now, {name}")
    wanted = BYPASS if in_bypass else bench.manual_part(name, full_setting(name, known[name], knobs))
    bypassed = board.bypassed | {name} if in_bypass else board.bypassed - {name}
    positions, afterwards = bench.confirm(board.positions, name, wanted), Bench(lab.inventory, bypassed)
    # The knobs moved during their takes, so what they have recorded is worthless.
    spoiled = [j for j in board.running() if STEPS[j.step].lane is Lane.RIG and not afterwards.is_set_up(j, positions)]
    if not params.dry_run:
        lab.gates.record_bench(positions, bypassed)
        lab.gates.loans.note_confirmation(name, call.user)
        for job in spoiled:
            lab.dispatcher.stop(job)
            board.requeue([job])
    return replace(_describe(lab, name), discards=[job.id for job in spoiled])
