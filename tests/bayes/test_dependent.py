"""Data that depend on the decision."""

import json
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import twinstep
from tests.bayes import shop
from twinstep import ConfigError, RecordError, SimulatorError, StateError, Twin
from twinstep.cli.commands import generate, replay
from twinstep.config.loading import load_config
from twinstep.inputs.dependent import predictive
from twinstep.problem import Problem
from twinstep.study.running import run_study
from twinstep.study.synthetic import stream, true_fits
from twinstep.tracker import Tracker
from twinstep.twin import problem_from

FALLS = np.linspace(0.05, 0.55, 201)
TIES = {
    "period": ["stream.decision=under"],
    "time": ["stream.time=at"],
    "window": ["stream.time=at", "period={every=10}"],
    "delay": ["stream.time=at", "stream.delay=3"],
    "values": ["stream.applied.price=charged"],
}


def posterior_mean(records):
    prices, sold = np.array([(each["charged"], each["sold"]) for each in records]).T
    logs = stats.poisson.logpmf(sold, 100 * np.exp(-FALLS[:, None] * prices)).sum(axis=1)
    return np.average(FALLS, weights=np.exp(logs - logs.max()))


def lagging_run(twin, tie, seconds=100):
    """Two sales a second at the price in force. One is reported at once, and the other up to 30 seconds late."""
    rng, prices, late, sent, decisions = np.random.default_rng(0), [(-9, 2.0)], defaultdict(list), [], []
    for now in range(seconds):
        if tie == "window" and now and now % 10 == 0:
            decisions.append(twin.observe({"_period": "close"}))
            prices.append((now, decisions[-1].x["price"]))
        under = max(k for k, (since, _) in enumerate(prices) if since + 3 * (tie == "delay") <= now)
        price = prices[under][1]
        first, second = (
            {"at": now, "under": under, "charged": price, "sold": sold}
            for sold in rng.poisson(100 * np.exp(-0.25 * price), 2).tolist()
        )
        late[now + int(rng.integers(30))].append(second)
        for record in [first, *late.pop(now, [])]:
            sent.append(record)
            if decision := twin.observe(record):
                decisions.append(decision)
                prices.append((now + 0.5, decision.x["price"]))
    return sent, decisions


@pytest.mark.parametrize("tie", TIES)
def test_a_late_record_counts_under_the_decision_that_it_was_made_under(config, tie):
    sent, decisions = lagging_run(Twin.from_config(config, TIES[tie]), tie)
    assert sum(later["under"] < earlier["under"] for earlier, later in pairwise(sent)) > 15
    assert np.ptp([each["charged"] for each in sent]) > 1
    for decision in decisions:
        assert decision.theta["sold"]["fall"] == pytest.approx(posterior_mean(sent[: decision.observations]), abs=1e-9)


@pytest.mark.parametrize("tie", ["period", "time"])
def test_replay_and_a_restore_at_any_record_give_the_same_decisions(config, tie):
    sent, decisions = lagging_run(Twin.from_config(config, TIES[tie]), tie, seconds=35)
    twin, again = Twin.from_config(config, TIES[tie]), []
    for record in sent:
        saved, twin = twin.snapshot(), Twin.from_config(config, TIES[tie])
        twin.restore(saved)
        again += filter(None, [twin.observe(record)])
    assert again == decisions
    path = config.with_name("sales.jsonl")
    path.write_text("".join(json.dumps(record) + "\n" for record in sent))
    lines = run(replay, config, path, "--workers", "1", *(f"--set={each}" for each in TIES[tie]))
    assert lines[: len(decisions)] == [decision.to_json().decode() for decision in decisions]


def run(command, *arguments):
    result = CliRunner().invoke(command.command, list(map(str, arguments)), catch_exceptions=False)
    return result.stdout.splitlines()


def test_a_stored_snapshot_still_loads(config):
    twin = Twin.from_config(config, TIES["period"])
    twin.restore(Path(__file__).with_name("dependent-1.snapshot").read_bytes())
    twin.observe({"sold": 40, "under": 0})
    decision = twin.decide()
    records = [{"charged": 2, "sold": 60}] * 12 + [{"charged": 2, "sold": 40}]
    assert (decision.period, decision.observations) == (2, 13)
    assert decision.theta["sold"]["fall"] == pytest.approx(posterior_mean(records), abs=1e-9)


def test_with_no_tie_a_record_belongs_to_the_latest_decision(config):
    twin, price, sent = Twin.from_config(config), 2.0, []
    for _ in range(30):
        sent.append({"charged": price, "sold": round(100 * np.exp(-0.25 * price))})
        if decision := twin.observe({"sold": sent[-1]["sold"]}):
            price = decision.x["price"]
    assert decision.theta["sold"]["fall"] == pytest.approx(posterior_mean(sent), abs=1e-9)


