"""The names of the daemon's topics, and creating those that are missing."""

import asyncio
import hashlib
import re
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from twinstep.config.kafka import KafkaSettings
from twinstep.errors import ConfigError
from twinstep.kafka.cluster import Cluster
from twinstep.kafka.logs import log

KAFKA_MESSAGE_BYTES = 2**20
"""Kafka's own default limit on a message."""


class Names:
    """Internal names carry the group and the observations topic, as Kafka's own offsets do."""

    def __init__(self, settings: KafkaSettings) -> None:
        wanted = f"{settings.group}-{settings.observations}"
        self.prefix = re.sub(r"[^A-Za-z0-9._-]", "-", wanted)[:200]
        if self.prefix != wanted:
            self.prefix += "-" + hashlib.sha256(wanted.encode()).hexdigest()[:8]
        self.journal = f"{self.prefix}-journal"
        self.state = f"{self.prefix}-state"
        self.control = TopicPartition(self.state, 0)

    def journal_of(self, shard: int) -> TopicPartition:
        return TopicPartition(self.journal, shard)

    def state_of(self, shard: int) -> TopicPartition:
        return TopicPartition(self.state, shard + 1)

    def transactional_id(self, shard: int) -> str:
        return f"{self.prefix}-{shard}"


class Topics:
    """What the cluster has, seen through an admin client."""

    def __init__(self, cluster: Cluster, admin: AIOKafkaAdminClient) -> None:
        self._cluster, self._admin = cluster, admin

    async def sizes(self) -> dict[str, int]:
        """Every topic's number of partitions. Asking by name could make the broker create a topic its own way."""
        return {t["topic"]: len(t["partitions"]) for t in await self._cluster.ask(self._admin.describe_topics())}

    async def setting(self, topic: str, name: str) -> str | None:
        """One of a topic's settings, or None where this user may not see it."""
        resource = ConfigResource(ConfigResourceType.TOPIC, topic, {name: None})
        (response,) = await self._cluster.ask(self._admin.describe_configs([resource]))
        return next((entry[1] for found in response.resources for entry in found[4]), None)

    async def ensure(self, topic: str, partitions: int, settings: dict[str, Any] | None = None) -> int:
        """Create the topic if it is missing. Returns how many partitions it has."""
        if size := (await self.sizes()).get(topic):
            return size
        brokers = len((await self._cluster.ask(self._admin.describe_cluster()))["brokers"])
        copies = self._cluster.settings.replication or min(3, brokers)
        wanted = NewTopic(topic, partitions, copies, topic_configs={k: str(v) for k, v in (settings or {}).items()})
        _, code, *message = (await self._cluster.ask(self._admin.create_topics([wanted]))).topic_errors[0]
        error = errors.for_code(code)
        if error.retriable:
            raise error(topic)
        if error not in (errors.NoError, errors.TopicAlreadyExistsError):
            raise ConfigError(
                f"Kafka refused to create the topic {topic} ({error.__name__}: {message[0] if message else ''}). "
                f"Create it yourself with {partitions} partition(s) and {wanted.topic_configs or 'any settings'}."
            )
        if error is errors.NoError:
            log("info", "topic_created", topic=topic, partitions=partitions)
        return await self._cluster.ask(self._appeared(topic))

    async def _appeared(self, topic: str) -> int:
        while not (size := (await self.sizes()).get(topic)):  # noqa: ASYNC110 (the broker sends no notice)
            await asyncio.sleep(0.02)
        return size
