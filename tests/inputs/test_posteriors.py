"""Draws against the textbook posteriors, as in Gelman and others, "Bayesian Data Analysis"."""

import numpy as np
import pytest
from scipy import stats

from tests.inputs.support import fitted, posterior

VALUES = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
N, MEAN, SQUARES = len(VALUES), VALUES.mean(), VALUES.var() * len(VALUES)


def assert_follows(draws, distribution):
    assert stats.kstest(draws, distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("family", "settings", "name", "expected"),
    [
        ("exponential", {}, "mean", stats.invgamma(N, scale=31)),
        ("exponential", {"prior": {"shape": 2, "rate": 10}}, "mean", stats.invgamma(N + 2, scale=41)),
        ("poisson", {}, "mean", stats.gamma(31.5, scale=1 / N)),
        ("poisson", {"prior": {"shape": 2, "rate": 4}}, "mean", stats.gamma(33, scale=1 / 12)),
        ("normal", {}, "mean", stats.t(N - 1, MEAN, stats.sem(VALUES))),
        ("normal", {"fixed": {"sd": 4}, "prior": {"mean": 0, "count": 8}}, "mean", stats.norm(MEAN / 2, 1)),
        (
            "normal",
            {"prior": {"mean": 0, "sd": 1, "count": 8}},
            "mean",
            stats.t(16, MEAN / 2, np.sqrt(8 + SQUARES + 4 * MEAN**2) / 16),
        ),
        ("lognormal", {}, "mu", stats.t(N - 1, np.log(VALUES).mean(), stats.sem(np.log(VALUES)))),
        ("gamma", {"fixed": {"shape": 2}, "prior": {"shape": 3, "rate": 5}}, "scale", stats.invgamma(19, scale=36)),
    ],
)
def test_conjugate_posteriors(family, settings, name, expected):
    assert_follows(posterior(family, VALUES, **settings)[name], expected)


def test_a_normal_variance_is_inverse_chi_square():
    assert_follows(SQUARES / posterior("normal", VALUES)["sd"] ** 2, stats.chi2(N - 1))


def test_shares_are_beta_and_dirichlet():
    assert_follows(posterior("bernoulli", VALUES > 4, prior={"alpha": 2, "beta": 7})["p"], stats.beta(5, 12))
    shares = posterior("categorical", list("aaab"), categories=list("abc"), prior={"concentration": 2})
    assert_follows(shares["probabilities"][:, 2], stats.beta(2, 8))


def test_the_bayesian_bootstrap_of_two_values_is_beta():
    assert_follows(posterior("empirical", VALUES > 4)["mean"], stats.beta(3, 5))


def test_a_covariance_is_inverse_wishart():
    rows = np.random.default_rng(1).multivariate_normal([0, 5], [[4, 1.5], [1.5, 1]], 12)
    prior = {"mean": [1, 4], "count": 6, "covariance": [[2, 0], [0, 3]]}
    shift = rows.mean(axis=0) - prior["mean"]
    scale = 6 * np.array(prior["covariance"]) + 11 * np.cov(rows.T) + 4 * np.outer(shift, shift)
    draws = posterior("multivariate-normal", rows, size=2, prior=prior)
    expected = stats.invwishart(18, scale).rvs(2000, random_state=2)
    for row, column in ((0, 0), (0, 1), (1, 1)):
        assert stats.ks_2samp(draws["covariance"][:, row, column], expected[:, row, column]).pvalue > 1e-3
    assert_follows(draws["mean"][:, 1], stats.t(17, rows[:, 1].mean() - shift[1] / 3, np.sqrt(scale[1, 1] / 18 / 17)))


@pytest.mark.parametrize("shape", [0.3, 20])
def test_a_gamma_shape_varies_as_its_fisher_information_says(shape):
    from scipy.special import polygamma

    values = np.random.default_rng(3).gamma(shape, size=2000)
    estimate = stats.gamma.fit(values, floc=0)[0]
    error = (2000 * (polygamma(1, estimate) - 1 / estimate)) ** -0.5
    assert_follows(posterior("gamma", values, draws=500)["shape"], stats.norm(estimate, error))


@pytest.mark.parametrize(
    ("family", "name", "fixed", "density"),
    [
        ("normal", "mean", {"sd": 4}, lambda x, value: stats.norm.pdf(x, value, 4)),
        ("lognormal", "sigma", {"mu": -2}, lambda x, value: stats.lognorm.pdf(x, value, scale=np.exp(-2))),
        ("exponential", "mean", {}, lambda x, value: stats.expon.pdf(x, scale=value)),
        ("poisson", "mean", {}, stats.poisson.pmf),
        ("gamma", "shape", {"scale": 1}, stats.gamma.pdf),
    ],
)
def test_a_posterior_on_a_grid_is_bayes_rule(family, name, fixed, density):
    points, weights = np.array([2.0, 3, 4, 5]), np.array([4, 3, 0, 1])
    expected = weights * density(VALUES[:, None], points).prod(axis=0)
    expected /= expected.sum()
    settings = {"candidates": {name: points.tolist()}, "fixed": fixed, "prior": {"weights": weights.tolist()}}
    assert fitted(family, VALUES, **settings).params[name] == pytest.approx(expected @ points)
    shares = (posterior(family, VALUES, draws=600, **settings)[name][:, None] == points).mean(axis=0)
    assert (abs(shares - expected) <= 4 * np.sqrt(expected * (1 - expected) / 600)).all()


def test_a_candidate_that_the_data_rule_out_gets_no_weight():
    assert fitted("bernoulli", [1, 1], candidates={"p": [0, 0.5, 1]}).params["p"] == pytest.approx(0.9)
