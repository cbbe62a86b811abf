"""The spellings of one date and time. What depends on the whole column is in `times`."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from unicodedata import normalize
from zoneinfo import ZoneInfo

from twinstep.files.months import month_named

ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::[0-5]\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?", re.ASCII)
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}  # places of year, month and day
_CLOCK = re.compile(
    r"(?:^|[T\s,_]+|(?<=/\d{4}):)(?:at\s+)?(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?=\s*[ap]\.?m\b))"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?(?:\s*Uhr\b)?"
    r"(?:\s*(?:UTC|GMT)?\s*(?P<offset>[-+]\d{1,2}(?::?\d\d)?)(?!\d)(?:\s*(?:\[.*\]|\(.*\)|[A-Z]{3,4}$))?"
    r"|\s*(?P<zone>[A-Z]+/[A-Z_/-]+|[A-Z]{1,5})\b)?",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"(?:[^\W\d]{2,10}\.?,?\s+)?(\d{1,4})\s?([-/.年])\s?(\d{1,2})\s?[-/.月]\s?(\d{1,4})[.日]?")
_DOTTED_CLOCK = re.compile(r"^([^:]*\d),?(?:T| | klo | kl\.? )(\d\d?)\.(\d\d)(?:\.(\d\d))?(?!\d)")
_PARTS = re.compile(r"[^\W\d_]+|\d+")
_FILLERS = {"st", "nd", "rd", "th", "the", "of", "er", "le", "de", "del", "den", "feira", "º", "r", "um", "à", "om"}


def split(text: str) -> tuple[str, re.Match[str] | None]:
    """The date's text, and the time of day if there is one."""
    if "." in text:
        text = _DOTTED_CLOCK.sub(lambda found: f"{found[1]} {found[2]}:{found[3]}:{found[4] or '00'}", text)
    clock = _CLOCK.search(text)
    return (f"{text[: clock.start()]} {text[clock.end() :]}".strip(), clock) if clock else (text, None)


@lru_cache(maxsize=4096)
def figures(day: str) -> tuple[str, str, str] | None:
    """The three numbers of a date such as 31/01/2024."""
    match = _NUMERIC.fullmatch(day)
    return (match[1], match[3], match[4]) if match else None


def in_order(parts: tuple[str, str, str], order: str) -> date | None:
    year, month, day = (parts[place] for place in ORDERS[order])
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # as POSIX has it
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def read_day(day: str, order: str) -> date | None:
    if parts := figures(day):
        return in_order(parts, "year-first" if len(parts[0]) == 4 else order)
    try:
        if month := re.fullmatch(r"(\d{4})[-/](\d\d?)", day):
            return date(int(month[1]), int(month[2]), 1)
        return _with_month_name(day, order) if re.search(r"[^\W\d_]{3}", day) else date.fromisoformat(day)
    except (ValueError, OverflowError):
        return None


def _with_month_name(day: str, order: str) -> date | None:
    parts = [part for part in _PARTS.findall(normalize("NFC", day)) if part.lower() not in _FILLERS]
    for end in (0, -1):  # a weekday in any language; "mar" may be one too
        named = sum(month_named(part) is not None for part in parts)
        if parts and parts[end].isalpha() and (named > 1 or month_named(parts[end]) is None):
            del parts[end]
            break
    months = [month_named(part) for part in parts if part.isalpha()]
    numbers = [part for part in parts if not part.isalpha()]
    if [len(number) for number in numbers] == [4]:
        numbers.insert(0, "1")
    if len(months) != 1 or months[0] is None or len(numbers) != 2:
        return None
    year_first = int(numbers[0]) > 31 or (order == "year-first" and len(numbers[1]) < 4)
    return in_order((numbers[0], str(months[0]), numbers[1]), "year-first" if year_first else "day-first")


def read_time(text: str, order: str, zone: ZoneInfo) -> datetime | None:
    """The moment that a text names, without a zone if it names none. Raises LookupError for an unknown zone."""
    day_text, clock = split(text)
    try:
        if (day := read_day(day_text, order)) is None:
            return None if clock else datetime.fromisoformat(text)
        if clock is None:
            return datetime.combine(day, time())
        moment = datetime.combine(day, time()) + _since_midnight(clock)
        return moment.replace(tzinfo=_zone_of(clock, moment, zone))
    except (ValueError, OverflowError):
        return None


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(clock[0])
    microseconds = int((clock["fraction"] or "").ljust(6, "0")[:6])
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microseconds)


def _zone_of(clock: re.Match[str], moment: datetime, zone: ZoneInfo) -> tzinfo | None:
    if offset := clock["offset"]:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        return timezone((-1 if offset[0] == "-" else 1) * timedelta(hours=int(hours), minutes=int(minutes)))
    name = clock["zone"]
    if name is None:
        return None
    if name.upper() in ("Z", "UTC", "GMT", "UT"):
        return UTC
    if "/" in name:
        return ZoneInfo(name)
    # CST is a different zone on three continents, so a short name counts only as one of the stream's own zone.
    for days in (0, 1, -1, -182, 182):
        local = (moment + timedelta(days=days)).replace(tzinfo=zone)
        if local.tzname() == name.upper():
            return timezone(local.utcoffset() or timedelta())
    raise LookupError(name)
