"""Telling a table's header, and its other rows that hold no record, from the data."""

import re
from collections.abc import Sequence
from typing import Any

from twinstep.errors import RecordError
from twinstep.files.blocks import Reading, same_name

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

    def __init__(self, row: Row, reading: Reading) -> None:
        self._reading = reading
        self._adopt(row)

    def _adopt(self, row: Row) -> None:
        self.names = texts(row)
        self.places = self._reading.columns(self.names)
        self.width = max((index + 1 for index, name in enumerate(self.names) if name), default=0)
        self._needed = [name for name in self.places if name in self._reading.wanted] or list(self.places)
        first = self.names[self.places[self._needed[0]]] if self._needed else ""
        self._signs = {first, first.lower(), first.upper(), first.title(), "\ufeff" + first}

    def is_repeated_by(self, row: Row) -> bool:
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
    return refused


def mentions_totals(text: str) -> bool:
    return _TOTAL.search(text) is not None


def by_column(rows: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}
