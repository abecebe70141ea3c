"""Who holds the rig, or one device, and when."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

from labd.protocol.replies import Booking


class Scope(NamedTuple):
    """What a booking or a job takes up: some devices, and the rig that they are on, if any."""

    devices: frozenset[str]
    rig: str | None


def covers(booking: Booking, scope: Scope) -> bool:
    return booking.device in scope.devices if booking.device else booking.rig == scope.rig


def clashes(bookings: Iterable[Booking], scope: Scope, start: datetime, end: datetime) -> list[Booking]:
    """Earliest first. One may begin at the moment when another ends."""
    found = (b for b in bookings if not b.ended_by and covers(b, scope) and b.start < end and start < b.end)
    return sorted(found, key=lambda booking: booking.start)


def next_free(bookings: list[Booking], scope: Scope, start: datetime, length: timedelta) -> datetime:
    while in_the_way := clashes(bookings, scope, start, start + length):
        start = max(booking.end for booking in in_the_way)
    return start


def sharing_note(booking: Booking, device: str | None) -> str:
    """Completes `describe`, where the booking is of another device."""
    return "" if booking.device in (None, device) or device is None else f", and {device} shares its input"


def describe(booking: Booking, like: datetime | None = None) -> str:
    """Describe the booking, with its times in the zone of `like`, or else as its holder gave them."""
    start, end = (m.astimezone((like or m).tzinfo).isoformat(" ", "minutes") for m in (booking.start, booking.end))
    return f"{booking.user} has booked {booking.subject} from {start} until {end}"
