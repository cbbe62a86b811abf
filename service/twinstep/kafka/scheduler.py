"""Which twin's period the workers take next."""

import heapq
import itertools
from collections.abc import Callable

from twinstep.kafka.lane import Lane

_QUICK_SECONDS = 0.02


class Scheduler:
    """Twins share the workers by time, not by turns, so a slow one does not set the pace of the quick ones.

    This is start-time fair queueing (Goyal, Vin and Cheng): the twin that has used the least time goes first, and one
    that was idle gets no credit for that.
    """

    def __init__(self, workers: Callable[[], int]) -> None:
        self._workers = workers
        self._waiting: list[tuple[float, int, Lane, Callable[[Lane], None]]] = []
        self._arrivals = itertools.count()
        self._running = 0
        self._clock = 0.0

    def add(self, lane: Lane, start: Callable[[Lane], None]) -> None:
        """Have `start` called when it is this twin's turn. The caller then owes one call of `done`."""
        lane.used = max(lane.used, self._clock)
        heapq.heappush(self._waiting, (lane.used, next(self._arrivals), lane, start))
        self._dispatch()

    def done(self) -> None:
        self._running -= 1
        self._dispatch()

    def withdraw(self, start: Callable[[Lane], None]) -> None:
        """Forget the twins that wait with this function."""
        self._waiting = sorted(waiting for waiting in self._waiting if waiting[3] != start)

    def _dispatch(self) -> None:
        while self._waiting:
            # A quick job may queue behind a busy worker, which saves that worker a wait between jobs.
            depth = 2 if self._waiting[0][2].seconds < _QUICK_SECONDS else 1
            if self._running >= depth * max(1, self._workers()):
                return
            self._clock, _, lane, start = heapq.heappop(self._waiting)
            self._running += 1
            start(lane)
