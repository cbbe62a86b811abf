"""What the charts hold, against closed forms, and what collecting for them costs."""

import json
import tracemalloc

import msgspec
import numpy as np
import pytest
from scipy import stats

from tests.report.support import charts, decision, last_interval, report, run, save, shop, text, trace
from twinstep.decision import Decision
from twinstep.report.collecting import MOST_SPANS, Collector
from twinstep.report.intervals import interval
from twinstep.report.sample import Sample

DEMAND = np.random.default_rng(1).normal(6, 1, 200)


@pytest.fixture
def replay(tmp_path, monkeypatch):
    monkeypatch.setattr("twinstep.workers.opening.usable_cores", lambda: 1)

    def replay(*sets, values=DEMAND, flags=()):
        stream = save(tmp_path / "in.jsonl", [{"demand": each} for each in np.asarray(values).tolist()])
        page = tmp_path / "page.html"
        result = run("replay", shop(tmp_path), stream, "--report", page, *flags, sets=sets)
        (tmp_path / "out.jsonl").write_bytes(result.stdout_bytes)
        return page

    return replay


@pytest.mark.parametrize("sets", [("policy.name=auto",), ("inputs.demand.family=empirical", "drift.mode=detect")])
def test_a_report_changes_no_decision_and_no_state(tmp_path, replay, sets):
    values = np.append(DEMAND[:100], DEMAND[100:190] + 3)
    replay(*sets, values=values, flags=("--state", tmp_path / "with"))
    plain = run("replay", tmp_path / "shop.toml", tmp_path / "in.jsonl", "--state", tmp_path / "without", sets=sets)
    assert len(plain.stdout.splitlines()) == 9
    assert plain.stdout_bytes == (tmp_path / "out.jsonl").read_bytes()
    assert (tmp_path / "with").read_bytes() == (tmp_path / "without").read_bytes()


def test_the_charts_hold_the_decisions_the_data_and_the_textbook_interval(tmp_path, replay):
    figures = charts(replay())
    decisions = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert trace(figures["a"], "a")["y"] == pytest.approx([each["x"]["a"] for each in decisions])
    spent = sum(each["effort"]["replications"] for each in decisions)
    assert trace(figures["Replications so far"], "replications")["y"][-1] == spent
    expected = stats.t.interval(0.9, len(DEMAND) - 1, DEMAND.mean(), stats.sem(DEMAND))
    assert last_interval(figures["demand: mean"]) == pytest.approx(expected, abs=1e-3)

    bars, curve = trace(figures["demand"], "data"), trace(figures["demand"], "fitted normal")
    middles = np.array(bars["x"])
    edges = np.append(middles, 2 * middles[-1] - middles[-2]) - (middles[1] - middles[0]) / 2
    assert bars["y"] == pytest.approx(np.histogram(DEMAND, edges)[0] / len(DEMAND), abs=1.01 / len(DEMAND))
    assert curve["y"] == pytest.approx(np.diff(stats.norm.cdf(edges, DEMAND.mean(), DEMAND.std())), abs=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_surface_is_the_simulators_mean_for_either_goal(replay, sign):
    page = replay(f"settings.sign={sign}", f"goal={'minimize' if sign > 0 else 'maximize'}")
    output = "cost" if sign > 0 else "value"
    surface = trace(charts(page)[f"Path over the {output} surface"], output)
    a, b = np.meshgrid(surface["x"], surface["y"])
    exact = sign * ((a - DEMAND.mean()) ** 2 + DEMAND.var() / 4 + (b - 2) ** 2)
    runs = int(text(page).split(" a point")[0].split()[-2])
    one_run = np.sqrt((a - DEMAND.mean()) ** 2 + 1 / 8)
    assert (np.abs(surface["z"] - exact) < 4 * one_run / np.sqrt(runs)).all()
    assert surface["reversescale"] == (sign < 0)
    assert ("Higher is better" in text(page)) == (sign < 0)


def test_a_simulator_that_fails_far_from_the_path_costs_only_the_surface(replay):
    page = replay("settings.fails_above=9.9", "regret.enabled=false")
    assert "The cost surface is left out, as the simulator failed on it" in text(page)
    assert len(trace(charts(page)["Path of the decision"], "path")["x"]) == 10


def test_the_config_and_the_stream_bring_back_what_replay_showed(tmp_path, replay):
    replayed, again = charts(replay()), tmp_path / "again.html"
    command = "report", tmp_path / "out.jsonl", "--out", again
    run(*command)
    assert replayed.keys() - charts(again).keys() == {"demand", "Expected cost", "Path over the cost surface"}
    assert charts(again).keys() - replayed.keys() == {"Expected result", "Path of the decision"}
    run(*command, "--config", tmp_path / "shop.toml")
    assert replayed.keys() - charts(again).keys() == {"demand"}

    longer = save(tmp_path / "longer.jsonl", [{"demand": each} for each in [*DEMAND, *DEMAND + 5]])
    run(*command, "--config", tmp_path / "shop.toml", "--stream", longer)
    assert [charts(again)[key] for key in ("demand", "demand: sd")] == [replayed["demand"], replayed["demand: sd"]]
    other = save(tmp_path / "other.jsonl", [{"demand": each} for each in DEMAND + 1])
    run(*command, "--config", tmp_path / "shop.toml", "--stream", other)
    assert "The stream does not give the decisions' estimates of demand" in text(again)


def test_an_interval_counts_only_the_records_that_observed_its_input(tmp_path):
    records = [{"day": "2024-01-01", "demand": each if index % 4 == 0 else None} for index, each in enumerate(DEMAND)]
    stream, page = save(tmp_path / "in.jsonl", records), tmp_path / "page.html"
    run("replay", shop(tmp_path), stream, "--report", page, sets=["stream.time=day"])
    expected = stats.t.interval(0.9, 49, DEMAND[::4].mean(), stats.sem(DEMAND[::4]))
    assert last_interval(charts(page)["demand: mean"]) == pytest.approx(expected, abs=3e-3)


def test_an_interval_with_no_formula_comes_from_the_posterior(replay):
    low, high = last_interval(charts(replay("inputs.demand.fixed.sd=3"))["demand: mean"])
    assert (high - low) / 2 == pytest.approx(1.645 * 3 / np.sqrt(200), rel=0.3)  # 3 standard errors of 48 draws


def test_labels_gaps_and_positions_stand_beside_their_models(tmp_path):
    rng = np.random.default_rng(3)
    times, kinds = 1.7e9 + rng.exponential(30, 40).cumsum(), ["web", "007", "web", "web"] * 10
    records = [{"t": t, "demand": 5, "kind": kind, "u": 0.1, "v": 0.9} for t, kind in zip(times, kinds, strict=True)]
    inputs = ['kind={family="categorical"}', 'wait={family="exponential", gaps=true}']
    inputs.append('place={family="grid", field=["u", "v"], low=0, high=1, cells=2}')
    sets = ["stream.time=t", *(f"inputs.{each}" for each in inputs)]
    run("replay", shop(tmp_path), save(tmp_path / "in.jsonl", records), "--report", tmp_path / "page.html", sets=sets)
    figures = charts(tmp_path / "page.html")
    assert figures["kind"]["layout"]["yaxis"]["ticktext"] == ["web", "007"]
    assert trace(figures["kind"], "data")["x"] == trace(figures["kind"], "fitted")["x"] == [0.75, 0.25]
    waits = trace(figures["wait: seconds between records"], "data")
    assert np.dot(waits["x"], waits["y"]) == pytest.approx(np.diff(times).mean(), abs=np.diff(waits["x"])[0] / 2)
    assert trace(figures["place: fitted grid"], "place")["z"] == [[0, 0], [1, 0]]  # low u, high v


def test_a_replay_that_ends_no_period_still_writes_a_page(tmp_path, replay):
    assert text(replay(values=DEMAND[:5], flags=("--state", tmp_path / "state"))).startswith("There is no decision yet")


def _gamma_fit(data):
    gap = np.log(data.mean(axis=1)) - np.log(data).mean(axis=1)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    return {"shape": shape, "scale": data.mean(axis=1) / shape}


@pytest.mark.parametrize(
    ("family", "law", "truth", "fit"),
    [
        ("normal", stats.norm(3, 2), {"mean": 3, "sd": 2}, lambda data: {"mean": data.mean(1), "sd": data.std(1)}),
        ("exponential", stats.expon(scale=4), {"mean": 4}, lambda data: {"mean": data.mean(1)}),
        ("poisson", stats.poisson(5), {"mean": 5}, lambda data: {"mean": data.mean(1)}),
        ("bernoulli", stats.bernoulli(0.3), {"p": 0.3}, lambda data: {"p": data.mean(1)}),
        ("gamma", stats.gamma(3, scale=2), {"shape": 3, "scale": 2}, _gamma_fit),
    ],
)
def test_intervals_hold_the_truth_nine_times_in_ten(family, law, truth, fit):
    estimates = fit(law.rvs((2000, 400), random_state=np.random.default_rng(2)))
    for parameter, value in truth.items():
        low, high = interval(family, parameter, estimates, np.full(2000, 400.0))
        assert np.mean((low <= value) & (value <= high)) == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / 2000))


