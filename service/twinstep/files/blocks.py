"""What passes from a format's reader to the cleaning: blocks of rows, held by column."""

import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from twinstep.config.files import FileSettings
from twinstep.errors import FileError, RecordError
from twinstep.files.source import decoded, stored_bytes

BLOCK_ROWS = 20_000
QUICK_FROM_ROWS = 2000  # a shorter block is done before Arrow is imported
Cells = Any  # a list of Python values, or an Arrow array


class Record(NamedTuple):
    """A clean record, and the line or row of the file where it starts."""

    line: int
    values: dict[str, Any]


class Rejected(NamedTuple):
    """A record that was refused, with its text as it stood in the file."""

    line: int
    reason: str
    message: str
    record: str

    def as_first(self, unit: str) -> str:
        """Words to follow a count of the records that share its reason."""
        return f"rejected as {self.reason}, first at {unit} {self.line}: {self.message}"


@dataclass
class Block:
    lines: Sequence[int]
    cells: dict[str, Cells]
    raw: bytes | list[str] | None = None  # bytes hold one row a line
    refused: dict[int, RecordError] = field(default_factory=dict)
    progress: float | None = None  # the share of the file that is done after this block

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def _texts(self) -> list[str] | None:
        return decoded(self.raw).split("\n")[:-1] if isinstance(self.raw, bytes) else self.raw

    def row(self, index: int) -> dict[str, Any]:
        return {
            name: cells[index] if isinstance(cells, list) else cells[index].as_py()
            for name, cells in self.cells.items()
        }

    def text(self, index: int) -> str:
        if self._texts is None:
            return json.dumps(self.row(index), default=str, ensure_ascii=False)
        return self._texts[index]

    def is_blank(self, index: int) -> bool:
        """Whether a row that Arrow split holds only separators. The other readers drop such rows themselves."""
        return isinstance(self.raw, bytes) and not self.text(index).strip(',;|" \t\xa0')

    def rejected(self, index: int, error: RecordError) -> Rejected:
        return Rejected(self.lines[index], error.reason, legible(error.message), legible(self.text(index)))

    def backwards(self, progress: float | None) -> "Block":
        return Block(
            self.lines[::-1],
            {name: cells[::-1] for name, cells in self.cells.items()},
            None if self._texts is None else self._texts[::-1],
            {len(self) - 1 - index: error for index, error in self.refused.items()},
            progress,
        )


@dataclass
class Reading:
    """What is asked of one file, and what its reader has found out."""

    name: str
    settings: FileSettings
    wanted: Sequence[str] = ()  # none means every field
    optional: Sequence[str] = ()
    keep_all: bool = False
    record_bytes: int = 1 << 20
    unit: str = "line"
    found: list[str] = field(default_factory=list)
    matched: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    point: Literal["usual", "likely", "doubtful"] = "usual"  # how safely 1.234 has a decimal point in this format
    sample: list[str] = field(default_factory=list)  # cells of the first rows, unused columns included
    encoding_known: bool = True
    wrapper: str | None = None  # a field of the first JSON object that holds a list of objects

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def spellings(self, names: Iterable[str]) -> dict[str, list[str]]:
        """For each field to read, the names in the file that stand for it, an exact match first."""
        names = list(names)
        known = [*self.wanted, *self.optional]
        chosen: dict[str, list[str]] = {}
        for wanted in known:
            alike = [name for name in names if name not in known and same_name(name, wanted)]
            if exact := [wanted] * (wanted in names):
                chosen[wanted] = exact + alike
            elif alike:
                chosen[wanted] = alike
        self.matched.update(chosen)
        if self.keep_all or not self.wanted:
            used = {name for alike in chosen.values() for name in alike}
            for name in names:
                if name.strip() and name not in used:
                    chosen.setdefault(_shown(name), [name])
        return chosen

    def columns(self, header: Sequence[str]) -> dict[str, int]:
        """Where each field to read stands in a header."""
        names = [name.strip().lstrip("\ufeff") for name in header]
        self.found = [_shown(name) for name in names if name]
        places = {}
        for wanted, alike in self.spellings(names).items():
            rivals = [wanted] * names.count(wanted) or alike
            if len(rivals) > 1 and wanted in self.wanted:
                raise FileError(f"{self.name}: {len(rivals)} columns are named {wanted!r}. Rename all but one.")
            places[wanted] = names.index(alike[0])
        return places

    def too_long(self) -> RecordError:
        return RecordError("limit", f"the record is over {self.record_bytes:,} bytes. Raise limits.record_bytes.")


_UNDECODED = re.compile("[\ud800-\udfff]")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "cp936", "cp949", "cp950")


def has_undecoded_bytes(text: str) -> bool:
    return not text.isascii() and _UNDECODED.search(text) is not None


def legible(text: str) -> str:
    """Spell out the bytes that were not UTF-8."""
    return stored_bytes(text).decode("utf-8", "backslashreplace") if has_undecoded_bytes(text) else text


def as_western(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252."""
    return _UNDECODED.sub(lambda byte: stored_bytes(byte[0]).decode("cp1252", "replace"), text)


def _shown(name: str) -> str:
    return unicodedata.normalize("NFC", as_western(name.strip()))


def _folded(name: str) -> str:
    words = unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "").strip()
    return re.sub(r"(?<=\S)[\s_]+", "", words)  # a leading underscore stays, or "period" would pass for "_period"


def same_name(found: str, wanted: str) -> bool:
    """Compare field names, ignoring case, spaces, underscores and the code page."""
    if not has_undecoded_bytes(found):
        return _folded(found) == _folded(wanted)
    return any(_folded(stored_bytes(found).decode(page, "replace")) == _folded(wanted) for page in _CODE_PAGES)


def as_list(cells: Cells) -> list[Any]:
    return cells if isinstance(cells, list) else cells.to_pylist()


def distinct(cells: Cells) -> list[Any]:
    """The different texts and numbers among the cells, in order of appearance."""
    if not isinstance(cells, list):
        cells = cells.unique().to_pylist()
    return list(dict.fromkeys(cell for cell in cells if isinstance(cell, str | int | float)))


def line_of(block: Block, name: str, cell: object) -> int:
    return block.lines[as_list(block.cells[name]).index(cell)]
