"""Reads times as people type them. dateutil reads the date and the clock, but is given nothing to guess at."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, tzinfo

from labd.errors import LabError

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365 * 86400}
_MONTH_S = 365 * 86400 / 12
_UNIT = "s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?|mo|months?|y|years?"
_DURATION = re.compile(rf"(\d+(?:\.\d+)?)\s*({_UNIT})(?![a-z])\s*")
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
    if "tonight" in words.split() or words == "today midnight":
        return _in_zone(_tonight(re.sub("tonight|today", "", words).strip(), now, text), zone, text)
    wall, repeat_days = _read(words, now, text)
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
    wall, repeat_days = _read(words, now, text, is_past=True)
    if repeat_days and wall > now.replace(tzinfo=None):
        wall -= timedelta(days=repeat_days)
    return _in_zone(wall, zone, text)


def _tonight(clock: str, now: datetime, text: str) -> datetime:
    """The night runs on past midnight, and "tonight 10:30" is in the evening."""
    if re.fullmatch(r"(at )?([6-9]|1[012]):\d\d", clock):
        clock += " am" if "12:" in clock else " pm"
    wall = _read(clock, now, text)[0]
    is_still_ahead = now.hour < _NIGHT_ENDS_H and wall > now.replace(tzinfo=None)
    return wall if wall.hour >= 12 or is_still_ahead else wall + timedelta(days=1)


def _read(words: str, now: datetime, text: str, is_past: bool = False) -> tuple[datetime, int]:
    """Return the first such time from the start of today, and the days until it comes round again, if it does."""
    # Not at the top: every command imports this module, and few are given a time.
    from dateutil import parser

    if slashed := re.match(r"(\d\d?)[/.](\d\d?)[/.](\d{4})", words):
        first, second, year = map(int, slashed.groups())
        pairs = dict.fromkeys(pair for pair in ((second, first), (first, second)) if pair[0] <= 12)
        readings = " or ".join(f"{year}-{month:02}-{day:02}" for month, day in pairs)
        raise LabError(f"'{text}' is ambiguous in this form. Write the date as {readings or 'YYYY-MM-DD'}.")
    if bare := re.search(r"(?:^| )(\d\d?)$", words):
        if 1 <= (hour := int(bare[1])) <= 12:
            raise LabError(f"'{text}' is ambiguous: {hour % 12:02}:00 or {hour % 12 + 12}:00. Write the one you mean.")
        words += ":00"
    names = {name: str(now.date() + timedelta(days)) for name, days in _DAYS_AHEAD.items()}
    names |= {"noon": "12:00", "midnight": "0:00"}
    words = " ".join(names.get(word, word) for word in words.split())
    today = datetime.combine(now.date(), time())
    # It would take 8.30 for a day of the month, and a day with no time for midnight.
    has_clock = re.search(r"\d:\d|\d ?[ap]m|^\d{4}-\d\d-\d\d$", text.lower()) or re.search(r"\d:\d", words)
    if (has_clock or is_past) and not re.search(r"(?<![:\d])\d+\.\d", words):
        with suppress(ValueError, OverflowError):
            # Eight days on, a bare time has moved by as much, a weekday by whole weeks and a date not at all.
            wall, later = (
                parser.parse(words.upper(), default=today + timedelta(days), tzinfos=_stated_zone) for days in (0, 8)
            )
            repeat_days = {8: 1, 7: 7, 14: 7}.get((later - wall).days, 0)
            if not (repeat_days and wall.tzinfo):
                return wall, repeat_days
    forms = f" in the past. Write it like {_PAST_FORMS}" if is_past else f". Write it like {_FORMS}"
    raise LabError(f"'{text}' is not a time{forms}.")


def _stated_zone(name: str | None, offset_s: int | None) -> int | None:
    """Return the offset from UTC that was typed. A name such as IST stands for several zones."""
    if name and offset_s is None:
        raise ValueError(name)
    return offset_s


def _in_zone(wall: datetime, zone: tzinfo | None, text: str) -> datetime:
    if wall.tzinfo:
        return wall
    readings = [wall.replace(tzinfo=zone, fold=fold).astimezone(UTC).astimezone(zone) for fold in (0, 1)]
    if readings[0].utcoffset() == readings[1].utcoffset():
        return readings[0]
    skipped = readings[0].replace(tzinfo=None) != wall
    problem = "does not exist, as the clocks go forward" if skipped else "is ambiguous, as the clocks go back"
    raise LabError(f"'{text}' {problem}. Write {' or '.join(r.isoformat(timespec='minutes') for r in readings)}.")
