import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from labctl import LabError
from labd.protocol.times import parse_past, parse_time

BERLIN = ZoneInfo("Europe/Berlin")
SATURDAY_EVENING = datetime(2027, 3, 27, 18, 0, tzinfo=BERLIN)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("22:00", "2027-03-27T22:00+01:00"),
        ("8:15", "2027-03-28T08:15+02:00"),
        ("Tomorrow 8am", "2027-03-28T08:00+02:00"),
        ("12am", "2027-03-28T00:00+01:00"),
        ("mon 6:30 pm", "2027-03-29T18:30+02:00"),
        ("1 April 9am", "2027-04-01T09:00+02:00"),
        ("saturday 17", "2027-04-03T17:00+02:00"),
        ("in 12h", "2027-03-28T07:00+02:00"),
        ("+1h30m", "2027-03-27T19:30+01:00"),
        ("2027-04-01 09:00", "2027-04-01T09:00+02:00"),
        ("2027-04-01T09:00Z", "2027-04-01T09:00+00:00"),
    ],
)
def test_times_as_people_type_them(text, expected):
    assert parse_time(text, SATURDAY_EVENING, BERLIN).isoformat(timespec="minutes") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("8", "08:00 or 20:00"),
        ("03/04/2027 10:00", "2027-04-03 or 2027-03-04"),
        ("tomorrow 2:30", "does not exist"),
        ("2027-10-31 02:30", "02:30+02:00 or 2027-10-31T02:30+01:00"),
        ("friday 8.30", "is not a time"),
        ("friday", "is not a time"),
        ("2027-04-01 09:00 IST", "is not a time"),
        ("soon", "is not a time"),
        ("25:00", "is not a time"),
    ],
)
def test_an_unclear_time_is_refused_with_its_readings(text, message):
    with pytest.raises(LabError, match=re.escape(message)):
        parse_time(text, SATURDAY_EVENING, BERLIN)


@pytest.mark.parametrize(
    ("hour", "text", "expected"),
    [
        (18, "tonight 2am", "05T02:00"),
        (18, "2am tonight", "05T02:00"),
        (9, "tonight at 02:30", "05T02:30"),
        (1, "tonight 2am", "04T02:00"),
        (3, "tonight 2am", "05T02:00"),
        (1, "tonight 11pm", "04T23:00"),
        (18, "tonight 10:30", "04T22:30"),
        (18, "tonight 12:30", "05T00:30"),
        (18, "tonight midnight", "05T00:00"),
        (18, "today midnight", "05T00:00"),
    ],
)
def test_tonight_runs_on_past_midnight(hour, text, expected):
    assert f"{parse_time(text, datetime(2027, 1, 4, hour, tzinfo=BERLIN), BERLIN):%dT%H:%M}" == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3d", "03-24T18:00"),
        ("2 weeks ago", "03-13T18:00"),
        ("yesterday", "03-26T00:00"),
        ("22:00", "03-26T22:00"),
        ("monday 9am", "03-22T09:00"),
        ("saturday", "03-27T00:00"),
        ("2027-03-01", "03-01T00:00"),
    ],
)
def test_times_in_the_past(text, expected):
    assert f"{parse_past(text, SATURDAY_EVENING, BERLIN).astimezone(BERLIN):%m-%dT%H:%M}" == expected
