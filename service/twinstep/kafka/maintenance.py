"""Looking at and changing saved twins. A change fences the shard's owner, which then restores and so takes it in."""

import json
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from functools import partial
from typing import Any

from twinstep import state
from twinstep.errors import ConfigError, StateError
from twinstep.fleet import Fleet
from twinstep.kafka.cluster import Cluster, Interrupted
from twinstep.kafka.formats import SavedTwin, seal, shard_of
from twinstep.kafka.layout import existing, prepare, state_message_bytes
from twinstep.kafka.store import SavedShard, twin_error, twin_key
from twinstep.kafka.topics import Names
from twinstep.kafka.transactions import Message, ShardWriter
from twinstep.problem import Problem
from twinstep.times import format_time
from twinstep.tracker import Tracker

_ATTEMPTS = 5
Edit = Callable[[SavedShard], Mapping[str, SavedTwin | None]]


class SavedTwins:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._config = problem, problem.config
        self._cluster, self._names = Cluster(problem.config.kafka, problem.config.base), Names(problem.config.kafka)

    async def show(self, wanted: Collection[str]) -> list[dict[str, Any]]:
        """A summary of each twin. One that cannot be restored has an `error` in place of its figures."""
        found = []
        async for shard, saved, name in self._find(wanted):
            try:
                found.append({"twin": name, "shard": shard} | self._summary(name, saved.twin(name)))
            except StateError as error:
                found.append({"twin": name, "shard": shard, "error": str(error)})
        return sorted(found, key=lambda summary: summary["twin"])

    async def export(self, wanted: Collection[str]) -> tuple[bytes, int]:
        """A file for `replay --state` or `state import`, and how many twins it holds. Works under any config."""
        twins = []
        async for _, saved, name in self._find(wanted):
            if (snapshot := saved.twin(name).snapshot) is not None:
                try:
                    twins.append(state.unpack(snapshot))
                except StateError as error:
                    raise twin_error(name, self._names.state, error) from None
        return state.pack({"twins": twins}), len(twins)

    async def reset(self, wanted: Collection[str]) -> int:
        """Forget these twins, or all. Records that they have not yet counted go to the fresh twins."""
        by_shard: dict[int, list[str]] = defaultdict(list)
        async for shard, _, name in self._find(wanted):
            by_shard[shard].append(name)
        for shard, names in by_shard.items():
            async with self._cluster.consumer(isolation_level="read_uncommitted") as consumer:
                journal = self._names.journal_of(shard)
                end = (await self._cluster.ask(consumer.end_offsets([journal])))[journal]
            await self._edit(shard, partial(_blank, names, end))
        return sum(map(len, by_shard.values()))

    async def load(self, fleet: Fleet, replace: bool) -> None:
        """Put in these twins, after creating the group's topics if need be."""
        async with self._cluster.admin() as admin:
            shards = (await prepare(self._cluster, admin, self._config)).shards
        if not replace and (taken := [name async for *_, name in self._find(()) if name in fleet.trackers]):
            raise StateError(f"The group already has the twin {taken[0]!r}. Add --replace to overwrite such twins.")
        by_shard: dict[int, dict[str, bytes]] = defaultdict(dict)
        for name, tracker in fleet.trackers.items():
            by_shard[shard_of(name, shards)][name] = tracker.snapshot()
        for shard, twins in by_shard.items():
            await self._edit(shard, partial(_replaced, twins))

    async def _find(self, wanted: Collection[str]) -> AsyncIterator[tuple[int, SavedShard, str]]:
        missing = set(wanted)
        for shard in range((await existing(self._cluster, self._config)).shards):
            saved = await SavedShard.read(self._cluster, self._names, shard)
            for name in saved.twins():
                if not wanted or name in missing:
                    missing.discard(name)
                    yield shard, saved, name
        if missing:
            raise ConfigError(f"The group has no twin {min(missing)!r}. `twinstep state show CONFIG` lists them.")

    async def _edit(self, shard: int, edit: Edit) -> None:
        at = self._names.state_of(shard)
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                async with ShardWriter.open(self._cluster, shard, [state_message_bytes(self._config)]) as writer:
                    twins = edit(await writer.read_state())
                    values = {twin_key(name): None if twin is None else seal(twin) for name, twin in twins.items()}
                    await writer.commit(Message(at.topic, key, values[key], at.partition) for key in values)
                return
            except Interrupted:  # most likely the running owner has fenced us in turn
                if not attempts_left:
                    raise

    def _summary(self, name: str, saved: SavedTwin) -> dict[str, Any]:
        tracker = Tracker(self._problem, name)
        if saved.snapshot is not None:
            tracker.restore(saved.snapshot)
        latest = tracker.periods.latest
        fits = {each: summary.fit for each, summary in tracker.job().inputs.items()}
        return {
            "period": tracker.period,
            "observations": tracker.observations,
            "undecided": tracker.undecided,
            "failing": saved.failing,
            "latest": None if latest is None else format_time(latest),
            "x": self._problem.layout.named(tracker.x),
            "theta": {each: fit and fit.params for each, fit in fits.items()},
            "decision": saved.latest and json.loads(saved.latest.decision),
            "offsets": {str(partition): offset for partition, offset in sorted(saved.seen.items())},
            "bytes": len(saved.snapshot or b""),
        }


def _replaced(snapshots: Mapping[str, bytes | None], saved: SavedShard) -> dict[str, SavedTwin]:
    """Each twin keeps its place in the stream. One that has none goes on from the shard's."""
    twins, shard_seen = {}, saved.checkpoint().seen
    for name, snapshot in snapshots.items():
        try:
            twins[name] = SavedTwin(snapshot, saved.twin(name).seen)
        except StateError:
            twins[name] = SavedTwin(snapshot, shard_seen)
    return twins


def _blank(names: list[str], journal_end: int, saved: SavedShard) -> Mapping[str, SavedTwin | None]:
    """Nothing at all if the shard will read no old record again; otherwise only each twin's offsets."""
    nothing = dict.fromkeys(names)
    return nothing if saved.checkpoint().resume >= journal_end else _replaced(nothing, saved)
