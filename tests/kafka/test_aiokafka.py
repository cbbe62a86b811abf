"""The behaviours of aiokafka that the daemon's design rests on. A failure after an upgrade calls for a fresh look."""

import asyncio
import contextlib
import inspect
import itertools
import runpy
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRebalanceListener, TopicPartition, codec, errors
from aiokafka.admin import RecordsToDelete
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.structs import ConsumerRecord

from tests.kafka.broker import EAGER_COMPACTION, LOCAL_KAFKA, frozen, wait_for
from twinstep.config.kafka import KafkaSettings
from twinstep.errors import ConfigError
from twinstep.kafka.cluster import Cluster, Interrupted
from twinstep.kafka.store import read_all
from twinstep.kafka.transactions import Message, ShardWriter
from twinstep.kafka.workarounds import undressed

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]

QUICK_GROUP = {"session_timeout_ms": 30_000, "heartbeat_interval_ms": 100, "enable_auto_commit": False}


class Bench:
    """One fresh topic, and clients that are closed after the test."""

    def __init__(self, broker, closing):
        self.broker, self._closing, self.topic = broker, closing, broker.names()["observations"]
        self.at = TopicPartition(self.topic, 0)
        self.cluster = Cluster(KafkaSettings(brokers=broker.address, group=self.topic), broker.folder)

    async def producer(self, **options):
        return await self._closing.enter_async_context(
            AIOKafkaProducer(bootstrap_servers=self.broker.address, **options)
        )

    async def consumer(self, listener=None, **options):
        consumer = AIOKafkaConsumer(bootstrap_servers=self.broker.address, fetch_max_wait_ms=20, **options)
        await self._closing.enter_async_context(consumer)
        consumer.subscribe([self.topic], listener=listener) if "group_id" in options else consumer.assign([self.at])
        return consumer

    async def member(self, listener=None, **options):
        consumer = await self.consumer(listener, group_id=self.topic, **QUICK_GROUP | options)
        await until(lambda: consumer.assignment() or (listener and listener.assignments))
        return consumer

    async def produce(self, *messages):
        await asyncio.to_thread(self.broker.produce, self.topic, messages)

    async def committed(self):
        """A commit returns before its markers are written, so wait for those."""
        careful, careless = await self.consumer(isolation_level="read_committed"), await self.consumer()
        while await careful.end_offsets([self.at]) != await careless.end_offsets([self.at]):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        return [message.value for message in await asyncio.to_thread(self.broker.read, self.topic)]


class Listener(ConsumerRebalanceListener):
    def __init__(self, then=None):
        self.assignments, self.revocations, self._then = 0, [], then

    def on_partitions_revoked(self, revoked):
        self.revocations += revoked

    async def on_partitions_assigned(self, assigned):
        self.assignments += 1
        if self._then is not None:
            await self._then()


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


@pytest.fixture
async def bench(broker):
    async with contextlib.AsyncExitStack() as closing:
        bench = Bench(broker, closing)
        await asyncio.to_thread(broker.create, bench.topic, max_message_bytes=50_000)
        yield bench


async def test_offsets_in_a_transaction_are_not_fenced_by_the_group(bench):
    owner, outsider = await bench.member(), await bench.producer(transactional_id=bench.topic)
    async with outsider.transaction():
        await outsider.send_offsets_to_transaction({bench.at: 7}, bench.topic)
    async with asyncio.timeout(60):
        while await owner.committed(bench.at) != 7:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    assert owner.assignment() == {bench.at}


async def test_starting_a_producer_fences_the_older_one_for_good(bench):
    async with ShardWriter.open(bench.cluster, 0, [2**20]) as old, ShardWriter.open(bench.cluster, 0, [2**20]) as new:
        for _ in range(2):
            with pytest.raises(Interrupted), bench.cluster.explained():
                await old.commit([Message(bench.topic, None, b"old")])
        await new.commit([Message(bench.topic, None, b"new")])
    assert await bench.committed() == [b"new"]


async def test_a_fence_that_shows_between_two_sends_is_an_interruption_too(bench, monkeypatch):
    send = AIOKafkaProducer.send

    async def send_and_let_it_fail(*arguments):
        await asyncio.wait([delivery := await send(*arguments)])
        delivery.exception()
        return delivery

    async with ShardWriter.open(bench.cluster, 0, [2**20]) as old, ShardWriter.open(bench.cluster, 0, [2**20]):
        monkeypatch.setattr(AIOKafkaProducer, "send", send_and_let_it_fail)
        with pytest.raises(Interrupted, match="fenced"):
            await old.commit([Message(bench.topic, None, b"first"), Message(bench.topic, None, b"second")])
    assert await bench.committed() == []


