"""The compose file's own commands, configs and health checks as local processes, with Kafka and Prometheus."""

import json
import math
import os
import shutil
import socket
import subprocess
import time

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.support import DEPLOY, Stack, get, interpolated, panels
from tests.kafka.broker import broker, require, wait_for  # noqa: F401

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]

SHOPS = {"campus", "harbour", "market", "station", "village"}
ODD_NAMES = ['O\'Hare "B" \\n', 'a"} 1\ntwinstep_ready 0\n#', "Zürich 東京 🥐", "<b>.*|$x</b>", "tab\tand\rreturn\x00!"]


@pytest.fixture(scope="module")
def names(broker):  # noqa: F811
    return broker.names()


def start(folder, names):
    topics = {f"TWINSTEP_KAFKA__{key.upper()}": value for key, value in names.items() if key != "brokers"}
    return Stack(folder, "--brokers", names["brokers"], DEMO_RATE="100", **topics)


@pytest.fixture(scope="module")
def stack(broker, names, tmp_path_factory):  # noqa: F811
    require("prometheus", "promtool")
    broker.create(names["observations"])
    sales = [{"shop": name, "bread": 90 + day % 25, "cake": 20 + day % 7} for name in ODD_NAMES for day in range(25)]
    broker.produce(names["observations"], [json.dumps(record).encode() for record in sales])
    stack = start(tmp_path_factory.mktemp("stack"), names)
    try:
        stack.up()
        wait_for(lambda: stack.query('ALERTS{alertname="TwinstepDrift", twin="campus"}'), "drift", 300)
        wait_for(lambda: len(stack.query("twinstep_period")) == len(SHOPS) + len(ODD_NAMES), "decision of each twin")
        yield stack
    finally:
        stack.interrupt()


def has_data(stack, target):
    expression = interpolated(target["expr"], "harbour")
    if target["instant"]:
        points = [series["value"] for series in stack.query(expression)]
    else:
        found = stack.ask("query_range", query=expression, start=time.time() - 900, end=time.time(), step=5)["result"]
        points = [point for series in found for point in series["values"]]
    return any(math.isfinite(float(value)) for _, value in points)


@pytest.mark.parametrize("panel", [pytest.param(panel, id=f"{board}: {panel['title']}") for board, panel in panels()])
def test_every_query_of_the_panel_has_data(stack, panel):
    assert panel["targets"]
    for target in panel["targets"]:
        wait_for(lambda target=target: has_data(stack, target), f"data for {target['expr']}", 45)


def test_any_name_survives_the_scrape_and_the_dashboards_selector(stack):
    board = json.loads((DEPLOY / "grafana" / "dashboards" / "twin.json").read_text())
    variable = next(each for each in board["templating"]["list"] if each["name"] == "twin")
    selector = interpolated(variable["query"].removeprefix("label_values(").removesuffix(", twin)"), "")
    assert set(stack.ask("label/twin/values", **{"match[]": selector})) == SHOPS | set(ODD_NAMES)
    shown = next(panel for _, panel in panels() if panel["title"] == "Decision")["targets"][0]["expr"]
    for name in ODD_NAMES:
        assert {series["metric"]["variable"] for series in stack.query(interpolated(shown, name))} == {"bread", "cake"}


def test_prometheus_holds_the_figures_that_were_published(stack, broker, names):  # noqa: F811
    published = [json.loads(message.value) for message in broker.read(names["decisions"])]
    (decision,) = [each for each in published if each["twin"] == ODD_NAMES[2]]
    figures = {f"regret_{part}": decision["regret"][part] for part in ("estimate", "data", "search", "bound")}
    figures |= {"expected_cost": decision["cost"]["mean"], "decision_replications": decision["effort"]["replications"]}
    for name, value in figures.items():
        found = stack.query(f'twinstep_{name}{{twin="{ODD_NAMES[2]}"}}')
        assert [float(series["value"][1]) for series in found] == ([] if value is None else [value])


def test_the_demo_has_something_to_show(stack):
    for expression in (
        'twinstep_warning{twin="market", code="misfit", input="bread"} == 1',
        'twinstep_regret_unknown{twin="market"} unless twinstep_regret_estimate',
        'twinstep_records_rejected_total{reason="missing_key"} > 0',
        'twinstep_records_rejected_total{reason="out_of_support"} > 0',
        'twinstep_decision{twin="campus", variable="bread"} < 100',
    ):
        wait_for(lambda expression=expression: stack.query(expression), expression)


def test_the_live_page_is_clean_and_every_rule_evaluates(stack):
    page = get(stack.place("Metrics"))
    done = subprocess.run(["promtool", "check", "metrics"], input=page.encode(), capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")
    rules = [rule for group in stack.ask("rules")["groups"] for rule in group["rules"]]
    assert {rule["health"] for rule in rules} == {"ok"}
    assert {rule["name"] for rule in rules if rule["state"] == "firing"} == {"TwinstepDrift"}


def test_ctrl_c_stops_everything_and_the_next_start_shows_the_last_decisions(stack, names):
    def quiet_twin(running):
        families = text_string_to_metric_families(get(running.place("Metrics")))
        samples = [sample for family in families for sample in family.samples]
        return {(s.name, *s.labels.values()): s.value for s in samples if s.labels.get("twin") == ODD_NAMES[2]}

    before, processes = quiet_twin(stack), stack.descendants()
    assert stack.interrupt() == 0
    assert_gone(processes)
    assert json.loads((stack.folder / "twinstep.log").read_text().splitlines()[-1])["event"] == "stopped"
    again = start(stack.folder, names)
    try:
        after = quiet_twin(again.up())
        wait_for(lambda: "twinstep_periods_total 0.0" not in get(again.place("Metrics")), "new decision")
    finally:
        again.interrupt()
    age = ("twinstep_decision_age_seconds", ODD_NAMES[2])
    assert after.pop(age) > before.pop(age)
    gauges = {key: value for key, value in before.items() if not key[0].endswith("_total")}
    assert gauges.items() <= after.items()
    assert after["twinstep_twin_replications_total", ODD_NAMES[2]] == 0


def assert_gone(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert processes
    wait_for(lambda: not any(map(lives, processes)), "end of the stack's processes", 20)


def test_it_runs_its_own_kafka_without_prometheus_and_ends_when_a_service_does(tmp_path):
    require("java", "mvn")
    (programs := tmp_path / "bin").mkdir()
    for name in ("java", "mvn", "sh", "bash", "uname", "dirname"):
        (programs / name).symlink_to(shutil.which(name))
    others = [folder for folder in os.get_exec_path() if not shutil.which("prometheus", path=folder)]
    stack = Stack(tmp_path, DEMO_RATE="100", PATH=os.pathsep.join([str(programs), *others]))
    try:
        assert stack.up().place("Prometheus") == "not installed, so left out"
        wait_for(lambda: 'twinstep_decision{twin="harbour"' in get(stack.place("Metrics")), "decision")
        processes = stack.descendants()
        assert any("kafka.Kafka" in process.cmdline() for process in processes)
        next(process for process in processes if "send" in process.cmdline()).kill()
        assert stack.process.wait(120) == 1
    finally:
        stack.interrupt()
    assert "feeder ended" in stack.output
    assert_gone(processes)


def test_a_port_in_use_is_named_before_anything_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        stack = Stack(tmp_path, "--metrics-port", str(taken.getsockname()[1]))
        assert stack.process.wait(60) == 1
    assert "--metrics-port" in stack.output
    assert "Starting" not in stack.output
