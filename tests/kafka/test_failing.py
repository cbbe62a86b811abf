"""Workers that die or hang, simulators that raise, and twins that grow too large."""

import json
import os
import signal

import pytest

from tests.kafka.site import by_twin, sales

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]


@pytest.mark.parametrize("fault", ["segfault", "killed", "hang"])
def test_a_lost_worker_is_replaced_and_its_period_retried(site, fault):
    daemon = site.serve(f"workers.timeout={3 if fault == 'hang' else 600}", FAULT=fault).ready()
    site.produce(records := sales(30, ["big", "a"]))
    if fault == "killed":
        flag = site.folder / "flag"
        os.kill(int(daemon.until(lambda: flag.exists() and flag.read_text(), "stuck worker")), signal.SIGKILL)
    assert site.settled() == site.unbroken(records)
    assert daemon.metric("worker_failures_total") == 1
    assert ["twin 'big', and is replaced" in each["message"] for each in daemon.events("workers")] == [True]


def test_a_twin_that_keeps_failing_keeps_its_decision_and_data_and_the_others_run(site):
    records = sales(60, ["big", "a"])
    healthy = site.serve().ready()
    site.produce(records[:20])
    before = site.settled()
    healthy.stop()

    failing = site.serve(FAULT="raise")
    site.produce(records[20:50])
    assert site.settled() == {"big": before["big"], "a": site.unbroken(records[:50])["a"]}
    assert failing.metric("twin_failing", twin="big") == failing.metric("twin_failing") == 1
    assert failing.metric("simulator_failures_total") == 3
    assert failing.metric("decision", twin="big") == json.loads(before["big"][-1])["x"]["order"]
    assert "ZeroDivisionError: no shelf" in failing.events("simulator_failed")[0]["error"]
    failing.stop()

    daemon = site.serve().ready()
    assert daemon.metric("twin_failing", twin="big") == daemon.metric("twin_failing") == 1
    site.produce(records[50:])
    mended = json.loads(site.settled()["big"][-1])
    assert (mended["period"], mended["observations"]) == (3, 30)
    assert mended["theta"]["demand"]["mean"] == pytest.approx(sum(each["demand"] for each in records[::2]) / 30)
    assert daemon.metric("twin_failing") == 0


def test_a_slow_fit_holds_up_neither_the_daemon_nor_the_other_twins(site):
    own = ("inputs.demand.family=shop.py:Level", "inputs.other.family=scipy:gumbel_r", "inputs.other.field=demand")
    daemon = site.serve(*own, "regret.enabled=false", workers=2, FIT_FAULT="block").ready()
    site.produce(records := sales(30, ["big", "a"]))
    expected = site.unbroken(records, *own, "regret.enabled=false")
    daemon.until(lambda: by_twin(site.decisions()) == {"a": expected["a"]}, "decisions of the quick twin")
    daemon.until(lambda: daemon.metric("workers_busy") == 1, "fit in progress")
    assert daemon.get("/healthz")[0] == 200
    (site.folder / "flag").touch()
    assert site.settled() == expected


def test_a_fit_that_raises_fails_only_its_twin(site):
    own = "inputs.demand.family=shop.py:Level"
    daemon = site.serve(own, FIT_FAULT="raise").ready()
    site.produce(records := sales(20, ["big", "a"]))
    assert site.settled() == {"a": site.unbroken(records, own)["a"]}
    assert daemon.metric("twin_failing", twin="big") == daemon.metric("twin_failing") == 1
    assert "ZeroDivisionError: no shelf" in daemon.events("simulator_failed")[0]["error"]


@pytest.mark.parametrize("limit", ["snapshot", "state topic"])
def test_a_twin_that_is_too_large_stands_still_and_later_catches_up(site, limit):
    site.configure(shards=1)
    labelled = ("inputs.item.family=categorical", "period.count=50")
    records = [each | {"item": "bun"} for each in sales(600, ["a", "wide"])]
    records += [each | {"item": "bun"} for each in sales(200, ["a", "new"], start=600)]
    for index, record in enumerate(records):
        if index >= 200 and record["store"] != "a":
            record["item"] = f"{index:0>250}"
    expected, topic = site.unbroken(records, *labelled), site.state
    lowered = ["limits.snapshot_bytes=12000"] if limit == "snapshot" else []
    if not lowered:
        site.broker.create(topic, 2, cleanup_policy="compact", max_message_bytes=12_000)
    daemon = site.serve(*labelled, *lowered, "kafka.commit_interval=0.05").ready()
    site.produce(records[:200])
    before = site.settled()
    site.produce(records[200:])
    daemon.until(lambda: by_twin(site.decisions())["a"] == expected["a"], "decisions of the small twin")
    daemon.until(lambda: daemon.metric("twin_too_large") == 2, "two halted twins")
    assert by_twin(site.decisions()) == {"a": expected["a"], "wide": before["wide"]}
    assert daemon.metric("twin_too_large", twin="a") == 0
    assert daemon.metric("decision", twin="wide") == json.loads(before["wide"][-1])["x"]["order"]
    remedy = "limits.snapshot_bytes is 12000. Raise" if lowered else f"{topic}, which takes 12000. Raise"
    assert [(e["twin"], remedy in e["error"]) for e in daemon.events("twin_too_large")] in (
        [("wide", True), ("new", True)],
        [("new", True), ("wide", True)],
    )
    daemon.stop()

    site.broker.alter(topic, cleanup_policy="compact", max_message_bytes=2**21)
    site.serve(*labelled)
    assert site.settled() == expected


def test_sigterm_gives_up_a_long_period_and_the_next_start_decides_it(site):
    site.configure(stop_timeout=0.5)
    daemon = site.serve(FAULT="block").ready()
    site.produce(records := sales(12, ["big"]))
    daemon.until(lambda: daemon.metric("workers_busy"), "period in progress")
    daemon.stop()
    assert site.decisions() == []
    site.serve()
    assert site.settled() == site.unbroken(records)
