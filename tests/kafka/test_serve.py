"""The main job: a file through Kafka and the daemon decides as `replay` does."""

import json
import socket

import pytest

from tests.kafka.broker import free_port
from tests.kafka.site import sales
from twinstep.errors import ConfigError

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]

RESTAURANT = """
simulator = "newsvendor"
[decision]
order = { low = 0, high = 100, size = 7 }
[inputs.demand]
family = "normal"
field = ["calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak"]
[stream]
time = "date"
[period]
every = "7d"
[policy]
name = "wasa"
gamma = 10.0
[metrics]
listen = "127.0.0.1:0"
[kafka]
"""


def test_the_restaurant_file_with_a_restart_decides_as_replay_does(site, shared_data):
    site.configure(text=RESTAURANT)
    header, *rows = (shared_data / "restaurant_demand.csv").read_bytes().splitlines(keepends=True)
    for part in (rows[:380], rows[380:]):
        daemon = site.serve()
        site.run("send", "-", input=header + b"".join(part))
        decided = site.settled()["default"]
        daemon.stop()

    replayed = site.run("replay", shared_data / "restaurant_demand.csv").stdout.splitlines()
    assert len(decided) > 100
    assert decided == replayed[:-1]  # the end of the file closes one more week
    assert {message.key for message in site.broker.read(site.names["decisions"])} == {b"default"}
    assert site.replayed(site.run("record").stdout) == {"default": decided}


def test_it_creates_its_topics_and_reports_committed_work(site):
    daemon = site.serve().ready()
    assert all(site.broker.partitions(site.names[topic]) == 1 for topic in ("observations", "decisions", "rejects"))
    assert daemon.get("/healthz") == (200, "ok\n")
    records = sales(42, ["a", 'b"\n'])
    site.produce([*records, {"store": "a", "demand": "lots"}])

    decided = site.settled()
    assert decided == site.unbroken(records)
    decisions = [json.loads(line) for lines in decided.values() for line in lines]
    assert daemon.metric("records_accepted_total") == 42
    assert daemon.metric("records_rejected_total", reason="unparsable") == 1
    assert daemon.metric("periods_total") == len(decisions) == 8
    for name in ("steps", "replications", "projections"):
        assert daemon.metric(f"{name}_total") == sum(decision["effort"][name] for decision in decisions)
    last = json.loads(decided["a"][-1])
    assert daemon.metric("decision", twin="a", variable="order") == last["x"]["order"]
    assert daemon.metric("decision_moved", twin="a") == last["moved"]
    assert daemon.metric("lag_records") == 0
    daemon.stop()
    assert all(json.loads(line)["event"] for line in daemon.log.splitlines())


def test_send_keeps_unreadable_rows_and_refuses_a_file_with_no_usable_one(site):
    refusal = site.run("send", "-", input=b"day,sold\n1,2\n", status=2).stderr
    assert "demand" in refusal
    assert "sold" in refusal
    assert site.broker.partitions(site.topic) == 0

    done = site.run("send", "-", input=b"store,demand,note\na,3,x\na,5,y,extra\nb,many,z\n")
    assert "Sent 2 records" in done.stderr
    assert "will reject 1" in done.stderr
    assert [(m.key, json.loads(m.value)["note"]) for m in site.broker.read(site.topic)] == [(b"a", "x"), (b"b", "z")]
    assert [(each["line"], each["reason"]) for each in site.rejects()] == [(3, "unparsable")]


def test_commands_name_a_broker_that_is_not_there(site):
    site.configure(brokers=f"127.0.0.1:{free_port()}")
    assert "kafka.brokers" in site.run("send", "-", input=b"store,demand\na,3\n", status=1).stderr


def test_a_login_among_the_brokers_is_refused_and_not_shown(site):
    with pytest.raises(ConfigError, match="KAFKA_PASSWORD") as refusal:
        site.problem("kafka.brokers=ann:hunter2@127.0.0.1:1")
    assert "hunter2" not in str(refusal.value)


def test_a_metrics_port_in_use_is_a_config_error(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"metrics.listen=127.0.0.1:{taken.getsockname()[1]}"
        assert "metrics.listen" in site.run("serve", "--workers=1", "--set", listen, status=2).stderr
