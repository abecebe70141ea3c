from datetime import UTC, datetime

from labctl.calendars import to_icalendar
from labd.protocol.replies import Booking


def test_a_note_is_escaped_as_the_standard_says():
    moment = datetime(2027, 1, 4, tzinfo=UTC)
    note = "C:\\New\\notes; a,b\x07\x1b[0m\r\nEND:VEVENT\t" + "é" * 60
    text = to_icalendar([Booking("id", "ada", "ts\\N9", moment, moment, note)])
    assert max(map(len, text.split(b"\r\n"))) <= 75
    lines = text.decode().replace("\r\n ", "").split("\r\n")
    assert r"DESCRIPTION:C:\\New\\notes\; a\,b[0m\nEND:VEVENT" + "\t" + "é" * 60 in lines
    assert r"SUMMARY:ada: ts\\N9" in lines
