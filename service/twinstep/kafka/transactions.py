"""The only way that decisions, rejects and snapshots are written: one transaction on a shard's own producer."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Collection, Iterable
from typing import NamedTuple

from aiokafka import AIOKafkaProducer, errors

from twinstep.errors import ConfigError
from twinstep.kafka.cluster import BATCH_BYTES, CLOSE_SECONDS, Cluster, Interrupted
from twinstep.kafka.store import SavedShard
from twinstep.kafka.topics import Names


class Message(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None


class ShardWriter:
    """The sole writer of one shard. Opening it fences every earlier one and ends that one's open transaction."""

    def __init__(self, cluster: Cluster, producer: AIOKafkaProducer, shard: int) -> None:
        self._cluster, self._producer, self._shard = cluster, producer, shard

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, cluster: Cluster, shard: int, sizes: Collection[int]) -> AsyncIterator["ShardWriter"]:
        """`sizes` are the largest messages that its topics take. Kafka holds a whole batch to that limit."""
        async with cluster.producer(
            transactional_id=Names(cluster.settings).transactional_id(shard),
            transaction_timeout_ms=int(1000 * cluster.settings.transaction_timeout),
            max_request_size=max(sizes),
            max_batch_size=min(BATCH_BYTES, *sizes),
            retry_backoff_ms=20,  # a busy broker often asks for a retry just after a transaction begins
        ) as producer:
            yield cls(cluster, producer, shard)

    async def read_state(self) -> SavedShard:
        """All that earlier writers committed. The end is the uncommitted one, which no open transaction holds back."""
        names = Names(self._cluster.settings)
        partition = names.state_of(self._shard)
        async with self._cluster.consumer(isolation_level="read_uncommitted") as consumer:
            end = (await self._cluster.ask(consumer.end_offsets([partition])))[partition]
        return await SavedShard.read(self._cluster, names, self._shard, end)

    async def commit(self, messages: Iterable[Message]) -> None:
        """Write all of the messages or none. After an error the writer is spent, and the outcome unknown."""
        producer, ask, topic = self._producer, self._cluster.ask, ""
        try:
            await ask(producer.begin_transaction())
            deliveries = []
            async with asyncio.timeout(self._cluster.settings.transaction_timeout):
                for topic, key, value, partition in messages:
                    deliveries.append((topic, await producer.send(topic, value, key, partition)))
            # aiokafka would commit even if a send had failed.
            for topic, delivery in deliveries:  # noqa: B007 (the error below names the topic)
                if not delivery.done():
                    await ask(asyncio.shield(delivery))
                delivery.result()
            await ask(producer.commit_transaction())
        except errors.MessageSizeTooLargeError:
            await self._abort()
            raise ConfigError(f"A message is too large for {topic}. Raise that topic's max.message.bytes.") from None
        except (AssertionError, errors.IllegalOperation):  # how aiokafka says that this producer has already failed
            await self._abort()
            raise Interrupted("The shard's producer was fenced, or its transaction timed out.") from None
        except errors.UnknownError:  # what aiokafka makes of INVALID_RECORD, among others
            await self._abort()
            raise Interrupted(f"Kafka refused a write, perhaps to {topic}. The broker's log says why.") from None
        except errors.KafkaError:
            await self._abort()
            raise

    async def _abort(self) -> None:
        """Readers wait behind an open transaction, so end it if that is still possible."""
        with contextlib.suppress(errors.KafkaError, AssertionError, TimeoutError):
            async with asyncio.timeout(CLOSE_SECONDS):
                await self._producer.abort_transaction()
