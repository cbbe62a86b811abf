"""Reading a user's file, and proposing what each column is."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from itertools import islice
from math import ceil, floor, log10
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.base import seconds
from twinstep.config.files import FileSettings
from twinstep.errors import FileError
from twinstep.files import dates
from twinstep.files.numbers import duration
from twinstep.files.reader import Record, open_stream
from twinstep.inputs.base import LARGEST
from twinstep.starter.families import Choice, choose_family
from twinstep.times import DAY, SECOND, parse_time

_ROWS = 50_000
_MOST_CATEGORIES = 30
_WINDOWS = ("1w", "1d", "1h", "10m", "1m", "10s", "1s")
_TIME_WORDS = re.compile(r"time|date|epoch|(^|[^a-z])(ts|t|at|day|when)($|[^a-z])", re.IGNORECASE)
_ID_WORDS = re.compile(r"(^|[^A-Za-z])(id|ID|Id)$|[a-z](Id|ID)$")


@dataclass
class Proposal:
    """Config tables, with a line of reasoning for each column. The sample simulator orders for the input `demand`."""

    inputs: dict[str, Choice] = field(default_factory=dict)
    stream: dict[str, str] = field(default_factory=dict)
    period: dict[str, Any] = field(default_factory=dict)
    file: dict[str, str] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    demand: str = ""
    low: float = 0.0
    high: float = 1.0

    def add_input(self, column: str, choice: Choice) -> str:
        plain = unicodedata.normalize("NFKD", column).encode("ascii", "ignore").decode()
        name = stem = re.sub(r"\W+", "_", plain).strip("_") or "input"
        while name in self.inputs:
            name = f"{stem}_{len(self.inputs) + 1}" if name == stem else f"{name}_"
        source = {} if name == column or "gaps" in choice.keys else {"field": column}
        self.inputs[name] = Choice(choice.keys | source, choice.reason)
        self.reasons.append(f"{column}: family {choice.keys['family']} ({choice.reason}).")
        return name


def propose(path: str, settings: FileSettings) -> Proposal:
    with open_stream(path, settings=settings) as stream:
        rows = [item.values for item in islice(stream, _ROWS) if isinstance(item, Record)]
        if not rows:
            raise stream.no_usable_record()
        kinds = stream.kinds
        proposal = Proposal(reasons=[f"Read {len(rows):,} records of {stream.name}.", *stream.notes])
    columns = {name: [row.get(name) for row in rows] for name in kinds}
    times = _propose_time(proposal, columns, kinds)
    if times is not None:
        times = _propose_time_of_day(proposal, columns, times)
    twins = _propose_key(proposal, columns, kinds, times)
    order = np.lexsort((np.arange(len(rows)) if times is None else times, twins))
    numbers: dict[str, Floats] = {}
    for name, cells in columns.items():
        if name not in (*proposal.stream.values(), *proposal.file.values()):
            numbers |= _propose_input(proposal, name, kinds[name], cells, order)
    if times is not None and not np.isnan(times).any():
        numbers |= _propose_arrivals(proposal, np.diff(times[order])[np.diff(twins[order]) == 0])
    if not numbers:
        found = "".join(f"\n  {reason}" for reason in proposal.reasons[:40])
        raise FileError(
            f"{path}: has no column of numbers to learn from. Its columns: {', '.join(kinds)}.{found}\n"
            "Give a column of numbers that vary, with no unit or percent sign."
        )
    _propose_period(proposal, times, twins)
    _propose_decision(proposal, numbers)
    return proposal


def _propose_time(proposal: Proposal, columns: dict[str, list[Any]], kinds: dict[str, str]) -> Floats | None:
    """Seconds since 1970, from the column that is fullest and most nearly in order."""
    found = {}
    for name, cells in columns.items():
        if kinds[name] == "time" or (kinds[name] == "number" and _TIME_WORDS.search(name) and _like_dates(cells)):
            found[name] = np.array([_seconds(cell) for cell in cells])
    found = {name: times for name, times in found.items() if not np.isnan(times).all()}
    if not found:
        proposal.reasons.append("No column holds dates or times, so there is no time field.")
        return None
    name = max(found, key=lambda each: _orderliness(found[each]))
    proposal.stream["time"] = name
    ordered = "in order" if _orderliness(found[name]) > 0.99 else "though not all there or in order"
    proposal.reasons.append(f"{name}: the time field (dates or times, {ordered}).")
    return found[name]


def _propose_time_of_day(proposal: Proposal, columns: dict[str, list[Any]], days: Floats) -> Floats:
    """Where the time field has only dates, a column of clock times that runs in order within them completes it."""
    if (days % (DAY / SECOND)).any() or len(np.unique(days)) > len(days) / 2:
        return days
    for name, cells in columns.items():
        if dates.split(str(cells[0]))[0]:
            continue
        moments = (dates.read_time(f"1970-01-01 {cell}", "day-first", ZoneInfo("UTC")) for cell in cells)
        with suppress(LookupError):
            times = days + np.array(list(map(_seconds, moments)))
            if _orderliness(times) > 0.9:
                proposal.file["time_of_day"] = name
                proposal.reasons.append(f"{name}: the time of day that goes with {proposal.stream['time']}.")
                return times
    return days


def _like_dates(cells: list[Any]) -> bool:
    """Numbers such as 20240131, or counts of seconds or less from 1970 to a year after 1985."""
    values = _numbers(cells)
    return len(values) > 0 and bool((values > 5e8).all() or ((values > 19000100) & (values < 22000000)).all())


def _seconds(cell: Any) -> float:
    with suppress(ValueError):
        compact_date = isinstance(cell, int | float) and 1e7 <= cell < 1e8
        return parse_time(str(int(cell)) if compact_date else cell, UTC) / SECOND
    return np.nan


def _orderliness(times: Floats) -> float:
    steps = np.diff(times)
    return float(max((steps >= 0).mean(), (steps <= 0).mean())) if len(steps) else 1.0


def _propose_key(
    proposal: Proposal, columns: dict[str, list[Any]], kinds: dict[str, str], times: Floats | None
) -> Floats:
    """Each row's twin, as a number. A key is a column that tells apart the rows which share a time."""
    rows = len(next(iter(columns.values())))
    if times is not None and len(np.unique(times)) <= 0.6 * rows:
        for name, cells in columns.items():
            labels = list(map(str, cells))
            twins = len(set(labels))
            # Plain numbers name twins too, if each of them comes at nearly every time.
            named = kinds[name] == "text" or _ID_WORDS.search(name) or twins * len(np.unique(times)) < 1.1 * rows
            if named and 1 < twins <= rows / 5 and len(set(zip(labels, times, strict=True))) > 0.98 * rows:
                proposal.stream["key"] = name
                proposal.reasons.append(f"{name}: the key, for {twins:,} twins (each has one row a time).")
                return np.unique(labels, return_inverse=True)[1].astype(float)
    return np.zeros(rows)


