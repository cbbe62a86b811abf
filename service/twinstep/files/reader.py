"""A stream of clean records, from a file in any format that twinstep reads, a frame or Python mappings."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any

from twinstep.config.files import FileSettings
from twinstep.config.limits import LimitSettings
from twinstep.errors import FileError, RecordError
from twinstep.files.blocks import Block, Reading, Record, Rejected, as_list, legible
from twinstep.files.cells import NO_NUMBER, NO_TEXT, Column, TextColumn, UnusedColumn
from twinstep.files.folds import unfolded
from twinstep.files.formats import read_blocks
from twinstep.files.numbers import NumberColumn, is_number
from twinstep.files.objects import read_mappings
from twinstep.files.order import oldest_first
from twinstep.files.source import Source
from twinstep.files.spool import Spool
from twinstep.files.times import TimeColumn, is_time, with_time_of_day
from twinstep.records import CONTROL_FIELD

if TYPE_CHECKING:
    from twinstep.problem import Problem

__all__ = ["Record", "Rejected", "Stream", "open_stream"]

_KINDS = ("CSV, JSON, Parquet or xlsx", "a mapping for each record, such as {'demand': 31}")


@contextmanager
def open_stream(
    records: Any, problem: "Problem | None" = None, *, settings: FileSettings | None = None, keep_all: bool = False
) -> Iterator["Stream"]:
    """Read a path ("-" is standard input), an open file, a frame, or an iterable of mappings.

    With a problem, its fields are read, and the others too if `keep_all`. Without one, every field is read, as the
    kind that its first values suggest.
    """
    settings = settings or (problem.config.file if problem else FileSettings())
    day, clock = problem.config.stream.time if problem else None, settings.time_of_day
    reading = Reading(
        "the records",
        settings,
        [*problem.parser.fields, *([clock] if day and clock else [])] if problem else (),
        [CONTROL_FIELD] if problem else (),
        keep_all,
        (problem.config.limits if problem else LimitSettings()).record_bytes,
    )
    with ExitStack() as closing:
        source = None
        if isinstance(records, str | os.PathLike | io.IOBase):
            source = Source(records, closing)
            reading.name = source.name
            blocks = read_blocks(source, reading, closing)
        elif any(hasattr(records, sign) for sign in ("iloc", "__arrow_c_stream__", "collect_schema")):
            from twinstep.files.frames import read_frame

            blocks = read_frame(records, reading)
        else:
            blocks = read_mappings(records, reading)
        if day and clock:
            blocks = with_time_of_day(blocks, day, clock)
        yield Stream(blocks, reading, problem, closing, source)


class Stream:
    """Iterating gives each record once, clean or rejected."""

    def __init__(
        self,
        blocks: Iterator[Block],
        reading: Reading,
        problem: "Problem | None",
        closing: ExitStack,
        source: Source | None,
    ) -> None:
        self.reading, self._closing = reading, closing
        self.live = source is not None and source.live
        """The next record may be long in coming."""
        self.stored = source is not None and not source.live
        self.columns = _columns_of(problem, reading) if problem else {}
        blocks = filter(len, blocks)
        if (first := next(blocks, None)) is not None:
            self._add_columns(first)
            blocks = chain([first], blocks)
        time = next((column for column in self.columns.values() if isinstance(column, TimeColumn)), None)
        key = problem.config.stream.key if problem else None
        self.blocks = oldest_first(
            self._understood(blocks), time if problem else None, key, reading, closing, self.live
        )
        if time is not None and time.zone.key != "UTC":
            self.blocks = unfolded(self.blocks, time, key)

    @property
    def name(self) -> str:
        return self.reading.name

    @property
    def found(self) -> list[str]:
        return self.reading.found

    @property
    def kinds(self) -> dict[str, str]:
        names = {NumberColumn: "number", TimeColumn: "time"}
        return {name: names.get(type(each), "text") for name, each in self.columns.items() if name != CONTROL_FIELD}

    @property
    def notes(self) -> list[str]:
        """What the user should know about how the file was read. Complete once it is read to the end."""
        absent = [name for name in self.reading.wanted if name not in self.reading.matched]
        if not absent or not self.reading.matched:
            return self.reading.notes
        return [*self.reading.notes, f"{self.name}: has no field {_listed(absent)}. Its fields: {_listed(self.found)}."]

    def __iter__(self) -> Iterator[Record | Rejected]:
        for block in self.blocks:
            for index, values in self.cleaned(block):
                yield values if isinstance(values, Rejected) else Record(block.lines[index], values)

    def cleaned(
        self, block: Block, rows: Sequence[int] | None = None
    ) -> Iterator[tuple[int, dict[str, Any] | Rejected]]:
        """Clean some or all of a block's rows, one by one."""
        chosen = range(len(block)) if rows is None else rows
        columns = [
            (name, self.columns[name].clean, as_list(cells) if rows is None else _taken(cells, rows))
            for name, cells in block.cells.items()
        ]
        for place, index in enumerate(chosen):
            if index in block.refused:
                yield index, block.rejected(index, block.refused[index])
                continue
            try:
                values = {name: value for name, clean, cells in columns if (value := clean(cells[place])) is not None}
            except RecordError as error:
                yield index, block.rejected(index, error)
            else:
                if values or not block.is_blank(index):
                    yield index, values

    def no_usable_record(self, first: Rejected | None = None) -> FileError:
        lines = [
            f"{self.name}: no usable record.",
            f"  Fields wanted: {_listed(self.reading.wanted) or 'any'}",
            f"  Fields found: {_listed(self.found) or 'none'}",
        ]
        if first is not None:
            lines.append(f"  First rejected, {self.reading.unit} {first.line}: {first.message}")
        if wrapper := self.reading.wrapper:
            lines.append(f"If the records are in the list {wrapper}, take them out: jq -c '.{wrapper}[]'.")
        elif not self.found:
            lines.append("It is empty." if first is None else f"Give {_KINDS[self.reading.unit == 'record']}.")
        elif not set(self.reading.wanted) <= self.reading.matched:
            lines.append("Name the right fields in the config (inputs.NAME.field, stream.time, stream.key).")
        elif first is None:
            lines.append("No record holds a value for an input.")
        return FileError("\n".join(lines))

    def _understood(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Hold blocks back while a cell in them has two readings, since a later one may tell which is meant."""
        held = Spool(self._closing)
        for block in blocks:
            self._add_columns(block)
            for column in self.columns.values():
                column.learn(block)
            held.add(block)
            if not any(column.in_doubt for column in self.columns.values()):
                yield from held.take()
        for column in self.columns.values():
            column.conclude()
        yield from held.take()

    def _add_columns(self, block: Block) -> None:
        for name, cells in block.cells.items():
            if name not in self.columns:
                wanted = self.reading.wanted
                self.columns[name] = (UnusedColumn if wanted else _kind_of(as_list(cells[:1000])))(name, self.reading)


def _columns_of(problem: "Problem", reading: Reading) -> dict[str, Column]:
    config = problem.config
    columns: dict[str, Column] = {name: TextColumn(name, reading) for name in (*reading.wanted, *reading.optional)}
    names = (config.stream.key, config.period and config.period.field)  # a region may well be called NA
    for (fields, support), settings in zip(problem.parser.inputs, config.inputs.values(), strict=True):
        declared = set(map(str, settings.categories or ()))
        for name in set(fields).difference(names):
            columns[name] = (
                TextColumn(name, reading, NO_TEXT, declared) if support.labels else NumberColumn(name, reading)
            )
    columns |= {name: NumberColumn(name, reading) for name in problem.parser.applied_fields}
    if config.stream.time is not None:
        columns[config.stream.time] = TimeColumn(config.stream.time, reading, config.stream.timezone)
    return columns


def _kind_of(cells: list[Any]) -> type[Column]:
    filled = [cell for cell in cells if cell is not None and str(cell).strip().lower() not in NO_NUMBER]
    for kind, test in ((NumberColumn, is_number), (TimeColumn, is_time)):
        if sum(map(test, filled)) > 0.75 * len(filled):
            return kind
    return TextColumn


def _taken(cells: Any, rows: Sequence[int]) -> list[Any]:
    return [cells[row] for row in rows] if isinstance(cells, list) else cells.take(rows).to_pylist()


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(legible(name[:60]) if name.isprintable() else ascii(name[:20]) for name in names[:40])
    return shown + (f" and {len(names) - 40} more" if len(names) > 40 else "")
