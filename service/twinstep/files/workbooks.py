"""Excel workbooks, read row by row."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

from twinstep.errors import FileError
from twinstep.files.blocks import BLOCK_ROWS, Block, Reading
from twinstep.files.header import HEAD_ROWS, Header, by_column, find_header, texts, totals_among

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    LookupError,
    OSError,
    SyntaxError,
    ValueError,
    TypeError,
    EOFError,
    RuntimeError,
)


def read_workbook(file: IO[bytes], reading: Reading) -> Iterator[Block]:
    import openpyxl

    reading.unit, reading.point = "row", "doubtful"  # a workbook keeps as text what its locale could not read
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        yield from _blocks(*_choose_sheet(book.worksheets, reading), reading)
    except _DAMAGE as error:
        raise FileError(
            f"{reading.name}: is a zip archive but no readable xlsx workbook ({error}). "
            "Export it again, as xlsx or CSV."
        ) from None


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    return sheet.iter_rows(values_only=True)


def _choose_sheet(sheets: list[Any], reading: Reading) -> tuple[Any, int, int | None]:
    """The sheet whose header names the wanted fields, that header's index, and the number of rows it claims."""
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if (title := reading.settings.sheet) is not None:
        sheets = [sheet for sheet in sheets if sheet.title.strip().casefold() == title.strip().casefold()]
        if not sheets:
            raise FileError(f"{reading.name}: has no sheet {title!r}. Set file.sheet to one of {titles}.")
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    sizes = [sheet.max_row for sheet in sheets]
    depth = HEAD_ROWS + (reading.settings.header_line or 0)
    headers = [find_header(list(islice(_rows(sheet), depth)), reading) for sheet in sheets]
    best = max(range(len(sheets)), key=lambda index: headers[index][0])
    rivals = [sheet.title for sheet, (score, _) in zip(sheets, headers, strict=True) if score == headers[best][0]]
    if len(rivals) > 1 and headers[best][0][0]:
        raise FileError(
            f"{reading.name}: the sheets {', '.join(map(repr, rivals))} all hold the wanted fields. "
            f'Choose one, as with --set file.sheet="{rivals[0]}".'
        )
    if len(sheets) > 1:
        reading.note(f"{reading.name}: read the sheet {sheets[best].title!r} of {titles}; file.sheet chooses another.")
    return sheets[best], headers[best][1], sizes[best]


def _blocks(sheet: Any, index: int, size: int | None, reading: Reading) -> Iterator[Block]:
    numbered = islice(enumerate(_rows(sheet), 1), index, None)
    names, first = next(numbered, (0, ()))[1], list(islice(numbered, HEAD_ROWS))
    cells = [cell for _, row in first for cell in row]
    header, reading.sample = Header(names, reading, cells), [cell for cell in cells if isinstance(cell, str)]
    rows = (
        (number, row, header.pick(row), header.other_table)
        for number, row in chain(first, numbered)
        if any(texts(row)) and not header.is_repeated_by(row)
    )
    ahead = list(islice(rows, BLOCK_ROWS))
    while batch := ahead:
        ahead = list(islice(rows, BLOCK_ROWS))
        if len(ahead) < HEAD_ROWS:
            batch, ahead = batch + ahead, []
        numbers, whole, picked, faults = zip(*batch, strict=True)
        refused = {index: fault for index, fault in enumerate(faults) if fault}
        refused |= {} if ahead else totals_among(whole)
        raw = [",".join(texts(row)) for row in whole]
        yield Block(numbers, by_column(picked), raw, refused, min(1.0, numbers[-1] / size) if size else None)
