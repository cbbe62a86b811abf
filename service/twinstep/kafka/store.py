"""Reading the state topic. Partition 0 holds the layout and the router's offsets; each later one holds a shard."""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import TypeVar

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from twinstep.errors import StateError
from twinstep.kafka.cluster import Cluster, Interrupted
from twinstep.kafka.formats import Checkpoint, Layout, Offsets, SavedTwin, unseal
from twinstep.kafka.topics import Names

T = TypeVar("T")
LAYOUT_KEY = b"layout"
CHECKPOINT_KEY = b"checkpoint"
_TWIN, _ROUTED = b"twin:", b"routed:"
MOVE_OUT = "To go on, move the twins to a new kafka.group with `twinstep state export` and `twinstep state import`."


def twin_key(name: str) -> bytes:
    return _TWIN + name.encode()


def routed_key(partition: int) -> bytes:
    return _ROUTED + b"%d" % partition


def twin_error(name: str, topic: str, error: StateError) -> StateError:
    return StateError(
        f"The saved state of twin {name!r} in {topic} cannot be used: {str(error).rstrip('.')}. "
        f"To start this twin afresh, run `twinstep state reset CONFIG TWIN`; `twinstep state import` puts a backup in."
    )


async def read_until(
    cluster: Cluster, consumer: AIOKafkaConsumer, partition: TopicPartition, end: int
) -> AsyncIterator[list[ConsumerRecord]]:
    """Batches from the consumer's position up to `end`. Markers take offsets, so only the position tells when."""
    reached, progressed = -1, time.monotonic()
    while (position := await cluster.ask(consumer.position(partition))) < end:
        if position > reached:
            reached, progressed = position, time.monotonic()
        elif time.monotonic() - progressed > cluster.settings.request_timeout:
            raise Interrupted(f"Reading {partition.topic} stalled at offset {position}, short of {end}.")
        batches = await consumer.getmany(partition, timeout_ms=20, max_records=2000)
        yield [message for message in batches.get(partition, ()) if message.offset < end]
        await asyncio.sleep(0)


async def read_all(
    cluster: Cluster, partition: TopicPartition, end: int | None = None
) -> AsyncIterator[ConsumerRecord]:
    """A partition's committed messages, from the first that Kafka still has to `end` or the last committed one."""
    async with cluster.consumer(auto_offset_reset="earliest", fetch_max_wait_ms=20) as consumer:
        consumer.assign([partition])
        if end is None:
            end = (await cluster.ask(consumer.end_offsets([partition])))[partition]
        async for batch in read_until(cluster, consumer, partition, end):
            for message in batch:
                yield message


async def _latest(cluster: Cluster, partition: TopicPartition, end: int | None = None) -> dict[bytes, bytes]:
    values = {message.key or b"": message.value async for message in read_all(cluster, partition, end)}
    return {key: value for key, value in values.items() if value is not None}


def _unsealed(values: dict[bytes, bytes], key: bytes, kind: type[T], topic: str) -> T:
    try:
        return unseal(values[key], kind)
    except StateError as error:
        raise StateError(f"The entry {key.decode()!r} in {topic} cannot be used: {error}. {MOVE_OUT}") from None


@dataclass(frozen=True)
class Control:
    """Partition 0 of the state topic."""

    names: Names
    values: dict[bytes, bytes]

    @classmethod
    async def read(cls, cluster: Cluster, names: Names) -> "Control":
        return cls(names, await _latest(cluster, names.control))

    def layout(self) -> Layout | None:
        return _unsealed(self.values, LAYOUT_KEY, Layout, self.names.state) if LAYOUT_KEY in self.values else None

    def routed(self, partitions: list[int]) -> Offsets:
        """The next offset to route, for those of the partitions that have one."""
        known = [partition for partition in partitions if routed_key(partition) in self.values]
        return {partition: _unsealed(self.values, routed_key(partition), int, self.names.state) for partition in known}


@dataclass(frozen=True)
class SavedShard:
    """The last committed value of each key in a shard's partition. Each is checked when it is asked for."""

    names: Names
    values: dict[bytes, bytes]

    @classmethod
    async def read(cls, cluster: Cluster, names: Names, shard: int, end: int | None = None) -> "SavedShard":
        return cls(names, await _latest(cluster, names.state_of(shard), end))

    def checkpoint(self) -> Checkpoint:
        if CHECKPOINT_KEY not in self.values:
            return Checkpoint()
        return _unsealed(self.values, CHECKPOINT_KEY, Checkpoint, self.names.state)

    def twins(self) -> list[str]:
        return [key.removeprefix(_TWIN).decode(errors="replace") for key in self.values if key.startswith(_TWIN)]

    def twin(self, name: str) -> SavedTwin:
        try:
            return unseal(self.values.get(twin_key(name), b""), SavedTwin)
        except StateError as error:
            raise twin_error(name, self.names.state, error) from None
