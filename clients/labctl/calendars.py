"""Bookings as an iCalendar file."""

import re
from datetime import UTC, datetime

import icalendar

from labd.protocol.replies import Booking

_CONTROLS = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")


class _Text(icalendar.vText):  # type: ignore[misc]
    """Escaped as RFC 5545 says. The library would turn the backslash and N of "C:\\New" into a line break."""

    def to_ical(self) -> bytes:
        lines = (_CONTROLS.sub("", line) for line in re.sub(r"([\\;,])", r"\\\1", self).splitlines())
        return "\\n".join(lines).encode()


def to_icalendar(bookings: list[Booking]) -> bytes:
    calendar = icalendar.Calendar(prodid="-//labd//bookings//EN", version="2.0")
    for booking in bookings:
        event = icalendar.Event(uid=f"{booking.id}@labd")
        for name, moment in (("dtstamp", datetime.now(UTC)), ("dtstart", booking.start), ("dtend", booking.end)):
            event.add(name, moment.astimezone(UTC))
        event["summary"] = _Text(f"{booking.user}: {booking.subject}")
        event["description"] = _Text(booking.note)
        calendar.add_component(event)
    return bytes(calendar.to_ical())
