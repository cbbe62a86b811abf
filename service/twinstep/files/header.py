"""Telling a table's header, and its other rows that hold no record, from the data."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

from twinstep.errors import RecordError
from twinstep.files.blocks import Reading, same_name
from twinstep.files.cells import NO_NUMBER
from twinstep.files.numbers import MARKS, read_number

HEAD_ROWS = 100
FOOT_ROWS = 5
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|sum)( général| general)?:?|(average|mean|summe|gesamt\w*|totale?|totaal|suma|итого):?",
    re.IGNORECASE,
)
_FIGURE = re.compile(r"[-+(]?\d[\d\s.,:/TZ+-]*\)?|[-+]?\d[\d.]*[eE][-+]?\d+")

Row = Sequence[Any]


def texts(row: Row) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row]


def header_score(row: Row, reading: Reading) -> tuple[int, int]:
    """How much a row looks like the header: the wanted fields it names, then the names it holds."""
    names = [text for text in texts(row) if text]
    matches = sum(any(same_name(name, wanted) for name in names) for wanted in reading.wanted)
    if matches:
        return matches, len(names)
    return 0, 0 if any(_FIGURE.fullmatch(name) for name in names[:1] + names[-1:]) else len(names)


def find_header(rows: Sequence[Row], reading: Reading) -> tuple[tuple[int, int], int]:
    """The score and the index of the header among a table's first rows."""
    if (line := reading.settings.header_line) is not None:
        return header_score(rows[line - 1] if line <= len(rows) else (), reading), line - 1
    scores = [header_score(row, reading) for row in rows[:HEAD_ROWS]]
    best = max(scores, default=(0, 0))
    if not best[0]:  # with no name to go by, the header stands above the first figures
        data = next((index for index, row in enumerate(rows) if _is_data(row, best[1])), len(rows))
        best = max(scores[:data] or scores[:1], default=best)
    return best, scores.index(best) if scores else 0


def _is_data(row: Row, width: int) -> bool:
    cells = [text for text in texts(row) if text]
    return len(cells) >= width - 1 and any(_FIGURE.fullmatch(text) for text in cells)


class Header:
    """A table's columns. Joined exports repeat the header, perhaps in another order, and this follows them."""

    def __init__(self, row: Row, reading: Reading, first_cells: Row) -> None:
        self._reading = reading
        self._over_figures = any(map(_FIGURE.fullmatch, texts(first_cells)))
        self._adopt(row)

    def _adopt(self, row: Row) -> None:
        self.other_table: RecordError | None = None
        """Set while the rows stand under a header that lacks a wanted field."""
        self.names = texts(row)
        self.places = self._reading.columns(self.names)
        self.width = max((index + 1 for index, name in enumerate(self.names) if name), default=0)
        self._needed = [name for name in self.places if name in self._reading.wanted] or list(self.places)
        first = self.names[self.places[self._needed[0]]] if self._needed else ""
        self._signs = {first, first.lower(), first.upper(), first.title(), "\ufeff" + first}

    def is_repeated_by(self, row: Row) -> bool:
        if self._repeats(row):
            return True
        if self._heads_another_table(row):
            lacking = ", ".join(name for name in self._needed if not any(same_name(text, name) for text in texts(row)))
            message = f"it stands under a second header, which has no {lacking}. Give that column the same name, or "
            self.other_table = RecordError("unparsable", message + "keep one table in a file.")
        return False

    def _heads_another_table(self, row: Row) -> bool:
        """Some wanted name stands in its own column, and words stand where every other name did."""
        if not any(place < len(row) and row[place] == self.names[place] for place in self.places.values()):
            return False
        names = [text for text in texts(row) if text]
        words = all(text.lower() not in NO_NUMBER and not re.search(r"^\W*\d", text) for text in names)
        return words and len(names) > 1 and self._over_figures

    def _repeats(self, row: Row) -> bool:
        if self._signs.isdisjoint(row) and self._signs.isdisjoint(texts(row)):
            return False
        names = texts(row)
        if not self._needed or not all(any(same_name(name, needed) for name in names) for needed in self._needed):
            return False
        if len(self._needed) == 1 and any(_FIGURE.fullmatch(name) for name in set(names) - set(self.names)):
            return False  # a data row in which some cell happens to hold the field's name
        self._adopt(row)
        return True

    def pick(self, row: Row) -> dict[str, Any]:
        return {name: row[place] if place < len(row) else None for name, place in self.places.items()}


def totals_among(rows: Sequence[Row]) -> dict[int, RecordError]:
    """The rows at a table's foot that sum up the others: they start with a word like Total that no other row has."""
    refused = {}
    for index in range(max(1, len(rows) - FOOT_ROWS), len(rows)):
        place, word = next(((place, text) for place, text in enumerate(texts(rows[index])) if text), (0, ""))
        if _TOTAL.fullmatch(word) and sum(texts(row[place : place + 1]) == [word] for row in rows) == 1:
            refused[index] = RecordError("unparsable", f"a row of totals ({word!r}) is not an observation.")
    if len(rows) > 3 and _sums_up(texts(rows[-1]), rows[:-1]):
        refused[len(rows) - 1] = RecordError("unparsable", "a last row that sums the others is not an observation.")
    return refused


def _sums_up(last: list[str], rows: Sequence[Row]) -> bool:
    """It alone has no first cell, and a figure in it is no less than its column's sum, of which this may be a part."""
    if not last or last[0] or not all(any(texts(row[:1])) for row in rows if row):
        return False
    for place, mark in product(range(1, len(last)), MARKS):
        parts = [read_number("".join(texts(row[place : place + 1])), mark) or 0 for row in rows]
        if (read_number(last[place], mark) or 0) >= 0.999 * sum(parts) > 2 * max(parts) > 0:
            return True
    return False


def may_hold_totals(foot: Sequence[str], delimiter: str) -> bool:
    return any(map(_TOTAL.search, foot)) or any(line.lstrip('"').startswith(delimiter) for line in foot[-1:])


def by_column(rows: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}
