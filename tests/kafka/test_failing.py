"""Workers that die or hang, and simulators that raise."""

import json
import os
import signal

import pytest

from tests.kafka.site import sales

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

    site.serve()
    site.produce(records[50:])
    mended = json.loads(site.settled()["big"][-1])
    assert (mended["period"], mended["observations"]) == (3, 30)
    assert mended["theta"]["demand"]["mean"] == pytest.approx(sum(each["demand"] for each in records[::2]) / 30)


def test_sigterm_gives_up_a_long_period_and_the_next_start_decides_it(site):
    site.configure(stop_timeout=0.5)
    daemon = site.serve(FAULT="block").ready()
    site.produce(records := sales(12, ["big"]))
    daemon.until(lambda: daemon.metric("workers_busy"), "period in progress")
    daemon.stop()
    assert site.decisions() == []
    site.serve()
    assert site.settled() == site.unbroken(records)
