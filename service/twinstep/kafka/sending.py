"""A file into the observations topic."""

import asyncio
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import MessageSizeTooLargeError

from twinstep.errors import RecordError, TwinstepError
from twinstep.files.reader import Rejected, Stream
from twinstep.kafka.cluster import Cluster
from twinstep.kafka.rejects import FORMAT
from twinstep.kafka.topics import Topics
from twinstep.kafka.transactions import Message
from twinstep.problem import Problem

_MOST_HELD = 10_000
_LONGEST_REJECT = 100_000


@dataclass
class Sent:
    records: int = 0
    invalid: int = 0
    """Of those sent, how many the daemon will reject."""
    unreadable: int = 0
    first_rejected: Rejected | None = None


class Sender:
    """Records are keyed by twin, so each twin's stay in order. Rows that cannot be read go to the rejects topic."""

    def __init__(self, problem: Problem, stream: Stream, rate: float | None) -> None:
        self.sent = Sent()
        self._problem, self._stream, self._rate = problem, stream, rate
        self._settings = problem.config.kafka
        self._cluster = Cluster(self._settings, problem.config.base)
        self._has_usable, self._has_gaps = False, any(each.gaps for each in problem.config.inputs.values())
        self._topics: set[str] = set()
        self._next_at = 0.0

    async def run(self) -> None:
        held: list[Message] = []
        async with self._cluster.producer(enable_idempotence=True) as producer:
            for block in self._stream.blocks:
                held += (self._message(block.lines[index], row) for index, row in self._stream.cleaned(block))
                # The wrong file should leave no trace in the topics.
                if self._has_usable or len(held) > _MOST_HELD:
                    await self._deliver(producer, held)
                    held = []
        if not self._has_usable:
            raise self._stream.no_usable_record(self.sent.first_rejected)

    def _message(self, line: int, row: dict[str, Any] | Rejected) -> Message:
        if isinstance(row, Rejected):
            self.sent.unreadable += 1
            self.sent.first_rejected = self.sent.first_rejected or row
            about = {"format": FORMAT, "source": self._stream.name, "line": line, "reason": row.reason}
            about |= {"message": row.message, "record": row.record[:_LONGEST_REJECT]}
            return Message(self._settings.rejects, None, msgspec.json.encode(about))
        parser, key = self._problem.parser, None
        try:
            key = parser.twin(row).encode()
            self._has_usable |= any(parser.parse(row).values) or self._has_gaps
        except RecordError as error:  # sent all the same: the daemon rejects it, with its offset
            self.sent.invalid += 1
            self.sent.first_rejected = self.sent.first_rejected or Rejected(line, error.reason, error.message, "")
        return Message(self._settings.observations, key, msgspec.json.encode(row, enc_hook=str))

    async def _deliver(self, producer: AIOKafkaProducer, messages: list[Message]) -> None:
        await self._ensure({message.topic for message in messages} - self._topics)
        deliveries = []
        try:
            for topic, key, value, _ in messages:
                if self._rate is not None:
                    self._next_at = max(self._next_at + 1 / self._rate, time.monotonic() - 1.0)
                    await asyncio.sleep(self._next_at - time.monotonic())
                deliveries.append((topic, await producer.send(topic, value, key)))
            for topic, delivery in deliveries:
                if not delivery.done():
                    await self._cluster.ask(asyncio.shield(delivery))
                delivery.result()
                self.sent.records += topic == self._settings.observations
        except MessageSizeTooLargeError:
            raise TwinstepError(f"A record is too large for Kafka. Raise the max.message.bytes of {topic}.") from None

    async def _ensure(self, topics: Iterable[str]) -> None:
        for topic in topics:
            async with self._cluster.admin() as admin:
                await Topics(self._cluster, admin).ensure(topic, self._settings.partitions)
            self._topics.add(topic)
            self._next_at = time.monotonic()
