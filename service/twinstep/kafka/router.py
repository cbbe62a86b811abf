"""Copying observations to the journal partition of their twin.

This needs no transaction. Each journal partition gets a source partition's records in order and without gaps, even
from two routers at once, so its shard knows a repeat by its offset.
"""

import asyncio
import time

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import MessageSizeTooLargeError, OffsetOutOfRangeError

from twinstep.errors import ConfigError
from twinstep.kafka.cluster import Interrupted
from twinstep.kafka.context import Context
from twinstep.kafka.entries import EntryMaker
from twinstep.kafka.formats import Chunk, Entry, Offsets, pack, seal, shard_of
from twinstep.kafka.interleave import Interleaver
from twinstep.kafka.layout import journal_message_bytes
from twinstep.kafka.store import Control, routed_key
from twinstep.kafka.wire import open_registry
from twinstep.kafka.workarounds import undressed

_POLL_RECORDS = 20_000
_CHUNK_BYTES = 3 * 2**19
"""A partition's fetch of 1 MiB should make one poll and one chunk: small ones cost more a record."""
_SAVE_SECONDS = 0.2
_LONGEST_HOLD_SECONDS = 2.0


class Router:
    def __init__(self, context: Context, partitions: list[int], shards: int) -> None:
        self.partitions = partitions
        self.routed: Offsets = {}
        """For each partition, the offset before which everything is in the journal."""
        self._context, self._shards, self._ask = context, shards, context.cluster.ask
        self._sources = {number: TopicPartition(context.cluster.settings.observations, number) for number in partitions}
        self._order = Interleaver(partitions)
        self._saved: Offsets = {}
        self._saved_at = self._released_at = 0.0
        self._stopping = False

    def stop(self) -> None:
        """Make `run` save its offsets and return."""
        self._stopping = True

    async def run(self) -> None:
        context, cluster, config = self._context, self._context.cluster, self._context.problem.config
        async with (
            cluster.consumer(fetch_max_bytes=16 * 2**20, value_deserializer=undressed) as consumer,
            cluster.producer(max_request_size=journal_message_bytes(config)) as producer,
            open_registry(config) as registry,
        ):
            maker = EntryMaker(context.problem, registry)
            self._saved = (await Control.read(cluster, context.names)).routed(self.partitions)
            consumer.assign(list(self._sources.values()))
            await self._seek(consumer, self._saved)
            self._released_at, context.disturbed_at = time.monotonic(), time.time()
            while not self._stopping:
                entries = await self._next_entries(consumer, maker)
                await asyncio.gather(*(self._send(producer, *each) for each in self._by_shard(entries).items()))
                self.routed = await self._positions(consumer)
                if time.monotonic() - self._saved_at >= _SAVE_SECONDS:
                    await self._save(producer)
            await self._save(producer)

    async def _seek(self, consumer: AIOKafkaConsumer, offsets: Offsets) -> None:
        await self._context.seek(consumer, {at: offsets.get(number) for number, at in self._sources.items()})

    async def _positions(self, consumer: AIOKafkaConsumer) -> Offsets:
        held = self._order.held
        return {n: held[n][0].offset if held[n] else await consumer.position(at) for n, at in self._sources.items()}

    async def _poll(self, consumer: AIOKafkaConsumer) -> dict[TopicPartition, list[ConsumerRecord]]:
        wanted = [at for number, at in self._sources.items() if len(self._order.held[number]) < _POLL_RECORDS // 4]
        try:
            return await consumer.getmany(*wanted, timeout_ms=100, max_records=_POLL_RECORDS)
        except OffsetOutOfRangeError:
            await self._seek(consumer, {number: await consumer.position(at) for number, at in self._sources.items()})
            return {}

    async def _next_entries(self, consumer: AIOKafkaConsumer, maker: EntryMaker) -> list[Entry]:
        batches = await self._poll(consumer)
        unread = []
        for number, at in self._sources.items():
            end = consumer.last_stable_offset(at)
            if end is None or await consumer.position(at) < end:
                unread.append(number)
        if unread:
            self._context.disturbed_at = time.time()
        is_alone = len(self._sources) == 1 or (len(batches) == 1 and not unread and not any(self._order.held.values()))
        for at, messages in batches.items():
            entries = await maker.entries(at.partition, messages)
            if is_alone:
                self._released_at = time.monotonic()
                return entries
            self._order.add(at.partition, entries, maker.times(entries, messages))
        # A partition whose leader is down must not hold up the rest.
        entries = self._order.release(unread if time.monotonic() - self._released_at < _LONGEST_HOLD_SECONDS else [])
        if entries or not unread:
            self._released_at = time.monotonic()
        return entries

    def _by_shard(self, entries: list[Entry]) -> dict[int, list[Entry]]:
        if self._shards == 1:
            return {0: entries} if entries else {}
        groups: dict[int, list[Entry]] = {}
        lists = {twin: groups.setdefault(shard_of(twin, self._shards), []) for twin in {e.twin for e in entries}}
        for entry in entries:
            lists[entry.twin].append(entry)
        return groups

    async def _send(self, producer: AIOKafkaProducer, shard: int, entries: list[Entry]) -> None:
        """One chunk at a time, each acknowledged before the next: that is what rules out a gap."""
        journal, value = self._context.names.journal, pack(Chunk(entries))
        if len(value) > _CHUNK_BYTES and len(entries) > 1:
            step = max(1, len(entries) * _CHUNK_BYTES // (2 * len(value)))
            for start in range(0, len(entries), step):
                await self._send(producer, shard, entries[start : start + step])
            return
        try:
            await self._ask(producer.send_and_wait(journal, value, partition=shard))
        except MessageSizeTooLargeError:
            raise ConfigError(f"The topic {journal} refused {len(value)} bytes. Raise its max.message.bytes.") from None
        except AssertionError:  # how aiokafka says that there is no such partition
            raise Interrupted(f"The topic {journal} has no partition {shard}.") from None

    async def _save(self, producer: AIOKafkaProducer) -> None:
        if moved := {number: offset for number, offset in self.routed.items() if self._saved.get(number) != offset}:
            state = self._context.names.state
            sends = [producer.send_and_wait(state, seal(moved[n]), routed_key(n), partition=0) for n in moved]
            await self._ask(asyncio.gather(*sends))
            self._saved, self._saved_at = dict(self.routed), time.monotonic()
