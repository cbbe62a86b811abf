"""Splitting a regular piece of CSV with Arrow: one row a line, each as wide as the header, quoted by the book."""

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from twinstep.files.blocks import Cells, has_undecoded_bytes
from twinstep.files.buffers import from_bytes
from twinstep.files.header import Header
from twinstep.files.source import decoded, stored_bytes


def split_regular(data: bytes, delimiter: str, header: Header, longest: int) -> dict[str, Cells] | None:
    """The wanted columns as text, or None where the csv module might read the piece in another way."""
    if not header.places or data.startswith(b"\xef\xbb\xbf") or b"`" in data or _has_long_line(data, longest):
        return None
    if (quoted := b'"' in data) and not _quoted_by_the_book(data, delimiter):
        return None
    columns = {name: str(place) for name, place in header.places.items()}
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(
                column_names=[str(place) for place in range(len(header.names))],
                use_threads=False,
                block_size=len(data) + 1,
            ),
            csv.ParseOptions(delimiter=delimiter, quote_char=quoted and '"', ignore_empty_lines=False),
            csv.ConvertOptions(
                include_columns=list(columns.values()),
                column_types=dict.fromkeys(columns.values(), pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=not data.isascii(),
            ),
        )
    except pa.ArrowInvalid:
        return None
    cells = {name: _whole(table[column]) for name, column in columns.items()}
    return None if _may_repeat_header(cells, header) else cells


def _whole(column: Cells) -> Cells:
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def _has_long_line(data: bytes, longest: int) -> bool:
    start = 0
    while len(data) - start > longest:
        start = data.rfind(b"\n", start, start + longest + 1) + 1
        if not start:
            return True
    return False


def _quoted_by_the_book(data: bytes, delimiter: str) -> bool:
    mark = f"\\x{ord(delimiter):02x}"
    cell = f'(?:"(?:[^"\\n]|"")*"|[^"\\n{mark}]*)'
    return pc.match_substring_regex(from_bytes(data, [len(data)], pa.binary()), f"\\A(?:{cell}[{mark}\\n])*\\z")[
        0
    ].as_py()


def _may_repeat_header(cells: dict[str, Cells], header: Header) -> bool:
    """Whether a wanted column holds its own name, or the first one any name from the header."""
    for name, column in cells.items():
        own = stored_bytes(header.names[header.places[name]])
        text = column.buffers()[2].to_pybytes() if column.buffers()[2] else b""
        if own[:1] in text and own in text and decoded(own) in column.unique().to_pylist():
            return True
    column = next(iter(cells.values()))
    text = column.buffers()[2].to_pybytes() if column.buffers()[2] else b""
    words = {name.encode().lower() for name in header.names if name and not has_undecoded_bytes(name)}
    # Most columns hold few letters, and looking for one byte is far quicker than looking for a word.
    words = {word for word in words if all(byte in text or bytes([byte]).upper() in text for byte in word)}
    if not words:
        return False
    return any(cell.strip().lstrip("\ufeff").encode().lower() in words for cell in column.unique().to_pylist() if cell)
