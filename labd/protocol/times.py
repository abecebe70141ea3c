"""Reads times as people type them. General date parsers guess at a text such as "friday 8.30"; this refuses it."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from labd.errors import LabError

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365 * 86400}
_MONTH_S = 365 * 86400 / 12
_UNIT = "s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?|mo|months?|y|years?"
_DURATION = re.compile(rf"(\d+(?:\.\d+)?)\s*({_UNIT})(?![a-z])\s*")
_CLOCK = re.compile(r"(?:at\s+)?(\d{1,2})(?::(\d\d))?(?::(\d\d))?\s*(am|pm)?")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAYS_AHEAD = {"yesterday": -1, "today": 0, "tomorrow": 1}
_NIGHT_ENDS_H = 6
_PAST_FORMS = '3d, yesterday, "monday 18:00" or 2026-03-01'
_FORMS = '"22:00", "tomorrow 8am", "friday 18:30", "in 90 min" or 2027-03-01T22:00+01:00'


def parse_duration(text: str) -> timedelta:
    """Read a duration such as "90s", "15 min" or "1h30m"."""
    words = text.strip().lower()
    if not words or _DURATION.sub("", words):
        raise LabError(f"'{text}' is not a duration. Write it like 90s, 15min, 2h, 1d, 6w or 1y.")
    seconds = sum(
        float(number) * (_MONTH_S if unit.startswith("mo") else _UNITS_S[unit[0]])
        for number, unit in _DURATION.findall(words)
    )
    if seconds > 3650 * 86400:
        raise LabError(f"'{text}' is over ten years. Give a shorter duration.")
    return timedelta(seconds=seconds)


def parse_time(
    text: str, now: datetime | None = None, zone: tzinfo | None = None, after: datetime | None = None
) -> datetime:
    """Read a time to come, in the machine's zone unless `zone` or the text gives one.

    A bare time or weekday is its next occurrence, from `after` or else from now.
    """
    now = (now or datetime.now(UTC)).astimezone(zone)
    words = " ".join(text.lower().split())
    if words == "now":
        return now
    if words.startswith(("+", "in ")):
        return (now.astimezone(UTC) + parse_duration(words.removeprefix("+").removeprefix("in "))).astimezone(zone)
    try:
        stated = datetime.fromisoformat(text.strip().upper())
        return stated if stated.tzinfo else _in_zone(stated, zone, text)
    except ValueError:
        pass
    if slashed := re.match(r"(\d\d?)[/.](\d\d?)[/.](\d{4})", words):
        first, second, year = map(int, slashed.groups())
        pairs = dict.fromkeys(pair for pair in ((second, first), (first, second)) if pair[0] <= 12)
        readings = " or ".join(f"{year}-{month:02}-{day:02}" for month, day in pairs)
        raise LabError(f"'{text}' is ambiguous in this form. Write the date as {readings or 'YYYY-MM-DD'}.")
    if "tonight" in words.split() or words == "today midnight":
        return _in_zone(_tonight(re.sub("tonight|today", "", words).strip(), now, text), zone, text)
    day, repeat_days, rest = _split_day(words, now.date())
    wall = datetime.combine(day, _clock_time(rest, text))
    if repeat_days and (behind := (after or now).astimezone(zone).replace(tzinfo=None) - wall) >= timedelta(0):
        wall += timedelta(days=(behind.days // repeat_days + 1) * repeat_days)
    return _in_zone(wall, zone, text)


def parse_past(text: str, now: datetime | None = None, zone: tzinfo | None = None) -> datetime:
    """Read "3d", "2 hours ago", "yesterday", "monday 18:00" or a date. A bare time or weekday is the last such."""
    now = (now or datetime.now(UTC)).astimezone(zone)
    words = " ".join(text.lower().split())
    if (length := words.removesuffix(" ago")) and not _DURATION.sub("", length):
        if (alone := _DURATION.fullmatch(length)) and alone[2] == "m":
            raise LabError(f"'{text}' is ambiguous. Write {alone[1]}min for minutes, or {alone[1]}mo for months.")
        return now.astimezone(UTC) - parse_duration(length)
    try:
        stated = datetime.fromisoformat(text.strip().upper())
        return stated if stated.tzinfo else _in_zone(stated, zone, text)
    except ValueError:
        pass
    day, repeat_days, rest = _split_day(words, now.date())
    try:
        wall = datetime.combine(day, _clock_time(rest, text) if rest or not words else time())
    except LabError:
        raise LabError(f"'{text}' is not a time in the past. Write it like {_PAST_FORMS}.") from None
    if wall > now.replace(tzinfo=None):
        wall -= timedelta(days=repeat_days)
    return _in_zone(wall, zone, text)


def _tonight(clock: str, now: datetime, text: str) -> datetime:
    """The night runs on past midnight, and "tonight 10:30" is in the evening."""
    if re.fullmatch(r"(at )?([6-9]|1[012]):\d\d", clock):
        clock += " am" if "12:" in clock else " pm"
    wall = datetime.combine(now.date(), _clock_time(clock, text))
    is_still_ahead = now.hour < _NIGHT_ENDS_H and wall > now.replace(tzinfo=None)
    return wall if wall.hour >= 12 or is_still_ahead else wall + timedelta(days=1)


def _split_day(words: str, today: date) -> tuple[date, int, str]:
    """Return the day named first, the days until it comes round again, and the remaining words."""
    first, _, rest = words.partition(" ")
    if first in _DAYS_AHEAD:
        return today + timedelta(days=_DAYS_AHEAD[first]), 0, rest
    for index, name in enumerate(_WEEKDAYS):
        if len(first) >= 3 and name.startswith(first):
            return today + timedelta(days=(index - today.weekday()) % 7), 7, rest
    try:
        return date.fromisoformat(first), 0, rest
    except ValueError:
        return today, 1, words


def _clock_time(words: str, text: str) -> time:
    match = _CLOCK.fullmatch({"noon": "12:00", "midnight": "0:00"}.get(words, words))
    if match:
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if match[2] is None and not match[4] and 1 <= hour <= 12:
            raise LabError(f"'{text}' is ambiguous: {hour % 12:02}:00 or {hour % 12 + 12}:00. Write the one you mean.")
        if minute < 60 and second < 60 and (1 <= hour <= 12 if match[4] else hour < 24):
            return time(hour % 12 + 12 * (match[4] == "pm") if match[4] else hour, minute, second)
    raise LabError(f"'{text}' is not a time. Write it like {_FORMS}.")


def _in_zone(wall: datetime, zone: tzinfo | None, text: str) -> datetime:
    readings = [wall.replace(tzinfo=zone, fold=fold).astimezone(UTC).astimezone(zone) for fold in (0, 1)]
    if readings[0].utcoffset() == readings[1].utcoffset():
        return readings[0]
    skipped = readings[0].replace(tzinfo=None) != wall
    problem = "does not exist, as the clocks go forward" if skipped else "is ambiguous, as the clocks go back"
    raise LabError(f"'{text}' {problem}. Write {' or '.join(r.isoformat(timespec='minutes') for r in readings)}.")
