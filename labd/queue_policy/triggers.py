"""When a schedule fires, as APScheduler triggers."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger
from cronsim import CronSim, CronSimError
from tzlocal import get_localzone_name

from labd.errors import LabError, suggest
from labd.protocol.times import parse_duration

_ALIASES = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@weekly": "0 0 * * 0", "@monthly": "0 0 1 * *"}


class CrontabTrigger(BaseTrigger):  # type: ignore[misc]
    """Reads a crontab as cron does, clock changes included.

    APScheduler's own counts weekdays from Monday, fires twice in the repeated hour, and skips a day in spring.
    """

    def __init__(self, expression: str, zone: ZoneInfo) -> None:
        self._expression = _ALIASES.get(expression, expression)
        self._zone = zone

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:
        # Within one zone, Python compares wall clocks, which run backwards in autumn.
        times = (moment.astimezone(UTC) for moment in CronSim(self._expression, now.astimezone(self._zone)))
        return next((moment for moment in times if moment > now), None)


def find_zone(name: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(name or get_localzone_name() or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise LabError(f"'{name}' is not a time zone. {suggest(str(name), available_timezones())}") from None


def next_time(every: str | None, cron: str | None, zone: str | None, start: datetime, after: datetime) -> datetime:
    """Return the first firing later than `after`. Intervals count from `start`, and ignore clock changes."""
    if (every is None) == (cron is None):
        raise LabError('A schedule needs either an interval, such as every = "6h", or a crontab, such as "30 2 * * *".')
    if every is not None:
        interval = parse_duration(every)
        if interval < timedelta(seconds=1):
            raise LabError(f"'{every}' is too short an interval. Give at least 1s.")
        trigger = IntervalTrigger(seconds=interval.total_seconds(), start_date=min(start, after), timezone=UTC)
    else:
        trigger = CrontabTrigger(str(cron), find_zone(zone))
    try:
        moment: datetime | None = trigger.get_next_fire_time(None, after + timedelta(milliseconds=1))
    except CronSimError as error:
        raise LabError(f"'{cron}' is not a crontab: {error}. Write five fields, such as \"30 2 * * *\".") from None
    if moment is None:
        raise LabError(f"'{cron}' never comes round. Check its day and month.")
    return moment.astimezone(UTC)
