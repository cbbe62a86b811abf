"""The column of event times: day or month first, and the unit of a number, are decided for the column as a whole."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

from twinstep.config.files import TIME_UNITS
from twinstep.errors import FileError, RecordError
from twinstep.files import dates
from twinstep.files.blocks import Block, Cells, Reading, as_list, as_western, distinct, line_of
from twinstep.files.cells import NO_NUMBER, Column, plain_value
from twinstep.files.months import month_named
from twinstep.times import EPOCH, SECOND

_PER_SECOND = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_NUMBER = re.compile(r"[-+]?[0-9]{1,20}(?:[.,][0-9]*)?(?:[eE]\+?[0-9]{1,2})?")
_SPREADSHEET_DAYS = (25_569, 62_094)  # 1970 to 2070
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_LOOKALIKES = ("%Y", "%Y%m", "%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%Y%m%d%H")
"""Dates written as one number, which could as well count seconds."""
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")


def _number(cell: Any) -> float | None:
    if isinstance(cell, str):
        text = cell.strip()
        if not _NUMBER.fullmatch(text):
            return None
        return int(text) if text.isdecimal() else float(text.replace(",", "."))
    return cell if isinstance(cell, int | float) and not isinstance(cell, bool) else None


def _compact(number: float) -> datetime | None:
    """The time that a number such as 20240131 spells."""
    digits = f"{number:.0f}" if 0 < number < 1e14 and number == int(number) else ""
    try:
        return datetime.strptime(digits, _COMPACT[len(digits)]) if "19" <= digits[:2] <= "20" else None
    except (KeyError, ValueError):
        return None


def _by_pattern(cell: Any, pattern: str) -> datetime:
    text = str(plain_value(cell))
    if text.isdecimal() and re.fullmatch("(%[YymdHMS])+", pattern):
        # A spreadsheet drops the leading zero of 01022024, and strptime would read the rest as the 10th.
        width = len(pattern) + 2 * pattern.count("%Y")
        if len(text := text.zfill(min(width, len(text) + 1))) != width:
            raise ValueError(text)
    return datetime.strptime(text, pattern)


def _lookalike(numbers: list[float]) -> str | None:
    """The pattern under which every one of these numbers is a date of our times."""
    for pattern in _LOOKALIKES:
        with suppress(ValueError):
            if all(1950 <= _by_pattern(number, pattern).year < 2070 for number in numbers):
                return pattern
    return None


def is_time(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, date)
    try:
        return any(dates.read_time(cell.strip(), order, ZoneInfo("UTC")) for order in dates.ORDERS)
    except LookupError:
        return True


def _other_than_iso(cells: Cells) -> list[str]:
    """The distinct texts that could be dates with the year last."""
    if not isinstance(cells, list):
        import pyarrow.compute as pc

        from twinstep.files.buffers import lead_with_a_year

        if str(cells.type) != "string" or lead_with_a_year(cells):
            return []
        cells = cells.filter(pc.invert(pc.match_substring_regex(cells, r"^[0-9]{4}")))
    return [cell for cell in distinct(cells) if isinstance(cell, str) and not cell[:4].isdecimal()]


def with_time_of_day(blocks: Iterator[Block], day: str, clock: str) -> Iterator[Block]:
    """Join a field of clock times onto the field of dates. A record that lacks either has no time."""
    for block in blocks:
        days, clocks = (as_list(block.cells.get(name, [None] * len(block))) for name in (day, clock))
        block.cells[day] = list(map(_joined, days, clocks))
        yield block


def _joined(day: Any, clock: Any) -> str | None:
    parts = [(cell if type(cell) is str else str(plain_value(cell))).strip() for cell in (day, clock)]
    return " ".join(parts) if NO_NUMBER.isdisjoint(map(str.lower, parts)) else None


class TimeColumn(Column):
    def __init__(self, name: str, reading: Reading, zone: str = "UTC") -> None:
        super().__init__(name, reading)
        self.zone = ZoneInfo(zone)
        form = reading.settings.time_format
        self.unit = form if form in TIME_UNITS else None
        self.pattern = None if self.unit else form
        self._holds_dates = False
        self._order: str | None = reading.settings.date_order
        self._evidence: dict[str, tuple[int, str]] = {}
        self._doubt: tuple[int, str] | None = None
        self._ends: tuple[set[str], set[str]] = (set(), set())

    def learn(self, block: Block) -> None:
        if self.pattern or self.name not in block.cells:
            return
        if self.unit is None and not self._holds_dates:
            self._learn_unit(block)
        if self.reading.settings.date_order is None:
            self._learn_order(block)

    def _learn_unit(self, block: Block) -> None:
        cells = as_list(block.cells[self.name][:1000])
        numbers = sorted(number for cell in cells if (number := _number(cell)) is not None and abs(number) < 1e20)
        filled = sum(cell is not None and str(cell).strip().lower() not in NO_NUMBER for cell in cells)
        if 2 * len(numbers) <= filled:
            self._holds_dates = filled > 10
            return
        first = next(cell for cell in cells if _number(cell) is not None)
        found = f"{self.reading.place(line_of(block, self.name, first))}: {self.name} is {first}, which is"
        if sum(_compact(number) is not None for number in numbers) > 0.9 * len(numbers):
            self.unit = "compact"
        elif _SPREADSHEET_DAYS[0] <= numbers[0] and numbers[-1] <= _SPREADSHEET_DAYS[1]:
            day = _SPREADSHEET_EPOCH + timedelta(days=_number(first) or 0)
            raise FileError(
                f"{found} {day:%d %B %Y} as a spreadsheet's day number, but may be seconds. "
                "Say which with --set file.time_format=excel or --set file.time_format=seconds."
            )
        elif pattern := _lookalike(numbers):
            raise FileError(
                f"{found} {_by_pattern(_number(first), pattern):%d %B %Y} by the pattern {pattern}, but may be "
                f"seconds. Say which with --set file.time_format={pattern} or --set file.time_format=seconds."
            )
        else:
            self.unit = "epoch"  # whose unit shows in the number's size
            if all(_ROUNDED.fullmatch(str(cell)) for cell in cells):
                self.reading.note(f"{found} a time that a spreadsheet has rounded. Export it with all its digits.")

    def _learn_order(self, block: Block) -> None:
        days: dict[str, str] = {}
        for text in _other_than_iso(block.cells[self.name]):
            days.setdefault(dates.split(text.strip())[0], text)
        for day, text in days.items():
            if (parts := dates.figures(day)) is None or len(parts[0]) == 4:
                continue
            readings = {order: found for order in dates.ORDERS if (found := dates.in_order(parts, order))}
            if len(parts[2]) == 2:
                self._ends[0].add(parts[0])
                self._ends[1].add(parts[2])
            if len(readings) > 1:
                readings.pop("year-first", None)
            if len(readings) == 1 and (order := next(iter(readings))) not in self._evidence:
                self._evidence[order] = line_of(block, self.name, text), text.strip()
            elif len(set(readings.values())) > 1 and self._doubt is None:
                self._doubt = line_of(block, self.name, text), text.strip()
        self._weigh()

    def _weigh(self) -> None:
        if len(self._evidence) > 1:
            sides = [
                f"{text!r} ({self.reading.unit} {line}) is {order}" for order, (line, text) in self._evidence.items()
            ]
            raise FileError(
                f"{self.reading.name}: {self.name} mixes two orders of date: {' and '.join(sides)}. Mend the column, "
                "or set file.date_order to day-first or month-first, which rejects the dates that do not fit."
            )
        # In 24-01-15, 24-01-16 it is the last number that moves, and so the first may well be the year.
        year_may_lead = len(self._ends[0]) < len(self._ends[1]) and "month-first" not in self._evidence
        if self._order is None and year_may_lead and (first := self._doubt or self._evidence.get("day-first")):
            raise FileError(
                f"{self.reading.place(first[0])}: {self.name} is {first[1]!r}, where the year may stand first or last. "
                "Set file.date_order to year-first, day-first or month-first, as with --set file.date_order=year-first."
            )
        self._order = next(iter(self._evidence), self._order)

    @property
    def in_doubt(self) -> bool:
        return self._order is None and self._doubt is not None

    def conclude(self) -> None:
        if self._order or self._doubt is None:
            return
        line, text = self._doubt
        day = dates.split(text)[0]
        both = [f"{dates.read_day(day, order):%d %B %Y}".lstrip("0") for order in ("day-first", "month-first")]
        if day.count(".") < 2:
            raise FileError(
                f"{self.reading.place(line)}: {self.name} is {text!r}, which is ambiguous: it may be {both[0]} or "
                f"{both[1]}, and no date in the column tells which. "
                "Say so with --set file.date_order=day-first or --set file.date_order=month-first."
            )
        self._order = "day-first"
        self.reading.note(
            f"{self.reading.place(line)}: {text!r} was read as {both[0]}, since dates with dots put the day first. "
            "If that is wrong, set file.date_order."
        )

    def clean(self, cell: Any) -> Any:
        if isinstance(cell, str):
            if not self.pattern and dates.ISO.fullmatch(cell := cell.strip()):
                return cell
            cell = " ".join(as_western(cell).split())
            if cell.lower() in NO_NUMBER or cell in self.reading.settings.missing:
                return None
        elif hasattr(cell, "dtype"):  # a numpy scalar
            cell = (cell.astype("datetime64[us]") if cell.dtype.kind == "M" else cell).tolist()
        if cell is None or isinstance(cell, date):
            return cell.isoformat() if cell is not None and cell == cell else None  # NaT differs from itself
        try:
            moment = self._moment(cell)
        except (ValueError, OverflowError):
            moment = None
        except LookupError:
            raise RecordError(
                "bad_time",
                f"{self.name} is {cell[:60]!r}, whose zone is not known. "
                'Set stream.timezone to a zone that goes by that name, such as "America/New_York" for EST.',
            ) from None
        if moment is None:
            rule = f"must be a date or a time; got {repr(cell)[:60]}"
            raise RecordError("bad_time", f"{self.name} {rule}. {self._remedy(str(cell))}.")
        return moment.isoformat() if isinstance(moment, datetime) else moment

    def _remedy(self, text: str) -> str:
        if self.pattern:
            return f'It does not follow file.time_format, which is "{self.pattern}"'
        if not (day := dates.split(text)[0]):
            return (
                "It has no date: name the date's field in stream.time and this one in file.time_of_day, "
                'or if there is none, set file.time_format to a pattern such as "%H:%M"'
            )
        words = re.findall(r"[^\W\d_]{3,}", day)
        if words and re.search(r"\d", day) and not any(map(month_named, words)):
            return "It has no month's name that twinstep knows, so export the dates as numbers, like 2024-01-31"
        return 'Write it like 2024-01-31 08:15:00, or describe it with file.time_format, such as "%d/%m/%Y %H:%M"'

    def _moment(self, cell: Any) -> datetime | float | None:
        if self.pattern:
            return _by_pattern(cell, self.pattern)
        if (number := _number(cell)) is None:
            return dates.read_time(cell, self._order or "day-first", self.zone) if isinstance(cell, str) else None
        if self.unit == "compact":
            return _compact(number)
        if self.unit == "excel":  # to the millisecond, since a day's fraction does not hit the second exactly
            return _SPREADSHEET_EPOCH + timedelta(milliseconds=round(number * 86_400_000))
        if self.unit in _PER_SECOND:
            return EPOCH + timedelta(microseconds=round(Fraction(number) * SECOND / _PER_SECOND[self.unit]))
        # Among dates, a lone 42 is a mistake and not the year 1970.
        return number if self.unit else _compact(number) or (number if abs(number) >= 1e8 else None)
