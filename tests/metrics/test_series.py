"""The exposition, for decisions made up here, so that every expected figure is known."""

import re
import shutil
import subprocess
import time
from types import SimpleNamespace

import msgspec
import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from tests.conftest import ROOT, require
from twinstep.config.loading import load_config
from twinstep.decision import Cost, Decision, Effort, Notice, Regret
from twinstep.metrics.events import Metrics
from twinstep.metrics.latest import Latest, following
from twinstep.problem import Problem
from twinstep.tracker import Tracker

KNOWN = Regret(estimate=0.75, data=0.5, search=0.25, bound=2.0)
DRIFT, BUDGET = Notice("drift", "it rose", "bread"), Notice("budget", "spent")
DAY = 86400.0


def decision(twin="a", **changes):
    usual = {
        "period": 3,
        "time": None,
        "observations": 75,
        "x": {"bread": 120.0, "cake": 30.0},
        "moved": 1.5,
        "theta": {"bread": {"mean": 110.0, "sd": 9.0}, "cake": None},
        "cost": Cost(40.0, 0.5),
        "regret": KNOWN,
        "effort": Effort(steps=4, replications=100, projections=2, diagnostic=10),
        "warnings": [],
    }
    return Decision(twin=twin, **usual | changes)


class Page:
    def __init__(self, *overrides):
        self.problem = Problem(load_config(ROOT / "deploy" / "demo" / "twin.toml", overrides))
        self.metrics = Metrics(self.problem, SimpleNamespace(size=2, busy=1, failures=0))

    def publish(self, twin="a", age=0.0, pace=None, **changes):
        made = decision(twin, **changes)
        latest = Latest(made.to_json(), time.time() - age, None, pace)
        self.metrics.decided(made, 0.25, 0.2, latest)
        return latest

    def text(self):
        return generate_latest(self.metrics.registry).decode()

    def samples(self):
        return [sample for family in text_string_to_metric_families(self.text()) for sample in family.samples]

    def __call__(self, name, *labels):
        """The values, by twin or by these labels."""
        found = [sample for sample in self.samples() if sample.name == f"twinstep_{name}"]
        return {"/".join(s.labels.get(label, "") for label in labels or ["twin"]): s.value for s in found}


def test_each_figure_of_a_decision_has_its_series():
    page = Page()
    page.publish()
    page.publish(warnings=[DRIFT, BUDGET], age=100)
    own = {"regret_estimate": 0.75, "regret_data": 0.5, "regret_search": 0.25, "regret_bound": 2, "regret_unknown": 0}
    own |= {"expected_cost": 40, "expected_cost_standard_error": 0.5, "decision_moved": 1.5, "period": 3}
    own |= {"observations": 75, "decision_replications": 100, "cumulative_regret_total": 1.5, "twins": 1}
    own |= {"twin_replications_total": 200, "twin_simulator_seconds_total": 0.5, "twin_failing": 0}
    own |= {"twin_too_large": 0}
    assert {name: page(name) for name in own} == {name: {"a": value} for name, value in own.items()}
    totals = {"periods": 2, "steps": 8, "replications": 200, "diagnostic_replications": 20, "projections": 4}
    assert {name: page(f"{name}_total")[""] for name in totals} == totals
    assert page("decision", "variable") == {"bread": 120, "cake": 30}
    assert page("input_parameter", "input", "parameter") == {"bread/mean": 110, "bread/sd": 9}
    assert [name for name, on in page("warning", "code", "input").items() if on] == ["budget/", "drift/bread"]
    assert page("warnings_total", "code").items() >= {"budget": 1, "drift": 1, "misfit": 0}.items()
    assert page("decision_age_seconds")["a"] == pytest.approx(100, abs=30)
    assert page("decision_latency_seconds_bucket", "le").items() >= {"0.1": 0, "0.25": 2}.items()


