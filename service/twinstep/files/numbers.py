"""Numbers as people write them. A column has one decimal mark, and 1,234 alone does not tell which."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from twinstep.errors import FileError, RecordError
from twinstep.files.blocks import Block, Cells, Reading, as_western, distinct, line_of
from twinstep.files.cells import NO_NUMBER, Column

PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PLAIN = re.compile(PLAIN)
_TYPOGRAPHY = str.maketrans(
    "０１２３４５６７８９．，＋－−–‑\xa0\u202f\u2009’", "0123456789.,+----   '", "$€£¥₹\0\u200e\u200f\ufeff"
)
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DURATION = re.compile(r"([0-9]{1,6}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)")
_CURRENCY = re.compile("[$€£¥₹]")
MARKS = ("point", "comma")
_CELLS_A_VOTE = 2000


def _grammar(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}([{grouping} '])(?:[0-9]{{3}}\1)*[0-9]{{3}}|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    return re.compile(rf"[-+]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}


def _bare(text: str) -> str:
    """Take off currency signs and typography, and put a minus sign in front."""
    text = as_western(text).translate(_TYPOGRAPHY).strip()
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    if text.endswith("-"):
        return "-" + text[:-1].strip()
    return text[0] + text[1:].lstrip() if text.startswith(("-", "+")) else text


def _read(bare: str, mark: str) -> float | None:
    if not _GRAMMARS[mark].fullmatch(bare) or (mark == "comma" and bare.count(",") > 1):
        return None
    digits = re.sub("[ ',]" if mark == "point" else "[ '.]", "", bare)
    return float(digits.replace(",", "."))


def read_number(text: str, mark: str) -> float | None:
    return _read(_bare(text), mark)


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and not isinstance(cell, bool)
    return any(read_number(cell, mark) is not None for mark in MARKS)


def duration(text: str) -> float | None:
    """The seconds in hours:minutes:seconds."""
    match = _DURATION.fullmatch(text)
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", ".")) if match else None


def _votes(texts: Iterable[str]) -> Counter[str]:
    """For each decimal mark, how many texts can be read only with it."""
    votes: Counter[str] = Counter()
    for bare in map(_bare, texts):
        marks = [mark for mark in MARKS if _read(bare, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return votes


def _may_hold_marks(cells: Cells) -> bool:
    if isinstance(cells, list):
        return str in set(map(type, cells))
    stored = cells.buffers()[2].to_pybytes() if str(cells.type) == "string" and cells.buffers()[2] else b""
    return b"." in stored or b"," in stored or not stored.isascii()


class NumberColumn(Column):
    def __init__(self, name: str, reading: Reading) -> None:
        super().__init__(name, reading)
        self.mark: str | None = reading.settings.decimal
        self._doubt: tuple[int, str] | None = None
        self._seen: set[str] = set()
        self._currency: str | None = None
        self.missing_numbers = {float(each) for each in reading.settings.missing if _PLAIN.fullmatch(str(each))}

    def learn(self, block: Block) -> None:
        cells = block.cells.get(self.name, [])
        for start in range(0, len(cells), _CELLS_A_VOTE):
            if self.mark is None and (start or _may_hold_marks(cells)):
                self._learn_from(cells[start : start + _CELLS_A_VOTE], block)
            else:
                break

    def _learn_from(self, cells: Cells, block: Block) -> None:
        texts = [cell for cell in distinct(cells) if isinstance(cell, str) and re.search("[.,．，]", cell)]
        if votes := _votes(texts):
            self.mark = max(MARKS, key=votes.__getitem__)
        elif doubtful := [text for text in texts if _TWO_READINGS.fullmatch(_bare(text))]:
            if self.reading.point == "usual" and all("." in text for text in doubtful) and self._neighbours != "comma":
                self.mark = "point"
                return
            self._doubt = self._doubt or (line_of(block, self.name, doubtful[0]), doubtful[0])
            self._seen |= {"padded" for text in doubtful if _bare(text).endswith("0")}
            self._seen |= {"whole" for cell in distinct(cells) if str(cell).strip().isdecimal()}

    @cached_property
    def _neighbours(self) -> str | None:
        """The mark that the table's first rows agree on, in any column."""
        votes = _votes(cell for cell in self.reading.sample if len(cell) < 30)
        return next(iter(votes)) if len(votes) == 1 else None

    @property
    def in_doubt(self) -> bool:
        return self.mark is None and self._doubt is not None

    def conclude(self) -> None:
        if self.mark or self._doubt is None:
            return
        line, text = self._doubt
        bare, found = _bare(text), f"{self.reading.place(line)}: {self.name} is {text.strip()!r}"
        self.mark = self._likely("point" if "." in bare else "comma")
        if self.mark is None:
            raise FileError(
                f"{found}, which is ambiguous: {_read(bare, 'point'):g} with a decimal point, or "
                f"{_read(bare, 'comma'):g} with a decimal comma, and no other value tells which. "
                "Say so with --set file.decimal=point or --set file.decimal=comma."
            )
        self.reading.note(f"{found}, which was read as {_read(bare, self.mark):g}. If that is wrong, set file.decimal.")

    def _likely(self, written: str) -> str | None:
        if self._neighbours and (self._neighbours, self.reading.point) != ("comma", "usual"):
            return self._neighbours
        if self._seen == {"padded", "whole"}:  # what pads 1.200 to three decimals would pad 980 too
            return "comma" if written == "point" else "point"
        return "point" if (written, self.reading.point) == ("point", "likely") else None

    def clean(self, cell: Any) -> Any:
        value = cell if isinstance(cell, str) else _from_typed(cell)
        value = self._from_text(value) if isinstance(value, str) else value
        return (
            None if self.missing_numbers and isinstance(value, int | float) and value in self.missing_numbers else value
        )

    def _from_text(self, cell: str) -> float | str | None:
        if self.mark != "comma" and _PLAIN.fullmatch(cell):
            return float(cell)
        text = as_western(cell).strip()
        if text in self.reading.settings.missing:
            return None
        if text.lower() in NO_NUMBER:
            if text == "-":
                self._note('has "-", which was read as not observed. If it means zero, export it as 0.')
            return None
        bare = _bare(text)
        if sign := _CURRENCY.search(text):
            self._currency = self._currency or sign[0]
            if sign[0] != self._currency:
                self._note("has several currency signs, which were ignored. Convert the amounts to one currency.")
            if bare == "-":  # how the accounting format shows zero
                return 0.0
        if (value := _read(bare, self.mark or "point")) is not None:
            return value
        if (value := duration(text)) is not None:
            self._note("has hours:minutes:seconds, which were read as seconds.")
            return value
        if not any(map(str.isdigit, text)):
            return text  # a word such as true, inf or nan, which the input's family judges
        if is_number(text):
            raise RecordError(
                "unparsable",
                f"{self.name} is {text[:60]!r}, but the column has a decimal {self.mark}. "
                "Mend the value, or set file.decimal.",
            )
        remedy = "Write a duration as h:mm:ss" if ":" in text else "Leave out any unit, word or percent sign"
        raise RecordError("unparsable", f"{self.name} must be a number; got {text[:60]!r}. {remedy}.")

    def _note(self, finding: str) -> None:
        self.reading.note(f"{self.reading.name}: {self.name} {finding}")


def _from_typed(cell: Any) -> Any:
    if isinstance(cell, np.timedelta64):
        cell = cell.astype("timedelta64[us]").item()
    if cell is None or type(cell) in (int, float, bool):
        return cell
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if hasattr(cell, "tolist"):
        return cell.tolist()
    if hasattr(cell, "as_integer_ratio"):  # Decimal and Fraction
        return float(cell)
    return cell if isinstance(cell, list | dict) else str(cell)
