"""CSV and its relatives. Arrow splits a regular piece of the file, and the csv module any other."""

import csv
import re
from collections.abc import Iterator
from itertools import chain

from twinstep.errors import FileError, RecordError
from twinstep.files.blocks import Block, Reading
from twinstep.files.header import HEAD_ROWS, Header, by_column, find_header, may_hold_totals, totals_among
from twinstep.files.source import Piece, decoded, stored_bytes

ARROW_FROM_BYTES = 1 << 14  # a smaller file is read before Arrow is imported
_DELIMITERS = ",;\t|"
_ONE_COLUMN = "\x1f"  # a delimiter that does not occur, so that 12,5 stays one cell
_CELL_LINES = 200
_TITLE_LINES = 10
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)


def read_delimited(pieces: Iterator[Piece], reading: Reading) -> Iterator[Block]:
    head = next(pieces)
    while not head.last and _needs_more(head, reading):
        more = next(pieces)
        head = more._replace(data=head.data + more.data)
    lines = _first_lines(head, reading)
    delimiter, index = _dialect(lines, reading)
    if index >= len(lines):
        raise FileError(f"{reading.name}: file.header_line is {index + 1}, but the file ends at line {len(lines)}.")
    names, taken = _row_at(lines, index, delimiter, None)
    reading.point = "doubtful" if delimiter == ";" else "likely" if delimiter in ("\t", _ONE_COLUMN) else "usual"
    reading.sample = [cell for line in lines[index + taken :] for cell in _cells(line, delimiter) or ()]
    splitter = _Splitter(
        Header(names or [lines[index]], reading, reading.sample), delimiter, reading, index + taken + 1
    )
    body = head.data.split(b"\n", index + taken)[-1]
    for piece in chain([head._replace(data=body)], pieces):
        block = splitter.split(piece)
        block.progress = piece.progress
        yield block


def _first_lines(head: Piece, reading: Reading) -> list[str]:
    count = HEAD_ROWS + (reading.settings.header_line or 0)
    return [decoded(line[: reading.record_bytes]) for line in head.data.split(b"\n", count)[:-1]]


def _needs_more(head: Piece, reading: Reading) -> bool:
    """Whether a pipe has yet to deliver the header."""
    lines = _first_lines(head, reading)
    if reading.settings.header_line is not None:
        return len(lines) < reading.settings.header_line
    named = max(_header_with(lines, delimiter, reading)[0][0] for delimiter in _DELIMITERS)
    return named < max(1, len(reading.wanted)) and len(lines) < (_TITLE_LINES if named else HEAD_ROWS)


def _header_with(lines: list[str], delimiter: str, reading: Reading) -> tuple[tuple[int, int], int]:
    rows = [[] if _SEP_LINE.fullmatch(line) else _cells(line, delimiter) or [] for line in lines]
    if reading.settings.header_line is None:
        for index, line in enumerate(lines):
            if line.startswith('"') or delimiter + '"' in line:  # a name may hold a line break
                rows[index] = rows[index] and (_row_at(lines, index, delimiter, None)[0] or [])
    return find_header(rows, reading)


def _dialect(lines: list[str], reading: Reading) -> tuple[str, int]:
    """The delimiter and the header's index: those under which a line names the most."""
    declared = _SEP_LINE.fullmatch(lines[0]) if lines else None
    given = reading.settings.delimiter or (declared[1] if declared and declared[1].isascii() else None)
    trials = {delimiter: _header_with(lines, delimiter, reading) for delimiter in given or _DELIMITERS}
    delimiter = max(trials, key=lambda delimiter: trials[delimiter][0])
    index = trials[delimiter][1]
    if not given and index < len(lines) and len(_cells(lines[index], delimiter) or ()) == 1:
        (named, _), spaced = _header_with(lines, " ", reading)
        return (" ", spaced) if named > max(1, trials[delimiter][0][0]) else (_ONE_COLUMN, index)
    return delimiter, index


