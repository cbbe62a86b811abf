"""Decisions as the rows of a table, and that table as CSV."""

import io
import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

from twinstep.decision import Decision

_WIDEST_PARAMETER = 32
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")


def flat_row(decision: Decision) -> dict[str, Any]:
    """One cell for each figure, named by its dotted path. Warnings give their codes, and then their messages."""
    record = decision.to_dict()
    del record["format"], record["warnings"]
    row = {name: cell for key, value in record.items() for name, cell in _cells(key, value)}
    row["warnings"] = " ".join(dict.fromkeys(notice.code for notice in decision.warnings))
    row["messages"] = " | ".join(notice.message for notice in decision.warnings)
    return row


def _cells(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if path.startswith("theta.") and value is None:
        return
    if not isinstance(value, dict | list):
        yield path, value
    elif path.startswith("theta.") and len(value) > _WIDEST_PARAMETER:
        yield path, json.dumps(value, ensure_ascii=False)
    else:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _cells(f"{path}.{key}", inner)


def in_record_order(names: Iterable[str]) -> list[str]:
    """A parameter that shows only in a later period still stands with the others."""
    fields = [*Decision.__struct_fields__, "messages"]
    return sorted(names, key=lambda name: fields.index(name.partition(".")[0]))


def as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _line(cells: Iterable[Any]) -> str:
    """Text is quoted. An unknown figure is not, or polars would take its whole column for text."""
    texts = (
        '"' + cell.replace('"', '""') + '"' if isinstance(cell, str) else "" if cell is None else repr(cell)
        for cell in cells
    )
    return ",".join(texts) + "\n"


class CsvTable:
    """Collects rows on disk, since the columns are known only at the end."""

    def __init__(self) -> None:
        self._rows = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        self._names: dict[str, Any] = {}
        self._ascii = True

    def add(self, decision: Decision) -> None:
        row = flat_row(decision)
        self._names |= row
        self._ascii = self._ascii and decision.twin.isascii() and all(map(str.isascii, row))
        self._rows.write(json.dumps(row).encode() + b"\n")

    def write(self, file: IO[bytes]) -> None:
        with self._rows:
            if not self._names:
                return
            # Excel takes a file for UTF-8 only by its mark, which other programs would rather not see.
            text = io.TextIOWrapper(file, "utf-8" if self._ascii else "utf-8-sig", newline="")
            names = in_record_order(self._names)
            text.write(_line(names))
            self._rows.seek(0)
            for row in map(json.loads, self._rows):
                text.write(_line(as_text(row.get(name)) for name in names))
            text.flush()
            text.detach()
