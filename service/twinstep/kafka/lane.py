"""One twin in the daemon: its tracker, the records that wait for it, and what it has yet to commit. No I/O."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from twinstep.decision import Decision
from twinstep.errors import RecordError
from twinstep.kafka.columns import ColumnReader
from twinstep.kafka.formats import Entry, Note, Offsets, SavedTwin, last_offsets, unseen
from twinstep.kafka.rejects import Refused
from twinstep.metrics.latest import Latest, following
from twinstep.problem import Problem
from twinstep.records import CLOSE, MERGE, Columns, Observation, decode
from twinstep.search.job import Outcome
from twinstep.tracker import Tracker

WORTH_COLUMNS = 32
"""Fewer records than this are quicker one by one."""


class Decided(NamedTuple):
    decision: Decision
    latest: Latest
    seconds: float
    """Time spent simulating."""
    closed_at: float
    """When the record that ended the period reached the journal, in seconds since 1970."""


Event = Decided | Refused | Note


@dataclass(slots=True)
class Run:
    """One twin's records from one chunk of the journal."""

    entries: list[Entry]
    chunk: int
    routed_at: float
    size: int = 0
    """In bytes. It is worked out only for a run that has to wait."""
    taken: int = -1
    """How many the tracker has had; -1 until repeats have been dropped."""
    columns: Columns | None = None


def observe(problem: Problem, entry: Entry) -> Observation:
    if entry.original is not None and entry.original.reason is not None:
        raise RecordError(entry.original.reason, entry.original.message)
    return problem.parser.parse(decode(entry.value, problem.config.limits))


class Lane:
    def __init__(self, tracker: Tracker, saved: SavedTwin, now: float) -> None:
        self.tracker = tracker
        self.seen: Offsets = saved.seen
        """The last offset taken from each source partition. Anything up to it is a repeat."""
        self.last, self.latest, self.failing = saved.last, saved.latest, saved.failing
        self.merging_since = now if saved.merging else None
        self.runs: list[Run] = []
        self.waiting = 0
        """The size of `runs`, in bytes."""
        self.parked_at: int | None = None
        """The journal offset from which its records were passed over, to be read again when there is room."""
        self.heard_at = self.closed_at = now
        self.seconds = self.used = 0.0
        """The simulator's time for its last period, and its total on the scheduler's clock."""
        self.accepted = 0
        self.events: list[Event] = []
        self.born_after = dict(saved.seen) if saved.snapshot is None else None
        """The offsets that it started from, until it has a snapshot."""

    def saved(self) -> SavedTwin:
        merging = self.merging_since is not None
        return SavedTwin(self.tracker.snapshot(), self.seen, self.last, merging, self.latest, self.failing)

    def hand_over(self) -> list[Event]:
        """Its output so far, which goes into a transaction with what `saved` has just returned."""
        events, self.events, self.accepted, self.born_after = self.events, [], 0, None
        return events

    def settle(self, outcome: Outcome, seconds: float, now: float) -> Decided:
        decision = self.tracker.settle(outcome)
        self.latest, self.failing = following(self.latest, decision, now), False
        return Decided(decision, self.latest, seconds, self.closed_at)

    def skip(self) -> None:
        """Leave the due period undecided, after a failure."""
        self.tracker.skip()
        self.failing = True

    def drain(self, reader: ColumnReader, may_merge: bool, now: float, most: int | None = None) -> None:
        """Give the tracker waiting records until a period is due. With `most`, stop there or at the run's end."""
        if may_merge and self.merging_since is None and self._has_backlog():
            first, self.merging_since = next(self._fresh()), now
            self.events.append(Note("merge", first.partition, first.offset))
        while self.runs and not self.tracker.due:
            run = self.runs[0]
            if run.taken < 0:
                self._open(run, reader)
            self._feed(run, most)
            self.closed_at = run.routed_at
            if run.taken == len(run.entries):
                self.waiting -= self.runs.pop(0).size
            if most is not None:
                return

    def take_at_once(self, entry: Entry, observation: Observation) -> bool:
        """The short cut for a plain record with nothing ahead of it. False if it belongs to the next period."""
        if entry.offset <= self.seen.get(entry.partition, -1):
            return True
        if not self.tracker.offer(observation):
            return False
        self.seen[entry.partition], self.last = entry.offset, (entry.partition, entry.offset)
        self.accepted += 1
        return True

    def close_period(self, now: float) -> None:
        """End the open period by the wall clock, and leave a note of it so that a recording replays."""
        self.merging_since, self.closed_at = None, now
        self.tracker.offer(Observation(self.tracker.name, None, None, (), CLOSE))
        if self.last is not None:
            self.events.append(Note("close", *self.last))

    def _open(self, run: Run, reader: ColumnReader) -> None:
        run.entries, run.taken = unseen(run.entries, self.seen), 0
        if len(run.entries) >= WORTH_COLUMNS and self.merging_since is None:
            run.columns = reader.read(self.tracker.name, [entry.value for entry in run.entries])

    def _feed(self, run: Run, most: int | None) -> None:
        tracker, start, before = self.tracker, run.taken, self.tracker.observations
        if run.columns is not None and self.merging_since is None:
            run.taken = tracker.offer_columns(run.columns, start)
        else:
            stop = len(run.entries) if most is None else min(len(run.entries), start + most)
            while run.taken < stop and not tracker.due and self._offer(run.entries[run.taken]):
                run.taken += 1
        if run.taken > start:
            self.seen.update(last_offsets(run.entries[start : run.taken]))
            self.last = (run.entries[run.taken - 1].partition, run.entries[run.taken - 1].offset)
            self.accepted += tracker.observations - before

    def _offer(self, entry: Entry) -> bool:
        try:
            observation = observe(self.tracker.problem, entry)
            if self.merging_since is not None and observation.control is None:
                observation = observation._replace(control=MERGE)
            return self.tracker.offer(observation)
        except RecordError as error:
            self.events.append(Refused(entry, error.reason, error.message))
            return True

    def _fresh(self) -> Iterator[Entry]:
        seen = dict(self.seen)
        for entry in (entry for run in self.runs for entry in run.entries[max(0, run.taken) :]):
            if entry.offset > seen.get(entry.partition, -1):
                seen[entry.partition] = entry.offset
                yield entry

    def _has_backlog(self) -> bool:
        """Whether the waiting records would end two periods."""
        periods, ends = copy.copy(self.tracker.periods), 0
        for entry in self._fresh():
            try:
                observation = observe(self.tracker.problem, entry)
            except RecordError:
                continue
            if observation.control is not None:
                continue
            if periods.size and periods.ends_before(observation):
                periods.close()
                ends += 1
            periods.take(observation)
            if periods.full:
                periods.close()
                ends += 1
            if ends >= 2:
                return True
        return False
