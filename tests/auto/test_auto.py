"""Expected values are closed forms: the best possible decision is the exact minimiser under the fitted inputs."""

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.problems import PROBLEMS
from tests.core.shop import demands, feed, shop, squared_miss, squared_miss_with_slope
from twinstep import Twin

AUTO = {"name": "auto"}


def codes(decision):
    return [warning.code for warning in decision.warnings]


def newsvendor(x, inputs, rng):
    short = inputs["demand"].sample(20) - x["order"]
    return np.maximum(4 * short, -short).mean()


def standard_misses(decisions, best, sd_of_one_record):
    """The squared search errors, in units of the data's variance."""
    return np.array([(d.x["order"] - best(d)) ** 2 * d.observations / sd_of_one_record**2 for d in decisions])


@pytest.mark.parametrize("simulator", [squared_miss, squared_miss_with_slope])
def test_search_error_is_small_beside_the_datas_and_follows_the_tolerance(simulator):
    misses, efforts = {}, {}
    for tolerance in (0.1, 1.0):
        policy = AUTO | {"tolerance": tolerance}
        runs = [feed(shop(simulator, policy=policy, period={"count": 20}, seed=s), demands(200, s)) for s in range(10)]
        finals = [run[-1] for run in runs]
        misses[tolerance] = standard_misses(finals, lambda d: d.theta["demand"]["mean"], 5).mean()
        efforts[tolerance] = sum(d.effort.replications - d.effort.diagnostic for run in runs for d in run[3:])
    # A mean of ten squared normal errors has a relative standard error of 0.45.
    assert misses[0.1] < 0.1 * (1 + 3 * 0.45)
    assert misses[1.0] < 1.0 * (1 + 3 * 0.45)
    assert efforts[0.1] > 2 * efforts[1.0]


@pytest.mark.parametrize("simulator", [newsvendor, squared_miss_with_slope])
def test_units_of_x_and_cost_change_nothing(simulator):
    def rescaled(x, inputs, rng):
        returned = simulator({"order": x["order"] / 1000}, inputs, rng)
        if isinstance(returned, tuple):
            return returned[0] * 1e-5, {"order": returned[1]["order"] * 1e-8}
        return returned * 1e-5

    plain = feed(shop(simulator, policy=AUTO, period={"count": 20}), demands(100))
    wide = {"order": {"low": 0, "high": 100_000}}
    scaled = feed(shop(rescaled, policy=AUTO, period={"count": 20}, decision=wide), demands(100))
    assert [d.x["order"] / 1000 for d in scaled] == pytest.approx([d.x["order"] for d in plain], rel=1e-6)
    assert [d.effort for d in scaled] == [d.effort for d in plain]


def test_a_box_a_thousand_times_too_wide():
    twin = shop(newsvendor, policy=AUTO, decision={"order": {"low": 0, "high": 35_000}})
    feed(twin, demands(400))
    decision = twin.decide()
    theta = decision.theta["demand"]
    data_sd = 5 * np.sqrt(1 + norm.ppf(0.8) ** 2 / 2) / np.sqrt(400)
    assert decision.x["order"] == pytest.approx(norm.ppf(0.8, theta["mean"], theta["sd"]), abs=3 * 0.1**0.5 * data_sd)


@pytest.mark.parametrize("simulator", [squared_miss, squared_miss_with_slope])
def test_an_optimum_on_a_bound_is_exact_and_then_costs_little(simulator):
    twin = shop(simulator, policy=AUTO, decision={"order": {"low": 0, "high": 20}}, period={"count": 20})
    decisions = feed(twin, demands(400))
    assert {d.x["order"] for d in decisions} == {20}
    assert np.median([d.effort.replications - d.effort.diagnostic for d in decisions]) <= 10


