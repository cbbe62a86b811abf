"""Between Arrow arrays and plain memory. Arrow's own conversions import pandas, which takes longer than most files."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from twinstep.arrays import Array


def as_numpy(array: Any, dtype: Any) -> Array:
    """A view of an array's values, with anything at its nulls."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def present(array: Any) -> Array:
    if not array.null_count:
        return np.ones(len(array), bool)
    return as_numpy(pc.cast(array.is_valid(), pa.uint8()), bool).copy()


def from_numpy(values: Array) -> Any:
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def from_bytes(data: bytes, lengths: Any, kind: Any) -> Any:
    offsets = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=offsets[1:])
    return pa.Array.from_buffers(kind, len(lengths), [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def from_ascii(cells: list[Any]) -> Any:
    """An array of the cells if all are ASCII text, else None."""
    try:
        data = "".join(cells).encode("ascii")
    except (TypeError, UnicodeError):
        return None
    return from_bytes(data, np.fromiter(map(len, cells), np.int32, len(cells)), pa.string())


def lead_with_a_year(texts: Any) -> bool:
    """Whether each text starts with three digits, as no date with its day or month first has."""
    if texts.null_count or not len(texts) or not texts.buffers()[2]:
        return False
    starts, data = as_numpy(texts, np.int32), np.frombuffer(texts.buffers()[2], np.uint8)
    return all((data.take(starts + place, mode="clip") - ord("0") < 10).all() for place in (0, 1, 2))
