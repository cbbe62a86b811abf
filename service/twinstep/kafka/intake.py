"""Reading a shard's journal into its roster, within a fixed amount of memory."""

import asyncio
import time

from aiokafka import AIOKafkaConsumer, ConsumerRecord
from aiokafka.errors import OffsetOutOfRangeError

from twinstep.kafka import tasks
from twinstep.kafka.context import Context
from twinstep.kafka.formats import Chunk, Entry, unpack
from twinstep.kafka.lane import Lane
from twinstep.kafka.roster import Roster

_PATIENCE_SECONDS = 1.0
_CHECK_SECONDS = 0.02


class Intake:
    """Pauses when the buffer is full. If it stays full, the slowest twins are parked so that the others go on.

    A parked twin's records are passed over, and a second reader fetches them again as the twin gets to them.
    """

    def __init__(self, context: Context, roster: Roster, shard: int) -> None:
        self.at_end = False
        self._context, self._roster = context, roster
        self._partition = context.names.journal_of(shard)
        self._capacity = context.cluster.settings.buffer_bytes

    async def run(self) -> None:
        await tasks.first_done(self._read(), self._serve_parked(), self._keep_feeding())

    async def _read(self) -> None:
        roster = self._roster
        async with self._context.cluster.consumer(isolation_level="read_uncommitted") as consumer:
            consumer.assign([self._partition])
            await self._context.seek(consumer, {self._partition: roster.frontier})
            while True:
                for message in await self._poll(consumer):
                    self.at_end = False
                    await self._make_room()
                    if entries := self._entries(message):
                        roster.take(entries, message.offset, message.timestamp / 1000, time.time())
                        await self._feed()
                roster.frontier = await consumer.position(self._partition)
                end = consumer.highwater(self._partition)
                self.at_end = end is not None and roster.frontier >= end

    async def _feed(self) -> None:
        while self._roster.feed(time.time()):  # noqa: ASYNC110 (it works, and does not wait)
            await asyncio.sleep(0)

    async def _keep_feeding(self) -> None:
        """For the records that a decision or a second reading has left waiting."""
        while self._context.problem.dependences:
            await self._feed()
            await asyncio.sleep(_CHECK_SECONDS)
        await asyncio.Event().wait()

    async def _poll(self, consumer: AIOKafkaConsumer) -> list[ConsumerRecord]:
        try:
            return (await consumer.getmany(timeout_ms=200, max_records=500)).get(self._partition, [])
        except OffsetOutOfRangeError:
            await self._context.seek(consumer, {self._partition: await consumer.position(self._partition)})
            return []

    def _entries(self, message: ConsumerRecord) -> list[Entry]:
        content = unpack(message.value, message.topic, message.offset)
        return content.entries if isinstance(content, Chunk) else []

    async def _make_room(self) -> None:
        """Also lets the event loop run between any two chunks."""
        roster, paused_at = self._roster, time.monotonic()
        await asyncio.sleep(0)
        if roster.waiting < self._capacity and roster.refused < self._capacity:
            return
        while roster.waiting > self._capacity * 3 // 4 or roster.refused >= self._capacity:
            if self._context.problem.config.stream.key and time.monotonic() - paused_at > _PATIENCE_SECONDS:
                for twin in roster.park_slowest(self._capacity // 2):
                    self._context.log("warning", "twin_behind", twin=twin)
            await asyncio.sleep(_CHECK_SECONDS)

    async def _serve_parked(self) -> None:
        roster = self._roster
        while True:
            await asyncio.sleep(_CHECK_SECONDS if roster.parked else 0.5)
            if roster.waiting < self._capacity and any(not lane.runs for lane in roster.parked):
                share = self._capacity // 4 // len(roster.parked)
                await self._read_again({lane for lane in roster.parked if lane.waiting <= share // 2}, share)

    async def _read_again(self, hungry: set[Lane], share: int) -> None:
        """One pass over the journal, until each of these twins has its share of the buffer or has caught up."""
        roster = self._roster
        reached = min(lane.parked_at or 0 for lane in hungry)
        parkings = roster.parkings
        async with self._context.cluster.consumer(isolation_level="read_uncommitted", fetch_max_wait_ms=20) as consumer:
            consumer.assign([self._partition])
            await self._context.seek(consumer, {self._partition: reached})
            while hungry:
                messages = await self._poll(consumer)
                position = await consumer.position(self._partition)
                for message in [*messages, None]:
                    if roster.parkings != parkings:  # a twin was moved back, perhaps to before this pass
                        return
                    offset = position if message is None else message.offset
                    for lane in hungry:
                        roster.caught_up(lane, min(offset, roster.frontier))
                    hungry = {lane for lane in hungry if lane in roster.parked and lane.waiting <= share}
                    if not hungry or roster.waiting >= self._capacity:
                        return
                    if message is not None:
                        roster.retake(hungry, self._entries(message), offset, message.timestamp / 1000, time.time())
                        await asyncio.sleep(0)
