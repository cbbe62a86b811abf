"""Saved twins: the state commands, damage, and changes of config."""

import json

import numpy as np
import pytest

from tests.kafka.broker import EAGER_COMPACTION, wait_for
from tests.kafka.site import sales
from twinstep.kafka.formats import shard_of

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def served(site, records):
    daemon = site.serve().ready()
    site.produce(records)
    decided = site.settled()
    daemon.stop()
    return decided


def test_history_goes_from_replay_into_the_daemon_and_back_out(site):
    records = sales(100, ["a", "b"])
    expected = site.unbroken(records)
    history = site.replayed(lines(records[:46]))
    site.run("state import", site.folder / "replay.state")
    live = served(site, records[46:74])
    assert "--replace" in site.run("state import", site.folder / "replay.state", status=2).stderr

    shown = [json.loads(line) for line in site.run("state show").stdout.splitlines()]
    assert [(s["twin"], s["period"], s["observations"], s["undecided"]) for s in shown] == [
        ("a", 7, 37, 2),
        ("b", 7, 37, 2),
    ]
    assert shown[0]["decision"] == json.loads(live["a"][-1])
    assert shown[0]["x"] == json.loads(live["a"][-1])["x"]
    assert shown[0]["theta"]["demand"]["mean"] == pytest.approx(sum(each["demand"] for each in records[:74:2]) / 37)

    site.run("state export", "--out", site.folder / "out.state")
    rest = site.run("replay", "-", "--state", site.folder / "out.state", input=lines(records[74:])).stdout.splitlines()
    assert history["a"] + live["a"] + [line for line in rest if json.loads(line)["twin"] == "a"] == expected["a"]


def test_a_reset_reaches_a_running_daemon_and_spares_the_other_twins(site):
    site.configure(shards=1)
    records = sales(54, ["a", "b"])
    site.serve().ready()
    site.produce(records[:24])
    before = site.settled()
    assert "no twin 'c'" in site.run("state reset", "c", status=2).stderr
    site.run("state reset", "a")
    site.produce(records[24:])
    assert site.settled() == {"a": before["a"] + site.unbroken(records[24:])["a"], "b": site.unbroken(records)["b"]}


def test_a_damaged_or_newer_snapshot_stops_the_daemon_until_the_twin_is_reset(site):
    records = sales(40, ["a", "b"])
    before = served(site, records[:20])
    good = [message.value for message in site.broker.read(site.state) if message.key == b"twin:a"][-1]
    for value, cause in ((good[:-1] + bytes([good[-1] ^ 1]), "damaged"), (good[:4] + b"\x09" + good[5:], "newer")):
        site.broker.produce(site.state, [{"key": b"twin:a", "value": value, "partition": shard_of("a", 4) + 1}])
        refusal = site.run("serve", "--workers=1", status=2).stderr.splitlines()[-1]
        assert all(words in refusal for words in ("twin 'a'", cause, "twinstep state reset"))
    assert b"newer" in site.run("state show", "a", status=2).stdout

    site.run("state reset", "a")
    after = served(site, records[20:])
    assert after == {"a": before["a"] + site.unbroken(records[20:])["a"], "b": site.unbroken(records)["b"]}


def test_a_config_change_keeps_the_data_or_names_the_difference(site):
    records = sales(20)
    served(site, records[:12])
    for change, words in (("inputs.demand.family=exponential", "'normal'"), ("stream.key=town", "'store'")):
        assert words in site.run("serve", "--workers=1", "--set", change, status=2).stderr

    daemon = site.serve("decision.order.high=25", "policy.name=resa", "period.count=4")
    site.produce(records[12:])
    later = [json.loads(line) for line in site.settled()["a"][2:]]
    assert [(each["period"], each["observations"]) for each in later] == [(3, 14), (4, 18)]
    assert all(each["x"]["order"] <= 25 for each in later)
    daemon.stop()

    site.broker.delete(site.state)
    assert "still has the group's data" in site.run("serve", "--workers=1", status=2).stderr


def test_a_journal_that_is_deleted_under_the_daemon_is_named(site):
    daemon = site.serve().ready()
    site.broker.admin(lambda admin: admin.delete_topics([site.journal]))
    wait_for(lambda: site.broker.partitions(site.journal) < 4, "deletion")
    site.produce(sales(10))
    assert daemon.wait() == 2
    assert site.journal in daemon.events("failed")[0]["error"]


def test_twins_are_restored_from_a_compacted_topic(site):
    site.configure(shards=1)
    site.broker.create(site.state, 2, **EAGER_COMPACTION)
    records = sales(2000, ["a", "b", "c"])
    daemon, batches = site.serve().ready(), 0
    while batches < 3 or sum(site.broker.ends(site.state).values()) < 3 * len(site.broker.read(site.state)):
        site.produce(records[10 * batches : 10 * batches + 10])
        site.settled()
        batches += 1
    daemon.kill()
    sent = 10 * batches
    assert served(site, records[sent : sent + 30]) == site.unbroken(records[: sent + 30])


def test_a_snapshot_larger_than_kafkas_default_message_is_saved_and_restored(site):
    fields = [f"f{number}" for number in range(40)]
    wide = ("inputs.other.family=empirical", f"inputs.other.field={fields}", "period.count=2100")
    noise = np.random.default_rng(0).random((4200, 40)).tolist()
    records = [record | dict(zip(fields, row, strict=True)) for record, row in zip(sales(4200), noise, strict=True)]
    for part in (records[:4000], records[4000:]):
        daemon = site.serve(*wide).ready()
        site.produce(part)
        decided = site.settled()
        daemon.stop()
    assert max(len(message.value) for message in site.broker.read(site.state)) > 2**20
    assert decided == site.unbroken(records, *wide)
