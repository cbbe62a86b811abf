"""From bytes or a mapping to a checked observation. Nothing here has state, so a refusal changes nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from twinstep.arrays import Array, Floats, Ints
from twinstep.config.limits import LimitSettings
from twinstep.config.schema import Config
from twinstep.errors import ConfigError, RecordError
from twinstep.inputs.base import LARGEST, Support
from twinstep.times import parse_time

DEFAULT_TWIN = "default"
CONTROL_FIELD = "_period"
CLOSE, MERGE = "close", "merge"

_JSON = msgspec.json.Decoder()
_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)


class Observation(NamedTuple):
    """One accepted record. `values` follows the config's inputs, with None for one not observed, or made of gaps."""

    twin: str
    time: int | None
    label: str | None
    """The value of `period.field`."""
    values: Sequence[Sequence[Any] | None]
    control: str | None = None
    decision: int | Floats | None = None
    """What it says of the decision that it was made under: its period, or its values."""


@dataclass(frozen=True)
class Columns:
    """Many accepted records of one twin, in order.

    `values` follows the config's inputs: (n, k) with a row of NaN where not observed, or None for gaps. Categories
    are strings in an array of objects.
    `times` is there if `stream.time` is set, and `labels` if `period.field` is.
    """

    twin: str
    size: int
    times: Ints | None
    labels: Array | None
    values: Sequence[Array | None]

    def row(self, index: int) -> Observation:
        time = None if self.times is None else int(self.times[index])
        label = None if self.labels is None else str(self.labels[index])
        rows = (None if column is None else column[index].tolist() for column in self.values)
        return Observation(self.twin, time, label, [row if row and row[0] == row[0] else None for row in rows])


def observed(rows: Array) -> Array:
    """The rows of one input in `Columns` that hold a value."""
    present = rows[:, 0] == rows[:, 0]
    return rows if present.all() else rows[present]


def decode(raw: bytes, limits: LimitSettings) -> dict[str, Any]:
    """One JSON object, or a RecordError, for any bytes at all."""
    if len(raw) > limits.record_bytes:
        raise RecordError("limit", f"the record has {len(raw)} bytes; limits.record_bytes is {limits.record_bytes}")
    if len(raw) > limits.nesting and raw.count(b"{") + raw.count(b"[") > limits.nesting < _depth(raw):
        raise RecordError("limit", f"the record nests deeper than limits.nesting, which is {limits.nesting}")
    try:
        record = _JSON.decode(raw.removeprefix(b"\xef\xbb\xbf"))
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        if re.search(rb"\b(NaN|Infinity)\b", _STRINGS.sub(b"", raw)):
            raise RecordError("not_finite", "the record holds NaN or Infinity; write null for no value") from None
        raise RecordError("unparsable", f"the record is not valid JSON: {error}") from None
    if not isinstance(record, dict):
        raise RecordError("unparsable", f"the record must be a JSON object; got {record!r:.40}")
    return record


def _depth(raw: bytes) -> int:
    codes = np.frombuffer(_STRINGS.sub(b"", raw), dtype=np.uint8)
    changes = np.isin(codes, list(b"{[")).astype(int) - np.isin(codes, list(b"}]"))
    return int(changes.cumsum().max(initial=0))


def lookup(record: Mapping[str, Any], field: str) -> Any:
    """A field's value, following dots into nested objects and lists. None if it is absent or empty."""
    value = record.get(field)
    if value is None and "." in field:
        value = record
        for part in field.split("."):
            if isinstance(value, list) and part.isdecimal() and int(part) < len(value):
                value = value[int(part)]
            else:
                value = value.get(part) if isinstance(value, Mapping) else None
    return None if isinstance(value, str) and not value.strip() else value


