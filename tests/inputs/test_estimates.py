import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from tests.inputs.support import HERE, feed, fitted, model, warning
from twinstep import Twin
from twinstep.config.inputs import InputSettings
from twinstep.errors import ConfigError, FitError, RecordError
from twinstep.inputs.model import given, support


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("family", ["normal", "multivariate-normal", "empirical"])
def test_a_large_offset_costs_no_digits(family, rng):
    noise = rng.integers(-1000, 1000, (4000, 2)) / 1024
    np.testing.assert_allclose(fitted(family, 1e12 + noise, size=2).params["sd"], noise.std(axis=0), rtol=1e-4)


@pytest.mark.parametrize("family", ["normal", "multivariate-normal", "empirical"])
def test_bounds_project_the_estimate_and_the_draws(family, rng):
    bounds = {"mean": [[0, 0], [5, np.inf]], "sd": [0, 1]}
    values = rng.normal([10, 20], [3, 0.5], (1000, 2))
    summary = model(family, values, size=2, bounds=bounds).summarise()
    np.testing.assert_allclose(summary.fit.params["mean"], [5, values[:, 1].mean()])
    np.testing.assert_allclose(summary.fit.params["sd"], [1, values[:, 1].std()])
    draws = summary.family.draw(rng).sample(rng, 10_000)[:, 0]
    assert (draws.mean(), draws.std()) == pytest.approx((5, 1), abs=0.04)


def test_a_bound_on_an_empirical_mean_leaves_sizes_positive(rng):
    fit = fitted("empirical", [0.0, 10.0, 20.0], bounds={"mean": [0, 1]})
    assert fit.params == pytest.approx({"mean": 1, "sd": np.std([0, 1, 2])})
    assert set(fit.sample(rng, 50)) == {0, 1, 2}


def test_bounded_probabilities_are_the_nearest_that_sum_to_one():
    fit = fitted("categorical", ["a"] * 9 + ["b"], categories=["a", "b", "c"], bounds={"probabilities": [0.1, 1]})
    np.testing.assert_allclose(fit.params["probabilities"], [0.8, 0.1, 0.1])


def test_a_fixed_parameter_changes_the_others_estimate(rng):
    values = rng.gamma(3, 2, 500)
    assert fitted("normal", values, fixed={"mean": 0}).params["sd"] == pytest.approx(np.sqrt((values**2).mean()))
    assert fitted("gamma", values, fixed={"shape": 2}).params["scale"] == pytest.approx(values.mean() / 2)
    shape = stats.gamma.fit(values, floc=0, fscale=1)[0]
    assert fitted("gamma", values, fixed={"scale": 1}).params["shape"] == pytest.approx(shape, rel=1e-4)
    assert fitted("normal", [7.0], fixed={"sd": 4}).params == {"mean": 7, "sd": 4}


def test_scipy_families_equal_scipys_own_fit_and_stay_close_on_a_long_stream(rng):
    values = 3 * rng.weibull(1.7, 30_000)
    for n, tolerance in ((300, 1e-4), (30_000, 2e-3)):
        params = fitted("scipy:weibull_min", values[:n], fixed={"loc": 0}).params
        assert tuple(params.values()) == pytest.approx(stats.weibull_min.fit(values[:n], floc=0), rel=tolerance)
    free = fitted("scipy:gumbel_r", values[:300]).params
    assert (free["loc"], free["scale"]) == pytest.approx(stats.gumbel_r.fit(values[:300]))


def test_a_users_class_gets_its_options_and_bounds(rng):
    values = rng.laplace(3, 1, 101)
    plain = fitted("support.py:Laplace", values).params
    fit = fitted("support.py:Laplace", values, options={"stretch": 2}, bounds={"centre": [0, 1]})
    assert fit.params == {"centre": 1, "spread": pytest.approx(2 * plain["spread"])}


def test_a_broken_class_is_named():
    with pytest.raises(FitError, match=r'inputs.input.family "support.py:Broken" must give a dict of finite'):
        fitted("support.py:Broken", [1.0, 2.0])
    with pytest.raises(ConfigError, match=r"must name a class with fit\(values, weights\)"):
        support("input", InputSettings(family="support.py:feed"), HERE)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [(["b", "a", "b"], ["a", "b"]), (["10", "9", "10.0"], [9, 10]), (["7", "007", "7"], ["007", "7"])],
)
def test_categories_are_sorted_and_are_numbers_only_if_all_are(labels, expected, rng):
    fit = fitted("categorical", labels)
    assert fit.params["categories"] == expected
    np.testing.assert_allclose(fit.params["probabilities"], [1 / 3, 2 / 3])
    assert set(fit.sample(rng, 50).tolist()) == set(expected)


def test_several_categorical_fields_are_drawn_together(rng):
    fit = fitted("categorical", [["red", "small"], ["blue", "large"]] * 5, size=2)
    assert set(map(tuple, fit.sample(rng, 50).tolist())) == {("red", "small"), ("blue", "large")}


def test_one_category_too_many_is_refused():
    built = model("categorical", ["a", "b"], limits={"categories": 2})
    built.check(["a"])
    with pytest.raises(RecordError, match=r"limits\.categories"):
        built.check(["c"])


