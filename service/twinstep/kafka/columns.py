"""The fast path for a run of clean, flat, numeric records. It agrees with the parser or declines."""

from itertools import repeat
from operator import contains
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from twinstep.arrays import Floats
from twinstep.inputs.base import LARGEST
from twinstep.kafka.stamps import read_times
from twinstep.problem import Problem
from twinstep.records import CONTROL_FIELD, Columns, Observation, lookup

_JSON = msgspec.json.Decoder(dict[str, Any])
_NUMBERS = {int, float}


class ColumnReader:
    def __init__(self, problem: Problem) -> None:
        config = problem.config
        self._inputs, self._limits = problem.parser.inputs, config.limits
        self._time, self._zone = config.stream.time, ZoneInfo(config.stream.timezone)
        self._label = config.period.field if config.period else None
        self._has_own_field = bool(config.stream.key or self._time or self._label)
        self._possible = problem.parser.columnar

    def read(self, twin: str, values: list[bytes]) -> Columns | None:
        """The records as columns, or None if any of them needs the parser's own judgement."""
        if not self._possible or max(map(len, values)) > self._limits.record_bytes or self._may_nest_too_deep(values):
            return None
        try:
            rows = list(map(_JSON.decode, values))
            if any(map(contains, rows, repeat(CONTROL_FIELD))):
                return None
            columns = Columns(
                twin,
                len(rows),
                None if self._time is None else read_times(_cells(rows, self._time), self._zone),
                None if self._label is None else self._labels(_cells(rows, self._label)),
                [self._numbers(rows, fields, support.accepts) if fields else None for fields, support in self._inputs],
            )
        except (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
            return None
        # A record that observes nothing is refused, unless it has one of the stream's own fields.
        if (
            not self._has_own_field
            and np.all([np.isnan(v[:, 0]) for v in columns.values if v is not None], axis=0).any()
        ):
            return None
        return columns

    def observations(self, values: list[bytes]) -> list[Observation] | None:
        """The same, a row at a time and for no twin in particular."""
        if (columns := self.read("", values)) is None:
            return None
        nothing = [None] * columns.size
        times = nothing if columns.times is None else columns.times.tolist()
        labels = nothing if columns.labels is None else columns.labels.tolist()
        inputs = [nothing if rows is None else _rows(rows) for rows in columns.values]
        return list(map(Observation, repeat(""), times, labels, zip(*inputs, strict=True)))

    def _may_nest_too_deep(self, values: list[bytes]) -> bool:
        joined = b"".join(values)
        if joined.count(b"{") + joined.count(b"[") < len(values) + self._limits.nesting:
            return False  # each object has one bracket of its own, and too few are left over
        return any(value.count(b"{") + value.count(b"[") > self._limits.nesting for value in values)

    @staticmethod
    def _numbers(rows: list[dict[str, Any]], fields: list[str], accepts: Any) -> Floats:
        block = np.empty((len(rows), len(fields)))
        for index, field in enumerate(fields):
            cells = _cells(rows, field)
            if not set(map(type, cells)) <= _NUMBERS | {type(None)}:
                raise TypeError
            block[:, index] = cells
        whole = ~np.isnan(block).any(axis=1)
        if (np.abs(block) >= LARGEST).any() or not accepts(block[whole]).all():
            raise ValueError
        block[~whole] = np.nan
        return block

    def _labels(self, cells: list[Any]) -> Any:
        if set(map(type, cells)) not in ({int}, {str}):
            raise TypeError
        labels = list(map(str, cells))
        if not all(0 < len(label) <= self._limits.name_length and label == label.strip() for label in set(labels)):
            raise ValueError
        return np.array(labels, dtype=object)


def _cells(rows: list[dict[str, Any]], field: str) -> list[Any]:
    return list(map(lookup if "." in field else dict.get, rows, repeat(field)))


def _rows(block: Floats) -> list[Any]:
    rows: list[Any] = block.tolist()
    for index in np.flatnonzero(np.isnan(block[:, 0])).tolist():
        rows[index] = None
    return rows
