"""Putting several partitions' records into one order, by time, while each partition keeps its own."""

import math
from collections.abc import Iterable

import numpy as np

from twinstep.kafka.formats import Entry


class Interleaver:
    """Holds a record back while a partition with more to read might have an earlier one.

    Without this, a backlog would be read a partition at a time, and a twin spread over several would see all but the
    first partition's records as late.
    """

    def __init__(self, partitions: Iterable[int]) -> None:
        self.held: dict[int, list[Entry]] = {partition: [] for partition in partitions}
        self._times = {partition: np.empty(0) for partition in self.held}

    def add(self, partition: int, entries: list[Entry], times: list[float]) -> None:
        self.held[partition] += entries
        # No record waits longer than those behind it, so a wild timestamp cannot block its partition.
        latest_first = np.concatenate([self._times[partition], times])[::-1]
        self._times[partition] = np.minimum.accumulate(latest_first)[::-1]

    def release(self, unread: Iterable[int]) -> list[Entry]:
        """The records that can go, given the partitions that have more to read."""
        limit = min((self._times[p][-1] if self.held[p] else -math.inf for p in unread), default=math.inf)
        entries: list[Entry] = []
        times = []
        for partition, held in self.held.items():
            count = int(np.searchsorted(self._times[partition], limit, side="right"))
            entries += held[:count]
            times.append(self._times[partition][:count])
            self.held[partition], self._times[partition] = held[count:], self._times[partition][count:]
        return [entries[index] for index in np.argsort(np.concatenate(times), kind="stable").tolist()]
