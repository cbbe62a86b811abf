"""Whole columns at once. Each function vouches only for the cells that it reads exactly as the slow path would."""

from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from twinstep.arrays import Array, Floats, Ints
from twinstep.errors import RecordError
from twinstep.files.blocks import Cells
from twinstep.files.buffers import as_numpy, from_ascii, from_numpy, present
from twinstep.files.numbers import PLAIN, NumberColumn
from twinstep.files.times import TimeColumn
from twinstep.inputs.base import LARGEST
from twinstep.times import EARLIEST, EPOCH, HOUR, LATEST, MICROSECOND, SECOND, parse_time

_QUARTER = HOUR // 4
_NONE = type(None)


def arrow(cells: Cells) -> Any:
    """The cells as one Arrow type, or None where that would change a value."""
    if not isinstance(cells, list):
        return cells
    kinds = set(map(type, cells))
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        if kinds in ({float}, {int}):
            return from_numpy(np.array(cells, np.float64 if float in kinds else np.int64))
        if kinds <= {str, _NONE}:
            return from_ascii(cells) or pa.array(cells, pa.string())
        if kinds <= {bool, _NONE}:
            return pa.array(cells, pa.bool_())
        if kinds <= {int, float, _NONE}:
            return pa.array(cells, pa.float64() if float in kinds else pa.int64())
    return None


def numbers(cells: Cells, column: NumberColumn) -> tuple[Floats, Array]:
    """The values, NaN where not observed, and the mask of those vouched for."""
    array = arrow(cells)
    if array is None:
        array = pa.array([cell if type(cell) is float or cell is None else np.nan for cell in cells], pa.float64())
    absent = ~present(array)
    if pa.types.is_string(array.type):
        array = _parsed(array, column.mark)
    elif not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
        return np.full(len(array), np.nan), absent
    array = pc.cast(array, pa.float64(), safe=False)
    values = as_numpy(array, np.float64)
    if array.null_count:
        values = np.where(present(array), values, np.nan)
    vouched = np.abs(values) <= LARGEST
    if column.missing_numbers:
        vouched &= ~np.isin(values, list(column.missing_numbers))
    return values, vouched | absent


def _parsed(texts: Any, mark: str | None) -> Any:
    if mark != "comma":
        with suppress(pa.ArrowInvalid):
            return pc.cast(texts, pa.float64())
    texts = pc.ascii_trim_whitespace(texts)
    plain = pc.match_substring_regex(texts, f"^{PLAIN}$" if mark != "comma" else "^-?[0-9]+(,[0-9]+)?$")
    texts = pc.if_else(plain, pc.replace_substring(texts, ",", "."), pa.nulls(len(texts), pa.string()))
    return pc.cast(texts, pa.float64())


def coded(cells: Cells, read: Callable[[Any], Any]) -> tuple[Ints, list[Any]]:
    """Read each distinct cell once. Returns each cell's index into the results, which are None where it failed."""
    array = arrow(cells)
    if array is None:
        return np.zeros(len(cells), np.int64), [None]
    encoded = pc.dictionary_encode(array, null_encoding="encode")
    results = []
    for cell in encoded.dictionary.to_pylist():
        try:
            results.append(read(cell))
        except (RecordError, ValueError):
            results.append(None)
    return as_numpy(encoded.indices, np.int32), results


def times(cells: Cells, column: TimeColumn) -> tuple[Ints, Array]:
    """Microseconds since 1970, and the mask of those vouched for."""
    array = arrow(cells)
    special = column.pattern or column.unit not in (None, "epoch") or column.reading.settings.missing
    if array is not None and not special and (found := _stamps(array, column) or _epochs(array, column)):
        micros, vouched = found
        return micros, vouched & present(array) & (micros >= EARLIEST) & (micros <= LATEST)
    codes, results = coded(cells if array is None else array, lambda cell: parse_time(column.clean(cell), column.zone))
    vouched = np.array([result is not None for result in results])
    return np.array([result or 0 for result in results], np.int64)[codes], vouched[codes]


def _stamps(array: Any, column: TimeColumn) -> tuple[Ints, Array] | None:
    if pa.types.is_string(array.type):
        array = _iso(array)
    elif pa.types.is_date32(array.type):
        array = pc.cast(array, pa.timestamp("us"), safe=False)
    if array is None or not pa.types.is_timestamp(array.type):
        return None
    micros = as_numpy(array, np.int64) // (1000 if array.type.unit == "ns" else 1)
    if array.type.tz or column.zone.key == "UTC":
        return micros, np.ones(len(micros), bool)
    return _from_wall_clock(np.where(present(array), micros, 0), column.zone)


def _iso(texts: Any) -> Any:
    """A failing cast is slow, so the first text chooses among the forms."""
    for unit in ("us", "ns"):
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                pc.cast(texts[:32], pa.timestamp(unit, zone))
                if unit == "ns":  # which hold only five centuries
                    ends = pc.min_max(texts).as_py()
                    if not "1700" < ends["min"] <= ends["max"] < "2200":
                        return None
                return pc.cast(texts, pa.timestamp(unit, zone))
    return None


def _from_wall_clock(walls: Ints, zone: ZoneInfo) -> tuple[Ints, Array]:
    quarters, codes = np.unique(np.clip(walls, EARLIEST, LATEST - HOUR) // _QUARTER, return_inverse=True)
    starts, ends = (
        np.array([_offset(int(quarter) * _QUARTER + within, zone) for quarter in quarters])
        for within in (0, _QUARTER - 1)
    )
    return walls - starts[codes], (starts == ends)[codes] & (walls > EARLIEST) & (walls < LATEST - HOUR)


def _offset(wall: int, zone: ZoneInfo) -> int:
    return ((EPOCH + wall * MICROSECOND).replace(tzinfo=zone).utcoffset() or timedelta()) // MICROSECOND


def _epochs(array: Any, column: TimeColumn) -> tuple[Ints, Array] | None:
    """As `twinstep.times.from_epoch`, for the numbers that a float holds exactly."""
    if column.unit != "epoch":
        return None
    if pa.types.is_string(array.type):
        if not pc.all(pc.match_substring_regex(array, r"^[0-9]{1,19}(\.[0-9]*)?$")).as_py():
            return None
        with suppress(pa.ArrowInvalid):
            pc.cast(array[:32], pa.int64())
            array = pc.cast(array, pa.int64())
    elif not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
        return None
    values = as_numpy(pc.cast(array, pa.float64(), safe=False), np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.abs(values)
        scaled = np.rint(values * np.where(size < 1e11, SECOND, np.where(size < 1e14, 1000, 1)))
        vouched = np.abs(scaled) < 2.0**53
    micros = np.where(vouched, scaled, 0).astype(np.int64)
    if array.type == pa.int64() and (nanoseconds := size > 1.1e17).any():
        return np.where(nanoseconds, as_numpy(array, np.int64) // 1000, micros), vouched | nanoseconds
    return micros, vouched
