"""Records that come as objects: JSON Lines, a JSON array, or Python mappings."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from itertools import chain, islice
from typing import Any

import msgspec

from twinstep.errors import FileError, RecordError
from twinstep.files.blocks import BLOCK_ROWS, QUICK_FROM_ROWS, Block, Cells, Reading, same_name
from twinstep.files.source import Piece, decoded, stored_bytes

_MOST_FIELDS_SHOWN = 200
_BETWEEN_VALUES = re.compile(r"(?:[\s,\[\]\ufeff\x1a]+|(?://|#|```)[^\n]*\n)*")
_NO_RECORD = re.compile(r"[\s\[\],]*|\s*(//|#|```).*")
_decode_quickly = msgspec.json.Decoder(dict).decode
_decoder = json.JSONDecoder(strict=False)


def read_json_lines(pieces: Iterator[Piece], reading: Reading) -> Iterator[Block]:
    first = 1
    for piece in pieces:
        lines = piece.data.split(b"\n")[:-1]
        block = _well_formed(lines, first, piece.data, reading) or _line_by_line(lines, first, reading)
        block.progress = piece.progress
        first += len(lines)
        yield block


def _well_formed(lines: list[bytes], first: int, data: bytes, reading: Reading) -> Block | None:
    if max(map(len, lines), default=0) > reading.record_bytes:
        return None
    try:
        objects = list(map(_decode_quickly, lines))
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None
    cells = _cells(objects, reading)
    if len(lines) >= QUICK_FROM_ROWS:
        from twinstep.files.buffers import from_ascii

        cells = {name: from_ascii(column) or column for name, column in cells.items()}
    return Block(range(first, first + len(lines)), cells, data)


def _line_by_line(lines: list[bytes], first: int, reading: Reading) -> Block:
    kept = [(first + index, text) for index, text in enumerate(map(decoded, lines)) if not _NO_RECORD.fullmatch(text)]
    values = [_value_of(text, reading) for _, text in kept]
    return _block([line for line, _ in kept], values, [text for _, text in kept], reading)


def _value_of(text: str, reading: Reading) -> object:
    if len(stored_bytes(text)) > reading.record_bytes:
        return reading.too_long()
    try:
        return _decoder.decode(text.lstrip("\ufeff\x1e").rstrip(", \t"))
    except json.JSONDecodeError as error:
        return RecordError("unparsable", f"the line is not JSON: {error.msg.lower()} (column {error.colno}).")
    except (ValueError, RecursionError):
        return RecordError("limit", "the record is nested too deeply, or holds a number with thousands of digits.")


def read_json_values(pieces: Iterator[Piece], reading: Reading) -> Iterator[Block]:
    """The objects of an array, or objects that follow each other over several lines each."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    text, line, depth = "", 1, 0
    for piece in pieces:
        text += decoder.decode(piece.data, piece.last) + "\n" * piece.last
        numbers, values, raw, done = [], [], [], 0
        while (start := _after_gap(text, done)) < len(text):
            value, end = _value_at(text, start, line + text.count("\n", done, start), piece.last, reading)
            if end is None:
                break
            depth += _brackets_opened(text[done:start])
            numbers.append(line + text.count("\n", done, start))
            values.append(value)
            raw.append(text[start:end])
            line, done = line + text.count("\n", done, end), end
        text = text[done:]
        block = _block(numbers, values, raw, reading)
        block.progress = piece.progress
        yield block
    if depth + _brackets_opened(text) > 0:
        raise FileError(f"{reading.name}: the JSON array is never closed, so the file is cut short. Export it again.")


def _after_gap(text: str, start: int) -> int:
    gap = _BETWEEN_VALUES.match(text, start)
    return gap.end() if gap else start


def _brackets_opened(gap: str) -> int:
    return gap.count("[") - gap.count("]")


def _value_at(text: str, start: int, line: int, last: bool, reading: Reading) -> tuple[object, int | None]:
    """The value that starts here and its end, which is None if more text must come first."""
    try:
        value, end = _decoder.raw_decode(text, start)
    except (ValueError, RecursionError) as error:
        if not last and len(text) - start <= reading.record_bytes:
            return None, None
        cause = error.msg.lower() if isinstance(error, json.JSONDecodeError) else "it is nested too deeply"
        raise FileError(
            f"{reading.place(line)}: the record that starts here is not JSON, or is over limits.record_bytes: {cause}. "
            "Mend it, or save the file as JSON Lines, where a bad record spoils only its own line."
        ) from None
    if end == len(text):  # a number may go on in the next piece
        return None, None
    return (reading.too_long() if end - start > reading.record_bytes else value), end