async def test_a_commit_does_not_check_its_sends_so_the_writer_does(bench):
    producer = await bench.producer(transactional_id=bench.topic)
    async with producer.transaction():
        await producer.send_and_wait(bench.topic, b"half")
        delivery = await producer.send(bench.topic, bytes(60_000))
    assert isinstance(delivery.exception(), errors.MessageSizeTooLargeError)

    async with ShardWriter.open(bench.cluster, 0, [2**20]) as writer:
        with pytest.raises(ConfigError, match=f"too large for {bench.topic}"):
            await writer.commit([Message(bench.topic, None, bytes(40_000)), Message(bench.topic, None, bytes(300_000))])
    assert await bench.committed() == [b"half"]


async def test_a_transaction_times_out(bench):
    assert inspect.signature(AIOKafkaProducer).parameters["transaction_timeout_ms"].default == 60_000
    watcher, sent = await bench.consumer(isolation_level="read_committed"), None
    async with asyncio.timeout(60):
        while sent is None:
            producer = await bench.producer(transactional_id=bench.topic, transaction_timeout_ms=200)
            await producer.begin_transaction()
            with contextlib.suppress(errors.KafkaError):  # on a busy machine, it can time out before its first write
                sent = await producer.send_and_wait(bench.topic, b"slow")
        while (await watcher.end_offsets([bench.at]))[bench.at] <= sent.offset:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    with pytest.raises(errors.ProducerFenced):
        await producer.commit_transaction()
    assert await bench.committed() == []


async def test_markers_take_offsets_and_an_open_transaction_holds_back_a_committed_read(bench):
    producer = await bench.producer(transactional_id=bench.topic)
    careful = await bench.consumer(isolation_level="read_committed", auto_offset_reset="earliest")
    careless = await bench.consumer()
    await producer.begin_transaction()
    await producer.send_and_wait(bench.topic, b"open")
    await bench.produce(b"behind it")
    assert [(await each.end_offsets([bench.at]))[bench.at] for each in (careful, careless)] == [0, 2]
    assert await careful.getmany(timeout_ms=200) == {}
    await producer.commit_transaction()
    await bench.produce(b"after")
    messages = []
    while await careful.position(bench.at) < 4:
        messages += (await careful.getmany(timeout_ms=20)).get(bench.at, [])
    assert len(messages) == 3


async def test_a_marker_that_compaction_has_emptied_is_passed_over(bench, monkeypatch):
    """aiokafka alone raises "Control batch did not contain any records" at it, on every try."""
    topic = TopicPartition(f"{bench.topic}-compacted", 0)
    await asyncio.to_thread(bench.broker.create, topic.topic, **EAGER_COMPACTION)
    producer, plain = await bench.producer(transactional_id=bench.topic), await bench.producer()
    await producer.begin_transaction()
    await producer.send_and_wait(topic.topic, b"aborted", b"key")
    await bench.producer(transactional_id=bench.topic)  # as after a crash
    emptied, is_abort = [], PartitionRecords._contains_abort_marker

    def watched(records, batch):
        emptied.append(not is_abort(records, batch))  # the topic's only marker is an abort
        return not emptied[-1]

    monkeypatch.setattr(PartitionRecords, "_contains_abort_marker", watched)
    async with asyncio.timeout(120):
        for count in itertools.count():  # several passes of the cleaner: for the record, then for its marker
            await plain.send_and_wait(topic.topic, b"%d" % count, b"key")
            await asyncio.sleep(0.1)
            values = [message.value async for message in read_all(bench.cluster, topic)]
            if any(emptied):
                break
    assert values[-1] == b"%d" % count
    assert b"aborted" not in values


async def test_a_blocked_event_loop_misses_its_heartbeats(bench):
    listener = Listener()
    await bench.member(listener, session_timeout_ms=1500)

    def members():
        (response,) = bench.broker.admin(lambda admin: admin.describe_consumer_groups([bench.topic]))
        return response.groups[0][5]

    with ThreadPoolExecutor(1) as thread:
        thread.submit(wait_for, lambda: not members(), "end of the session").result()  # with this loop blocked
    await until(lambda: listener.assignments > 1)
    assert listener.revocations == [bench.at]


async def test_a_consumer_that_does_not_poll_leaves_the_group(bench):
    assert inspect.signature(AIOKafkaConsumer).parameters["max_poll_interval_ms"].default == 300_000
    listener = Listener()
    await bench.member(listener, max_poll_interval_ms=500)
    await until(lambda: listener.revocations)
    assert listener.assignments == 1


async def test_a_rebalance_forgets_pauses_and_swallows_errors_and_stop_does_not_revoke(bench):
    async def fail():
        raise RuntimeError("lost")

    listener = Listener(fail)
    consumer = await bench.member(listener)
    consumer.pause(bench.at)
    await (await bench.member(Listener())).stop()
    await until(lambda: listener.assignments > 2 and consumer.assignment())
    assert consumer.paused() == set()
    assert await consumer.getmany() == {}
    revocations = len(listener.revocations)
    await consumer.stop()
    assert len(listener.revocations) == revocations


async def test_records_come_before_the_listener_ends(bench):
    release = asyncio.Event()
    await bench.produce(b"early")
    consumer = await bench.member(Listener(release.wait), auto_offset_reset="earliest")
    try:
        assert (await asyncio.wait_for(consumer.getone(), 30)).value == b"early"
    finally:
        release.set()