def test_a_figure_that_turns_null_loses_its_series():
    page = Page()
    page.publish()
    page.publish(regret=Regret(search=0.125, reason="misfit"), cost=Cost(), theta={"bread": None, "cake": None})
    for name in ("regret_estimate", "regret_data", "regret_bound", "expected_cost", "input_parameter"):
        assert page(name) == {}
    assert page("regret_search") == {"a": 0.125}
    assert page("regret_unknown") == {"a": 1}
    assert page("cumulative_regret_total") == {"a": 0.75}


def test_regret_that_was_never_known_has_no_running_sum():
    page = Page()
    page.publish(regret=Regret(reason="switched off"))
    assert page("cumulative_regret_total") == page("regret_search") == {}


def test_drift_is_remembered_after_its_warning_has_gone():
    page = Page()
    page.publish(warnings=[DRIFT], age=500)
    page.publish()
    assert page("warning", "code", "input")["drift/bread"] == 0
    assert page("drift_age_seconds", "input") == {"bread": pytest.approx(500, abs=30)}


def test_twins_beyond_the_cap_are_summed_up():
    page = Page("metrics.twins=2")
    for twin in "abcd":
        page.publish(twin)
    page.publish("e", warnings=[DRIFT], age=1000, pace=1.0)
    page.publish("f", regret=Regret(search=100.0, reason="misfit"))
    page.metrics.twin_failed("g")
    assert page("twins") == {"a": 1, "b": 1, "": 5}
    assert page("decision").keys() == {"a", "b"}
    rest = {"regret_estimate": 2.25, "regret_search": 0.75, "regret_unknown": 1, "twin_failing": 1}
    rest |= {"decision_stale": 1, "twin_replications_total": 400, "cumulative_regret_total": 2.25}
    assert {name: page(name)[""] for name in rest} == rest
    assert page("warning", "twin", "code", "input")["/drift/bread"] == 1
    assert page("decision_age_seconds")[""] == pytest.approx(1000, abs=30)
    series = len(page.samples())
    for number in range(1000):
        page.publish(f"more {number}")
    assert len(page.samples()) == series


def test_a_released_twin_takes_its_series_along_and_frees_its_place():
    page = Page("metrics.twins=1")
    for twin in "abc":
        page.publish(twin, warnings=[DRIFT])
    page.metrics.twin_failed("a")
    page.metrics.released(["a", "b"])
    assert {sample.labels.get("twin") for sample in page.samples()} == {None, ""}
    assert page("regret_estimate") == {"": 0.75}
    page.publish("c")
    assert page("regret_estimate") == {"c": 0.75}
    assert page("replications_total") == {"": 400}


def test_a_failing_twin_keeps_its_decision_and_recovers_with_the_next():
    page = Page()
    page.publish()
    page.metrics.twin_failed("a")
    page.metrics.twin_failed("new")
    assert page("twin_failing") == {"a": 1, "new": 1}
    assert page("decision").keys() == page("decision_age_seconds").keys() == {"a"}
    page.publish()
    assert page("twin_failing") == {"a": 0, "new": 1}


def test_a_restored_twin_shows_its_last_decision_and_counts_no_work():
    first, second = Page(), Page()
    stored = msgspec.msgpack.encode(first.publish(age=1000, pace=10.0, warnings=[DRIFT]))
    tracker = Tracker(second.problem, "a")
    tracker.period = 3
    second.metrics.restored([(tracker, msgspec.msgpack.decode(stored, type=Latest))], 0.1)
    for name in ("decision", "regret_estimate", "input_parameter", "expected_cost", "decision_stale", "warning"):
        assert second(name, "twin", "variable", "input", "code") == first(name, "twin", "variable", "input", "code")
    assert second("decision_age_seconds")["a"] == pytest.approx(1000, abs=30)
    assert second("periods_total")[""] == second("twin_replications_total")["a"] == 0


