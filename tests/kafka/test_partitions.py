"""One twin stays one twin, however its records are spread."""

import asyncio
import json
import subprocess

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewPartitions

from tests.kafka.broker import require
from tests.kafka.site import by_twin, sales
from twinstep.kafka.formats import shard_of

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]

STORES = ["north", "south", "east", "west", "centre"]


def test_a_backlog_without_keys_is_taken_in_time_order(site):
    site.configure(keyed=False, period='every = "1m"', grace="1h")
    site.broker.create(site.topic, 4)
    records = sales(1000)
    site.produce(records, keyed=False)
    assert all(site.broker.ends(site.topic).values())
    site.serve()
    assert site.settled() == site.unbroken(records)
    assert [json.loads(line) for line in site.run("record").stdout.splitlines()] == records


def test_other_partitioners_two_instances_and_added_partitions_make_the_same_twins(site):
    require("kcat")
    site.broker.create(site.topic, 3)
    records = sales(300, STORES)
    first, second = site.serve(), site.serve()
    first.until(
        lambda: all(d.events("assigned") and len(d.events("assigned")[-1]["shards"]) == 2 for d in site.daemons),
        "split",
    )

    site.produce(records[:100])
    site.settled()
    lines = "".join(f"{record['store']}|{json.dumps(record)}\n" for record in records[100:200])
    subprocess.run(["kcat", "-P", "-b", site.broker.address, "-t", site.topic, "-K|"], input=lines.encode(), check=True)
    assert site.settled() == site.unbroken(records[:200])
    places = {(message.key, message.partition) for message in site.broker.read(site.topic)}
    assert len(places) > len(STORES), "the two partitioners agree, so this shows nothing"

    grown = {topic: NewPartitions(7) for topic in (site.topic, site.journal, site.state)}
    site.broker.admin(lambda admin: admin.create_partitions(grown))
    site.produce(records[200:], keyed=False)
    first.stop()
    decided = site.settled(second)
    for store in STORES:
        counts = [(each["period"], each["observations"]) for each in map(json.loads, decided[store])]
        assert counts == [(period, 5 * period) for period in range(1, 13)]
    assert site.replayed(site.run("record", "--journal").stdout) == decided


def test_a_shard_that_cannot_restore_yet_does_not_stall_the_others(site):
    site.serve().ready().stop()
    stuck = {store for store in STORES if shard_of(store, 4) == shard_of("north", 4)}
    records = sales(50, STORES)
    site.produce(records)
    expected = site.unbroken(records)

    def others_decide():
        daemon = site.serve()
        others = {store: lines for store, lines in expected.items() if store not in stuck}
        daemon.until(lambda: by_twin(site.decisions()) == others, "decisions on the other shards")
        daemon.until(lambda: daemon.get("/readyz") == (503, "restoring state\n"), "word of the stuck shard")
        assert not daemon.events("ready")

    async def with_a_state_partition_held_open():
        async with AIOKafkaProducer(bootstrap_servers=site.broker.address, transactional_id=site.topic) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(site.state, b"never committed", b"twin:north", shard_of("north", 4) + 1)
            await asyncio.to_thread(others_decide)
            await producer.abort_transaction()

    asyncio.run(with_a_state_partition_held_open())
    assert site.settled() == expected
