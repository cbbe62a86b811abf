"""Event times, held as whole microseconds since 1970 so that every path does the same exact arithmetic."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from numbers import Real
from typing import Any

import numpy as np

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
EARLIEST = (datetime(100, 1, 1, tzinfo=UTC) - EPOCH) // MICROSECOND
LATEST = (datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC) - EPOCH) // MICROSECOND
_FIRST_MONDAY = 4 * DAY
FRACTION_OF_HOUR_OR_MINUTE = re.compile(r"[T ]\d\d(:\d\d)?[.,]")
"""Python would read 10.30 as 0.3 seconds past ten."""


def parse_time(value: Any, zone: tzinfo) -> int:
    """Read an ISO date or time, a datetime, or a number since 1970. Raises ValueError."""
    try:
        micros = _micros(value, zone)
    except OverflowError:
        raise ValueError("out of range") from None
    if not EARLIEST <= micros <= LATEST:
        raise ValueError("out of range")
    return micros


def _micros(value: Any, zone: tzinfo) -> int:
    if isinstance(value, str):
        text = value.strip()
        if text.isdigit() and len(text) != 8:
            return from_epoch(int(text))
        try:
            value = datetime.fromisoformat(text)
        except ValueError:
            return from_epoch(float(text))
        if value.microsecond and FRACTION_OF_HOUR_OR_MINUTE.search(text):
            raise ValueError("write the time of day with colons, as 10:30")
    elif isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime):
        return ((value if value.tzinfo else value.replace(tzinfo=zone)) - EPOCH) // MICROSECOND
    if isinstance(value, date):
        return from_datetime(datetime(value.year, value.month, value.day, tzinfo=zone))
    if isinstance(value, Real) and not isinstance(value, bool):
        return from_epoch(value if isinstance(value, int) else float(value))
    raise ValueError("not a time")


def from_epoch(number: float) -> int:
    """Seconds, unless that would lie beyond the year 5000: then milli-, micro- or nanoseconds."""
    size = abs(number)
    if size < 1e11:
        return round(number * SECOND)
    if size < 1e14:
        return round(number * 1000)
    return round(number) if size < 1e17 else int(number) // 1000


def from_datetime(moment: datetime) -> int:
    return (moment - EPOCH) // MICROSECOND


def format_time(micros: int) -> str:
    return (EPOCH + micros * MICROSECOND).isoformat().replace("+00:00", "Z")


def window_end(time: int, length: int, zone: tzinfo) -> int:
    """The first boundary after `time`, for windows that follow the zone's wall clock. Weeks start on Monday."""
    offset = _offset(time, zone)
    wall_end = ((time + offset - _FIRST_MONDAY) // length + 1) * length + _FIRST_MONDAY
    end = wall_end - offset
    if length <= HOUR:
        return end  # an hour that the clock repeats is two hours, each with its own windows
    shifted = wall_end - _offset(end, zone)
    # Where the clock skips over the boundary, no moment reads `wall_end`, and the window ends at the old offset.
    return shifted if shifted > time and shifted + _offset(shifted, zone) == wall_end else end


def window_start(end: int, length: int, zone: tzinfo) -> int:
    """The boundary before the boundary `end`."""
    start = max(EARLIEST, end - length - (2 * HOUR if length > HOUR else 0))  # the clock may have gone back
    while length > HOUR and (boundary := window_end(start, length, zone)) < end:
        start = boundary
    return start


def _offset(time: int, zone: tzinfo) -> int:
    moment = EPOCH + min(time, LATEST - 2 * DAY) * MICROSECOND
    return (moment.astimezone(zone).utcoffset() or timedelta()) // MICROSECOND
