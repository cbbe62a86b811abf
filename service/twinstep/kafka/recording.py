"""A topic into JSON Lines that `replay` reads."""

import asyncio
import math
import time
from collections import defaultdict
from typing import BinaryIO

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition

from twinstep.errors import ConfigError, FileError, RecordError
from twinstep.kafka.cluster import Cluster, Interrupted
from twinstep.kafka.entries import EntryMaker
from twinstep.kafka.formats import Chunk, Entry, Note, Offsets, last_offsets, unpack, unseen
from twinstep.kafka.interleave import Interleaver
from twinstep.kafka.lane import observe
from twinstep.kafka.layout import existing
from twinstep.kafka.store import read_all
from twinstep.kafka.topics import Names, Topics
from twinstep.kafka.wire import open_registry
from twinstep.problem import Problem
from twinstep.records import CLOSE, CONTROL_FIELD, MERGE, decode

_POLL_RECORDS = 10_000
Notes = dict[tuple[int, int], set[str]]


class Recorder:
    def __init__(self, problem: Problem, out: BinaryIO) -> None:
        self.records = self.left_out = 0
        self.incomplete = False
        """Kafka no longer has the first records."""
        self._problem, self._config, self._out = problem, problem.config, out
        self._lines: list[bytes] = []
        self._cluster = Cluster(problem.config.kafka, problem.config.base)

    async def observations(self, follow: bool) -> None:
        """The committed records of the observations topic, its partitions interleaved by time."""
        cluster, topic = self._cluster, self._config.kafka.observations
        async with cluster.admin() as admin:
            size = (await Topics(cluster, admin).sizes()).get(topic)
        if not size:
            raise ConfigError(f"There is no topic {topic} at {cluster.settings.brokers}. Check kafka.observations.")
        sources = [TopicPartition(topic, number) for number in range(size)]
        async with (
            cluster.consumer(auto_offset_reset="earliest", fetch_max_wait_ms=100) as consumer,
            open_registry(self._config) as registry,
        ):
            consumer.assign(sources)
            self.incomplete = any((await cluster.ask(consumer.beginning_offsets(sources))).values())
            ends = await cluster.ask(consumer.end_offsets(sources))
            await self._copy(consumer, EntryMaker(self._problem, registry), ends, follow)

    async def _copy(
        self, consumer: AIOKafkaConsumer, maker: EntryMaker, ends: dict[TopicPartition, int], follow: bool
    ) -> None:
        order, unread, heard_at = Interleaver(at.partition for at in ends), list(ends), time.monotonic()
        while unread or follow:
            wanted = [at for at in (ends if follow else unread) if len(order.held[at.partition]) < _POLL_RECORDS]
            for at, messages in (await consumer.getmany(*wanted, timeout_ms=100, max_records=_POLL_RECORDS)).items():
                if messages := [each for each in messages if each.offset < (math.inf if follow else ends[at])]:
                    entries, heard_at = await maker.entries(at.partition, messages), time.monotonic()
                    order.add(at.partition, entries, maker.times(entries, messages))
            unread = [at for at in unread if await self._cluster.ask(consumer.position(at)) < ends[at]]
            if unread and time.monotonic() - heard_at > self._cluster.settings.request_timeout:
                raise Interrupted(f"Kafka stopped answering after {self.records} records; the recording is cut short.")
            for entry in order.release(at.partition for at in unread):
                try:
                    decode(entry.value, self._config.limits)
                except RecordError:
                    self.left_out += 1
                else:
                    self._write(entry.value)
            self._flush()

    async def journal(self) -> None:
        """The records in the order that their twins had them, marked where the wall clock ended or merged periods."""
        names = Names(self._config.kafka)
        for shard in range((await existing(self._cluster, self._config)).shards):
            partition = names.journal_of(shard)
            async with self._cluster.consumer() as consumer:
                first, end = await asyncio.gather(
                    self._cluster.ask(consumer.beginning_offsets([partition])),
                    self._cluster.ask(consumer.end_offsets([partition])),
                )
            self.incomplete |= first[partition] > 0
            notes: Notes = defaultdict(set)
            async for message in read_all(self._cluster, partition, end[partition]):
                if isinstance(note := unpack(message.value, names.journal, message.offset), Note):
                    notes[note.partition, note.offset].add(note.kind)
            seen: Offsets = {}
            merging: set[str | None] = set()
            async for message in read_all(self._cluster, partition, end[partition]):
                if isinstance(chunk := unpack(message.value, names.journal, message.offset), Chunk):
                    entries = unseen(chunk.entries, seen)
                    seen |= last_offsets(entries)
                    for entry in entries:
                        self._write_marked(entry, notes.get((entry.partition, entry.offset), set()), merging)
                    self._flush()

    def _write_marked(self, entry: Entry, notes: set[str], merging: set[str | None]) -> None:
        if MERGE in notes:
            merging.add(entry.twin)
        try:
            is_plain = observe(self._problem, entry).control is None
        except RecordError:
            self.left_out += 1  # replay is more forgiving than the daemon, and might count it
        else:
            if is_plain and entry.twin in merging:
                self._write(msgspec.json.encode(decode(entry.value, self._config.limits) | {CONTROL_FIELD: MERGE}))
            else:
                self._write(entry.value)
        if CLOSE in notes:
            merging.discard(entry.twin)
            key = self._config.stream.key
            self._lines.append(msgspec.json.encode({CONTROL_FIELD: CLOSE} | ({key: entry.twin} if key else {})))

    def _write(self, value: bytes) -> None:
        # In valid JSON a line break is only ever white space.
        self._lines.append(value.removeprefix(b"\xef\xbb\xbf").translate(None, b"\r\n"))
        self.records += 1

    def _flush(self) -> None:
        try:
            self._out.writelines(line + b"\n" for line in self._lines)
            self._out.flush()
        except OSError as error:  # left as it is, it would pass for a failure of the network
            raise FileError(f"The recording cannot be written: {error.strerror}.") from error
        self._lines.clear()
