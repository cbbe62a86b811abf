"""Replaying a stream. Twins are solved side by side, and results come out in the order of the records behind them."""

import heapq
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from twinstep.decision import Decision
from twinstep.errors import FileError, RecordError, TwinstepError
from twinstep.files.blocks import Block, Rejected
from twinstep.files.intake import Intake, Run, Sorted
from twinstep.files.reader import Stream
from twinstep.files.remarks import remarks
from twinstep.fleet import Fleet
from twinstep.records import Columns, Observation
from twinstep.tracker import Tracker
from twinstep.workers import Workers

_READ_AHEAD_ROWS = 100_000


@dataclass
class _Lane:
    """One twin and the records that wait for it. A position counts rows from the start of the stream."""

    tracker: Tracker
    waiting: deque[tuple[int, Block, Run]] = field(default_factory=deque)
    taken: int = 0
    """How much of the first waiting run the tracker has."""
    blocked_at: int | None = None
    """The position of the record that made a decision due."""


class Replay:
    """Iterating gives the decisions and the rejected records. With `close`, the stream's end closes every period."""

    def __init__(self, fleet: Fleet, stream: Stream, workers: Workers, *, close: bool) -> None:
        self._fleet, self._stream, self._workers, self._close = fleet, stream, workers, close
        self._intake = Intake(fleet.problem, stream)
        self._lanes: dict[str, _Lane] = {}
        self._due: list[tuple[int, str]] = []
        self._running: dict[Future[Any], _Lane] = {}
        self._results: list[tuple[int, int, Decision | Rejected | TwinstepError]] = []
        self._ticket = count()
        self._read = 0
        self._usable = False
        self._marks: deque[tuple[int, float]] = deque([(0, 0.0)])
        self._observed_before = self._observations()
        self.progress: float | None = None
        """The share of the stream that is decided, where its size is known."""
        self.rows = 0
        self.reasons: Counter[str] = Counter()
        self.first_rejected: dict[str, Rejected] = {}

    @property
    def accepted(self) -> int:
        return self._observations() - self._observed_before

    def _observations(self) -> int:
        return sum(tracker.observations for tracker in self._fleet.trackers.values())

    def __iter__(self) -> Iterator[Decision | Rejected]:
        try:
            with closing(iter(self._intake)) as blocks:
                for block, rows in blocks:
                    self._take(block, rows)
                    if self._usable or self._read > _READ_AHEAD_ROWS:  # no decisions for a file that is of no use
                        yield from self._work(finish=self._stream.live)
        except FileError:
            yield from self._work(finish=True)  # what comes out before the error must not depend on reading ahead
            raise
        if not self._usable:
            self._due.clear()
        yield from self._work(finish=True)
        if not self._usable or not self.accepted:
            raise self._stream.no_usable_record(next(iter(self.first_rejected.values()), None))
        for remark in remarks(self._fleet):
            self._stream.reading.note(remark)
        if self._close:
            for offset, (name, tracker) in enumerate(self._fleet.trackers.items()):
                if tracker.undecided:
                    self._block(self._lane(name), self._read + offset)
            yield from self._work(finish=True)

    def _lane(self, name: str) -> _Lane:
        return self._lanes.get(name) or self._lanes.setdefault(name, _Lane(self._fleet.tracker(name)))

    def _take(self, block: Block, rows: Sorted) -> None:
        start, self._read = self._read, self._read + len(block)
        if block.progress is not None:
            self._marks.append((self._read, block.progress))
        self._usable |= rows.usable
        for index, rejected in rows.rejected:
            self._report(start + index, rejected)
        for name, runs in rows.runs.items():
            try:
                lane = self._lane(name)
            except RecordError as error:
                for index in (int(row) for run in runs for row in run.rows):
                    self._report(start + index, block.rejected(index, error))
                continue
            lane.waiting.extend((start, block, run) for run in runs)
            if lane.blocked_at is None:
                self._feed(lane)

    def _feed(self, lane: _Lane) -> None:
        """Give a twin its waiting records until a decision is due."""
        while lane.waiting and lane.blocked_at is None:
            start, block, run = lane.waiting[0]
            if isinstance(run.observations, Columns) and not lane.taken and not lane.tracker.has_room(run.observations):
                run = Run(run.rows.tolist(), list(map(run.observations.row, range(run.observations.size))))
                lane.waiting[0] = start, block, run
            if isinstance(run.observations, Columns):
                cause = _offer_columns(lane, run.observations)
            else:
                cause = self._offer_each(lane, run.observations, start, block, run)
            if cause is not None:
                self._block(lane, start + int(run.rows[cause]))
            if lane.taken == len(run.rows):
                lane.waiting.popleft()
                lane.taken = 0

    def _offer_each(
        self, lane: _Lane, observations: list[Observation], start: int, block: Block, run: Run
    ) -> int | None:
        for place in range(lane.taken, len(observations)):
            try:
                lane.taken += lane.tracker.offer(observations[place])
            except RecordError as error:
                lane.taken += 1
                self._report(start + run.rows[place], block.rejected(run.rows[place], error))
            if lane.tracker.due:
                return place
        return None

    def _block(self, lane: _Lane, position: int) -> None:
        lane.blocked_at = position
        heapq.heappush(self._due, (position, lane.tracker.name))

    def _report(self, position: int, result: Decision | Rejected | TwinstepError) -> None:
        heapq.heappush(self._results, (position, next(self._ticket), result))

    def _work(self, *, finish: bool) -> Iterator[Decision | Rejected]:
        """Solve what is due: all of it, or only until a worker would stand idle for want of records."""
        size = self._workers.size
        while self._due or self._running:
            while self._due and len(self._running) < 2 * size - 1:
                lane = self._lanes[heapq.heappop(self._due)[1]]
                self._running[future := self._submit(lane)] = lane
                if future.done():
                    break
            done = [future for future in self._running if future.done()]
            if not done and not finish and len(self._running) < size and self._read - self.rows < _READ_AHEAD_ROWS:
                break
            for future in done or wait(self._running, return_when=FIRST_COMPLETED).done:
                self._settle(self._running.pop(future), future)
            yield from self._release()
        yield from self._release()

    def _submit(self, lane: _Lane) -> Future[Any]:
        try:
            return self._workers.submit(lane.tracker.job())
        except TwinstepError as error:
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def _settle(self, lane: _Lane, future: Future[Any]) -> None:
        assert lane.blocked_at is not None
        try:
            outcome = future.result().outcome
        except TwinstepError as error:
            self._report(lane.blocked_at, error)  # raised in its turn, after the decisions that come before it
            return
        self._report(lane.blocked_at, lane.tracker.settle(outcome))
        lane.blocked_at = None
        self._feed(lane)

    def _release(self) -> Iterator[Decision | Rejected]:
        """Hand out the results that no unfinished decision comes before."""
        unfinished = [lane.blocked_at or 0 for lane in self._running.values()] + [due[0] for due in self._due[:1]]
        self._advance(min([self._read, *unfinished]))
        while self._results and all(self._results[0][0] <= position for position in unfinished):
            result = heapq.heappop(self._results)[2]
            if isinstance(result, TwinstepError):
                raise result
            if isinstance(result, Rejected):
                self.reasons[result.reason] += 1
                self.first_rejected.setdefault(result.reason, result)
            yield result

    def _advance(self, position: int) -> None:
        self.rows = position
        while len(self._marks) > 2 and self._marks[1][0] <= position:
            self._marks.popleft()
        if len(self._marks) > 1:
            (start, before), (end, after) = self._marks[0], self._marks[1]
            self.progress = before + (after - before) * (position - start) / (end - start)


def _offer_columns(lane: _Lane, columns: Columns) -> int | None:
    """Returns the row that made a decision due: the period's last one, or the next period's first."""
    before, lane.taken = lane.taken, lane.tracker.offer_columns(columns, lane.taken)
    if not lane.tracker.due:
        return None
    return lane.taken - (lane.taken > before and lane.tracker.periods.full)