@pytest.mark.parametrize("latest", [None, Latest(b'{"format": 2}', 0.0)])
def test_a_twin_with_no_readable_decision_shows_what_its_state_holds(latest):
    page = Page()
    tracker = Tracker(page.problem, "a")
    tracker.period = 9
    page.metrics.restored([(tracker, latest), (Tracker(page.problem, "undecided"), None)], 0.1)
    assert page("period") == {"a": 9}
    assert list(page("decision", "variable").values()) == tracker.x.tolist()
    assert page("decision_age_seconds") == page("regret_unknown") == {}


def test_long_vectors_are_capped_with_the_small_parameters_first():
    page = Page("metrics.entries=5")
    bread = {"covariance": [[1.0, 2.0], [3.0, 4.0]], "mean": [5.0, 6.0], "df": 7, "note": "text", "gone": None}
    cake = {"categories": ["plum", 'a "b"'], "probabilities": [0.25, 0.75]}
    page.publish(x={"order": list(range(100)), "price": 2.0}, theta={"bread": bread, "cake": cake})
    assert page("decision", "variable") == {"price": 2} | {f"order[{n}]": n for n in range(4)}
    assert page("input_parameter", "parameter") == {
        **{"df": 7, "mean[0]": 5, "mean[1]": 6, "covariance[0,0]": 1, "covariance[0,1]": 2},
        **{"probabilities[plum]": 0.25, 'probabilities[a "b"]': 0.75},
    }


@pytest.mark.parametrize(
    ("overrides", "pace", "limit"),
    [
        ([], 1.0, 300),
        ([], 7 * DAY, 21 * DAY),
        ([], None, DAY),
        (["stream.time=at", "period.every=1h"], None, 3 * 3600),
        (["stream.time=at", "period.every=1h"], 2.0, 3 * 3600),
        (["metrics.stale_after=2m"], DAY, 120),
    ],
)
def test_a_decision_goes_stale_by_its_twins_own_pace(overrides, pace, limit):
    page = Page(*overrides)
    page.publish("fresh", age=limit - 60, pace=pace)
    page.publish("stale", age=limit + 1, pace=pace)
    assert page("decision_stale") == {"fresh": 0, "stale": 1}


def test_the_pace_is_misled_neither_by_a_backlog_nor_by_a_wild_clock():
    now = 1_700_000_000.0
    first = following(None, decision(time="2020-01-01T00:00:00Z"), now)
    assert following(first, decision(time="2020-01-08T00:00:00Z"), now + 1).pace == 7 * DAY
    live = following(None, decision(time="2023-11-14T22:13:20Z"), now)
    assert following(live, decision(time="9999-01-01T00:00:00Z"), now + 60).pace == 60
    slow = following(following(None, decision(), now), decision(), now + 1000)
    assert following(slow, decision(), now + 1001).pace == 900


@pytest.fixture
def full_page():
    page = Page("metrics.twins=1")
    for twin in ('a"} 1\n# \\', "b"):
        page.publish(twin, warnings=[DRIFT])
    page.metrics.lag({0: 1})
    return page


def test_promtool_finds_nothing_to_lint(full_page):
    require(shutil.which("promtool"), "needs promtool on the PATH")
    done = subprocess.run(["promtool", "check", "metrics"], input=full_page.text(), capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_manual_lists_exactly_the_metrics_that_exist(full_page):
    names = set(re.findall(r"^# TYPE (\w+)", full_page.text(), re.MULTILINE))
    assert all(name.startswith("twinstep_") for name in names)
    tables = (ROOT / "docs" / "metrics.md").read_text("utf-8").partition("## Alerts")[0]
    cells = " ".join(line.split("|")[1] for line in tables.splitlines() if line.startswith("|"))
    ours = {name for name in names if not name.startswith("twinstep_process_")} | {"twinstep_ready"}
    assert {f"twinstep_{name}" for name in re.findall(r"`(\w+)[`{]", cells)} == ours
