"""A bounded random sample of one input's observations."""

from collections.abc import Sequence
from math import log, log1p
from random import Random
from typing import Any

from twinstep.arrays import Array
from twinstep.report.parameters import MOST_LINES


class Sample:
    """Each observation is kept with the same chance, which halves whenever the room runs out.

    Skipping ahead to the next one kept makes a long stream nearly free, and the split into batches irrelevant.
    """

    def __init__(self, room: int) -> None:
        self.room = room
        self._random = Random(0)
        self.clear()

    def clear(self) -> None:
        self.rows: list[tuple[Any, ...]] = []
        self.seen = self._next = 0
        self._chance = 1.0

    def add(self, value: Sequence[Any]) -> None:
        if self.seen == self._next:
            self._keep(value)
        self.seen += 1

    def add_many(self, values: Array) -> None:
        while self._next < self.seen + len(values):
            self._keep(values[self._next - self.seen].tolist())
        self.seen += len(values)

    def shrink(self, room: int) -> None:
        self.room = room
        while len(self.rows) > room:
            self._chance /= 2
            self.rows = [row for row in self.rows if self._random.random() < 0.5]

    def _keep(self, value: Sequence[Any]) -> None:
        self.rows.append(tuple(value[:MOST_LINES]))
        self.shrink(self.room)
        self._next += 1 if self._chance == 1 else 1 + int(log(1 - self._random.random()) / log1p(-self._chance))
