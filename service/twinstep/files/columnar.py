"""The quick path: the plainly good rows of a block, checked column by column and grouped by twin."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats, Ints
from twinstep.files import vectors
from twinstep.files.blocks import Block
from twinstep.files.numbers import NumberColumn
from twinstep.files.reader import Stream
from twinstep.files.times import TimeColumn
from twinstep.inputs.base import Support
from twinstep.problem import Problem
from twinstep.records import CONTROL_FIELD, DEFAULT_TWIN, Columns, lookup


class Checked:
    """`vouched` marks the rows that `RecordParser.parse` would accept with these very values."""

    def __init__(self, block: Block, stream: Stream, problem: Problem) -> None:
        config = problem.config
        self._block, self._stream, self._parser = block, stream, problem.parser
        self.vouched = np.ones(len(block), bool)
        self.vouched[list(block.refused)] = False
        self.observed = np.zeros(len(block), bool)
        self._values = [self._input(fields, support) if fields else None for fields, support in self._parser.inputs]
        self._times = self._event_times(config.stream.time)
        self._labels: Array | None = None
        if config.period and config.period.field:
            codes, labels = self._names(config.period.field, config.limits.name_length)
            self._labels = np.array(labels, dtype=object)[codes]
        self._twins = self._names(config.stream.key, config.limits.name_length) if config.stream.key else None
        if CONTROL_FIELD in block.cells:
            codes, plain = vectors.coded(block.cells[CONTROL_FIELD], lambda cell: cell in (None, ""))
            self.vouched &= np.array(plain, bool)[codes]
        if self._times is None and self._labels is None and self._twins is None:
            self.vouched &= self.observed

    def _cells(self, name: str) -> Any:
        return self._block.cells[name] if name in self._block.cells else [None] * len(self._block)

    def _input(self, fields: list[str], support: Support) -> Array:
        return (self._words if support.labels or support.flags else self._numbers)(fields, support)

    def _words(self, fields: list[str], support: Support) -> Array:
        """Categories and flags have few spellings, so the parser itself reads each of them, once."""
        parts, whole = [], np.ones(len(self._block), bool)
        for name in fields:
            codes, values = vectors.coded(self._cells(name), partial(self._word, name, support))
            self.vouched &= np.array([value is not None for value in values])[codes]
            whole &= np.array([value is not None and value == value for value in values])[codes]
            parts.append(np.array(values, object if support.labels else float)[codes])
        self.observed |= whole
        rows = np.column_stack(parts)
        rows[~whole] = np.nan
        return rows

    def _word(self, name: str, support: Support, cell: Any) -> str | float | None:
        """NaN where nothing was observed, and None where the value is refused."""
        if (cell := lookup({name: self._stream.columns[name].clean(cell)}, name)) is None:
            return np.nan
        value = self._parser.value(name, cell, support)
        return None if support.refusal([value]) else value

    def _numbers(self, fields: list[str], support: Support) -> Floats:
        parts = []
        for name in fields:
            column = self._stream.columns[name]
            assert isinstance(column, NumberColumn)
            values, vouched = vectors.numbers(self._cells(name), column)
            self.vouched &= vouched
            parts.append(values)
        rows = parts[0][:, None] if len(parts) == 1 else np.column_stack(parts)
        whole = np.logical_and.reduce([np.isfinite(part) for part in parts]) & self.vouched
        self.observed |= whole
        if whole.all():
            self.vouched &= support.accepts(rows)
            return rows
        if whole.any():
            self.vouched[whole] = support.accepts(rows[whole])
        return np.where(whole[:, None], rows, np.nan)

    def _event_times(self, name: str | None) -> Ints | None:
        if name is None:
            return None
        column = self._stream.columns[name]
        assert isinstance(column, TimeColumn)
        micros, vouched = vectors.times(self._cells(name), column)
        self.vouched &= vouched
        return micros

    def _names(self, field: str, longest: int) -> tuple[Ints, list[Any]]:
        def name_in(cell: Any) -> str | None:
            value = clean(cell)
            return name if type(value) in (str, int) and len(name := str(value)) <= longest else None

        clean = self._stream.columns[field].clean
        codes, names = vectors.coded(self._cells(field), name_in)
        self.vouched &= np.array([name is not None for name in names])[codes]
        if len(set(names)) < len(names):  # "north" and "north " are one twin
            first = {name: code for code, name in reversed(list(enumerate(names)))}
            codes = np.array([first[name] for name in names])[codes]
        return codes, names

    def by_twin(self) -> Iterator[tuple[str, Ints, Columns]]:
        """Each twin's vouched rows, with their indices in the block."""
        rows = np.flatnonzero(self.vouched)
        if not len(rows):
            return
        if self._twins is None:
            whole = Columns(DEFAULT_TWIN, len(self.vouched), self._times, self._labels, self._values)
            yield DEFAULT_TWIN, rows, whole if len(rows) == whole.size else part(whole, rows, len(rows))
            return
        codes, names = self._twins
        codes = codes[rows].astype(np.uint16 if len(names) < 1 << 16 else np.int64)  # numpy sorts these by radix
        order = np.argsort(codes, kind="stable")
        rows, codes = rows[order], codes[order]
        grouped = part(Columns("", 0, self._times, self._labels, self._values), rows, len(rows))
        starts = [0, *(np.flatnonzero(codes[1:] != codes[:-1]) + 1).tolist()]
        for start, stop, code in zip(starts, [*starts[1:], len(rows)], codes[starts].tolist(), strict=True):
            yield names[code], rows[start:stop], part(grouped, slice(start, stop), stop - start, names[code])


def part(columns: Columns, rows: Ints | slice, size: int, twin: str | None = None) -> Columns:
    return Columns(
        twin or columns.twin,
        size,
        None if columns.times is None else columns.times[rows],
        None if columns.labels is None else columns.labels[rows],
        [None if values is None else values[rows] for values in columns.values],
    )
