"""The empirical family's bounded sample, and its blocks."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.inputs.support import feed, fitted, model, posterior

QUIET = {"drift": {"mode": "off"}, "misfit": False}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def held(fit):
    recipe = fit.recipe()
    equal = np.full(len(recipe.table), 1 / len(recipe.table))
    return recipe.table, equal if recipe.cumulative is None else np.diff(recipe.cumulative, prepend=0)


@pytest.mark.parametrize("size", [1, 3])
def test_4096_values_are_held_exactly(size, rng):
    values = rng.random((4096, size))
    rows, weights = held(fitted("empirical", values, size=size))
    assert sorted(rows.tolist()) == sorted(values.tolist())
    assert (weights == 1 / 4096).all()


def test_few_distinct_values_are_held_exactly_for_ever(rng):
    values = rng.poisson(300, 200_000)
    rows, weights = held(fitted("empirical", values, **QUIET))
    distinct, counts = np.unique(values, return_counts=True)
    assert rows[:, 0].tolist() == distinct.tolist()
    np.testing.assert_allclose(weights, counts / len(values))


@pytest.mark.parametrize("periods", [1, 1500])
def test_a_long_stream_keeps_its_mean_tails_and_atoms(periods, rng):
    values = rng.lognormal(0, 2, 600_000) * (rng.random(600_000) < 0.7)
    built = model("empirical", **QUIET)
    for period in np.split(values, periods):
        feed(built, period)
        fit = built.summarise().fit
    rows, weights = held(fit)
    assert len(rows) <= 4096
    assert np.isin(rows, values).all()
    assert (fit.params["mean"], fit.params["sd"]) == pytest.approx((values.mean(), values.std()), rel=1e-3)
    assert (rows[-1, 0], weights[0]) == pytest.approx((values.max(), (values == 0).mean()))
    levels = [0.5, 0.99, 0.9999]
    found = np.quantile(rows[:, 0], levels, weights=weights, method="inverted_cdf")
    np.testing.assert_allclose(found, np.quantile(values, levels), rtol=0.03)


def test_a_long_stream_of_rows_keeps_its_mean_and_all_its_ages(rng):
    values = np.column_stack([np.arange(200_000), rng.lognormal(size=200_000)])
    fit = fitted("empirical", values, size=2, **QUIET)
    rows, weights = held(fit)
    assert len(rows) == 4096
    assert (rows[:, 1] == values[rows[:, 0].astype(int), 1]).all()
    np.testing.assert_allclose(weights @ rows, values.mean(axis=0), rtol=1e-6)
    assert np.histogram(rows[:, 0], 4)[0] == pytest.approx(1024, abs=4 * np.sqrt(4096 * 3 / 16))


@pytest.mark.parametrize("n", [3000, 300_000])
def test_blocks_are_runs_of_consecutive_observations(n, rng):
    fit = fitted("empirical", np.arange(n), block=50, **QUIET)
    steps = np.diff(fit.sample(rng, 20_001))
    assert (steps[49::50] != 1).mean() > 0.95
    assert (steps != 1).mean() < 2.1 / 50  # a run may cross one join between the stretches held
    assert len(fit.recipe().table) <= 16_400
    assert fit.recipe().block == 50


def test_the_bootstrap_of_blocks_allows_for_dependence(rng):
    values = lfilter([0.6], [1, -0.8], rng.normal(size=8000))
    error = np.sqrt(1.8 / 0.2 / 8000)
    assert posterior("empirical", values, draws=100, block=100)["mean"].std() == pytest.approx(error, rel=0.35)
