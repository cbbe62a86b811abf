"""Typed tables: Parquet files, and pandas, polars and Arrow frames."""

from collections.abc import Iterable, Iterator
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from twinstep.errors import FileError
from twinstep.files.blocks import BLOCK_ROWS, Block, Cells, Reading, same_name

_BATCH_ROWS = 5 * BLOCK_ROWS


def read_parquet(file: IO[bytes], reading: Reading) -> Iterator[Block]:
    from pyarrow import parquet

    try:
        table = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        schema = table.schema_arrow
        places = reading.columns(_flat(schema.empty_table()).column_names)
        needed = [
            name
            for name in schema.names
            if name in places or any(same_name(name, field) or same_name(name, field.split(".")[0]) for field in places)
        ]
        batches = table.iter_batches(_BATCH_ROWS, columns=needed, use_threads=False) if needed else ()
        found = reading.found
        for block in _blocks(batches, table.metadata.num_rows, reading):
            reading.found = found
            yield block
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"{reading.name}: is not a readable Parquet file: {error}. Export it again.") from None


def read_frame(frame: Any, reading: Reading) -> Iterator[Block]:
    if type(frame).__module__.startswith("pandas") or hasattr(frame, "iloc"):
        return _pandas_blocks(frame, reading)
    table = pa.table(frame.collect() if hasattr(frame, "collect") else frame)
    reading.columns(_flat(table.slice(0, 0)).column_names)
    return _blocks(table.to_batches(_BATCH_ROWS), len(table), reading)


def _blocks(batches: Iterable[Any], total: int, reading: Reading) -> Iterator[Block]:
    reading.unit = "row"
    done = 0
    for batch in batches:
        table = _flat(pa.Table.from_batches([batch]))
        places = reading.columns(table.column_names)
        cells = {name: _simplified(table.column(place).combine_chunks()) for name, place in places.items()}
        yield Block(range(done + 1, done + len(table) + 1), cells, progress=(done + len(table)) / max(total, 1))
        done += len(table)


def _pandas_blocks(frame: Any, reading: Reading) -> Iterator[Block]:
    """A pandas column may mix types, marks a missing value with NaN, and may be the index."""
    reading.unit = "row"
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(level=levels)
    places = reading.columns([str(name) for name in frame.columns])
    for start in range(0, len(frame), _BATCH_ROWS):
        part = frame.iloc[start : start + _BATCH_ROWS]
        cells = {name: _pandas_cells(part.iloc[:, place]) for name, place in places.items()}
        yield Block(range(start + 1, start + len(part) + 1), cells)


def _pandas_cells(series: Any) -> Cells:
    if series.dtype == object:
        return series.where(series.notna(), None).tolist()
    if str(series.dtype).startswith("period"):  # which Arrow would hand over as a count of periods
        series = series.dt.to_timestamp()
    array = pa.array(series, from_pandas=True)
    return _simplified(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)


def _flat(table: Any) -> Any:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _simplified(array: Any) -> Cells:
    """Keep the few types that the quick path knows as Arrow arrays, and turn the rest into Python values."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary.cast(_plain_text(array.type.value_type)).take(array.indices)
    kind = array.type
    if pa.types.is_timestamp(kind):
        return pc.cast(array, pa.timestamp("us", kind.tz), safe=False)
    if pa.types.is_decimal(kind):
        return [None if value is None else float(value) for value in array.to_pylist()]
    if pa.types.is_duration(kind):
        return [None if value is None else value.total_seconds() for value in array.to_pylist()]
    if _plain_text(kind) == pa.string():
        return array.cast(pa.string())
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_date32(kind):
        return array
    return array.to_pylist()


def _plain_text(kind: Any) -> Any:
    return pa.string() if pa.types.is_large_string(kind) or pa.types.is_string_view(kind) else kind
