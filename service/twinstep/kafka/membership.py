"""This instance's place in the consumer group. The group only says who owns what; other consumers do the reading."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from twinstep.kafka.context import Context
from twinstep.kafka.layout import OUR_COMMIT

_NOTICE_PARTITIONS_MS = 3000


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, context: Context, consumer: AIOKafkaConsumer) -> None:
        self.consumer = consumer
        self.assigned: set[TopicPartition] | None = None
        self.changed, self.stable = asyncio.Event(), asyncio.Event()
        self._context = context

    @classmethod
    @contextlib.asynccontextmanager
    async def join(cls, context: Context) -> AsyncIterator["Membership"]:
        settings = context.cluster.settings
        session_ms = int(1000 * settings.session_timeout)
        async with context.cluster.consumer(
            group_id=settings.group,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 12,
            # How long a new instance waits for a killed one, which has not left the group.
            rebalance_timeout_ms=session_ms // 2,
            request_timeout_ms=int(1000 * max(settings.request_timeout, settings.session_timeout)),
            max_poll_interval_ms=int(1000 * settings.poll_interval),
            metadata_max_age_ms=_NOTICE_PARTITIONS_MS,
            auto_offset_reset="latest",
            isolation_level="read_uncommitted",
        ) as consumer:
            membership = cls(context, consumer)
            consumer.subscribe([settings.observations, context.names.journal], listener=membership)
            yield membership

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        """Work goes on, since most partitions come straight back. Fencing covers those that do not."""
        self.stable.clear()

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self.consumer.pause(*assigned)
        self.assigned = set(assigned)
        self.stable.set()
        self.changed.set()

    def partitions(self, topic: str) -> list[int]:
        return sorted(at.partition for at in self.assigned or () if at.topic == topic)

    async def keep_polling(self) -> None:
        while True:
            await self.consumer.getmany(timeout_ms=500, max_records=1)

    async def claim(self, partition: TopicPartition) -> None:
        """Have the broker confirm that the partition is ours: it takes a commit only from a current member."""
        ask = self._context.cluster.ask
        await self.stable.wait()
        offset = await ask(self.consumer.committed(partition))
        await self.stable.wait()
        await self.commit({partition: offset or 0})

    async def commit(self, offsets: dict[TopicPartition, int]) -> None:
        await self._context.cluster.ask(self.consumer.commit({at: (n, OUR_COMMIT) for at, n in offsets.items()}))