def test_memory_is_flat_in_the_number_of_periods_and_nothing_rare_is_lost():
    usual = msgspec.convert(decision(moved=0.0, cost={}), Decision)
    warning = {"code": "drift", "message": "it rose"}
    odd = msgspec.convert(decision(moved=0.0, cost={}, x={"order": 99.0}, warnings=[warning]), Decision)
    collector, peaks = Collector(None), []
    tracemalloc.start()
    for period in range(1, 10_001):
        collector.add(msgspec.structs.replace(odd if period == 777 else usual, period=period))
        if period in (1000, 10_000):
            peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    history = collector.histories["default"]
    assert peaks[1] < 1.5 * peaks[0]
    assert len(history.spans) <= MOST_SPANS
    assert (history.decisions, history.replications) == (10_000, 220_000)
    assert (history.spans[0].period, history.spans[-1].period) == (1, 10_000)
    assert max(span.high for span in history.spans) == (99.0,)
    assert [span.marks["drift"].period for span in history.spans if span.marks] == [777]


def test_the_sample_is_bounded_uniform_and_blind_to_batches():
    rows, one_by_one, batched = np.arange(100_000.0)[:, None], Sample(1000), Sample(1000)
    for row in rows.tolist():
        one_by_one.add(row)
    for batch in np.array_split(rows, 37):
        batched.add_many(batch)
    assert batched.rows == one_by_one.rows
    assert 400 < len(batched.rows) <= 1000
    assert stats.kstest(np.ravel(batched.rows) / len(rows), "uniform").pvalue > 0.001


def test_the_first_periods_effort_shows_on_a_time_axis(tmp_path):
    days = [decision(day, time=f"2024-01-0{day}T00:00:00Z", effort={"replications": 900 // day}) for day in (1, 2, 3)]
    steps = trace(charts(report(tmp_path, days))["Replications per period"], "search")

    assert steps["y"] == [900, 900, 450, 300]
    assert steps["x"][0] < steps["x"][1] == "2024-01-01"
