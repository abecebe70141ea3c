"""Methods that only look."""

import os

from msgspec.structs import asdict

import labd
from labd.protocol import requests
from labd.protocol.replies import Artifact, EventPage, Job, Lineage, State, Status
from labd.scheduling.bookings import describe
from labd.server.access import role_of
from labd.server.lab import Lab
from labd.server.lookup import ancestors, find_anything, find_sweep
from labd.server.notices import overriding_of
from labd.server.rpc import Call, NotYet

_EVENTS_PER_PAGE = 1000


def status(lab: Lab, _: object, call: Call) -> Status:
    board, interface, check = lab.board, lab.inventory.lab.interface, lab.gates.calibrations.newest
    volts = lab.gates.calibrations.volts
    suspend_problem = lab.suspend_problem if interface.is_physical else None
    return Status(
        version=labd.__version__,
        pid=os.getpid(),
        lab=lab.inventory.lab.name,
        interface=interface.key,
        has_loopback=interface.loopback is not None,
        state_folder=str(lab.state.root),
        paused=board.paused,
        queued=board.count(State.QUEUED),
        waiting=board.count(State.WAITING),
        running=board.running(),
        holds=lab.gates.holds(),
        notes=_notes(lab, call.user),
        warnings=list(filter(None, [volts.warning(interface), suspend_problem])),
        output_volts=volts.known(interface),
        user=call.user,
        role=role_of(call.user, lab.inventory).name.lower(),
        calibration={"id": check.id, "time": check.created_at, "verdict": check.summary["verdict"]} if check else None,
        last_event=board.last_event,
    )


def _notes(lab: Lab, user: str) -> list[str]:
    now, bookings = lab.board.clock.now(), lab.board.bookings.values()
    in_force = [
        describe(booking) for booking in bookings if not booking.ended_by and booking.start <= now < booking.end
    ]
    return in_force + [overriding_of(b) for b in bookings if b.user == user and b.ended_by not in (None, user)]


def show(lab: Lab, params: requests.ById, call: Call) -> Job | Lineage | list[Job]:
    found = find_sweep(lab.board, params.id) or find_anything(lab.board, params.id)
    if not isinstance(found, Artifact):
        return found
    return Lineage(**asdict(found), path=str(lab.state.artifact(found.id)), lineage=ancestors(lab.board, found))


def artifacts(lab: Lab, params: requests.ListArtifacts, call: Call) -> list[Artifact]:
    return lab.board.catalogue.artifacts(params.device, params.kind, params.limit)


def events(lab: Lab, params: requests.Events, call: Call) -> EventPage:
    last = lab.board.last_event
    if params.after == last and params.wait_s and call.may_wait:
        raise NotYet(params.wait_s)
    page = lab.board.catalogue.events_after(params.after, _EVENTS_PER_PAGE)
    if not page:
        return EventPage([], last, missed=params.after > last)
    return EventPage(page, page[-1].seq, missed=page[0].seq != params.after + 1)
