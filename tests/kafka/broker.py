"""A real Apache Kafka for tests. To use it elsewhere: `from tests.kafka.broker import broker  # noqa: F401`."""

import asyncio
import atexit
import contextlib
import functools
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError

LOCAL_KAFKA = Path(__file__).parents[2] / "deploy" / "local-kafka"
EAGER_COMPACTION = {
    "cleanup_policy": "compact",
    "segment_ms": 50,
    "delete_retention_ms": 1,
    "min_cleanable_dirty_ratio": 0,
}


def require(*programs):
    """Skip without these programs, or fail where CI is set."""
    if missing := [name for name in programs if shutil.which(name) is None]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {' and '.join(missing)} on the PATH")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"no {what} within {seconds} s"
        time.sleep(0.05)
    return value


@contextlib.contextmanager
def frozen(process):
    """Hold a child still. Its threads run on for a while after SIGSTOP is sent, so wait until the last has stopped."""
    process.send_signal(signal.SIGSTOP)
    try:
        os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        yield
    finally:
        process.send_signal(signal.SIGCONT)


class Broker:
    """One node run by deploy/local-kafka, and blocking helpers that talk to it."""

    def __init__(self, folder, *options, port=None):
        self.folder, self.options = Path(folder), options
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.process = None

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        log = self.folder / "kafka.log"
        command = [sys.executable, LOCAL_KAFKA, "--port", str(self.port), "--data", self.folder, *self.options]
        with log.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        wait_for(lambda: self.process.poll() is not None or "Kafka Server started" in log.read_text(), "broker", 400)
        assert self.process.poll() is None, log.read_text()
        return self

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def names(self):
        """Values for [kafka] that no other test uses."""
        tag = uuid.uuid4().hex[:8]
        return {"brokers": self.address} | {k: f"{k}-{tag}" for k in ("observations", "decisions", "rejects", "group")}

    def admin(self, action):
        """The result of `await action(admin_client)`."""

        async def run():
            client = AIOKafkaAdminClient(bootstrap_servers=self.address)
            try:
                await client.start()
                return await action(client)
            finally:
                await client.close()

        return asyncio.run(run())

    def partitions(self, topic):
        found = [t for t in self.admin(lambda admin: admin.describe_topics()) if t["topic"] == topic]
        return len(found[0]["partitions"]) if found else 0

    def create(self, topic, partitions=1, **settings):
        settings = {key.replace("_", "."): str(value) for key, value in settings.items()}
        self.admin(lambda admin: admin.create_topics([NewTopic(topic, partitions, 1, topic_configs=settings)]))
        wait_for(lambda: self.partitions(topic), f"topic {topic}")

    def delete(self, topic):
        """For a topic that no client asks for meanwhile, which could create it again."""
        self.admin(lambda admin: admin.delete_topics([topic]))
        wait_for(lambda: not self.partitions(topic), f"end of topic {topic}")

    def alter(self, topic, **settings):
        """Replace all of a topic's settings, and wait until the broker has them."""
        settings = {key.replace("_", "."): str(value) for key, value in settings.items()}
        resource = ConfigResource(ConfigResourceType.TOPIC, topic, settings)

        def current():
            (response,) = self.admin(lambda admin: admin.describe_configs([resource]))
            return {entry[0]: entry[1] for entry in response.resources[0][4]}

        self.admin(lambda admin: admin.alter_configs([resource]))
        wait_for(lambda: current() == settings, f"new settings of {topic}")

    def produce(self, topic, messages):
        """Send each message, which is bytes or a dict of arguments for `AIOKafkaProducer.send`."""

        async def run():
            options = {"max_batch_size": 2**18, "max_request_size": 2**23, "enable_idempotence": True}
            async with AIOKafkaProducer(bootstrap_servers=self.address, retry_backoff_ms=20, **options) as producer:
                arguments = (m if isinstance(m, dict) else {"value": m} for m in messages)
                await asyncio.gather(*[await producer.send(topic, **each) for each in arguments])

        asyncio.run(run())

    def read(self, topic):
        """Every committed message so far, partition after partition."""

        async def run(partitions):
            options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 20}
            async with AIOKafkaConsumer(bootstrap_servers=self.address, retry_backoff_ms=20, **options) as consumer:
                consumer.assign(partitions)
                messages = []
                for partition, end in sorted((await consumer.end_offsets(partitions)).items()):
                    consumer.pause(*partitions)
                    consumer.resume(partition)
                    while await consumer.position(partition) < end:
                        messages += (await consumer.getmany(partition, timeout_ms=50)).get(partition, [])
                return messages

        partitions = [TopicPartition(topic, number) for number in range(self.partitions(topic))]
        return asyncio.run(run(partitions)) if partitions else []

    def ends(self, topic):
        """The offset after the last message in each partition, committed or not."""

        async def run(partitions):
            async with AIOKafkaConsumer(bootstrap_servers=self.address, retry_backoff_ms=20) as consumer:
                return await consumer.end_offsets(partitions)

        return asyncio.run(run([TopicPartition(topic, number) for number in range(self.partitions(topic))]))

    def has_no_open_transaction(self, *topics):
        """A commit returns before its markers are written, and until then a committed read leaves it out."""

        async def run(partitions):
            ends = []
            for level in ("read_uncommitted", "read_committed"):
                async with AIOKafkaConsumer(bootstrap_servers=self.address, isolation_level=level) as consumer:
                    ends.append(await consumer.end_offsets(partitions))
            return all(ends[1][at] >= ends[0][at] for at in partitions)

        found = [each for each in self.admin(lambda admin: admin.describe_topics()) if each["topic"] in topics]
        return asyncio.run(run([TopicPartition(t["topic"], p["partition"]) for t in found for p in t["partitions"]]))

    def warm_up(self):
        """Have Kafka create its own topics for groups and transactions, so that no test waits for that."""

        async def run():
            async with AIOKafkaProducer(bootstrap_servers=self.address, transactional_id="warm-up"):
                pass

        def has_group_coordinator():
            try:
                return self.admin(lambda admin: admin.find_coordinator("warm-up")) is not None
            except KafkaError:
                return False

        wait_for(has_group_coordinator, "group coordinator")
        asyncio.run(run())
        return self


@functools.cache
def shared_broker():
    if port := os.environ.get("TEST_KAFKA_PORT"):  # a local-kafka that is already up, to save its start
        return Broker(tempfile.gettempdir(), port=int(port)).warm_up()
    folder = tempfile.mkdtemp(prefix="twinstep-kafka-")
    impatient = ["group.min.session.timeout.ms=500", "transaction.abort.timed.out.transaction.cleanup.interval.ms=500"]
    impatient.append("log.cleaner.backoff.ms=200")
    node = Broker(folder, *(f"--set={setting}" for setting in impatient))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    atexit.register(node.kill)
    return node.start().warm_up()


@pytest.fixture(scope="session")
def broker():
    """The one broker of this test process, however many folders import the fixture."""
    require("java", "mvn")
    return shared_broker()