@pytest.mark.parametrize("name", ["simplex", "budget", "ball"])
def test_every_run_stays_in_the_feasible_set(name):
    config = PROBLEMS[name][2]
    seen = []

    def watched(x, inputs, rng):
        seen.append(x["x"])
        return float(((x["x"] - inputs["d"].sample(2)) ** 2).sum())

    twin = Twin(watched, **config)
    truth = config["truth"]["inputs"]["d"]
    for row in np.random.default_rng(0).normal(truth["mean"], truth["sd"], (20, len(truth["mean"]))):
        twin.observe({f"d_{i}": value for i, value in enumerate(row, 1)})
    points = np.array(seen)
    slack = {
        "simplex": -np.abs(points.sum(axis=1) - 1) if name == "simplex" else None,
        "budget": 120 - points @ [1, 2, 1] if name == "budget" else None,
        "ball": 1 - np.linalg.norm(points, axis=1),
    }[name]
    assert slack.min() > -1e-9
    assert points.min() >= config["decision"]["x"]["low"]


@pytest.mark.parametrize("seed", range(5))
def test_finds_the_deepest_valley_and_leaves_it_when_another_becomes_deeper(seed):
    def two_wells(x, inputs, rng):
        tilt = inputs["demand"].params["mean"] - 30
        place = x["order"] / 25 - 2
        return (place**2 - 1) ** 2 + 0.05 * tilt * place + 0.01 * rng.normal()

    twin = shop(two_wells, policy=AUTO, period={"count": 50}, seed=seed, drift={"mode": "off"})
    records = demands(400, seed)
    before = feed(twin, [{"demand": r["demand"] + 8} for r in records[:100]])
    after = feed(twin, [{"demand": r["demand"] - 14} for r in records[100:]])
    assert before[-1].x["order"] < 30
    assert after[-1].x["order"] > 70


@pytest.mark.parametrize("seed", range(8))
def test_stays_off_the_flat_penalty_beside_a_pole(seed):
    def queue(x, inputs, rng):
        load = x["service"] / inputs["gap"].params["mean"]
        return min(x["service"] / (1 - load) + 1 / x["service"], 500) if load < 1 else 500

    twin = Twin(
        queue, decision={"service": {"low": 0.001, "high": 1}}, inputs={"gap": {"family": "exponential"}}, seed=seed
    )
    for gaps in np.random.default_rng(seed).exponential(0.1, (4, 60)):
        feed(twin, [{"gap": gap} for gap in gaps])
        decision = twin.decide()
        assert decision.x["service"] == pytest.approx(1 / (1 / decision.theta["gap"]["mean"] + 1), rel=0.02)


@pytest.mark.parametrize("cap", [1, 2, 9, 30])
@pytest.mark.parametrize("simulator", [newsvendor, squared_miss_with_slope])
def test_any_cap_is_kept(simulator, cap):
    decisions = feed(shop(simulator, policy=AUTO | {"max_replications": cap}, period={"count": 10}), demands(400))
    assert max(d.effort.replications for d in decisions) <= cap
    assert "budget" in codes(decisions[0])
    if cap > 1:
        assert abs(decisions[-1].x["order"] - (34.2 if simulator is newsvendor else 30)) < 3


def test_effort_and_snapshot_do_not_grow_with_the_stream():
    twin = shop(policy=AUTO, period={"count": 5})
    records = demands(6000)
    early = feed(twin, records[:1000])[100:]
    early_size = len(twin.snapshot())
    late = feed(twin, records[1000:])[-100:]
    assert sum(d.effort.replications for d in late) < 2 * sum(d.effort.replications for d in early)
    assert len(twin.snapshot()) < 1.1 * early_size


def test_moves_fast_again_after_a_detected_change():
    twin = shop(policy=AUTO, period={"count": 20}, drift={"mode": "detect"})
    feed(twin, demands(400))
    decisions = feed(twin, [{"demand": r["demand"] + 20} for r in demands(100, seed=1)])
    assert "drift" in codes(decisions[0])
    assert decisions[-1].x["order"] == pytest.approx(50, abs=3 * 5 / np.sqrt(80))


def test_a_flat_cost_keeps_the_start_and_claims_nothing():
    twin = shop(lambda x, inputs, rng: 7.0, policy=AUTO, period={"count": 10})
    decision = feed(twin, demands(30))[-1]
    assert (decision.x["order"], decision.regret.estimate) == (50, None)
    assert "flat" in decision.regret.reason
