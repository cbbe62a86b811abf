"""Sessions for simulators written in the tests, and the distributions that their draws must follow."""

import numpy as np
from scipy import stats

from twinstep.config.inputs import InputSettings
from twinstep.inputs.model import given
from twinstep.simulation.layout import Layout
from twinstep.simulation.loading import bind

KEY = (1, 2)
COVARIANCE = np.array([[4.0, -1.5], [-1.5, 1.0]])


def fit(family, params, **settings):
    return given(InputSettings(family=family, **settings), params)


def open_session(model, sizes, fits, key=KEY, period=1, **settings):
    return bind(model, Layout(sizes), list(fits), settings).session(fits, key, period)


def repeat(session, x, runs):
    return session.many(np.tile(np.asarray(x, float), (runs, 1)), np.arange(runs))


def assert_mean(values, expected, slack=0.0):
    """Within four standard errors, along the first axis."""
    values = np.asarray(values, float)
    allowed = 4 * values.std(axis=0, ddof=1) / np.sqrt(len(values)) + slack
    assert np.all(np.abs(values.mean(axis=0) - expected) <= allowed), (values.mean(axis=0), expected, allowed)


def assert_follows(values, distribution):
    assert stats.kstest(values, distribution.cdf).pvalue > 1e-3


def every_kind():
    """One input for each way that a recipe can be drawn."""
    return {
        "exponential": fit("exponential", {"mean": 3.0}),
        "normal": fit("normal", {"mean": 5.0, "sd": 2.0}),
        "lognormal": fit("lognormal", {"mu": 0.5, "sigma": 0.7}),
        "gamma": fit("gamma", {"shape": 2.5, "scale": 2.0}),
        "poisson": fit("poisson", {"mean": 4.0}),
        "pair": fit("multivariate-normal", {"mean": [1, -1], "covariance": COVARIANCE.tolist()}, field=["a", "b"]),
        "grid": fit("grid", {"probabilities": [[1, 0], [0, 3]]}, field=["a", "b"], low=[0, 10], high=[2, 14], cells=2),
        "runs": fit("empirical", {"values": list(range(100))}, block=3),
    }


def assert_draws_of_every_kind(drawn):
    """The columns follow `every_kind`: one for each field, and four successive draws of "runs"."""
    assert_follows(drawn[:, 0], stats.expon(scale=3))
    assert_follows(drawn[:, 1], stats.norm(5, 2))
    assert_follows(drawn[:, 2], stats.lognorm(0.7, scale=np.exp(0.5)))
    assert_follows(drawn[:, 3], stats.gamma(2.5, scale=2))
    assert_mean(drawn[:, 4:5] == np.arange(9), stats.poisson(4).pmf(np.arange(9)))

    centred = drawn[:, 5:7] - [1, -1]
    assert_mean(centred, 0)
    assert_mean(centred[:, :, None] * centred[:, None, :], COVARIANCE)

    far = drawn[:, 7] >= 1
    assert_mean(far, 0.75)
    assert np.array_equal(far, drawn[:, 8] >= 12)
    assert_follows(drawn[far, 7], stats.uniform(1, 1))
    assert_follows(drawn[far, 8], stats.uniform(12, 2))

    follows_on = np.diff(drawn[:, 9:13]) % 100 == 1
    assert follows_on[:, :2].all()
    assert_mean(follows_on[:, 2], 0.01)
    assert_mean(drawn[:, 9], 49.5)

    between_inputs = np.corrcoef(drawn[:, [0, 1, 2, 3, 4, 5, 7, 9]].T) - np.eye(8)
    between_streams = np.corrcoef(drawn[1:, 1], drawn[:-1, 1])[0, 1]
    assert max(np.abs(between_inputs).max(), abs(between_streams)) < 4.5 / np.sqrt(len(drawn))
