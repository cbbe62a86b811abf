"""The daemon beside bare aiokafka, on a local Apache Kafka: intake, latency, and many twins."""

import asyncio
import contextlib
import json
import logging
import multiprocessing
import shutil
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.harness import Row, report, timed
from tests.kafka.broker import Broker, shared_broker
from tests.kafka.site import Daemon, Site

# The bare cost of a period, so that the figures show the daemon and not the search.
TRIVIAL = ("policy.max_replications=5", "regret.enabled=false", "kafka.commit_interval=1", "kafka.session_timeout=30")


def measure(quick: bool) -> Iterator[Row]:
    if not (shutil.which("java") and shutil.which("mvn")):
        print("The rows for serve need Java and Maven, and are left out.")
        return
    broker, repeats = shared_broker(), 1 if quick else 3
    records = 20_000 if quick else 200_000
    yield intake(broker, records, 1, repeats)
    yield intake(broker, records, 10, repeats)
    yield latency(broker, 20 if quick else 300, repeats)
    yield health(broker, 20 if quick else 300)
    yield from many_twins(broker, 100 if quick else 1000, records, repeats)


@contextlib.contextmanager
def fresh_site(broker: Broker, **config: object) -> Iterator[Site]:
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Site(broker, Path(folder))) as site:
        yield site.configure(**config)


def stream(count: int, twins: int) -> list[bytes]:
    demands = np.random.default_rng(0).normal(30, 5, count).round(2).tolist()
    return [
        json.dumps(
            {"store": f"store-{n % twins}", "at": datetime.fromtimestamp(1.6e9 + n, UTC).isoformat(), "demand": demand}
        ).encode()
        for n, demand in enumerate(demands)
    ]


def cpu_seconds(daemon: Daemon) -> float:
    return sum(psutil.Process(daemon.process.pid).cpu_times()[:2])


@contextlib.asynccontextmanager
async def reader(site: Site, topic: str):
    """A consumer at the topic's committed end."""
    async with AIOKafkaConsumer(bootstrap_servers=site.broker.address, isolation_level="read_committed") as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        await consumer.position(TopicPartition(topic, 0))
        yield consumer


async def release(site: Site, values: list[bytes]) -> None:
    """Send in one transaction, so that a reader meets a full backlog when this returns."""
    options = {"transactional_id": site.topic, "max_batch_size": 2**18, "transaction_timeout_ms": 600_000}
    async with AIOKafkaProducer(bootstrap_servers=site.broker.address, **options) as producer, producer.transaction():
        batch = producer.create_batch()
        for value in values:
            if batch.append(key=None, value=value, timestamp=None) is None:
                await (await producer.send_batch(batch, site.topic, partition=0))
                batch = producer.create_batch()
                batch.append(key=None, value=value, timestamp=None)
        await (await producer.send_batch(batch, site.topic, partition=0))


def intake(broker: Broker, count: int, twins: int, repeats: int) -> Row:
    async def one_round(site: Site, daemon: Daemon) -> tuple[float, float, float]:
        async with reader(site, site.names["decisions"]) as decisions, reader(site, site.topic) as bare:
            bare.pause(*bare.assignment())
            await release(site, values)
            start, cpu = time.perf_counter(), cpu_seconds(daemon)
            for _ in range(twins):  # each twin's period ends with its last record
                await decisions.getone()
            ours, cpu = time.perf_counter() - start, cpu_seconds(daemon) - cpu
            await asyncio.sleep(1)
            bare.resume(*bare.assignment())
            start, bare_cpu, left = time.perf_counter(), time.process_time(), count
            while left:
                for messages in (await bare.getmany(timeout_ms=1000)).values():
                    for message in messages:
                        json.loads(message.value)
                    left -= len(messages)
            return (time.perf_counter() - start) / ours, (time.process_time() - bare_cpu) / cpu, count / ours

    values = stream(count, twins)
    with fresh_site(broker, keyed=twins > 1, period=f"count = {count // twins}") as site:
        daemon = site.serve(*TRIVIAL).ready()
        by_clock, by_cpu, rates = zip(
            *[asyncio.run(one_round(site, daemon)) for _ in range(repeats + 1)][1:], strict=True
        )
    note = f"{np.median(rates):,.0f} records a second; {np.median(by_cpu):.2f} by CPU time"
    work = f"`serve` taking records in, {twins} twin{'s' * (twins > 1)}, rate"
    return Row(work, "a bare aiokafka loop with `json.loads`", list(by_clock), at_least=0.7, note=note)


def echo(address: str, source: str, target: str) -> None:
    """The bare round trip: each record is passed on in a transaction, with its offset."""

    async def run() -> None:
        options = {"group_id": source, "enable_auto_commit": False, "auto_offset_reset": "earliest"}
        async with (
            AIOKafkaConsumer(
                source, bootstrap_servers=address, isolation_level="read_committed", **options
            ) as consumer,
            AIOKafkaProducer(bootstrap_servers=address, transactional_id=source, retry_backoff_ms=20) as producer,
        ):
            async for message in consumer:
                async with producer.transaction():
                    await producer.send(target, message.value)
                    await producer.send_offsets_to_transaction({TopicPartition(source, 0): message.offset + 1}, source)

    logging.getLogger("aiokafka").setLevel(logging.ERROR)  # it retries as quickly as the daemon, and as quietly
    asyncio.run(run())