def _cells(text: str, delimiter: str) -> list[str] | None:
    if '"' not in text:
        return text.split(None if delimiter == " " else delimiter)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None


def _is_open(text: str, delimiter: str) -> bool:
    """Whether the text ends inside a quoted cell."""
    return '"' in text and (_cells(text + delimiter, delimiter) or ["?"])[-1] != ""


def _row_at(lines: list[str], index: int, delimiter: str, width: int | None) -> tuple[list[str] | None, int]:
    """The cells of the row that starts at a line, and its number of lines. A stray quote spoils only its own line."""
    if not _is_open(lines[index], delimiter):
        return _cells(lines[index], delimiter), 1
    for end in range(index + 1, min(index + _CELL_LINES, len(lines))):
        if '"' in lines[end] and not _is_open(text := "\n".join(lines[index : end + 1]), delimiter):
            try:
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                break
            if width in (None, len(cells)):
                return cells, end + 1 - index
            break
    return None, 1


class _Splitter:
    """Splits the pieces below the header into blocks, and counts their lines."""

    def __init__(self, header: Header, delimiter: str, reading: Reading, line: int) -> None:
        self._header, self._delimiter, self._reading, self._line = header, delimiter, reading, line
        self._unfinished = b""

    def split(self, piece: Piece) -> Block:
        data, self._unfinished = self._unfinished + piece.data, b""
        foot = data.rstrip(b"\n,;\t ")[-1000:].rsplit(b"\n", 5)[1:] if piece.last else []
        plain = self._delimiter != " " and self._header.other_table is None
        if len(data) >= ARROW_FROM_BYTES and plain and not may_hold_totals(list(map(decoded, foot)), self._delimiter):
            from twinstep.files.arrow_csv import split_regular

            if cells := split_regular(data, self._delimiter, self._header, self._reading.record_bytes):
                first, self._line = self._line, self._line + len(next(iter(cells.values())))
                return Block(range(first, self._line), cells, data)
        return self._split_any(decoded(data).split("\n")[:-1], piece.last)

    def _split_any(self, lines: list[str], last: bool) -> Block:
        rows: list[list[str]] = []
        numbers, records, raw, refused = [], [], [], {}
        index = 0
        while index < len(lines):
            cells, taken = _row_at(lines, index, self._delimiter, len(self._header.names))
            if cells is None and not last and len(lines) - index < _CELL_LINES:
                self._unfinished = stored_bytes("\n".join(lines[index:]) + "\n")
                break
            text = "\n".join(lines[index : index + taken])
            if cells is None or not self._holds_no_record(text, cells):
                if fault := self._header.other_table or self._fault(text, cells):
                    refused[len(rows)] = fault
                numbers.append(self._line + index)
                rows.append(cells or [])
                records.append({} if fault else self._header.pick(rows[-1]))
                raw.append(text)
            index += taken
        self._line += index
        return Block(numbers, by_column(records), raw, refused | totals_among(rows) if last else refused)

    def _holds_no_record(self, text: str, cells: list[str]) -> bool:
        return not "".join(cells).strip() or text.startswith("```") or self._header.is_repeated_by(cells)

    def _fault(self, text: str, cells: list[str] | None) -> RecordError | None:
        if len(text) * 4 > self._reading.record_bytes and len(stored_bytes(text)) > self._reading.record_bytes:
            return self._reading.too_long()
        if cells is None:
            return RecordError("unparsable", "a quoted cell is never closed. Close it, or double a quote inside it.")
        short = len(cells) < self._header.width and self._reading.settings.short_rows == "reject"
        if not short and not "".join(cells[len(self._header.names) :]).strip():
            return None
        remedy = f"Quote the cells that hold {self._delimiter!r}"
        if short:
            remedy = 'If only empty cells are left off its end, set file.short_rows = "pad"'
        return RecordError(
            "unparsable", f"the header has {self._header.width} cells and this row {len(cells)}. {remedy}."
        )