def read_mappings(records: Any, reading: Reading) -> Iterator[Block]:
    """An iterable of records, or one mapping of columns."""
    reading.unit = "record"
    if isinstance(records, Mapping):
        records = _rows_of(records)
    elif not isinstance(records, Iterable):
        raise FileError(f"the records must be a path, a frame or an iterable of mappings; got {records!r:.60}.")
    copies = map(_as_dict, records)  # copies, since a generator may hand out one dict again and again
    first = 1
    while values := list(islice(copies, BLOCK_ROWS)):
        yield _block(range(first, first + len(values)), values, None, reading)
        first += len(values)


def _rows_of(columns: Mapping[Any, Any]) -> Iterator[dict[Any, Any]]:
    listed = all(isinstance(each, Sized) and not isinstance(each, str | Mapping) for each in columns.values())
    if not listed or len(set(map(len, columns.values()))) > 1:
        raise FileError("the records are one mapping, but not of equally long lists. Give a list of records.")
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _as_dict(record: Any) -> object:
    if names := getattr(getattr(record, "dtype", None), "names", None):  # a row of a structured array
        return {name: record[name] for name in names}
    if hasattr(record, "_asdict"):
        return record._asdict()
    return dict(record) if hasattr(record, "keys") else record


def _block(lines: Sequence[int], values: list[Any], raw: list[str] | None, reading: Reading) -> Block:
    refused = {
        index: value
        if isinstance(value, RecordError)
        else RecordError("unparsable", f"a record must be an object with named fields; got {repr(value)[:60]}.")
        for index, value in enumerate(values)
        if not isinstance(value, dict)
    }
    objects: list[Any] = [{} if index in refused else value for index, value in enumerate(values)]
    return Block(lines, _cells(objects, reading), raw, refused)


def _cells(objects: list[dict[Any, Any]], reading: Reading) -> dict[str, Cells]:
    if not reading.wanted:
        objects = [dict(_flattened(entry)) for entry in objects]
    names = [name for name in dict.fromkeys(chain.from_iterable(objects)) if isinstance(name, str)]
    if not set(reading.wanted) <= reading.matched:
        shown = (name for entry in objects[:100] for name, _ in _flattened(entry))
        if not reading.found and len(objects) == 1:
            lists = (name for name, value in _flattened(objects[0]) if isinstance(value, list) and value)
            reading.wrapper = next((name for name in lists if isinstance(_nested(objects[0], f"{name}.0"), dict)), None)
        reading.found = list(dict.fromkeys(chain(reading.found, shown)))[:_MOST_FIELDS_SHOWN]
    elif not reading.wanted:
        reading.found = list(dict.fromkeys(chain(reading.found, names)))
    cells = {field: _column(objects, alike) for field, alike in reading.spellings(names).items()}
    for path in reading.wanted:
        if "." in path and any(same_name(name, path.partition(".")[0]) for name in names):
            cells[path] = [_nested(entry, path) for entry in objects]
            if any(cell is not None for cell in cells[path]):
                reading.matched.add(path)
    return cells


def _column(objects: list[dict[Any, Any]], spellings: list[str]) -> list[Any]:
    if len(spellings) == 1:
        name = spellings[0]
        return [entry.get(name) for entry in objects]
    return [next((entry[name] for name in spellings if name in entry), None) for entry in objects]


def _nested(value: Any, path: str) -> Any:
    if isinstance(value, list):
        head, _, rest = path.partition(".")
        inner = value[int(head)] if head.isdecimal() and int(head) < len(value) else None
        return _nested(inner, rest) if rest else inner
    if not isinstance(value, Mapping):
        return None
    if path in value:
        return value[path]
    head, _, rest = path.partition(".")
    name = head if head in value else next((name for name in value if same_name(str(name), head)), None)
    return _nested(value.get(name), rest) if rest else value.get(name)


def _flattened(entry: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in entry.items():
        if isinstance(value, Mapping) and prefix.count(".") < 8:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
