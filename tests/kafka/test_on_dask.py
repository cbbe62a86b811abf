"""`serve` with its workers on a Dask cluster."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from tests.kafka.site import sales
from tests.workers.cluster import Dask
from twinstep.kafka import tasks
from twinstep.kafka.deciding import Decider
from twinstep.kafka.formats import SavedTwin
from twinstep.kafka.lane import Lane
from twinstep.kafka.scheduler import Scheduler
from twinstep.tracker import Tracker
from twinstep.workers import WorkersAway, open_workers

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]


@pytest.fixture
def dask(tmp_path_factory):
    cluster = Dask(tmp_path_factory.mktemp("dask"))
    try:
        cluster.fill()
        yield cluster
    finally:
        cluster.stop()


def test_it_fits_and_simulates_there_and_decides_as_the_core_does(site, dask):
    own, records = "inputs.demand.family=shop.py:Level", sales(20, ["a", "b"])
    daemon = site.serve(own, f"workers.scheduler={dask.address}").ready()
    site.produce(records)
    assert site.settled() == site.unbroken(records, own)
    assert (daemon.metric("workers"), daemon.children()) == (2, [])
    daemon.stop()
    assert all(json.loads(line)["event"] for line in daemon.log.splitlines())


async def test_a_period_waits_while_the_cluster_is_away(site):
    def submit(job):
        if len(events) < 2:
            raise WorkersAway("no scheduler")
        return workers.submit(job)

    problem, records, events, done = site.problem(), sales(5), [], asyncio.Event()
    lane = Lane(Tracker(problem, "a"), SavedTwin(None, {}), 0.0)
    for record in records:
        lane.tracker.offer(problem.parser.parse(record))
    away, log = SimpleNamespace(submit=submit), lambda _, event, **__: events.append(event)
    decider = Decider(SimpleNamespace(problem=problem, workers=away, scheduler=Scheduler(lambda: 1), log=log))
    decider.add(lane)
    with open_workers(problem) as workers:
        await tasks.first_done(decider.run(lambda *_: done.set()), done.wait())
    assert {"a": [lane.latest.decision]} == site.unbroken(records)
    assert events == ["workers_away"] * 2
