"""Quiet streams, backlogs and slow simulators."""

import json
import time

import psutil
import pytest

from tests.kafka.broker import wait_for
from tests.kafka.site import by_twin, sales

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]


def counts(lines):
    return [json.loads(line)["observations"] for line in lines]


def test_a_quiet_period_closes_after_the_grace_and_the_recording_replays(site):
    site.configure(period='every = "1m"', grace=1)
    records = sales(400, ["a", "b"])
    records[250]["at"] = 4_000_000_000  # one wild clock
    site.produce(records[:90])
    daemon = site.serve()
    daemon.until(lambda: len(site.decisions()) == 4, "close of the two open periods")
    assert counts(site.settled()["a"]) == [30, 45]

    site.produce(records[90:])
    daemon.until(lambda: [counts(lines)[-1] for lines in by_twin(site.decisions()).values()] == [200, 200], "close")
    decided = site.settled()
    assert counts(decided["b"]) == [30, 45, 60, 90, 120, 150, 180, 200]
    assert counts(decided["a"])[-3:] == [150, 180, 200]
    assert site.replayed(site.run("record", "--journal").stdout) == decided


def test_a_period_that_is_still_running_by_the_clock_waits_for_its_end(site):
    site.configure(keyed=False, period='every = "4s"', grace=0.2)
    daemon = site.serve().ready()
    start = (time.time() // 4 + 1) * 4
    time.sleep(start - time.time())
    site.produce([record | {"at": start} for record in sales(5)])
    daemon.until(site.decisions, "decision")
    assert site.broker.read(site.names["decisions"])[0].timestamp / 1000 >= start + 4


@pytest.mark.parametrize("period", ["count = 5", 'every = "10s"'])
def test_a_backlog_merges_into_one_period_and_the_recording_replays(site, period):
    site.configure(period=period, merge_backlog=True, grace="1h")
    records = sales(212, ["a", "b"])
    site.produce(records[:200])
    daemon = site.serve()
    daemon.until(lambda: len(site.decisions()) == 2, "merged periods")
    site.produce(records[200:])
    decided = site.settled()
    assert counts(decided["a"]) == counts(decided["b"]) == [100, 105]
    assert site.replayed(site.run("record", "--journal").stdout) == decided


def test_a_slow_twin_neither_fills_memory_nor_starves_the_rest_and_still_commits(site):
    site.configure(period="count = 500", shards=1, buffer_bytes=2**20, poll_interval=2, transaction_timeout=2)
    daemon = site.serve("kafka.session_timeout=30", workers=2, FAULT="block").ready()
    memory, started = psutil.Process(daemon.process.pid).memory_info().rss, time.monotonic()
    records = sales(15_000, ["big", "big", "a"])
    padding = {"unused": "x" * 15_000}  # 150 MB for the slow twin
    for start in range(0, len(records), 3000):
        site.produce([each | padding if each["store"] == "big" else each for each in records[start : start + 3000]])

    expected = site.unbroken(records)
    daemon.until(lambda: by_twin(site.decisions()) == {"a": expected["a"]}, "decisions of the quick twin")
    assert psutil.Process(daemon.process.pid).memory_info().rss - memory < 60e6
    assert daemon.events("twin_behind")[0]["twin"] == "big"
    daemon.until(lambda: daemon.metric("lag_records") > 10_000, "lag in the metrics")
    assert daemon.get("/healthz")[0] == 200
    wait_for(lambda: time.monotonic() - started > 5, "period longer than both timeouts")

    (site.folder / "flag").touch()
    assert site.settled() == expected
    assert daemon.metric("rebalances_total") == 1


def test_the_journal_drops_only_what_is_counted(site):
    site.configure(keyed=False, journal_retention=0.5)
    daemon = site.serve(FAULT="block").ready()
    records = sales(30, ["big"])
    site.produce(records[:3])
    daemon.until(lambda: site.lag() == 0 and not site.broker.read(site.journal), "trimmed journal")
    site.produce(records[3:])
    daemon.until(lambda: daemon.metric("workers_busy"), "period in progress")
    time.sleep(2)
    daemon.kill()
    site.serve()
    assert site.settled() == site.unbroken(records)