class RecordParser:
    def __init__(self, config: Config, supports: Mapping[str, Support]) -> None:
        self.inputs = [(model.columns(name), supports[name]) for name, model in config.inputs.items()]
        self._key = config.stream.key
        self._time = config.stream.time
        self._label = config.period.field if config.period else None
        self._zone = ZoneInfo(config.stream.timezone)
        self._longest = config.limits.name_length
        self._needs_time = bool(config.period and config.period.every) or config.has_gaps
        self._decision = config.stream.decision
        self.applied_fields = _applied_fields(config)
        self._names_decision = bool(self._decision or self.applied_fields)
        self.columnar = not any(supports[name].labels or model.depends for name, model in config.inputs.items())
        """Every value is a number, and a tracker cannot refuse a record."""
        wanted = [self._key, self._time, self._label, *(field for fields, _ in self.inputs for field in fields)]
        wanted += [self._decision, *self.applied_fields]
        self.fields = [field for field in dict.fromkeys(wanted) if field is not None]

    def parse(self, record: Mapping[str, Any]) -> Observation:
        twin = self.twin(record)
        control = record.get(CONTROL_FIELD) or None
        if control == CLOSE:
            return Observation(twin, None, None, (), CLOSE)
        if control is not None and control != MERGE:
            raise RecordError("unparsable", f'{CONTROL_FIELD} must be "close" or "merge"; got {control!r:.40}')
        values = [self._observed(record, fields, support) for fields, support in self.inputs]
        if not any(values) and all(lookup(record, field) is None for field in self.fields):
            wanted, found = ", ".join(self.fields), ", ".join(map(str, record))
            raise RecordError("no_data", f"the record has no value for {wanted:.200}; its fields are {found:.200}")
        label = None if self._label is None else self._required_text(record, self._label, "period.field")
        decision = self._made_under(record) if self._names_decision else None
        return Observation(twin, self.time(record), label, values, control, decision)

    def _made_under(self, record: Mapping[str, Any]) -> int | Floats | None:
        cells = {field: lookup(record, field) for field in self.applied_fields}
        empty = [field for field, cell in cells.items() if cell is None]
        if len(empty) < len(cells):
            if empty:
                raise RecordError(
                    "missing_key", f"{empty[0]} is empty, and stream.applied needs all its fields or none"
                )
            return np.array([_number(field, cells[field]) for field in self.applied_fields])
        if self._decision is None or (cell := lookup(record, self._decision)) is None:
            return None
        if (period := _number(self._decision, cell)) < 0 or period % 1:
            raise RecordError("unknown_decision", f"{self._decision} must be a period, or 0; got {cell!r:.60}")
        return int(period)

    def twin(self, record: Mapping[str, Any]) -> str:
        """Whose record this is."""
        return DEFAULT_TWIN if self._key is None else self._required_text(record, self._key, "stream.key")

    def _observed(self, record: Mapping[str, Any], fields: list[str], support: Support) -> list[Any] | None:
        value: list[Any] = []
        for field in fields:
            cell = record.get(field)
            if (type(cell) is float or type(cell) is int) and -LARGEST <= cell <= LARGEST and not support.labels:
                value.append(float(cell))
            elif (cell := lookup(record, field)) is not None:
                value.append(self.value(field, cell, support))
        if not value or len(value) < len(fields):
            return None
        if refusal := support.refusal(value):
            shown = value[0] if len(value) == 1 else value
            raise RecordError("out_of_support", f"{', '.join(fields):.200} {refusal}; got {shown!r:.200}")
        return value

    def value(self, field: str, cell: Any, support: Support) -> str | float:
        """The label or the number in a cell that is not empty."""
        return self._text(field, cell) if support.labels else _number(field, cell, support.flags)

    def time(self, record: Mapping[str, Any]) -> int | None:
        """The event time, in microseconds since 1970."""
        cell = None if self._time is None else lookup(record, self._time)
        if cell is None:
            if self._needs_time:
                raise RecordError("bad_time", f"{self._time} is empty or absent, and stream.time names it")
            return None
        try:
            return parse_time(cell, self._zone)
        except ValueError:
            rule = "must be an ISO date or time, or seconds since 1970"
            raise RecordError("bad_time", f"{self._time} {rule}; got {cell!r:.60}") from None

    def _required_text(self, record: Mapping[str, Any], field: str, setting: str) -> str:
        cell = lookup(record, field)
        if cell is None:
            raise RecordError("missing_key", f"{field} is empty or absent, and {setting} names it")
        return self._text(field, cell)

    def _text(self, field: str, cell: Any) -> str:
        """The same label whether it came as text or as a JSON number."""
        if isinstance(cell, str):
            text = cell.strip()
        elif isinstance(cell, Mapping | list):
            raise RecordError("unparsable", f"{field} must be text or a number; got {cell!r:.60}")
        elif isinstance(cell, bool):
            text = str(cell).lower()
        else:
            text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        if len(text) > self._longest:
            raise RecordError("limit", f"{field} has {len(text)} characters; limits.name_length is {self._longest}")
        return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _applied_fields(config: Config) -> list[str]:
    """The fields of `stream.applied`, in the order of the search's vector."""
    applied, fields = config.stream.applied, list[str]()
    if applied and applied.keys() != config.decision.keys():
        rule = f"must name a field for each of {', '.join(config.decision)}; got {', '.join(applied)}"
        raise ConfigError(f'stream.applied {rule}. Write it like {{ {next(iter(config.decision))} = "FIELD" }}.')
    for name, variable in config.decision.items() if applied else ():
        given = applied[name]
        own = [given] if isinstance(given, str) else given
        if len(own) != (size := variable.size or 1):
            raise ConfigError(f"stream.applied.{name} must list {size} fields; got {given!r}. Give one for each entry.")
        fields += own
    return fields


_FLAGS = dict.fromkeys(("true", "t", "yes", "y"), 1.0) | dict.fromkeys(("false", "f", "no", "n"), 0.0)


def _number(field: str, cell: Any, flags: bool = False) -> float:
    if flags and (flag := _FLAGS.get(str(cell).strip().lower())) is not None:
        return flag
    try:
        if isinstance(cell, bool) or (isinstance(cell, str) and "_" in cell):
            raise ValueError
        number = float(cell)
    except (TypeError, ValueError):
        if isinstance(cell, timedelta):
            return cell.total_seconds()
        rule = "must be 0 or 1, true or false, or yes or no" if flags else "must be a number"
        raise RecordError("unparsable", f"{field} {rule}; got {cell!r:.60}") from None
    except OverflowError:
        number = float("inf")
    if not -LARGEST <= number <= LARGEST:
        raise RecordError("not_finite", f"{field} must be finite and within ±{LARGEST:g}; got {number}")
    return number