def test_one_wild_timestamp_does_not_hold_back_later_decisions(config):
    twin, price, sent = Twin.from_config(config, TIES["time"]), 2.0, []
    for now in range(60):
        sent.append({"charged": price, "sold": round(100 * np.exp(-0.25 * price)), "at": 4e9 if now == 25 else now})
        if decision := twin.observe(sent[-1]):
            price = decision.x["price"]
    assert decision.theta["sold"]["fall"] == pytest.approx(posterior_mean(sent), abs=1e-9)


def test_memory_is_bounded_and_a_record_beyond_it_is_refused(config):
    twin, sizes = Twin.from_config(config, [*TIES["period"], *TIES["time"], "stream.history=4"]), []
    for now in range(120):
        if twin.observe({"sold": 50, "at": now}):
            sizes.append(len(twin.snapshot()))
    assert max(sizes[4:]) - min(sizes[4:]) < 30
    before = twin.snapshot()
    for record, message in [
        ({"under": 8}, "decision 8 is older than the 4 that are kept. Raise stream.history"),
        ({"at": 5}, "in force at 1970-01-01T00:00:05Z is older"),
        ({"under": 13}, "0 to 12; got 13"),
        ({"under": 1.5}, "must be a period"),
    ]:
        with pytest.raises(RecordError, match=message) as refusal:
            twin.observe({"sold": 50, **record})
        assert refusal.value.reason == "unknown_decision"
    assert twin.snapshot() == before
    twin.observe({"sold": 50, "under": 9})


@pytest.mark.parametrize("averaged", [False, True])
def test_the_score_term_makes_the_gradient_unbiased(config, averaged):
    problem = Problem(load_config(config, ["gradient.method=simulator", "truth.inputs.sold.fall=0.5"]))
    tracker = Tracker(problem, "shop")
    tracker.offer(problem.parser.parse({"sold": 37}))
    family, rng, x = tracker.job().inputs["sold"].family, np.random.default_rng(0), np.array([9.0])
    falls, weights = (family.grid[:, 0], family.weights) if averaged else (np.array([0.5]), np.ones(1))
    slopes = []
    for stream_number in range(600):
        fits = {"sold": predictive(family, family.draw(rng))} if averaged else true_fits(problem)
        slopes.append(problem.simulator.session(fits, (1, 2), 1).one(x, stream_number)[1][0])
    sold = 100 * np.exp(-falls * 9)
    error = np.std(slopes) / len(slopes) ** 0.5
    assert np.mean(slopes) == pytest.approx(weights @ (sold * (1 - 9 * falls)), abs=3 * error)
    assert abs(np.mean(slopes) - weights @ sold) > 3 * error  # the simulator's own slope, without the term


def test_one_step_is_that_of_algorithm_2():
    drawn = []

    def cost(x, inputs, rng):
        drawn.append(xi := inputs["xi"].draw())
        return (x["x"] - 5) ** 2 + 0.5 * xi * x["x"], {"x": 2 * (x["x"] - 5) + 0.5 * xi}

    depends = {"function": lambda x, theta: {"mean": x["x"] + theta["t"]}, "candidates": {"t": [1, 5, 9]}}
    twin = Twin(
        cost,
        decision={"x": {"low": -200, "high": 200, "start": 3}},
        inputs={"xi": {"family": "normal", "fixed": {"sd": 4}, "depends": depends | {"weights": [1, 2, 3]}}},
        policy={"name": "bayes-sgd", "gamma": 2, "offset": 5},
        gradient={"method": "simulator"},
        regret={"enabled": False},
    )
    twin.observe({"xi": 7})
    x, (xi,) = twin.decide().x["x"], drawn
    means = 3 + np.array([1, 5, 9])
    densities = [1, 2, 3] * stats.norm.pdf(7, means, 4) * stats.norm.pdf(xi, means, 4)
    score = np.average((xi - means) / 16, weights=densities)
    assert x == pytest.approx(3 - 2 / 6 * (-4 + 0.5 * xi + (4 + 1.5 * xi) * score), abs=1e-5)


@pytest.mark.parametrize("sets", [["policy.name=auto"], ["policy.name=auto", "objective.risk=cvar"], []])
def test_generate_and_replay_reach_the_best_price(config, sets):
    sets = [f"--set={each}" for each in [*sets, *TIES["period"], "policy.max_replications=2500", "policy.gamma=0.5"]]
    path, periods = config.with_name("sales.jsonl"), 3 if "auto" in sets[0] else 60
    path.write_text("\n".join(run(generate, config, "--periods", periods, *sets)))
    last = json.loads(run(replay, config, path, "--workers", "1", *sets)[-1])
    assert last["period"] == periods
    assert last["theta"]["sold"]["fall"] == pytest.approx(0.25, abs=0.03)
    assert last["x"]["price"] == pytest.approx(1 / 0.25, abs=0.6)


