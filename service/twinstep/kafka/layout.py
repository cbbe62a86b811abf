"""A group's first start, and the checks on every later one."""

import asyncio

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from twinstep.config.schema import Config
from twinstep.errors import ConfigError, StateError
from twinstep.kafka.cluster import Cluster
from twinstep.kafka.formats import Layout, Offsets, seal
from twinstep.kafka.logs import log
from twinstep.kafka.store import LAYOUT_KEY, MOVE_OUT, Control, routed_key
from twinstep.kafka.topics import KAFKA_MESSAGE_BYTES, Names, Topics

OUR_COMMIT = "twinstep"
"""The metadata on the group offsets that the daemon commits."""
_TEN_MINUTES_MS = 600_000


def journal_message_bytes(config: Config) -> int:
    """Room for a full chunk, and one record in both its forms."""
    return 3 * KAFKA_MESSAGE_BYTES + 2 * config.limits.record_bytes


def state_message_bytes(config: Config) -> int:
    return config.limits.snapshot_bytes + KAFKA_MESSAGE_BYTES


async def prepare(cluster: Cluster, admin: AIOKafkaAdminClient, config: Config) -> Layout:
    """Create whatever is missing, and return the layout that the group keeps for life."""
    settings, names, topics = config.kafka, Names(config.kafka), Topics(cluster, admin)
    partitions = await topics.ensure(settings.observations, settings.partitions)
    shards = settings.shards or (max(4, partitions) if config.stream.key else 1)
    compacted = {"cleanup.policy": "compact", "segment.ms": _TEN_MINUTES_MS}
    state_partitions, *_ = await asyncio.gather(
        topics.ensure(names.state, shards + 1, compacted | {"max.message.bytes": state_message_bytes(config)}),
        topics.ensure(settings.decisions, settings.partitions),
        topics.ensure(settings.rejects, settings.partitions),
    )
    has_journal = names.journal in await topics.sizes()
    # Looked at before the layout, which another instance writes before it routes anything.
    has_run = has_journal and await _journal_was_used(cluster, names, (await topics.sizes())[names.journal])
    layout = (await Control.read(cluster, names)).layout()
    if (layout is None and has_run) or (layout is not None and names.journal not in await topics.sizes()):
        raise StateError(
            f"Only one of the topics {names.state} and {names.journal} still has the group's data. "
            "Restore the other; or delete both, or use a new kafka.group, to start from nothing."
        )
    if await topics.setting(names.state, "cleanup.policy") not in ("compact", None) or state_partitions < 2:
        raise ConfigError(
            f"The topic {names.state} must have cleanup.policy=compact, and one partition more than {names.journal}. "
            "Change it, or delete it and let twinstep create it."
        )
    if layout is None:
        kept = {"retention.ms": -1, "retention.bytes": -1, "cleanup.policy": "delete"}  # the daemon trims it
        size = await topics.ensure(names.journal, shards, kept | {"max.message.bytes": journal_message_bytes(config)})
        layout = Layout(settings.group, settings.observations, config.stream.key, min(size, state_partitions - 1))
        await _found_group(cluster, names, layout, await _first_offsets(cluster, admin, partitions))
    check_layout(layout, config)
    _check_partitions(names, await topics.sizes(), layout.shards)
    if warning := await check_compaction(topics, config):
        log("warning", "observations_compacted", message=warning)
    return layout


async def recheck(topics: Topics, config: Config, shards: int) -> None:
    """After a shard has failed: mend or name what has happened to the topics, which no retry would cure."""
    settings, names, sizes = config.kafka, Names(config.kafka), await topics.sizes()
    _check_partitions(names, sizes, shards)
    for topic in {settings.decisions, settings.rejects} - sizes.keys():
        await topics.ensure(topic, settings.partitions)
    await check_compaction(topics, config)


async def check_compaction(topics: Topics, config: Config) -> str | None:
    """A compacted topic refuses messages without a key, and drops all but a key's last. Returns a warning, if any."""
    settings, sizes = config.kafka, await topics.sizes()
    for topic in (settings.rejects, Names(settings).journal, settings.observations):
        if topic in sizes and "compact" in (await topics.setting(topic, "cleanup.policy") or ""):
            cause, remedy = f"The topic {topic} is compacted", "Set its cleanup.policy to delete."
            if topic != settings.observations:
                raise ConfigError(f"{cause}, so it refuses messages without a key. {remedy}")
            return f"{cause}, so Kafka may drop unread records that share a key, unnoticed. {remedy}"
    return None


async def existing(cluster: Cluster, config: Config) -> Layout:
    """The layout, for commands that only make sense once the daemon has run."""
    names = Names(config.kafka)
    async with cluster.admin() as admin:
        found = names.state in await Topics(cluster, admin).sizes()
    layout = (await Control.read(cluster, names)).layout() if found else None
    if layout is None:
        raise ConfigError(
            f"The group {config.kafka.group!r} has never read {config.kafka.observations} at {config.kafka.brokers}. "
            "Check kafka.group and kafka.observations, or start `twinstep serve` first."
        )
    return layout


def check_layout(layout: Layout, config: Config) -> None:
    names = Names(config.kafka)
    if (layout.group, layout.observations) != (config.kafka.group, config.kafka.observations):
        raise StateError(f"The topic {names.state} belongs to the group {layout.group!r}. Choose another kafka.group.")
    if layout.key != config.stream.key:
        raise StateError(
            f"The twins in {names.state} were made with stream.key = {layout.key!r}, and the config has "
            f"{config.stream.key!r}. Put the old key back, or choose a new kafka.group to start from nothing."
        )
    if config.kafka.shards not in (None, layout.shards):
        log("warning", "shards_are_fixed", shards=layout.shards, wanted=config.kafka.shards, remedy=MOVE_OUT)


def _check_partitions(names: Names, sizes: dict[str, int], shards: int) -> None:
    """A broker may have put a topic of its own making in a deleted one's place."""
    for topic, needed in ((names.journal, shards), (names.state, shards + 1)):
        if sizes.get(topic, 0) < needed:
            raise StateError(f"The topic {topic} was deleted. Restore it, or import a backup into a new kafka.group.")


async def _journal_was_used(cluster: Cluster, names: Names, shards: int) -> bool:
    async with cluster.consumer() as consumer:
        ends = await cluster.ask(consumer.end_offsets([names.journal_of(shard) for shard in range(shards)]))
    return any(ends.values())


async def _first_offsets(cluster: Cluster, admin: AIOKafkaAdminClient, partitions: int) -> Offsets:
    """Where a new group starts: at offsets that someone has set for it, or else where `kafka.start` says."""
    topic, offsets = cluster.settings.observations, {}
    if cluster.settings.start == "latest":
        async with cluster.consumer() as consumer:
            offsets = await cluster.ask(consumer.end_offsets([TopicPartition(topic, n) for n in range(partitions)]))
    committed = await cluster.ask(admin.list_consumer_group_offsets(cluster.settings.group))
    offsets |= {at: found.offset for at, found in committed.items() if found.metadata != OUR_COMMIT}
    return {at.partition: offset for at, offset in offsets.items() if at.topic == topic and offset >= 0}


async def _found_group(cluster: Cluster, names: Names, layout: Layout, offsets: Offsets) -> None:
    values = {routed_key(partition): seal(offset) for partition, offset in offsets.items()} | {LAYOUT_KEY: seal(layout)}
    async with cluster.producer() as producer:
        for key, value in values.items():
            await cluster.ask(producer.send_and_wait(names.state, value, key, partition=0))
