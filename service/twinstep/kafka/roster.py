"""All the twins of one shard: who gets which record, what waits, and what the next commit must carry. No I/O."""

from collections import defaultdict
from collections.abc import Callable, Container
from dataclasses import dataclass
from operator import attrgetter

from twinstep.errors import RecordError
from twinstep.kafka.columns import ColumnReader
from twinstep.kafka.formats import Checkpoint, Entry, SavedTwin, last_offsets
from twinstep.kafka.lane import WORTH_COLUMNS, Decided, Lane, Run, observe
from twinstep.kafka.rejects import Refused
from twinstep.problem import Problem
from twinstep.records import CLOSE, DEFAULT_TWIN
from twinstep.tracker import Tracker

_ENTRY_OVERHEAD = 200
"""Roughly what Python adds to each waiting record, in bytes."""
_FEW_TWINS = 32
_COSTLY_RECORDS = 16
"""How many go in at a time where each may run the user's function over a whole grid."""
_LONGEST_MERGE = 60.0
_LEAST_DEFAULT_GRACE = 30.0


@dataclass(frozen=True)
class Changes:
    """What one transaction carries. Each twin's snapshot holds its own offsets, so a commit need not take them all.

    With a checkpoint, it takes every changed twin and the refused records that belong to none.
    """

    lanes: list[Lane]
    strays: list[Refused]
    checkpoint: Checkpoint | None
    resumed_from: int
    """The journal offset of the checkpoint before. Every record ahead of it is in a committed snapshot."""