async def round_trips(site: Site, routes: list[tuple[str, str]], count: int) -> np.ndarray:
    """Seconds from sending a record to reading its committed answer, for the routes in turn."""
    seconds = np.empty((count, len(routes)))
    async with contextlib.AsyncExitStack() as clients:
        producer = await clients.enter_async_context(AIOKafkaProducer(bootstrap_servers=site.broker.address))
        readers = [await clients.enter_async_context(reader(site, target)) for _, target in routes]
        for index, value in enumerate(stream(count, 1)):
            for route, (source, _) in enumerate(routes):
                await asyncio.sleep(0.02)
                start = time.perf_counter()
                await producer.send(source, value)
                await readers[route].getone()
                seconds[index, route] = time.perf_counter() - start
    return seconds


def latency(broker: Broker, count: int, repeats: int) -> Row:
    with fresh_site(broker, keyed=False, period="count = 1") as site:
        routes = [(site.topic, site.names["decisions"]), (f"{site.topic}-in", f"{site.topic}-out")]
        for topic in routes[1]:
            broker.create(topic)
        bare = multiprocessing.get_context("spawn").Process(target=echo, args=(broker.address, *routes[1]))
        bare.start()
        try:
            site.serve(*TRIVIAL).ready()
            runs = [asyncio.run(round_trips(site, routes, count)) for _ in range(repeats + 1)][1:]
        finally:
            bare.kill()
        tails = np.percentile(runs, 99, axis=1)
        middle = 1000 * np.median(runs, axis=(0, 1))
        note = f"p99 {1000 * np.median(tails[:, 0]):.0f} ms; medians {middle[0]:.1f} and {middle[1]:.1f} ms"
        work = "From a period's last record to its readable decision, p99"
        return Row(work, "a bare transactional round trip", list(tails[:, 0] / tails[:, 1]), at_most=3, note=note)


def health(broker: Broker, count: int) -> Row:
    def answer_time() -> float:
        return float(np.percentile([timed(lambda: daemon.get("/healthz")) for _ in range(count)], 99))

    with fresh_site(broker, period="count = 2") as site:
        daemon = site.serve(*TRIVIAL, workers=2, FAULT="spin").ready()
        idle = answer_time()
        site.produce([{"store": store, "demand": 1000 + n} for store in "abcd" for n in range(2)])
        daemon.until(lambda: daemon.metric("workers_busy") == 2, "busy workers")
        busy = answer_time()
    return Row("/healthz with every worker busy, p99", "with none busy", [busy / idle], note=f"{1000 * busy:.1f} ms")


def many_twins(broker: Broker, few: int, count: int, repeats: int) -> Iterator[Row]:
    def seconds_per_record(site: Site, twins: int) -> float:
        start = cpu_seconds(site.daemons[-1])
        asyncio.run(release(site, streams[twins]))
        site.settled()
        return (cpu_seconds(site.daemons[-1]) - start) / count

    def restart(site: Site) -> tuple[float, int]:
        site.daemons[-1].stop()
        daemon = site.serve(*TRIVIAL).ready()
        restored = max(event["seconds"] for event in daemon.events("shard_restored"))
        return restored, psutil.Process(daemon.process.pid).memory_info().rss

    many, never = 10 * few, "count = 1_000_000"
    streams = {twins: stream(count, twins) for twins in (few, many)}
    with fresh_site(broker, period=never) as small, fresh_site(broker, period=never) as large:
        sites = {few: small, many: large}
        for site in sites.values():
            site.serve(*TRIVIAL).ready()
        costs = np.array([[seconds_per_record(s, n) for n, s in sites.items()] for _ in range(repeats + 1)])[1:]
        restarts = np.array([[restart(site) for site in sites.values()] for _ in range(min(2, repeats))])
    name, beside = f"{many:,} twins in one instance", f"{few:,} twins"
    note = f"{1e6 * np.median(costs[:, 1]):.1f} µs a record"
    yield Row(f"{name}: CPU time a record", beside, list(costs[:, 1] / costs[:, 0]), at_most=1.2, note=note)
    kibibytes = (restarts[:, 1, 1] - restarts[:, 0, 1]) / (many - few) / 1024
    yield Row(f"{name}: KiB of memory a twin", "", list(kibibytes), at_most=20)
    note = f"{np.median(restarts[:, 1, 0]):.1f} s"
    yield Row(f"{name}: restore time a twin", beside, list(restarts[:, 1, 0] / restarts[:, 0, 0] / 10), 1.2, note=note)


if __name__ == "__main__":
    report(measure)
