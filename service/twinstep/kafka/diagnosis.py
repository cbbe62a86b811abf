"""What `twinstep check --kafka` reports. It creates and changes nothing."""

from collections.abc import AsyncIterator

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from twinstep.config.schema import Config
from twinstep.errors import RecordError, TwinstepError
from twinstep.kafka import tasks
from twinstep.kafka.cluster import Cluster
from twinstep.kafka.layout import check_compaction, check_layout
from twinstep.kafka.store import Control, read_until
from twinstep.kafka.topics import Names, Topics
from twinstep.kafka.wire import Registry, open_registry, to_json
from twinstep.records import decode, lookup

Finding = tuple[str, str, str]
_PATIENCE_SECONDS = 8.0


def diagnose(config: Config) -> list[Finding]:
    """(status, message, remedy) for the broker, the topics, the group's state and the latest record."""
    findings: list[Finding] = []

    async def gather() -> None:
        async for finding in _findings(config):
            findings.append(finding)

    try:
        tasks.run(gather())
    except TwinstepError as error:
        cause, _, remedy = str(error).rpartition(". ")
        findings.append(("error", f"{cause}.", remedy) if cause else ("error", remedy, "Check the broker's log."))
    return findings


async def _findings(config: Config) -> AsyncIterator[Finding]:
    settings = config.kafka
    patience = min(settings.request_timeout, _PATIENCE_SECONDS)
    cluster = Cluster(settings.model_copy(update={"request_timeout": patience}), config.base)
    async with cluster.admin() as admin, open_registry(config) as registry:
        sizes = await Topics(cluster, admin).sizes()
        yield await _brokers(cluster, admin)
        for topic in (settings.observations, settings.decisions, settings.rejects):
            if topic in sizes:
                yield "ok", f"The topic {topic} has {sizes[topic]} partition(s).", ""
            elif topic == settings.observations:
                yield "warning", f"The topic {topic} does not exist.", "Check its name; `serve` and `send` create it."
            else:
                yield "ok", f"The topic {topic} does not exist yet; `serve` creates it.", ""
        if warning := await check_compaction(Topics(cluster, admin), config):
            cause, _, remedy = warning.rpartition(". ")
            yield "warning", f"{cause}.", remedy
        if registry is not None:
            await registry.get("subjects")
            yield "ok", "The schema registry answers.", ""
        if settings.observations in sizes:
            sources = [TopicPartition(settings.observations, number) for number in range(sizes[settings.observations])]
            if Names(settings).state in sizes:
                yield await _saved_place(cluster, config, sources)
            yield await _latest_record(cluster, config, sources, registry)


async def _brokers(cluster: Cluster, admin: AIOKafkaAdminClient) -> Finding:
    brokers, copies = len((await cluster.ask(admin.describe_cluster()))["brokers"]), cluster.settings.replication
    if copies is not None and copies > brokers:
        return "error", f"kafka.replication is {copies}, but there are {brokers} broker(s).", "Lower it."
    return "ok", f"Kafka at {cluster.settings.brokers} answers, with {brokers} broker(s).", ""


async def _saved_place(cluster: Cluster, config: Config, sources: list[TopicPartition]) -> Finding:
    names = Names(config.kafka)
    control = await Control.read(cluster, names)
    if (layout := control.layout()) is not None:
        check_layout(layout, config)
    routed = control.routed([at.partition for at in sources])
    async with cluster.consumer() as consumer:
        firsts = await cluster.ask(consumer.beginning_offsets(sources))
    if lost := sum(max(0, first - routed.get(at.partition, first)) for at, first in firsts.items()):
        status = "error" if config.kafka.lost_records == "stop" else "warning"
        remedy = 'Lengthen the topic\'s retention. With kafka.lost_records = "skip", the daemon goes on without them.'
        return status, f"Kafka has deleted {lost} offset(s) that the group has not read.", remedy
    return "ok", f"The group {config.kafka.group!r} has state in {names.state}, and can resume.", ""


async def _latest_record(
    cluster: Cluster, config: Config, sources: list[TopicPartition], registry: Registry | None
) -> Finding:
    async with cluster.consumer(auto_offset_reset="earliest", fetch_max_wait_ms=20) as consumer:
        consumer.assign(sources)
        values: list[bytes] = []
        for at, end in (await cluster.ask(consumer.end_offsets(sources))).items():
            consumer.seek(at, max(0, end - 10))
            values = [
                each.value async for batch in read_until(cluster, consumer, at, end) for each in batch if each.value
            ]
            if values:
                break
    if not values:
        return "ok", f"The topic {config.kafka.observations} has no recent record to look at.", ""
    try:
        record = decode(await to_json(values[-1], registry) if values[-1][0] == 0 else values[-1], config.limits)
    except RecordError as error:
        return "warning", f"A recent record would be rejected: {error}.", "Send one JSON object in each message."
    wanted = [field for name, each in config.inputs.items() for field in each.columns(name)]
    wanted += filter(None, [config.stream.key, config.stream.time, config.period.field if config.period else None])
    if absent := [field for field in wanted if lookup(record, field) is None]:
        message = f"A recent record has no {', '.join(absent)}; its fields are {', '.join(record):.200}."
        return "warning", message, "Name the right fields in the config, unless other records carry them."
    return "ok", "A recent record has every field that the config names.", ""
