import numpy as np
import pytest
from scipy import stats

import twinstep
from tests.simulation.support import (
    assert_draws_of_every_kind,
    assert_follows,
    assert_mean,
    every_kind,
    fit,
    open_session,
    repeat,
)
from twinstep.simulation.rows import RowGenerator

DEMAND = {"demand": fit("normal", {"mean": 30.0, "sd": 5.0})}


@twinstep.batched(rows=64)
def show_draws(x, inputs, rng):
    drawn = [model.draw() for model in inputs.values()]
    return rng.random(), {"out": np.column_stack([*drawn, inputs["runs"].sample(3)])}


def test_draws_follow_every_kind_of_fit():
    results = repeat(open_session(show_draws, {"out": 13}, every_kind()), np.zeros(13), 20_000)

    assert_draws_of_every_kind(results.gradients)
    assert_follows(results.costs, stats.uniform())


def test_a_row_draws_the_same_whatever_its_neighbours():
    session = open_session(show_draws, {"out": 13}, every_kind())
    whole = repeat(session, np.zeros(13), 100)

    part = session.many(np.zeros((3, 13)), np.array([70, 2, 70]))

    assert np.array_equal(part.costs, whole.costs[[70, 2, 70]])
    assert part.gradients == pytest.approx(whole.gradients[[70, 2, 70]], rel=1e-12)


def test_calls_are_the_same_for_any_split_at_the_grain():
    """A cost that shows the size of its call stands for BLAS, whose rounding depends on it."""
    model = twinstep.batched(rows=4)(lambda x, inputs, rng: np.full(len(x["order"]), len(x["order"])))

    assert repeat(open_session(model, {"order": None}, DEMAND), [0], 10).costs.tolist() == [4] * 8 + [2] * 2


def test_rng_has_the_distributions_it_names():
    rng = RowGenerator((1, 2), 1, 0)
    rng._seat(np.arange(500))

    normal = rng.normal(3, 2, size=(4, 5))

    assert normal.shape == (500, 4, 5)
    assert_follows(normal.ravel(), stats.norm(3, 2))
    assert_mean((normal[:, :, 1:] - 3).ravel() * (normal[:, :, :-1] - 3).ravel(), 0)
    assert_follows(rng.exponential(4, size=20).ravel(), stats.expon(scale=4))
    assert_follows(rng.uniform(-1, 2, size=20).ravel(), stats.uniform(-1, 3))
    assert_mean(rng.integers(2, 5, size=20).reshape(-1, 1) == np.arange(1, 6), [0, 1 / 3, 1 / 3, 1 / 3, 0])


@pytest.mark.parametrize(
    ("function", "explained"),
    [
        (lambda x, inputs, rng: x["order"].mean(), r"costs of shape \(2,\).*got costs of shape \(\)"),
        (lambda x, inputs, rng: (x["order"], {}), "slopes shaped like x"),
        (lambda x, inputs, rng: np.where(x["order"] > 1, np.nan, 0), r"not finite[\s\S]*'order': 2\.0"),
        (lambda x, inputs, rng: rng.gamma(2), r"test_batched\.py[\s\S]*no gamma.*ppf"),
    ],
)
def test_faults_are_explained(function, explained):
    session = open_session(twinstep.batched(function), {"order": None}, DEMAND)

    with pytest.raises(twinstep.SimulatorError, match=explained):
        session.many(np.array([[1.0], [2.0]]), np.arange(2))


def test_a_twin_finds_the_newsvendors_quantile():
    @twinstep.batched
    def cost(x, inputs, rng, shortage):
        gap = inputs["demand"].sample(50) - x["order"][:, None]
        return np.where(gap > 0, shortage * gap, -gap).mean(axis=1)

    demands = np.random.default_rng(0).normal(30, 5, 60)
    twin = twinstep.Twin(
        cost,
        settings={"shortage": 4.0},
        decision={"order": {"low": 0, "high": 60}},
        inputs={"demand": {"family": "normal"}},
        policy={"name": "resa", "gamma": 6.0},
        gradient={"s0": 20, "c0": 1.0},
    )
    for demand in demands:
        twin.observe({"demand": demand})

    assert twin.decide().x["order"] == pytest.approx(stats.norm.ppf(0.8, demands.mean(), demands.std()), abs=0.2)
