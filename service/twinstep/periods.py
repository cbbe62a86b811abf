"""When a period ends.

A late record counts in the open period. A window with no record is no period: it merges into the next.
"""

from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twinstep.arrays import Array
from twinstep.config.schema import Config
from twinstep.records import Columns, Observation
from twinstep.times import SECOND, window_end, window_start

_CONFIRMING_RECORDS = 3


class Periods:
    """The open period. On its own it never ends; each rule is a subclass."""

    def __init__(self) -> None:
        self.size = 0
        self.latest: int | None = None
        """The latest event time in it."""

    @property
    def late(self) -> int:
        """How many records belonged to an earlier period, since this object was made."""
        return 0

    @property
    def full(self) -> bool:
        """It ends with the record just taken."""
        return False

    def ends_before(self, observation: Observation) -> bool:
        return False

    def take(self, observation: Observation) -> None:
        self._count(1, observation.time)

    def room(self, columns: Columns, start: int) -> int:
        """How many rows from `start` need no more than counting."""
        return columns.size - start

    def take_rows(self, columns: Columns, start: int, stop: int) -> None:
        self._count(stop - start, None if columns.times is None else int(columns.times[start:stop].max()))

    def close(self) -> None:
        self.size, self.latest = 0, None

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def load(self, state: dict[str, Any]) -> None:
        """Take what this rule has a use for: the snapshot may come from a config with another rule."""
        vars(self).update({name: state[name] for name in self.state() if name in state})

    def _count(self, records: int, time: int | None) -> None:
        self.size += records
        if time is not None and (self.latest is None or time > self.latest):
            self.latest = time


class ByCount(Periods):
    def __init__(self, count: int) -> None:
        super().__init__()
        self._limit = count

    @property
    def full(self) -> bool:
        return self.size >= self._limit

    def room(self, columns: Columns, start: int) -> int:
        return max(0, min(self._limit - self.size, columns.size - start))


class ByField(Periods):
    def __init__(self) -> None:
        super().__init__()
        self.label: str | None = None

    def ends_before(self, observation: Observation) -> bool:
        return self.label is not None and observation.label != self.label

    def take(self, observation: Observation) -> None:
        super().take(observation)
        self.label = observation.label

    def room(self, columns: Columns, start: int) -> int:
        return 0 if columns.labels is None else _leading(columns.labels, start, lambda labels: labels == self.label)


class ByTime(Periods):
    """Windows of event time.

    A record that skips windows moves the clock at once, but on trial: if the records that carry on from the old time
    outnumber those at the new one, it was a wild timestamp and the clock goes back.
    """

    def __init__(self, seconds: float, zone: tzinfo) -> None:
        super().__init__()
        self._length = max(1, round(seconds * SECOND))
        self._zone = zone
        self.end: int | None = None
        self.end_before_jump: int | None = None
        self.at_new_time = 0
        """Above 0 only during a trial."""
        self.at_old_time = 0
        self._late = 0
        self._window = (0, 0)

    @property
    def late(self) -> int:
        return self._late

    def _start(self, end: int) -> int:
        if self._window[1] != end:
            self._window = window_start(end, self._length, self._zone), end
        return self._window[0]

    def ends_before(self, observation: Observation) -> bool:
        return self.end is not None and observation.time is not None and observation.time >= self.end

    def take(self, observation: Observation) -> None:
        time = observation.time
        if time is not None:
            if self.end is None or time >= self.end + self._length:
                if not self.at_new_time:
                    self.end_before_jump = self.end
                self.at_new_time, self.at_old_time = 1, 0
            elif self.at_new_time:
                self._weigh(time, self.end)
            if self.end is None or time >= self.end:
                self.end = window_end(time, self._length, self._zone)
            else:
                self._late += time < self._start(self.end)
        self._count(1, time)

    def take_rows(self, columns: Columns, start: int, stop: int) -> None:
        super().take_rows(columns, start, stop)
        if columns.times is not None and self.end is not None:
            self._late += int(np.count_nonzero(columns.times[start:stop] < self._start(self.end)))

    def _weigh(self, time: int, end: int) -> None:
        if time >= end - 2 * self._length:
            self.at_new_time = (self.at_new_time + 1) % _CONFIRMING_RECORDS
        elif self.end_before_jump is None or time >= self.end_before_jump - self._length:
            self.at_old_time += 1
            if self.at_old_time > self.at_new_time:
                self.end = self.latest = None
                self.at_new_time = 0

    def room(self, columns: Columns, start: int) -> int:
        if columns.times is None or self.end is None or self.at_new_time:
            return 0
        return _leading(columns.times, start, lambda times: times < self.end)


def _leading(column: Array, start: int, holds: Any) -> int:
    """How many rows from `start` satisfy `holds`, at a cost in proportion to the answer."""
    stop, span = start, 64
    while stop < len(column):
        passed = holds(column[stop : stop + span])
        if not passed.all():
            return stop + int(np.argmin(passed)) - start
        stop, span = stop + span, span * 4
    return len(column) - start


def open_periods(config: Config) -> Periods:
    rule = config.period
    if rule is None:
        return Periods()
    if rule.count is not None:
        return ByCount(rule.count)
    return ByField() if rule.every is None else ByTime(rule.every, ZoneInfo(config.stream.timezone))
