"""What other producers and the broker's retention do to the observations topic."""

import asyncio
import base64
import json
import random
import subprocess

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import RecordsToDelete

from tests.kafka.broker import require
from tests.kafka.site import sales

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]


def kcat(site, lines, *options):
    command = ["kcat", "-P", "-b", site.broker.address, "-t", site.topic, *options]
    subprocess.run(command, input="".join(f"{line}\n" for line in lines).encode(), check=True, capture_output=True)


def aborted(site, records):
    async def run():
        async with AIOKafkaProducer(bootstrap_servers=site.broker.address, transactional_id=site.topic) as producer:
            await producer.begin_transaction()
            for record in records:
                await producer.send_and_wait(site.topic, json.dumps(record).encode())
            await producer.abort_transaction()

    asyncio.run(run())


def delete_before(site, offset):
    site.broker.admin(lambda admin: admin.delete_records({TopicPartition(site.topic, 0): RecordsToDelete(offset)}))


def test_aborted_transactions_tombstones_and_every_codec(site):
    require("kcat")
    site.serve().ready()
    records = sales(250, ["a", "b"])
    for index, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        kcat(site, map(json.dumps, records[50 * index : 50 * index + 50]), "-z", codec, "-X", "linger.ms=100")
        aborted(site, sales(7, ["a", "ghost"], seed=9))
    kcat(site, ["a:"], "-K:", "-Z")
    kcat(site, map(json.dumps, records[200:]), "-X", f"transactional.id=kcat-{site.topic}")
    aborted(site, sales(7, ["ghost"]))

    assert site.settled() == site.unbroken(records)
    (tombstone,) = site.rejects()
    assert (tombstone["key"], tombstone["record"], tombstone["reason"]) == ("a", None, "no_data")


def test_bad_records_go_to_the_rejects_topic_whole_and_change_nothing(site):
    noise = b"\xff" + random.Random(0).randbytes(1_000_000)
    bad = [
        (b"not json", "unparsable"),
        (b"", "unparsable"),
        (b"\xff\xfe\x00", "unparsable"),
        (b"\x00\x00\x00\x00\x01\x02", "unparsable"),
        (b"[1, 2]", "unparsable"),
        (b'{"store": "a", "demand": NaN}', "not_finite"),
        (b'{"store": "a", "demand": 3, "at": "teatime"}', "bad_time"),
        (b'{"store": "never", "demand": "x"}', "unparsable"),
        (b'{"demand": 3}', "missing_key"),
        (b'{"store": "%s", "demand": 3}' % (b"n" * 257), "limit"),
        (b'{"store": "a", "demand": 3, "x": %s}' % (b"[" * 5000 + b"]" * 5000), "limit"),
        (b'{"store": "a", "demand": 3, "x": "%s"}' % (b"x" * 900_000), "limit"),
        (b'{"store": "third", "demand": 3}', "limit"),
        *[(b"flood", "unparsable")] * 500,
    ]
    records = sales(40, ["a", "../b"])
    daemon = site.serve("limits.twins=2")
    site.broker.create(site.topic)
    site.produce(records[:20])
    site.settled()
    site.broker.produce(site.topic, [*(value for value, _ in bad), noise])
    site.produce(records[20:])
    assert site.settled() == site.unbroken(records)

    def content(reject):
        return base64.b64decode(reject["record_base64"]) if reject["record"] is None else reject["record"].encode()

    *rejects, cut = sorted(site.rejects(), key=lambda reject: reject["offset"])
    assert [(content(each), each["reason"]) for each in rejects] == bad
    assert [(r["topic"], r["partition"], r["offset"]) for r in rejects] == [(site.topic, 0, 20 + n) for n in range(513)]
    assert (cut["truncated"], cut["bytes"]) == (True, len(noise))
    assert noise.startswith(content(cut))
    assert daemon.metric("records_rejected_total") == 514
    daemon.stop()
    logged = len(daemon.events("rejected"))
    assert logged <= 30
    assert logged + sum(line["count"] for line in daemon.events("lines_left_out") if line["of"] == "rejected") == 514


def test_offsets_lost_to_retention_stop_the_daemon_unless_it_may_skip(site):
    records = sales(60)
    daemon = site.serve().ready()
    site.produce(records[:20])
    site.settled()
    daemon.stop()
    site.produce(records[20:])
    delete_before(site, 33)

    stopped = site.serve()
    assert stopped.wait() == 1
    (failure,) = stopped.events("failed")
    assert "offsets 20 to 32 (13 in all)" in failure["error"]
    assert "kafka.lost_records" in failure["error"]

    skipping = site.serve("kafka.lost_records=skip")
    assert site.settled() == site.unbroken(records[:20] + records[33:])
    assert skipping.metric("records_lost_total") == 13
    skipping.stop()

    site.broker.delete(site.topic)
    recreated = site.serve()
    assert recreated.wait() == 1
    assert "recreated" in recreated.log


def test_a_new_group_can_start_at_the_end(site):
    site.configure(start="latest")
    site.broker.create(site.topic, 2)
    records = sales(30)
    site.produce(records[:13])
    site.serve().ready()
    site.produce(records[13:])
    assert site.settled() == site.unbroken(records[13:])
