"""Who holds the rig, or one device, and when."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from labd.protocol.replies import Booking


def covers(booking: Booking, devices: set[str] | None) -> bool:
    """Return whether the booking covers any of these devices. None stands for the whole rig."""
    return booking.device is None or devices is None or booking.device in devices


def clashes(bookings: Iterable[Booking], devices: set[str] | None, start: datetime, end: datetime) -> list[Booking]:
    """Earliest first. One may begin at the moment when another ends."""
    found = (b for b in bookings if not b.ended_by and covers(b, devices) and b.start < end and start < b.end)
    return sorted(found, key=lambda booking: booking.start)


def next_free(bookings: list[Booking], devices: set[str] | None, start: datetime, length: timedelta) -> datetime:
    while in_the_way := clashes(bookings, devices, start, start + length):
        start = max(booking.end for booking in in_the_way)
    return start


def sharing_note(booking: Booking, device: str | None) -> str:
    """Completes `describe`, where the booking is of another device."""
    return "" if booking.device in (None, device) or device is None else f", and {device} shares its input"


def describe(booking: Booking, like: datetime | None = None) -> str:
    """Describe the booking, with its times in the zone of `like`, or else as its holder gave them."""
    start, end = (m.astimezone((like or m).tzinfo).isoformat(" ", "minutes") for m in (booking.start, booking.end))
    return f"{booking.user} has booked {booking.device or 'the rig'} from {start} until {end}"