def test_a_study_draws_each_policys_data_under_its_own_decisions():
    problem = Problem(
        load_config("feedback", ["period.count=20", "regret.enabled=false", "policy.max_replications=500"])
    )
    done = run_study(problem, ["auto"], 2, 4)
    assert done.judge.optimum.x[0] == pytest.approx(11 / 6, abs=1e-3)
    assert done.column("auto", "x")[:, -1, 0] == pytest.approx(11 / 6, abs=0.3)


def test_gaps_may_depend_on_the_decision():
    problem = problem_from(
        lambda x, inputs, rng: (x["x"] - 3) ** 2,
        {
            "decision": {"x": {"low": 1, "high": 9, "start": 9}},
            "inputs": {
                "gap": {
                    "family": "exponential",
                    "gaps": True,
                    "depends": {"function": lambda x, t: {"mean": t["a"] * x["x"]}, "ranges": {"a": [0.1, 9]}},
                }
            },
            "stream": {"time": "at"},
            "period": {"every": 600},
            "truth": {"inputs": {"gap": {"a": 2}}},
        },
    )
    times = np.array([problem.parser.time(record) for record in stream(problem, 5, 1)]) / 1e6
    later = np.diff(times[times > times[0] + 700])
    assert later.mean() == pytest.approx(2 * 3, rel=3 / len(later) ** 0.5)


def test_forgetting_follows_a_change_and_a_range_that_is_too_narrow_is_named(config):
    twin = Twin.from_config(config, [*TIES["values"], "drift.mode=forget", "drift.half_life=10"])
    for fall in (0.2, 0.4, 0.9):
        for _ in range(100):
            decision = twin.observe({"charged": 2, "sold": round(100 * np.exp(-2 * fall))})
        assert decision.theta["sold"]["fall"] == pytest.approx(min(fall, 0.55), abs=0.01)
    assert [(each.code, "ranges.fall" in each.message) for each in decision.warnings] == [("misfit", True)]


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        (["inputs.sold.family=empirical"], "needs a family with a density"),
        (["inputs.sold.family=normal"], "must return a dict of mean, sd"),
        (["inputs.sold.depends.function=shop.py:revenue"], "function raised TypeError"),
        (["inputs.sold.depends.ranges.fall=[1, 0]"], "Put the smaller first"),
        (["inputs.sold.depends.weights=[1, 2]"], "weights as 1 numbers"),
        (["inputs.sold.bounds.mean=[0, 9]"], "bounds does not apply with depends"),
        (["drift.mode=detect"], 'Use "forget"'),
        (["stream.applied.cost=charged"], "must name a field for each of price"),
    ],
)
def test_a_wrong_config_says_what_to_do(config, sets, message):
    with pytest.raises(ConfigError, match=message):
        Twin.from_config(config, sets)


def test_a_batched_simulator_cannot_give_the_score_term():
    inputs = {"sold": {"family": "poisson", "depends": {"function": shop.demand, "ranges": {"fall": [0, 1]}}}}
    with pytest.raises(ConfigError, match="needs a plain function"):
        Twin(
            twinstep.batched(shop.revenue),
            decision={"price": {"low": 1, "high": 9}},
            inputs=inputs,
            gradient={"method": "simulator"},
        )


def test_a_function_that_fails_at_some_decision_loses_no_data():
    linear = {"function": lambda x, theta: {"mean": 8 - theta["fall"] * x["price"]}, "candidates": {"fall": [0.1, 1]}}
    twin = Twin(
        shop.revenue,
        goal="maximize",
        decision={"price": {"low": 1, "high": 12}},
        inputs={"sold": {"family": "poisson", "depends": linear | {"weights": [0, 1]}}},
        stream={"applied": {"price": "charged"}},
    )
    twin.observe({"charged": 2, "sold": 6})
    before = twin.snapshot()
    with pytest.raises(RecordError, match=r"gave mean = \[-1.0\].*'fall': 1.0.*Clip"):
        twin.observe({"charged": 9, "sold": 0})
    assert twin.snapshot() == before
    with pytest.raises(SimulatorError, match="Clip its result"):
        twin.decide()


def test_a_snapshot_is_refused_under_another_grid(config):
    twin = Twin.from_config(config)
    twin.observe({"sold": 50})
    with pytest.raises(StateError, match=r"inputs\.sold\.depends\.ranges"):
        Twin.from_config(config, ["inputs.sold.depends.points=50"]).restore(twin.snapshot())


@pytest.mark.parametrize("policy", ["auto", "bayes-sgd"])
def test_workers_change_no_decision(config, policy):
    sets = [f"policy.name={policy}", "objective.risk=mean", "policy.max_replications=1000", "stream.key=store"]
    path = config.with_name("sales.jsonl")
    path.write_text("".join(json.dumps({"sold": 50 + row % 9, "store": row % 2}) + "\n" for row in range(40)))
    alone, shared = (run(replay, config, path, "--workers", count, *(f"--set={s}" for s in sets)) for count in (1, 2))
    assert len(alone) == 4
    assert alone == shared
