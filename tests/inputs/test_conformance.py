"""What every family must do."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec
import numpy as np
import pytest
from scipy import stats

from tests.inputs.support import HERE, feed, model, saved, warning
from twinstep import state
from twinstep.config.inputs import InputSettings
from twinstep.decision import plain
from twinstep.inputs.model import given, support
from twinstep.inputs.registry import FAMILIES


@dataclass
class Case:
    """`source` draws from the distribution that `truth` describes, and `reference` estimates it independently."""

    family: str
    truth: dict
    source: Callable
    reference: Callable
    settings: dict = field(default_factory=dict)
    refused: list | None = None

    def data(self, n, seed=0):
        return self.source(np.random.default_rng(seed), n).astype(float)

    def model(self, values=None, **more):
        return model(self.family, values, **self.settings, **more)


def mean_of(x):
    return {"mean": x.mean(axis=0)}


def moments_of(x):
    return {"mean": x.mean(axis=0), "sd": x.std(axis=0)}


def gamma_of(x):
    shape, _, scale = np.array([stats.gamma.fit(column, floc=0) for column in x.reshape(len(x), -1).T]).T.squeeze()
    return {"shape": shape, "scale": scale}


def lognormal_of(x):
    return {"mu": np.log(x).mean(axis=0), "sigma": np.log(x).std(axis=0)}


def cells_of(x):
    return {"probabilities": np.histogram2d(*x.T, bins=[2, 3], range=[[0, 2], [10, 16]])[0] / len(x)}


def in_cells(rng, n):
    cells = rng.choice(6, n, p=np.arange(1, 7) / 21)
    return np.column_stack([cells // 3 + rng.random(n), 10 + 2 * (cells % 3 + rng.random(n))])


def laplace_of(x):
    centre = np.sort(x)[(len(x) - 1) // 2]
    return {"centre": centre, "spread": abs(x - centre).mean()}


TWO = {"size": 2}
COVARIANCE = [[4, 1.2], [1.2, 1]]
POOL = np.random.default_rng(9).gamma(2, size=(5000, 2)) @ [[1, 0.5], [0, 1]]
CASES = {
    "exponential": Case("exponential", {"mean": 3}, lambda r, n: r.exponential(3, n), mean_of, refused=[-0.1]),
    "exponentials": Case("exponential", {"mean": [1, 5]}, lambda r, n: r.exponential([1, 5], (n, 2)), mean_of, TWO),
    "normal": Case("normal", {"mean": 5, "sd": 2}, lambda r, n: r.normal(5, 2, n), moments_of, refused=[1e101]),
    "normals": Case("normal", {"mean": [5, -1], "sd": 2}, lambda r, n: r.normal([5, -1], 2, (n, 2)), moments_of, TWO),
    "poisson": Case("poisson", {"mean": 4}, lambda r, n: r.poisson(4, n), mean_of, refused=[1.5]),
    "poissons": Case("poisson", {"mean": [900, 3e6]}, lambda r, n: r.poisson([900, 3e6], (n, 2)), mean_of, TWO),
    "bernoulli": Case("bernoulli", {"p": 0.3}, lambda r, n: r.random(n) < 0.3, lambda x: {"p": x.mean()}, refused=[2]),
    "bernoullis": Case(
        "bernoulli", {"p": [0.3, 0.9]}, lambda r, n: r.random((n, 2)) < [0.3, 0.9], lambda x: {"p": x.mean(axis=0)}, TWO
    ),
    "lognormal": Case("lognormal", {"mu": 1, "sigma": 0.5}, lambda r, n: r.lognormal(1, 0.5, n), lognormal_of, {}, [0]),
    "lognormals": Case(
        "lognormal", {"mu": 1, "sigma": 0.5}, lambda r, n: r.lognormal(1, 0.5, (n, 2)), lognormal_of, TWO
    ),
    "gamma": Case("gamma", {"shape": 3, "scale": 2}, lambda r, n: r.gamma(3, 2, n), gamma_of, refused=[0]),
    "gammas": Case(
        "gamma", {"shape": [0.4, 50], "scale": 2}, lambda r, n: r.gamma([0.4, 50], 2, (n, 2)), gamma_of, TWO
    ),
    "multivariate-normal": Case(
        "multivariate-normal",
        {"mean": [1, 2], "covariance": COVARIANCE},
        lambda r, n: r.multivariate_normal([1, 2], COVARIANCE, n),
        lambda x: {"mean": x.mean(axis=0), "covariance": np.cov(x.T, ddof=0)},
        TWO,
    ),
    "categorical": Case(
        "categorical",
        {"probabilities": [5, 3, 2]},
        lambda r, n: r.choice([2, 4, 7], n, p=[0.5, 0.3, 0.2]),
        lambda x: {"probabilities": np.unique(x, return_counts=True)[1] / len(x)},
        {"categories": [2, 4, 7]},
        refused=[3],
    ),
    "grid": Case(
        "grid",
        {"probabilities": [[1, 2, 3], [4, 5, 6]]},
        in_cells,
        cells_of,
        {"size": 2, "low": [0, 10], "high": [2, 16], "cells": [2, 3]},
        refused=[1, 16.5],
    ),
    "empirical": Case("empirical", {"values": POOL[:, 0]}, lambda r, n: r.choice(POOL[:, 0], n), moments_of),
    "empirical rows": Case("empirical", {"values": POOL}, lambda r, n: r.choice(POOL, n), moments_of, TWO),
    "empirical blocks": Case(
        "empirical", {"values": POOL[:, 0]}, lambda r, n: r.choice(POOL[:, 0], n), moments_of, {"block": 5}
    ),
    "scipy": Case(
        "scipy:rayleigh",
        {"scale": 2},
        lambda r, n: r.rayleigh(2, n),
        lambda x: {"scale": np.sqrt((x**2).mean() / 2)},
        {"fixed": {"loc": 0}},
        refused=[0],
    ),
    "own class": Case(
        "support.py:Laplace", {"centre": 3, "spread": 2}, lambda r, n: r.laplace(3, 2, n), laplace_of, refused=[1001]
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def assert_same_distribution(first, second):
    """Each field, and their standardised sum, which shows their dependence."""
    assert first.shape == second.shape
    first, second = first.reshape(len(first), -1), second.reshape(len(second), -1)
    for weights in [*np.eye(first.shape[1]), 1 / second.std(axis=0)]:
        assert stats.ks_2samp(first @ weights, second @ weights, method="asymp").pvalue > 1e-4


def follow(recipe, rng, n):
    if recipe.kind == "exponential":
        return recipe.location * rng.standard_exponential((n, len(recipe.location)))
    if recipe.kind in ("normal", "lognormal"):
        factor = np.diag(recipe.spread) if recipe.spread.ndim == 1 else np.tril(recipe.spread)
        values = recipe.location + rng.standard_normal((n, len(factor))) @ factor.T
        return values if recipe.kind == "normal" else np.exp(values)
    if recipe.kind == "quantiles":
        return np.column_stack([rng.choice(column, n) for column in recipe.table.T])
    rows = rng.choice(recipe.table, n, p=None if recipe.cumulative is None else np.diff(recipe.cumulative, prepend=0))
    return rows if recipe.spread is None else rows + recipe.spread * rng.random(rows.shape)


def test_every_family_has_a_case():
    assert {case.family for case in CASES.values()} >= set(FAMILIES)


def test_the_estimate_equals_an_independent_one(case):
    values = case.data(1501)
    built = case.model()
    for period in np.array_split(values, 4):
        feed(built, period)
        params = built.summarise().fit.params
    for name, expected in case.reference(values).items():
        assert np.shape(params[name]) == np.shape(expected)
        np.testing.assert_allclose(params[name], expected, rtol=1e-9)
    assert msgspec.json.encode(params, enc_hook=plain)


def test_samples_and_recipes_follow_the_given_parameters(case):
    fit = given(InputSettings(family=case.family, **case.settings), case.truth, HERE)
    rng, expected = np.random.default_rng(1), case.data(8000)
    assert_same_distribution(fit.sample(rng, 8000), expected)
    assert_same_distribution(follow(fit.recipe(), rng, 8000), expected.reshape(8000, -1))
    assert fit.sample(rng, 0).shape == (0, *expected.shape[1:])


def test_wrong_parameters_are_refused(case):
    if case.family != "support.py:Laplace":
        with pytest.raises(ValueError, match="must have"):
            given(InputSettings(family=case.family, **case.settings), case.truth | {"colour": 1})


@pytest.mark.parametrize("mode", ["warn", "detect", "forget"])
def test_batches_and_snapshots_change_no_bit(case, mode):
    values = case.data(1500).reshape(1500, -1)
    values[900:] = values[900:][values[900:, 0].argsort()]  # a change, so that the detector fires
    whole, pieces = case.model(drift={"mode": mode}), case.model(drift={"mode": mode})
    rng = np.random.default_rng(2)
    for period in np.split(values, [10, 700]):
        feed(whole, period)
        for index, piece in enumerate(np.split(period, np.sort(rng.choice(len(period) - 1, 6, replace=False)) + 1)):
            if index % 2:
                for row in piece.tolist():
                    pieces.add(row)
            else:
                feed(pieces, piece)
            if index % 3:
                snapshot, pieces = saved(pieces), case.model(drift={"mode": mode})
                pieces.load(state.unpack(snapshot))
        assert pieces.summarise().notices == whole.summarise().notices
        assert pieces.summarise().doubt == whole.summarise().doubt
        assert saved(pieces) == saved(whole)
    assert (warning(whole, "drift") is None) == (mode == "forget")


@pytest.mark.parametrize("spread", [1, 3])
def test_a_draw_varies_as_the_estimate_does(case, spread):
    """The spread of the mean over plausible truths is the standard error, and common random numbers show it."""
    values = case.data(400 * spread**2)
    summary, rng = case.model(values).summarise(), np.random.default_rng(3)
    centre = summary.fit.sample(np.random.default_rng(4), 8000).mean(axis=0)
    means = [summary.family.draw(rng, spread).sample(np.random.default_rng(4), 8000).mean(axis=0) for _ in range(80)]
    error = values.std(axis=0) / 20 / (2**0.5 if "Laplace" in case.family else 1)
    assert (abs(np.mean(means, axis=0) - centre) < 0.5 * error).all()
    ratio = np.std(means, axis=0) / error
    assert ((ratio > 0.68) & (ratio < 1.45)).all()


def test_close_fits_give_close_draws(case):
    values = case.data(2000)
    summary = case.model(values).summarise()
    other = summary.family.draw(np.random.default_rng(5))
    first, second = (fit.sample(np.random.default_rng(6), 2000) for fit in (summary.fit, other))
    assert (abs(first - second).mean(axis=0) < 0.25 * values.std(axis=0)).all()


def test_it_travels_to_a_worker(case):
    summary = case.model(case.data(100)).summarise()
    copy = pickle.loads(pickle.dumps(summary))
    for make in (lambda each: each.fit, lambda each: each.family.draw(np.random.default_rng(0))):
        np.testing.assert_array_equal(*(make(each).sample(np.random.default_rng(1), 9) for each in (summary, copy)))


def test_it_waits_for_data_and_then_copes_with_very_few(case):
    built, rng = case.model(), np.random.default_rng(7)
    assert built.summarise().fit is None
    assert 'input "input" needs' in warning(built, "waiting")
    for row in case.data(4).reshape(4, -1).tolist():
        built.add(row)
        if (summary := built.summarise()).fit is not None:
            assert np.isfinite([summary.fit.sample(rng, 9), summary.family.draw(rng).sample(rng, 9)]).all()
    assert summary.fit is not None


def test_constant_data_give_finite_draws_or_a_wait(case):
    built, rng = case.model(np.repeat(case.data(1), 300, axis=0)), np.random.default_rng(8)
    summary = built.summarise()
    if summary.fit is None:
        assert "not all equal" in warning(built, "waiting")
    else:
        assert np.isfinite([summary.fit.sample(rng, 9), summary.family.draw(rng).sample(rng, 9)]).all()
    assert warning(built, "drift") is None


def test_its_state_stops_growing_and_its_own_data_fit(case):
    built, sizes = case.model(), []
    for seed in range(2):
        feed(built, case.data(25_000, seed))
        assert warning(built, "misfit") is None
        sizes.append(len(saved(built)))
    assert sizes[1] < 1.1 * sizes[0] + 1000 < 500_000  # a sample may fill its last places, and a warning be added


def test_its_support_is_the_same_by_row_and_in_bulk(case):
    rule = support("input", InputSettings(family=case.family, **case.settings), HERE)
    rows = case.data(20).reshape(20, -1).tolist() + [case.refused] * (case.refused is not None)
    expected = [True] * 20 + [False] * (case.refused is not None)
    assert [rule.refusal(row) is None for row in rows] == expected
    assert rule.accepts(np.array(rows)).tolist() == expected
