"""With a squared miss, the true regret of x is (x - 30)², and the data's share has the mean 25 / N."""

import numpy as np
import pytest

from tests.core.shop import demands, feed, shop, squared_miss, squared_miss_with_slope

POLICIES = {
    "auto": {"name": "auto"},
    "wasa": {"name": "wasa", "gamma": 0.5, "scale": 2},
    "a badly tuned wasa": {"name": "wasa", "gamma": 0.05, "scale": 2},
}


@pytest.mark.parametrize("policy", POLICIES)
def test_estimate_is_near_the_truth_and_the_bound_holds(policy):
    runs = [feed(shop(policy=POLICIES[policy], period={"count": 10}, seed=s), demands(250, s)) for s in range(30)]
    known = [d for run in runs for d in run[14:] if d.regret.estimate is not None]
    assert len(known) > 0.9 * 30 * 11
    truth = np.array([(d.x["order"] - 30) ** 2 for d in known])
    assert 0.5 < np.mean([d.regret.estimate for d in known]) / truth.mean() < 2
    assert np.mean([d.regret.data * d.observations for d in known]) == pytest.approx(25, rel=0.25)
    # Periods of one run move together, so the share's standard error is about that of 30 trials.
    assert np.mean(truth <= [d.regret.bound for d in known]) > 0.9 - 2 * np.sqrt(0.09 / 30)
    assert all(d.regret.estimate == d.regret.data + d.regret.search for d in known)


@pytest.mark.parametrize("policy", ["auto", "wasa"])
@pytest.mark.parametrize("simulator", [squared_miss, squared_miss_with_slope])
def test_its_runs_are_counted_bounded_and_change_no_decision(policy, simulator):
    calls = []

    def counted(x, inputs, rng):
        calls.append(1)
        return simulator(x, inputs, rng)

    on = feed(shop(counted, policy=POLICIES[policy], period={"count": 10}), demands(200))
    assert len(calls) == sum(d.effort.replications for d in on)
    diagnostic = np.cumsum([d.effort.diagnostic for d in on])
    own = np.cumsum([d.effort.replications for d in on]) - diagnostic
    assert (diagnostic <= np.maximum(own / 5, 20 * np.arange(1, 21))).all()

    twin = shop(simulator, policy=POLICIES[policy], period={"count": 10}, regret={"enabled": False})
    off = feed(twin, demands(200))
    assert [d.x for d in off] == [d.x for d in on]
    assert {(d.effort.diagnostic, d.regret.estimate) for d in off} == {(0, None)}


@pytest.mark.parametrize("goal", ["minimize", "maximize"])
def test_expected_cost_is_within_its_standard_errors(goal):
    sign = 1 if goal == "minimize" else -1
    twin = shop(lambda *run: sign * squared_miss(*run), goal=goal, policy={"name": "auto"}, period={"count": 10})
    decisions = feed(twin, demands(600))
    exact = [(d.x["order"] - d.theta["demand"]["mean"]) ** 2 + d.theta["demand"]["sd"] ** 2 for d in decisions]
    errors = np.array([d.cost.mean for d in decisions]) - sign * np.array(exact)
    spread = np.sqrt(np.mean([d.cost.se**2 for d in decisions]))
    assert abs(errors.mean()) < 3 * spread / np.sqrt(60)
    assert errors.std() == pytest.approx(spread, rel=3 / np.sqrt(2 * 60))


def kink(x, inputs, rng):
    miss = inputs["demand"].params["mean"] - x["order"]
    return max(4 * miss, -miss)


@pytest.mark.parametrize(
    ("simulator", "records", "why"),
    [
        (squared_miss, demands(2), "too few"),
        (squared_miss, [{"demand": 30}] * 20, "do not vary"),
        (kink, demands(100), "far from quadratic"),
        (squared_miss, demands(300) + [{"demand": r["demand"] + 15} for r in demands(40)], "demand"),
    ],
)
def test_null_with_a_reason_where_its_assumptions_fail(simulator, records, why):
    twin = shop(simulator, policy={"name": "auto"})
    feed(twin, records)
    regret = twin.decide().regret
    assert (regret.estimate, regret.bound) == (None, None)
    assert why in regret.reason


def test_a_kink_with_the_simulators_slope_never_gets_a_small_estimate():
    def kinks(x, inputs, rng):
        miss = inputs["demand"].params["mean"] * np.array([1, 0.3]) - x["order"]
        return np.maximum(4 * miss, -miss).sum() + rng.normal(), {"order": np.where(miss > 0, -4.0, 1.0)}

    orders = {"order": {"low": 0, "high": 100, "size": 2}}
    for seed in range(4):
        twin = shop(kinks, policy={"name": "auto"}, decision=orders, period={"count": 20}, seed=seed)
        assert {decision.regret.estimate for decision in feed(twin, demands(200, seed))} == {None}
