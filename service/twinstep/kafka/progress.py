"""Housekeeping while connected: is the broker there, how far behind are we, and what can the journal drop."""

import contextlib
import time

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete

from twinstep.kafka.cluster import describe
from twinstep.kafka.context import Context
from twinstep.kafka.formats import Offsets
from twinstep.kafka.logs import log
from twinstep.kafka.membership import Membership

_MOST_MARKS = 1000
_TRIM_SECONDS = 600.0


class Progress:
    """Keeps the group's offsets at what is counted and committed, so that Kafka's own tools show the true lag.

    The daemon never reads from those offsets: its places are in the state topic.
    """

    def __init__(self, context: Context, admin: AIOKafkaAdminClient, membership: Membership, shards: int) -> None:
        self.answered_at = time.monotonic()
        self._context, self._admin, self._membership = context, admin, membership
        self._settings, self._ask = context.cluster.settings, context.cluster.ask
        self._journal = [context.names.journal_of(shard) for shard in range(shards)]
        self._marks: list[tuple[Offsets, Offsets]] = []
        """Pairs of source offsets, and the journal offsets that the shards must pass for those to be counted."""
        self._trimmed_at = time.monotonic()

    async def update(self, routed: Offsets, committed: Offsets) -> None:
        """Take in how far this instance's router and shards have come."""
        sources = {number: TopicPartition(self._settings.observations, number) for number in routed}
        ends = await self._ask(self._membership.consumer.end_offsets([*sources.values(), *self._journal]))
        listed = await self._ask(self._admin.list_consumer_group_offsets(self._settings.group))
        self.answered_at = time.monotonic()
        stored = {at: found.offset for at, found in listed.items()}
        current = stored | {self._journal[shard]: offset for shard, offset in committed.items()}
        counted = self._counted(routed, ends, current)
        current |= {at: counted[number] for number, at in sources.items() if number in counted}
        self._context.metrics.lag({n: max(0, ends[at] - current.get(at, 0)) for n, at in sources.items()})
        assigned = self._membership.assigned or set()
        moved = {at: offset for at, offset in current.items() if at in assigned and stored.get(at) != offset}
        if moved and self._membership.stable.is_set():
            with contextlib.suppress(errors.CommitFailedError, errors.IllegalStateError):  # a rebalance has begun
                await self._membership.commit(moved)
        if time.monotonic() - self._trimmed_at > min(_TRIM_SECONDS, self._settings.journal_retention):
            await self._trim(committed)

    def _counted(self, routed: Offsets, ends: dict[TopicPartition, int], current: dict[TopicPartition, int]) -> Offsets:
        if not self._marks or self._marks[-1][0] != routed:
            self._marks.append((routed, {at.partition: ends[at] for at in self._journal}))
        if len(self._marks) > _MOST_MARKS:
            del self._marks[1:-1:2]
        counted: Offsets = {}
        while self._marks and all(current.get(at, 0) >= self._marks[0][1][at.partition] for at in self._journal):
            counted |= self._marks.pop(0)[0]
        return counted

    async def _trim(self, committed: Offsets) -> None:
        """The journal has no retention of its own, which could delete records that are not yet counted."""
        self._trimmed_at = time.monotonic()
        cutoff = max(0, int(1000 * (time.time() - self._settings.journal_retention)))
        kept = await self._ask(
            self._membership.consumer.offsets_for_times({self._journal[n]: cutoff for n in committed})
        )
        before = {at: min(committed[at.partition], first.offset if first else 2**62) for at, first in kept.items()}
        try:
            await self._ask(self._admin.delete_records({at: RecordsToDelete(n) for at, n in before.items() if n}))
        except (errors.TopicAuthorizationFailedError, errors.PolicyViolationError) as error:
            log("warning", "journal_not_trimmed", topic=self._context.names.journal, error=describe(error))