async def test_send_and_stop_hang_in_an_outage_but_the_clusters_clients_do_not(bench):
    if bench.broker.process is None:
        pytest.skip("the broker is not this run's own")
    producer, cluster = None, bench.cluster
    async with asyncio.timeout(60):
        while producer is None:
            with contextlib.suppress(errors.KafkaError):  # a busy broker may take longer than that to say hello
                producer = await bench.producer(enable_idempotence=True, request_timeout_ms=500)
    await producer.send_and_wait(bench.topic, b"up")

    async def send_in_an_outage():
        async with cluster.producer(enable_idempotence=True) as guarded:
            cluster.settings = cluster.settings.model_copy(update={"request_timeout": 1.0})
            outage.enter_context(frozen(bench.broker.process))
            waits.extend([await producer.send(bench.topic, b"down"), asyncio.ensure_future(producer.stop())])
            await cluster.ask(guarded.send_and_wait(bench.topic, b"down"))

    waits = []
    with contextlib.ExitStack() as outage:
        with pytest.raises(Interrupted):
            await send_in_an_outage()
        assert [wait.done() for wait in waits] == [False, False]  # long after their own request timeout
    await asyncio.wait(waits, timeout=30)


async def test_the_defaults_commit_read_uncommitted_and_jump_a_gap_but_the_clusters_do_not(bench):
    defaults = {name: each.default for name, each in inspect.signature(AIOKafkaConsumer).parameters.items()}
    assert (defaults["enable_auto_commit"], defaults["isolation_level"]) == (True, "read_uncommitted")
    await bench.produce(b"lost", b"skipped")
    await asyncio.to_thread(bench.broker.admin, lambda admin: admin.delete_records({bench.at: RecordsToDelete(1)}))
    jumper = await bench.consumer()
    jumper.seek(bench.at, 0)
    while await jumper.position(bench.at) < 2:
        assert await jumper.getmany(timeout_ms=50) == {}
    async with bench.cluster.consumer() as careful:
        careful.assign([bench.at])
        careful.seek(bench.at, 0)
        with pytest.raises(errors.OffsetOutOfRangeError):
            await careful.getone()


async def test_a_deserializers_error_stalls_the_partition_and_a_tombstone_is_none(bench):
    await bench.produce(b"bad", b"1", {"key": b"gone", "value": None})
    typed = await bench.consumer(auto_offset_reset="earliest", value_deserializer=int)
    for _ in range(2):
        with pytest.raises(ValueError, match="bad"):
            await typed.getone()
    assert await typed.position(bench.at) == 0
    assert await bench.committed() == [b"bad", b"1", None]


async def test_undressed_records_say_the_same_without_a_consumer_record(bench):
    await bench.produce(b"plain", {"key": b"gone", "value": None, "timestamp_ms": 5})
    usual, quick = [await bench.consumer(auto_offset_reset="earliest", value_deserializer=d) for d in (None, undressed)]
    for _ in range(2):
        dressed, bare = await usual.getone(), await quick.getone()
        assert isinstance(dressed, ConsumerRecord)
        assert not isinstance(bare, ConsumerRecord)
        assert all(getattr(bare, name) == getattr(dressed, name) for name in ("offset", "timestamp", "key", "value"))
    assert await quick.position(bench.at) == 2


async def test_compressed_batches_need_the_extras_which_are_installed(bench, monkeypatch):
    for name in ("gzip", "snappy", "lz4", "zstd"):
        await (await bench.producer(compression_type=name)).send_and_wait(bench.topic, name.encode() * 100)
    assert [value[:3] for value in await bench.committed()] == [b"gzi", b"sna", b"lz4", b"zst"]
    monkeypatch.setattr(codec, "cramjam", None)
    with pytest.raises(errors.UnsupportedCodecError):
        await bench.committed()


async def test_a_request_holds_one_mebibyte_unless_told_otherwise(bench):
    with pytest.raises(errors.MessageSizeTooLargeError, match="max_request_size"):
        await (await bench.producer()).send(bench.topic, bytes(2**20))


async def test_getmany_returns_at_once_and_without_bound(bench):
    await bench.produce(*[b"x"] * 3000)
    consumer = await bench.consumer(auto_offset_reset="earliest")
    assert await consumer.getmany() == {}
    assert len((await consumer.getmany(timeout_ms=30_000))[bench.at]) == 3000


async def test_transactions_work_on_kafka_4(bench):
    assert runpy.run_path(LOCAL_KAFKA)["KAFKA_VERSION"].startswith("4.")
    producer = await bench.producer(transactional_id=bench.topic)
    for value, end in ((b"dropped", producer.abort_transaction), (b"kept", producer.commit_transaction)):
        await producer.begin_transaction()
        await producer.send_and_wait(bench.topic, value)
        await end()
    assert await bench.committed() == [b"kept"]