class Roster:
    def __init__(
        self, problem: Problem, checkpoint: Checkpoint, on_due: Callable[[Lane], None], twins_held: Callable[[], int]
    ) -> None:
        self.lanes: dict[str, Lane] = {}
        self.frontier = checkpoint.resume
        """The next journal offset that has not been read."""
        self.heard_at = 0.0
        self.waiting = 0
        """Bytes of records that wait for their twins."""
        self.refused = 0
        """Bytes of refused records that wait for a commit."""
        self.parked: set[Lane] = set()
        self.parkings = 0
        """How often a twin has been parked."""
        self.decided: set[Lane] = set()
        self._problem, self._on_due, self._twins_held = problem, on_due, twins_held
        self._keyed, self._may_merge = problem.config.stream.key is not None, problem.config.kafka.merge_backlog
        self._reader = ColumnReader(problem)
        self._seen, self._saved_resume = dict(checkpoint.seen), checkpoint.resume
        self._behind: dict[Lane, int] = {}
        """Twins with records or a decision outstanding, and the journal offset of the oldest."""
        self._helping = _COSTLY_RECORDS if problem.dependences else None
        self._unfed: dict[Lane, None] = {}
        """Twins that are not due, and whose records wait for `feed`."""
        self._halted: set[Lane] = set()
        self._changed: dict[Lane, None] = {}
        self._strays: list[Refused] = []
        self._stray_names: set[str | None] = set()
        self._needs_checkpoint = False

    def restore(self, name: str, saved: SavedTwin, now: float) -> None:
        tracker = Tracker(self._problem, name)
        if saved.snapshot is not None:
            tracker.restore(saved.snapshot)
        lane = self.lanes[name] = Lane(tracker, saved, now)
        if tracker.due:
            self._behind[lane] = self.frontier
            self._on_due(lane)

    def take(self, entries: list[Entry], chunk: int, routed_at: float, now: float) -> None:
        """The next chunk of the journal."""
        for name, group in self._by_twin(self._take_scattered(entries, chunk, routed_at, now)).items():
            lane = None if name is None else self.lanes.get(name)
            if lane is None:
                lane, group = self._admit(name, group, now)
            if lane is not None and lane.parked_at is None:
                self._enqueue(lane, group, chunk, routed_at, now)
        for partition, offset in last_offsets(entries).items():
            self._seen[partition] = max(offset, self._seen.get(partition, -1))
        self.frontier, self.heard_at = chunk + 1, now

    def retake(self, lanes: Container[Lane], entries: list[Entry], chunk: int, routed_at: float, now: float) -> None:
        """A chunk read again, for those parked twins that have come as far as it."""
        for name, group in self._by_twin(entries).items():
            lane = None if name is None else self.lanes.get(name)
            if lane is not None and lane in lanes and lane.parked_at is not None and lane.parked_at <= chunk:
                lane.parked_at = chunk + 1
                self._enqueue(lane, group, chunk, routed_at, now)

    def feed(self, now: float) -> bool:
        """Give one twin a few of its costly records, so that the caller can pause between. False if none waits."""
        if (lane := next(iter(self._unfed), None)) is not None:
            self._drain(lane, now)
        return lane is not None

    def caught_up(self, lane: Lane, offset: int) -> None:
        """A parked twin has been given all its records before this journal offset."""
        if lane.parked_at is not None:
            lane.parked_at = max(lane.parked_at, offset)
            if lane.parked_at >= self.frontier:
                lane.parked_at = None
                self.parked.discard(lane)

    def park_slowest(self, room: int) -> list[str]:
        """Drop the longest queues until `room` bytes are left. The journal still has their records."""
        names = []
        for lane in sorted(self._behind, key=lambda lane: lane.waiting, reverse=True):
            if self.waiting <= room:
                break
            self.waiting -= lane.waiting
            lane.parked_at, lane.runs, lane.waiting = lane.runs[0].chunk, [], 0
            del self._behind[lane]
            self.parked.add(lane)
            self.parkings += 1
            names.append(lane.tracker.name)
        return names

    def resume(self, lane: Lane, decided: Decided | None, now: float) -> None:
        """The twin's period has been settled, or skipped after a failure."""
        if lane in self._halted:
            return
        if decided is not None:
            lane.events.append(decided)
            self.decided.add(lane)
        self._drain(lane, now)

    def close_by_clock(self, now: float, calm_since: float | None) -> None:
        """End merged backlogs and quiet periods. `calm_since` is None while records may be held up on their way."""
        config = self._problem.config
        every = config.period.every if config.period else None
        grace = config.kafka.grace or max(every or 0.0, _LEAST_DEFAULT_GRACE)
        for lane in self.lanes.values():
            if lane.tracker.due or lane.runs or lane in self._halted:
                continue
            quiet_since = None if calm_since is None or lane in self.parked else max(lane.heard_at, calm_since)
            if lane.merging_since is not None:
                is_over = quiet_since is not None or now - lane.merging_since > _LONGEST_MERGE
            elif every and quiet_since is not None and (end := lane.tracker.period_end) is not None:
                # An end far in the future is a wrong clock, and must not hold the period open.
                is_over = now >= max(quiet_since, min(end, quiet_since + every)) + grace
            else:
                continue
            if is_over:
                lane.close_period(now)
                self._drain(lane, now)

    @property
    def changed_twins(self) -> int:
        return len(self._changed)

    @property
    def has_changes(self) -> bool:
        return bool(self._changed or self._strays) or self._resume() != self._saved_resume

    def changes(self, everything: bool) -> Changes:
        """Hand over what to commit: the twins with new decisions, and the rest too if asked or if that is cheap."""
        decided, self.decided = self.decided, set()
        if not (everything or self._needs_checkpoint or len(self._changed) <= max(_FEW_TWINS, 1.25 * len(decided))):
            for lane in decided:
                del self._changed[lane]
            return Changes(list(decided), [], None, self._saved_resume)
        before, self._saved_resume = self._saved_resume, self._resume()
        changes = Changes(list(self._changed), self._strays, Checkpoint(self._saved_resume, dict(self._seen)), before)
        self._changed, self._strays, self._stray_names, self._needs_checkpoint, self.refused = {}, [], set(), False, 0
        return changes

    def halt(self, lane: Lane, changes: Changes) -> SavedTwin | None:
        """Leave a twin out of these changes and all later ones. The next restore reads its records again.

        A twin with no snapshot yet needs the returned state saved, or the checkpoint's offsets would pass them over.
        """
        self.waiting -= lane.waiting
        lane.parked_at, lane.runs, lane.waiting, lane.events = changes.resumed_from, [], 0, []
        self._halted.add(lane)
        self.parked.discard(lane)
        self.parkings += 1
        self.decided.discard(lane)
        self._changed.pop(lane, None)
        self._behind.pop(lane, None)
        self._unfed.pop(lane, None)
        if changes.checkpoint is not None:
            changes.checkpoint.resume = self._saved_resume = changes.resumed_from
        return None if lane.born_after is None else SavedTwin(None, lane.born_after)

    def _take_scattered(self, entries: list[Entry], chunk: int, routed_at: float, now: float) -> list[Entry]:
        """Where many twins have a few records each, parse them together and skip the queues. Returns the rest."""
        if not self._keyed or self._may_merge or len(entries) < WORTH_COLUMNS:
            return entries
        names = [entry.twin or "" for entry in entries]
        if len(entries) >= 4 * WORTH_COLUMNS * len(set(names)):
            return entries
        if (observations := self._reader.observations([entry.value for entry in entries])) is None:
            return entries
        rest = []
        for entry, lane, observation in zip(entries, map(self.lanes.get, names), observations, strict=True):
            if lane is None or lane.tracker.due or lane.parked_at is not None or lane.merging_since is not None:
                rest.append(entry)
                continue
            if not lane.take_at_once(entry, observation):
                rest.append(entry)
            lane.heard_at, lane.closed_at, self._changed[lane] = now, routed_at, None
            if lane.tracker.due:
                self._behind[lane] = chunk
                self._on_due(lane)
        return rest

    def _resume(self) -> int:
        parked = [lane.parked_at for lane in self.parked | self._halted if lane.parked_at is not None]
        return min([self.frontier, *parked, *self._behind.values()])

    def _by_twin(self, entries: list[Entry]) -> dict[str | None, list[Entry]]:
        if not self._keyed:
            return {DEFAULT_TWIN: entries}
        groups = defaultdict(list)
        for entry in entries:
            groups[entry.twin].append(entry)
        return groups

    def _admit(self, name: str | None, entries: list[Entry], now: float) -> tuple[Lane | None, list[Entry]]:
        """Make the twin at its first good record. Returns it with the records from there on."""
        seen = dict(self._seen)
        for index, entry in enumerate(entries):
            if entry.offset <= seen.get(entry.partition, -1):
                continue
            try:
                observation = observe(self._problem, entry)
                if name is None:
                    raise RecordError("missing_key", "the record named no twin under the limits it was routed with")
                if observation.control != CLOSE:
                    return self._add(name, SavedTwin(None, seen), now), entries[index:]
            except RecordError as error:
                self._strays.append(Refused(entry, error.reason, error.message))
                self._stray_names.add(name)
                self.refused += _size([entry])
            seen[entry.partition] = entry.offset
        return None, []

    def _add(self, name: str, saved: SavedTwin, now: float) -> Lane:
        if self._twins_held() >= (most := self._problem.config.limits.twins):
            raise RecordError("limit", f'"{name}" would be one twin more than limits.twins, which is {most}')
        # Its offsets pass over the records refused before it existed, so their rejects must commit no later.
        self._needs_checkpoint |= name in self._stray_names
        self.restore(name, saved, now)
        return self.lanes[name]

    def _enqueue(self, lane: Lane, entries: list[Entry], chunk: int, routed_at: float, now: float) -> None:
        lane.runs.append(run := Run(entries, chunk, routed_at))
        lane.heard_at = now
        if lane.tracker.due:
            self._behind.setdefault(lane, chunk)
        elif self._helping:
            self._behind.setdefault(lane, chunk)
            self._unfed[lane] = self._changed[lane] = None  # a new twin must be saved with the next checkpoint
        else:
            self._drain(lane, now)
        if lane.runs:
            run.size = _size(entries)
            lane.waiting += run.size
            self.waiting += run.size

    def _drain(self, lane: Lane, now: float) -> None:
        waiting, events = lane.waiting, len(lane.events)
        newest = lane.runs[-1].chunk if lane.runs else self.frontier
        if not lane.tracker.due:
            lane.drain(self._reader, self._may_merge, now, self._helping)
        self.waiting -= waiting - lane.waiting
        if len(lane.events) > events:
            self.refused += _size([event.entry for event in lane.events[events:] if isinstance(event, Refused)])
        self._changed[lane] = None
        self._unfed.pop(lane, None)
        if lane.tracker.due:
            self._behind[lane] = lane.runs[0].chunk if lane.runs else newest
            self._on_due(lane)
        elif lane.runs:
            self._behind[lane], self._unfed[lane] = lane.runs[0].chunk, None
        else:
            self._behind.pop(lane, None)


def _size(entries: list[Entry]) -> int:
    values, keys, originals = (filter(None, map(attrgetter(name), entries)) for name in ("value", "key", "original"))
    originals_size = sum(original.size for original in originals)
    return sum(map(len, values)) + sum(map(len, keys)) + originals_size + _ENTRY_OVERHEAD * len(entries)
