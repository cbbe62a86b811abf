"""What every kind of column shares, and the columns that hold text."""

import datetime
import json
import math
import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from twinstep.errors import FileError, RecordError
from twinstep.files.blocks import Block, Reading, as_list, as_western, has_undecoded_bytes, legible
from twinstep.files.source import stored_bytes

NO_TEXT = frozenset({"", "na", "n/a", "#n/a", "#na", "<na>", "null", "(null)", "\\n"})
NO_NUMBER = NO_TEXT | {"n.a.", "n.a", "none", "nil", "nat", "missing", "-", "--", "–", "—", ".", "?", "(blank)"}
_WESTERN_LETTER = "[À-ÖØ-öø-ÿŒœŠšŽž]"
_WESTERN = re.compile(f"(?:[\\x00-\\x7f]|{_WESTERN_LETTER}|[\xa0–—‘’“”€°´ªº×®™µ]|(?<![A-Za-z])[£²³](?![A-Za-z]))*")
_FOREIGN_RUN = re.compile("[^\\x00-\\x7f]{3}|(?<![A-Za-z])[^\\x00-\\x7f]{2}(?![A-Za-z])")


class Column:
    """Cleans one field. It sees each block before any of its cells, since a column's convention shows as a whole."""

    def __init__(self, name: str, reading: Reading) -> None:
        self.name, self.reading = name, reading

    def learn(self, block: Block) -> None:
        """Take evidence from the block's cells."""

    @property
    def in_doubt(self) -> bool:
        """Whether some cell seen so far has two readings."""
        return False

    def conclude(self) -> None:
        """No more evidence will come: settle the doubt, or raise FileError."""

    def clean(self, cell: Any) -> Any:
        """The cell as JSON would hold it, or None where nothing was observed. Raises RecordError."""
        raise NotImplementedError


class TextColumn(Column):
    """Names and categories. `missing` are the words that mean no value, unless they are among `declared`."""

    def __init__(
        self, name: str, reading: Reading, missing: Collection[str] = ("",), declared: Collection[str] = ()
    ) -> None:
        super().__init__(name, reading)
        self._missing, self._declared = missing, declared
        self._from_text = lru_cache(maxsize=1 << 15)(self._read_text)  # the same few names come again and again

    def learn(self, block: Block) -> None:
        cells = block.cells.get(self.name)
        if self.reading.encoding_known or not isinstance(cells, list):
            return
        suspects = [(i, cell) for i, cell in enumerate(cells) if isinstance(cell, str) and has_undecoded_bytes(cell)]
        foreign = [(index, cell) for index, cell in suspects if not _looks_western(cell)]
        if len(foreign) > 1:  # one alone may be a damaged record
            raise FileError(f"{self.reading.place(block.lines[foreign[0][0]])}: {self._unknown(foreign[0][1], block)}")
        if len(suspects) > len(foreign) and not any("Windows-1252" in note for note in self.reading.notes):
            example = as_western(next(cell for _, cell in suspects if _looks_western(cell)))
            self.reading.note(
                f"{self.reading.name}: is not UTF-8, and was read as Windows-1252, which gives {example!r}. "
                "If that is misspelt, set file.encoding."
            )

    def clean(self, cell: Any) -> Any:
        return self._from_text(cell) if isinstance(cell, str) else plain_value(cell)

    def _read_text(self, cell: str) -> str | None:
        if has_undecoded_bytes(cell):
            if self.reading.encoding_known or not _looks_western(cell):
                raise RecordError("unparsable", self._unknown(cell))
            cell = as_western(cell)
        text = unicodedata.normalize("NFC", cell.strip().strip("\0\ufeff").strip())
        if text in self._declared:
            return text
        if text.lower() in self._missing or text in self.reading.settings.missing:
            return None
        return text

    def _unknown(self, cell: str, block: Block | None = None) -> str:
        if self.reading.encoding_known:
            return f"{self.name} is {legible(cell)[:60]}, which is not valid in the file's encoding."
        likely = _likely_encoding(as_list(block.cells[self.name]) if block else [cell])
        return (
            f"{self.name} is {legible(cell)[:60]}, which is not UTF-8, and the file does not say which code page it "
            f"is in. Save the file as UTF-8, or name the encoding, as with --set file.encoding={likely}."
        )


class UnusedColumn(Column):
    """A field that is only passed on, so that nothing in it can spoil a record."""

    def clean(self, cell: Any) -> Any:
        if isinstance(cell, str):
            return legible(cell.strip()) or None
        try:
            return json.loads(json.dumps(cell, default=lambda value: str(plain_value(value)), allow_nan=False))
        except (ValueError, TypeError, RecursionError):
            return None


def plain_value(cell: Any) -> Any:
    """A typed cell as the text or number that a CSV or JSON file would hold in its place."""
    if isinstance(cell, datetime.datetime) and cell.timetz() == datetime.time():
        return cell.date().isoformat()
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if hasattr(cell, "tolist"):
        cell = cell.tolist()
    if isinstance(cell, float):
        return None if math.isnan(cell) else int(cell) if cell.is_integer() else cell
    return cell


def _looks_western(text: str) -> bool:
    western = as_western(text)
    return _WESTERN.fullmatch(western) is not None and _FOREIGN_RUN.search(western) is None


def _likely_encoding(cells: list[Any]) -> str:
    from charset_normalizer import from_bytes

    text = " ".join(cell for cell in cells[:2000] if isinstance(cell, str))
    pages = [f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)]
    best = from_bytes(stored_bytes(text), cp_isolation=[*pages, "gbk"]).best()
    return best.encoding if best else "cp1250"
