"""What the parts of one running daemon share."""

import time
from dataclasses import dataclass, field

from aiokafka import AIOKafkaConsumer, TopicPartition

from twinstep.errors import TwinstepError
from twinstep.kafka.cluster import Cluster
from twinstep.kafka.logs import ThrottledLog, log
from twinstep.kafka.roster import Roster
from twinstep.kafka.scheduler import Scheduler
from twinstep.kafka.store import MOVE_OUT
from twinstep.kafka.topics import Names
from twinstep.metrics.events import Metrics
from twinstep.problem import Problem
from twinstep.workers import Workers


class RecordsLost(TwinstepError):
    """Kafka no longer has records that the daemon has yet to count."""


@dataclass
class Context:
    problem: Problem
    cluster: Cluster
    names: Names
    workers: Workers
    metrics: Metrics
    scheduler: Scheduler
    log: ThrottledLog = field(default_factory=ThrottledLog)
    rosters: dict[int, Roster] = field(default_factory=dict)
    """The shards that are restored and running."""
    disturbed_at: float = field(default_factory=time.time)
    """When records were last known to be held up on their way, by an outage or by a backlog."""

    def twins_held(self) -> int:
        return sum(len(roster.lanes) for roster in self.rosters.values())

    async def seek(self, consumer: AIOKafkaConsumer, wanted: dict[TopicPartition, int | None]) -> None:
        """Move to these offsets, or to the first for None. Stops at a gap, unless the config says to skip it."""
        firsts = await self.cluster.ask(consumer.beginning_offsets(list(wanted)))
        ends = await self.cluster.ask(consumer.end_offsets(list(wanted)))
        for at, offset in wanted.items():
            if offset is not None and offset < firsts[at]:
                self._lost(at, offset, firsts[at])
            elif offset is not None and offset > ends[at]:
                raise RecordsLost(
                    f"Partition {at.partition} of {at.topic} ends at offset {ends[at]}, but the daemon has read it up "
                    f"to {offset}: the topic was recreated or cut short. {MOVE_OUT}"
                )
            consumer.seek(at, max(offset or 0, firsts[at]))

    def _lost(self, at: TopicPartition, start: int, stop: int) -> None:
        if self.cluster.settings.lost_records == "stop":
            raise RecordsLost(
                f"There is a gap in partition {at.partition} of {at.topic}: offsets {start} to {stop - 1} "
                f"({stop - start} in all) were deleted before the daemon read them, and the log now starts at {stop}. "
                'Lengthen the topic\'s retention; to go on without them, set kafka.lost_records = "skip".'
            )
        log("warning", "records_lost", topic=at.topic, partition=at.partition, first=start, last=stop - 1)
        self.metrics.records_lost(stop - start)
