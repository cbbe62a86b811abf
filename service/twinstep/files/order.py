"""Noticing a file that is sorted newest first."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain

from twinstep.errors import RecordError
from twinstep.files.blocks import Block, Reading, as_list
from twinstep.files.spool import Spool
from twinstep.files.times import TimeColumn
from twinstep.records import CONTROL_FIELD
from twinstep.times import parse_time

_ROWS_A_BLOCK = 2000


class _Steps:
    """Counts the steps forwards and backwards in time: between any two rows, and between two rows of one twin."""

    def __init__(self, time: TimeColumn, key: str | None) -> None:
        self._time, self._key = time, key
        self._latest: dict[str | None, int] = {}
        self._signs = {(own, sign): 0 for own in (True, False) for sign in (True, False)}
        self._recorded = False

    def count(self, block: Block, rows: int) -> None:
        def cells(name: str | None) -> list[object]:
            return as_list(block.cells[name][:rows]) if name in block.cells else [None] * min(rows, len(block))

        self._recorded |= any(cells(CONTROL_FIELD))
        for cell, key in zip(cells(self._time.name), cells(self._key), strict=True):
            with suppress(RecordError, ValueError):
                time = parse_time(self._time.clean(cell), self._time.zone)
                for whose in (str(key), None):
                    if time != self._latest.setdefault(whose, time):
                        self._signs[whose is not None, time > self._latest[whose]] += 1
                    self._latest[whose] = time

    @property
    def seen(self) -> int:
        return self._signs[False, True] + self._signs[False, False]

    @property
    def descend(self) -> bool:
        own = self._signs[True, True] + self._signs[True, False] > 0
        return not self._recorded and self._signs[own, False] >= max(2, 4 * self._signs[own, True])


def oldest_first(
    blocks: Iterator[Block], time: TimeColumn | None, key: str | None, reading: Reading, closing: ExitStack, live: bool
) -> Iterator[Block]:
    spool = Spool(closing)
    if reading.settings.order == "reverse":
        for block in blocks:
            spool.add(block)
        yield from _reversed(spool)
        return
    if reading.settings.order == "keep" or time is None or (first := next(blocks, None)) is None:
        yield from blocks
        return
    steps = _Steps(time, key)
    steps.count(first, _ROWS_A_BLOCK)
    if steps.seen < 2 and not live:
        steps.count(first, len(first))
    if not steps.descend:
        yield from chain([first], blocks)
        return
    spool.add(first)
    for block in blocks:
        steps.count(block, _ROWS_A_BLOCK)
        spool.add(block)
    if not steps.descend:
        yield from spool.take()
        return
    reading.note(
        f"{reading.name}: is sorted newest first, so it was read from its end. "
        "To take the records as they stand, use --set file.order=keep."
    )
    yield from _reversed(spool)


def _reversed(spool: Spool) -> Iterator[Block]:
    blocks = spool.take(backwards=True)
    block = next(blocks, None)
    while block is not None:
        before = next(blocks, None)
        left = 0.0 if before is None else before.progress
        yield block.backwards(None if left is None else 1 - left)
        block = before
