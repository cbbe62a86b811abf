"""Many records' event times at once."""

import re
from datetime import datetime, timedelta
from itertools import repeat
from operator import sub
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twinstep import times
from twinstep.arrays import Ints

_NAIVE_EPOCH = times.EPOCH.replace(tzinfo=None)
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_SHAPE = re.compile(rb"(0000-00-00[T ]00:00:00(?:\.0{1,6})?)(?:(?<=\.0{6})0*)?((?:Z|[-+]00:00)?\n)")


def read_times(cells: list[Any], zone: ZoneInfo) -> Ints:
    """`times.parse_time` for each cell, with short cuts for seconds and for ISO text. Raises as it does."""
    kinds = set(map(type, cells))
    if kinds <= {int, float}:
        seconds = np.array(cells, dtype=float)
        if seconds.min() >= 0 and seconds.max() < 2**53 / times.SECOND:  # whole seconds stay exact as floats
            return np.rint(seconds * times.SECOND).astype(np.int64)
    elif kinds == {str}:
        for short_cut in (_uniform_times, _iso_times):
            if (micros := short_cut(cells, zone)) is not None:
                return micros
    return np.array([times.parse_time(cell, zone) for cell in cells], dtype=np.int64)


def _uniform_times(cells: list[str], zone: ZoneInfo) -> Ints | None:
    """ISO times of one width and one offset, as a program writes them."""
    text = "\n".join([*cells, ""]).encode()
    shapes = text.translate(_ZEROS)
    shape = _SHAPE.match(shapes)
    if shape is None or shapes != shape[0] * len(cells) or (shape[2] == b"\n" and zone.key != "UTC"):
        return None
    clocks, offsets = (np.ndarray(len(cells), f"S{len(shape[n])}", text, shape.start(n), shape.end()) for n in (1, 2))
    if offsets.tobytes() != offsets[0] * len(cells):
        return None
    # Straight from bytes, numpy crashes on an impossible date among more than 500.
    micros = clocks.astype(object).astype("datetime64[us]").view(np.int64)
    micros += times.parse_time(cells[0], zone) - micros[0]
    return micros if micros.min() >= times.EARLIEST and micros.max() <= times.LATEST else None


def _iso_times(cells: list[str], zone: ZoneInfo) -> Ints | None:
    if any(map(str.isdigit, cells)) or times.FRACTION_OF_HOUR_OR_MINUTE.search("\n".join(cells)):
        return None
    try:
        moments = list(map(datetime.fromisoformat, cells))
        epoch = _NAIVE_EPOCH if moments[0].tzinfo is None and zone.key == "UTC" else times.EPOCH
        seconds = np.fromiter(map(timedelta.total_seconds, map(sub, moments, repeat(epoch))), float, len(cells))
    except (ValueError, TypeError):  # not ISO, or some with a zone and some without
        return None
    # Until the year 2106, a float of seconds is off by less than half a microsecond.
    return np.rint(seconds * times.SECOND).astype(np.int64) if np.abs(seconds).max() < 2**32 else None
