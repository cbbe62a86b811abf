"""How large the messages of a shard's transactions may be."""

import asyncio
from dataclasses import dataclass

from twinstep.config.schema import Config
from twinstep.kafka.layout import state_message_bytes
from twinstep.kafka.topics import KAFKA_MESSAGE_BYTES, Names, Topics
from twinstep.kafka.transactions import Message

_FRAMING_BYTES = 256


@dataclass(frozen=True)
class Sizes:
    config: Config
    topics: dict[str, int]
    """Each topic's max.message.bytes. Where this user may not see it, the size that twinstep would have given it."""

    @classmethod
    async def read(cls, topics: Topics, config: Config) -> "Sizes":
        settings, state = config.kafka, Names(config.kafka).state
        usual = dict.fromkeys((settings.decisions, settings.rejects), KAFKA_MESSAGE_BYTES)
        usual[state] = state_message_bytes(config)
        found = await asyncio.gather(*(topics.setting(topic, "max.message.bytes") for topic in usual))
        return cls(config, {topic: int(size or usual[topic]) for topic, size in zip(usual, found, strict=True)})

    def excess(self, snapshot: bytes, messages: list[Message]) -> str | None:
        """Why one twin's state and decisions cannot be written, and the remedy."""
        if len(snapshot) > (most := self.config.limits.snapshot_bytes):
            return (
                f"Its snapshot has {len(snapshot)} bytes; limits.snapshot_bytes is {most}. Raise that limit, set the "
                f"max.message.bytes of {Names(self.config.kafka).state} 1 MiB above it, and restart."
            )
        for topic, key, value, _ in messages:
            if (size := len(key or b"") + len(value or b"") + _FRAMING_BYTES) > self.topics[topic]:
                return (
                    f"It needs a message of {size} bytes in {topic}, which takes {self.topics[topic]}. "
                    "Raise that topic's max.message.bytes, and restart."
                )
        return None
