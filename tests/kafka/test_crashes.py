"""Exactly once: after each fault, the committed output equals that of an unbroken run."""

import json
import math
import random
import threading
import time

import pytest

from tests.kafka.broker import frozen
from tests.kafka.site import by_twin, sales

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]

STORES = [f"store-{number}" for number in range(8)]


class Load:
    """A steady stream on three partitions, with a bad record in every hundred."""

    def __init__(self, site):
        self.site, self.records, self._stop = site, [], threading.Event()
        self.most = math.inf
        site.broker.create(site.topic, 3)
        self._thread = threading.Thread(target=self._produce)

    def _produce(self):
        while not self._stop.wait(0.15):
            if len(self.records) >= self.most:
                continue
            batch = sales(20, STORES, seed=len(self.records), start=len(self.records))
            if len(self.records) % 100 == 0:
                batch[7]["demand"] = f"bad {len(self.records)}"
            self.site.produce(batch)
            self.records += batch

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def assert_counted_once(self, daemon=None):
        assert self.site.settled(daemon) == self.site.unbroken(self.records)
        bad = [record["demand"] for record in self.records if isinstance(record["demand"], str)]
        assert sorted(json.loads(each["record"])["demand"] for each in self.site.rejects()) == sorted(bad)


@pytest.mark.parametrize("kills", [20, pytest.param(200, marks=[pytest.mark.soak, pytest.mark.timeout(7200)])])
def test_sigkill_at_random_moments(site, kills):
    site.configure(session_timeout=1.5)
    chance = random.Random(kills)
    with Load(site) as load:
        for kill in range(kills):
            load.most = 160 * (kill + 1)  # or a slow machine would end with an endless backlog
            daemon = site.serve()
            # Some die while they join or restore, and most while they commit.
            event = chance.choice(["started", "assigned", "decided", "decided", "decided", "decided"])
            daemon.until(lambda: daemon.events(event), event)  # noqa: B023
            time.sleep(chance.uniform(0, 0.4))
            daemon.kill()
    assert len(site.decisions()) > kills, "the killed instances did next to no work"
    site.serve()
    load.assert_counted_once()


def test_a_frozen_instance_wakes_fenced_and_publishes_nothing(site):
    records = sales(60, ["big", "a", "b"])
    sleeper = site.serve(FAULT="block").ready()
    site.produce(records[:13])  # only the blocked twin is due, so no other commit is under way at the freeze
    sleeper.until(lambda: sleeper.metric("workers_busy") == 1, "period in progress")
    with frozen(sleeper.process):
        (site.folder / "flag").touch()  # its worker finishes the period, so it wakes with a decision in hand

        heir = site.serve()
        site.produce(records[13:])
        expected = site.unbroken(records)
        assert site.settled(heir) == expected

    sleeper.until(lambda: len(sleeper.events("assigned")) > 1, "return to the group")
    sleeper.ready()
    assert not sleeper.events("decided")
    assert by_twin(site.decisions()) == expected

    heir.stop()
    site.produce(more := sales(15, ["big", "a", "b"], seed=1, start=60))
    assert site.settled(sleeper) == site.unbroken(records + more)


def test_instances_join_and_leave_under_load(site):
    def join():
        daemon = site.serve()
        daemon.until(lambda: daemon.events("decided"), "share of the work")
        return daemon

    def shown(daemon):
        return {store for store in STORES if daemon.metric("period", twin=store)}

    with Load(site) as load:
        first, second = join(), join()
        first.until(lambda: shown(first) ^ shown(second) == set(STORES), "twins on one instance each")
        third = join()
        first.stop()
        second.kill()
        third.until(lambda: shown(third) == set(STORES), "takeover")
    load.assert_counted_once(third)
