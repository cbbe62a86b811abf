"""Textbook problems whose optimum, for the fitted inputs, has a closed form.

auto aims at a search variance of a tenth of the data's. Each test allows every stream 1.5 of the data's standard
deviations, which is nearly five of the search's.
"""

import numpy as np
import pytest
from scipy.stats import norm

import twinstep
from tests.core.shop import feed
from twinstep import Twin

SEEDS = range(12)
RECORDS = 120


def twin_of(simulator, x, model, seed):
    fast = twinstep.batched(simulator, rows=4096)
    return Twin(fast, decision={"x": x}, inputs={"d": model}, period={"count": 20}, seed=seed, drift={"mode": "off"})


def exponentials(means, seed):
    rows = np.random.default_rng(seed).exponential(means, (RECORDS, len(means)))
    return [{f"d_{place}": value for place, value in enumerate(row, 1)} for row in rows]


def order_quantities(with_gradient, seed):
    def lots(x, inputs, rng):
        demand = inputs["d"].sample(3).mean(axis=1)
        cost = (50 * demand / x["x"] + x["x"] / 2).sum(axis=1)
        return (cost, {"x": 0.5 - 50 * demand / x["x"] ** 2}) if with_gradient else cost

    return twin_of(lots, {"low": 0.01, "high": 10_000, "size": 3}, {"family": "exponential", "size": 3}, seed)


@pytest.mark.parametrize("with_gradient", [False, True])
def test_order_quantities_beside_a_bound_where_the_cost_soars(with_gradient):
    for seed in SEEDS:
        last = feed(order_quantities(with_gradient, seed), exponentials([2, 40, 900], seed))[-1]
        best = np.sqrt(100 * np.array(last.theta["d"]["mean"]))
        data_regrets = best / 4 / RECORDS / 2
        misses = np.array(last.x["x"]) - best
        assert (misses**2 / best / 2).sum() < 1.5**2 * data_regrets.sum()


def test_those_bounds_are_remembered_across_a_restore():
    records = exponentials([2, 40, 900], 0)
    unbroken, restored = order_quantities(False, 0), order_quantities(False, 0)
    feed(unbroken, records[:30])
    restored.restore(unbroken.snapshot())
    assert [d.to_json() for d in feed(restored, records[30:])] == [d.to_json() for d in feed(unbroken, records[30:])]


def test_a_high_quantile_from_one_draw_a_run():
    def reserve(x, inputs, rng):
        short = inputs["d"].sample(1)[:, 0] - x["x"]
        return np.maximum(19 * short, -short)

    for seed in SEEDS:
        losses = np.random.default_rng(seed).lognormal(3, 1, RECORDS)
        twin = twin_of(reserve, {"low": 0, "high": 5000}, {"family": "lognormal"}, seed)
        last = feed(twin, [{"d": loss} for loss in losses])[-1]
        z, fitted = norm.ppf(0.95), last.theta["d"]
        data_sd = np.sqrt((1 + z**2 / 2) / RECORDS)
        assert np.log(last.x["x"]) == pytest.approx(fitted["mu"] + z * fitted["sigma"], abs=1.5 * data_sd)


def test_a_price_does_not_stay_where_nothing_sells():
    def revenue(x, inputs, rng):
        return -(x["x"] * (inputs["d"].sample(100) > x["x"][:, None]).mean(axis=1)).sum(axis=1)

    for seed in SEEDS:
        twin = twin_of(revenue, {"low": 0, "high": 3000, "size": 2}, {"family": "exponential", "size": 2}, seed)
        last = feed(twin, exponentials([60, 400], seed))[-1]
        best, prices = np.array(last.theta["d"]["mean"]), np.array(last.x["x"])
        lost = (best / np.e - prices * np.exp(-prices / best)).sum()
        assert lost < 1.5**2 * (best / np.e / 2 / RECORDS).sum()
