"""Methods that only look."""

import os
from datetime import timedelta

from msgspec.structs import asdict

import labd
from labd.errors import prefixed
from labd.protocol import parameters
from labd.protocol.problems import problems_in
from labd.protocol.replies import Artifact, EventPage, Job, Lineage, RigStatus, State, Status
from labd.protocol.summaries import CalibrationSummary, summary_of
from labd.queue_policy.bookings import describe
from labd.server.queue.notices import overriding_of
from labd.server.requests.access import role_of
from labd.server.requests.rpc import Call, NotYet
from labd.server.service import LabService
from labd.store.lookup import ancestors, find_anything, find_sweep

_EVENTS_PER_PAGE = 1000
_FAILURES_SHOWN = 5


def status(service: LabService, _: object, call: Call) -> Status:
    queue = service.queue
    inventory = service.inventory
    rigs = [_describe_rig(service, name) for name in inventory.lab.rigs]
    is_physical = any(interface.is_physical for interface in inventory.lab.rigs.values())
    suspend_problem = service.suspend_problem if is_physical else None
    unknown_volts = [
        prefixed(f"Rig {name}: " * (len(rigs) > 1), warning)
        for name, interface in inventory.lab.rigs.items()
        if (warning := service.waits.calibrations[name].volts.warning(interface))
    ]
    role = role_of(call.user, service.inventory)
    unavailable = map(service.inventory.why_unavailable, service.inventory.unavailable)
    failed, failed_count = queue.catalogue.failed_jobs(queue.clock.now() - timedelta(days=1), _FAILURES_SHOWN)
    holds = service.waits.holds()
    warnings = [*filter(None, [*unknown_volts, suspend_problem, *unavailable]), *service.warnings_for(role)]
    return Status(
        version=labd.__version__,
        pid=os.getpid(),
        lab=service.inventory.lab.name,
        interface=rigs[0].interface,
        has_loopback=rigs[0].has_loopback,
        rigs=rigs,
        state_folder=str(service.state.root),
        paused=queue.paused,
        queued=queue.count(State.QUEUED),
        waiting=queue.count(State.WAITING),
        running=queue.running(),
        failed=failed,
        failed_count=failed_count,
        holds=holds,
        notes=_notes(service, call.user),
        warnings=warnings,
        problems=problems_in(holds + warnings),
        output_volts=rigs[0].output_volts,
        user=call.user,
        role=role.name.lower(),
        calibration=rigs[0].calibration,
        last_event=queue.last_event,
    )


def _describe_rig(service: LabService, name: str) -> RigStatus:
    interface = service.inventory.lab.rigs[name]
    calibrations = service.waits.calibrations[name]
    return RigStatus(
        name=name,
        interface=interface.key,
        has_loopback=interface.loopback is not None,
        paused=name in service.queue.paused_rigs,
        output_volts=calibrations.volts.known(interface),
        calibration=_describe_calibration(calibrations.newest) if calibrations.newest else None,
    )


def _describe_calibration(check: Artifact) -> dict[str, object]:
    return {"id": check.id, "time": check.created_at, "verdict": summary_of(check, CalibrationSummary)["verdict"]}


def _notes(service: LabService, user: str) -> list[str]:
    now = service.queue.clock.now()
    bookings = service.queue.bookings.values()
    in_force = [
        describe(booking) for booking in bookings if not booking.ended_by and booking.start <= now < booking.end
    ]
    return in_force + [overriding_of(b) for b in bookings if b.user == user and b.ended_by not in (None, user)]


def show(service: LabService, params: parameters.ById, call: Call) -> Job | Lineage | list[Job]:
    found = find_sweep(service.queue, params.id) or find_anything(service.queue, params.id)
    if not isinstance(found, Artifact):
        return found
    return Lineage(**asdict(found), path=str(service.state.locate(found.id)), lineage=ancestors(service.queue, found))


def events(service: LabService, params: parameters.Events, call: Call) -> EventPage:
    last = service.queue.last_event
    if params.after == last and params.wait_s and call.may_wait:
        raise NotYet(params.wait_s)
    page = service.queue.catalogue.events_after(params.after, _EVENTS_PER_PAGE)
    if not page:
        return EventPage([], last, missed=params.after > last)
    return EventPage(page, page[-1].seq, missed=page[0].seq != params.after + 1)