def test_a_position_on_a_border_lies_in_the_upper_cell_except_at_the_end():
    fit = fitted("grid", [0.0, 0.3, 1.0, 1.0], low=0, high=1, cells=10)
    assert fit.params["probabilities"].tolist() == [0.25, 0, 0, 0.25, 0, 0, 0, 0, 0, 0.5]


def test_exponential_waits_while_every_value_is_zero():
    built = model("exponential", [0.0, 0.0])
    assert "above 0" in warning(built, "waiting")
    feed(built, [3.0])
    assert built.summarise().fit.params == {"mean": 1}


def test_a_singular_covariance_still_draws(rng):
    first = rng.normal(size=50)
    draws = fitted("multivariate-normal", np.column_stack([first, 2 * first, 0 * first]), size=3).sample(rng, 20)
    np.testing.assert_allclose(draws, np.outer(draws[:, 0], [1, 2, 0]), atol=1e-3)


@pytest.mark.parametrize("mean", [0.01, 7, 2000, 1e5, 2e5])
def test_poisson_quantiles_are_scipys(mean):
    levels = np.array([1e-6, 0.013, 0.31, 0.5, 0.77, 0.995, 1 - 1e-6])[:, None]
    found = given(InputSettings(family="poisson"), {"mean": mean}).quantile(levels)
    np.testing.assert_array_equal(found, stats.poisson.ppf(levels, mean))


def test_a_long_tail_keeps_its_mean_in_compiled_code():
    recipe = given(InputSettings(family="scipy:lognorm"), {"s": 2}).recipe()
    assert recipe.table.mean() == pytest.approx(np.exp(2), rel=2e-3)


def test_a_simulator_cannot_change_the_parameters(rng):
    with pytest.raises(ValueError, match="read-only"):
        fitted("normal", rng.random((5, 2)), size=2).params["mean"][0] = 9


def test_inputs_that_arrive_at_different_rates_each_use_their_own_records(rng):
    twin = Twin(
        lambda x, inputs, rng: (x["x"] - inputs["often"].params["mean"]) ** 2,
        decision={"x": {"low": 0, "high": 9}},
        inputs={"often": {"family": "normal"}, "seldom": {"family": "poisson"}},
        policy={"name": "resa", "gamma": 0.5},
    )
    often, seldom = rng.normal(5, 1, 60), {29: 4, 59: 7}
    for index, value in enumerate(often):
        twin.observe({"often": value, "seldom": seldom.get(index)})
        if index == 10:
            assert [(each.code, each.input) for each in twin.decide().warnings] == [("waiting", "seldom")]
    theta = twin.decide().theta
    assert (theta["often"]["mean"], theta["seldom"]["mean"]) == pytest.approx((often.mean(), 5.5))


def test_fields_come_from_the_name_the_size_or_the_list():
    def columns(**settings):
        return InputSettings(family="normal", **settings).columns("v")

    assert [columns(), columns(size=2), columns(field="w", size=1), columns(field=["a"]), columns(gaps=True)] == [
        ["v"],
        ["v_1", "v_2"],
        ["w_1"],
        ["a"],
        [],
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "nromal"}, 'Did you mean "normal"'),
        ({"family": "scipy:weibul_min"}, 'Try "scipy:weibull_min"'),
        ({"family": "scipy:poisson"}, "continuous"),
        ({"family": "normal", "block": 5}, "or use empirical"),
        ({"family": "normal", "bounds": {"rate": [0, 1]}}, "Use one of: mean, sd"),
        ({"family": "normal", "bounds": {"mean": [2, 1]}}, "smaller first"),
        ({"family": "normal", "bounds": {"mean": [float("nan"), 1]}}, "smaller first"),
        ({"family": "normal", "bounds": {"sd": [-2, -1]}}, "upper end of bounds.sd at least 0"),
        ({"family": "normal", "size": 3, "fixed": {"sd": [1, 2]}}, "each of its 3 fields"),
        ({"family": "normal", "gaps": True, "field": "a"}, "both gaps and a field"),
        ({"family": "normal", "prior": {"mean": 3}}, "prior.count"),
        ({"family": "normal", "candidates": {"mean": [1, 2]}}, "sd in exactly one of"),
        ({"family": "poisson", "candidates": {"mean": [1, 2]}, "prior": {"weights": [1]}}, "as 2 numbers"),
        ({"family": "bernoulli", "fixed": {"p": 2}}, "at most 1"),
        ({"family": "exponential", "prior": {"alpha": 1}}, "shape, rate"),
        ({"family": "grid", "size": 2}, "Set low and high"),
        ({"family": "grid", "size": 3, "low": 0, "high": 1, "cells": 100}, "250,000 cells"),
        ({"family": "multivariate-normal"}, "list of fields"),
        (
            {
                "family": "multivariate-normal",
                "size": 2,
                "prior": {"mean": 0, "count": 1, "covariance": [[1, 2], [2, 1]]},
            },
            "negative eigenvalue",
        ),
    ],
)
def test_wrong_settings_name_the_rule(settings, message):
    with pytest.raises(ValidationError, match=message):
        InputSettings(**settings)
