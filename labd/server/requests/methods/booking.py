"""Methods that reserve the rig. The daemon answers one request at a time, so of two that race exactly one wins."""

from datetime import timedelta

from msgspec.structs import replace

from labd.errors import LabError, Message
from labd.inventory.settings import find_device
from labd.protocol import parameters
from labd.protocol.errors import Code, RpcError
from labd.protocol.replies import Booking
from labd.protocol.roles import Role
from labd.queue_policy.bookings import clashes, describe, next_free, sharing_note
from labd.server.requests.access import require_owner, require_role, role_of
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.layout import new_id

_MOST_BOOKINGS_EACH = 200
_FURTHEST_AHEAD = timedelta(days=3650)
# An ended booking is kept for a while, so that its holder can still learn why.
_KEPT_FOR = timedelta(days=1)


def bookings(service: LabService, _: object, call: Call) -> list[Booking]:
    now = service.queue.clock.now()
    return sorted((b for b in service.queue.bookings.values() if b.end > now and not b.ended_by), key=lambda b: b.start)


def book(service: LabService, params: parameters.Book, call: Call) -> Booking:
    now = service.queue.clock.now()
    if params.device:
        find_device(service.inventory, params.device)
    if params.device and params.rig:
        raise LabError("A booking is of one device, or of a whole rig. Name only one of them.")
    rig = None if params.device else service.inventory.rig_named(params.rig)
    mine = [booking for booking in bookings(service, None, call) if booking.user == call.user]
    for booking in mine:
        if params.request_key and booking.request_key == params.request_key:
            return booking
    if len(mine) >= _MOST_BOOKINGS_EACH:
        raise LabError(f"You have {len(mine)} bookings, which is the limit. Release some.")
    start = params.start if params.start and params.start > now else now.astimezone(params.end.tzinfo)
    booking = Booking(
        new_id(), call.user, params.device, start, params.end, params.note, request_key=params.request_key, rig=rig
    )
    return _place(service, booking, params.override, call)


def extend_booking(service: LabService, params: parameters.Extend, call: Call) -> Booking:
    booking = _find(service, params.id, call)
    if params.end < booking.end:
        raise LabError(f"{describe(booking)}, which is later. To end it sooner, release it and book again.")
    return _place(service, replace(booking, end=params.end), params.override, call)


def release_booking(service: LabService, params: parameters.ById, call: Call) -> Booking:
    booking = replace(_find(service, params.id, call), ended_by=call.user)
    _store(service, [booking], [booking], call)
    return booking


def _find(service: LabService, prefix: str, call: Call) -> Booking:
    matches = [booking for booking in bookings(service, None, call) if booking.id.startswith(prefix)]
    if len(matches) != 1:
        raise RpcError(
            Code.NOT_FOUND,
            Message(f"{len(matches) or 'No'} bookings start with '{prefix}'. Give the id of one.", "list-bookings"),
        )
    require_owner(call.user, service.inventory, matches[0].user, f"Booking {matches[0].id}")
    return matches[0]


def _place(service: LabService, booking: Booking, override: bool, call: Call) -> Booking:
    now = service.queue.clock.now()
    longest_h = service.inventory.lab.access.longest_booking_h
    if booking.end <= max(now, booking.start) or booking.end > now + _FURTHEST_AHEAD:
        raise LabError("A booking must end after it starts, in the future, and within ten years. Check the times.")
    length = booking.end - booking.start
    if length > timedelta(hours=longest_h) and role_of(call.user, service.inventory) < Role.ADMIN:
        raise LabError(f"A member's booking may last {longest_h:g} hours. Shorten it, or ask an admin.")
    if override:
        require_role(call.user, service.inventory, Role.ADMIN, "override a booking")
    others = [other for other in service.queue.bookings.values() if other.id != booking.id]
    scope = service.waits.manual_setup.scope(booking.device, booking.rig)
    in_the_way = clashes(others, scope, max(now, booking.start), booking.end)
    if in_the_way and not override:
        free = next_free(others, scope, booking.start, length).astimezone(booking.end.tzinfo)
        raise LabError(
            f"{describe(in_the_way[0], booking.end)}{sharing_note(in_the_way[0], booking.device)}. "
            f"The next free slot of this length starts at {free.isoformat(' ', 'minutes')}."
        )
    ended = [replace(other, ended_by=call.user) for other in in_the_way]
    # Their holders keep whatever lies before and after.
    rests = [
        replace(other, id=new_id(), start=start, end=end)
        for other in in_the_way
        for start, end in ((other.start, booking.start), (booking.end, other.end))
        if end > max(start, now)
    ]
    _store(service, [booking, *ended, *rests], ended, call)
    return booking


def _store(service: LabService, changed: list[Booking], ended: list[Booking], call: Call) -> None:
    oldest = service.queue.clock.now() - _KEPT_FOR
    kept = {booking.id: booking for booking in (*service.queue.bookings.values(), *changed) if booking.end > oldest}
    service.queue.set_bookings(kept, changed[0].id, [booking for booking in ended if booking.user != call.user])