def _propose_input(proposal: Proposal, name: str, kind: str, cells: list[Any], order: Any) -> dict[str, Floats]:
    """Returns the input's values under its name, if they are numbers."""
    if kind == "text" and all(cell is None or duration(str(cell)) is not None for cell in cells):
        kind, cells = "number", [duration(str(cell)) for cell in cells]
    values = _numbers([cells[row] for row in order]) if kind == "number" else np.empty(0)
    labels = {str(cell) for cell in cells if cell is not None}
    steps = np.diff(_numbers(cells))
    if kind == "time":
        why = "another column of times"
    elif len(labels) < 2:
        why = "it never changes" if labels else "it is empty"
    elif _ID_WORDS.search(name) or (len(steps) > 5 and (abs(steps) == 1).all() and np.ptp(steps) == 0):
        why = "it identifies or counts the rows"
    elif len(values):
        return {proposal.add_input(name, choose_family(values)): values}
    elif len(labels) <= min(_MOST_CATEGORIES, len(cells) / 2):
        reason = f"text with {len(labels)} values; as stream.key it would give one twin for each instead"
        proposal.add_input(name, Choice({"family": "categorical"}, reason))
        return {}
    else:
        why = f"text with {len(labels):,} different values"
    proposal.reasons.append(f"{name}: left out ({why}).")
    return {}


def _numbers(cells: list[Any]) -> Floats:
    return np.array([cell for cell in cells if isinstance(cell, int | float) and abs(cell) <= LARGEST], dtype=float)


def _propose_arrivals(proposal: Proposal, gaps: Floats) -> dict[str, Floats]:
    """Records that come at irregular times are events, and the time between them is an input too."""
    if len(gaps) < 10 or not (gaps % (DAY / SECOND)).any() or np.isclose(gaps, np.median(gaps), rtol=0.1).mean() > 0.5:
        return {}
    choice = choose_family(gaps, gaps=True)
    reason = f"the seconds between records, which are irregular: {choice.reason}"
    return {proposal.add_input("arrivals", Choice(choice.keys | {"gaps": True}, reason)): gaps}


def _propose_period(proposal: Proposal, times: Floats | None, twins: Floats) -> None:
    records = len(twins) / len(np.unique(twins))
    if times is not None and not np.isnan(times).any():
        in_order = _orderliness(times[np.argsort(twins, kind="stable")]) > 0.9
        for window in _WINDOWS if in_order else ():
            periods = len(np.unique(times // seconds(window)))
            if 10 <= periods <= min(500, records / 3):
                proposal.period["every"] = window
                proposal.reasons.append(f'Period: every "{window}", for about {periods} decisions.')
                return
    count = proposal.period["count"] = max(2, int(float(f"{records / 20:.1g}")))
    proposal.reasons.append(f"Period: {count:,} records, for about {ceil(records / count)} decisions.")


def _propose_decision(proposal: Proposal, numbers: dict[str, Floats]) -> None:
    proposal.demand = max(numbers, key=lambda name: len(np.unique(numbers[name])) > 2)
    values = numbers[proposal.demand]
    low, high = min(0.0, values.min()), max(0.0, values.max())
    digits = -floor(log10(high - low or 1.0))
    unit = 10.0**-digits
    proposal.low, proposal.high = (
        round(floor(low / unit) * unit, digits),
        round((floor(high / unit) + 1) * unit, digits),
    )
    proposal.reasons.append(f"The sample simulator chooses an order against {proposal.demand}. Put your model there.")
