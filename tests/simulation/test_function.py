import numpy as np
import pytest

import twinstep
from tests.simulation.support import assert_draws_of_every_kind, every_kind, fit, open_session, repeat
from twinstep.simulation.layout import Layout
from twinstep.simulation.loading import bind

DEMAND = {"demand": fit("normal", {"mean": 30.0, "sd": 5.0})}


def test_single_draws_follow_every_kind_of_fit():
    def show_draws(x, inputs, rng):
        drawn = [model.draw() for model in inputs.values()]
        return 0.0, {"out": np.hstack([*drawn, inputs["runs"].sample(3)])}

    assert_draws_of_every_kind(
        repeat(open_session(show_draws, {"out": 13}, every_kind()), np.zeros(13), 4000).gradients
    )


@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize(
    ("returned", "explained"),
    [
        (np.nan, "not finite"),
        ((1.0, {"order": np.inf}), "not finite"),
        (None, "must return a number"),
        ((1.0, {"other": 0.0}), "with every variable"),
    ],
)
def test_a_bad_result_is_reported_with_x_and_theta(size, returned, explained):
    session = open_session(lambda x, inputs, rng: returned, {"order": size}, DEMAND)

    with pytest.raises(twinstep.SimulatorError, match=rf"{explained}[\s\S]*'order'[\s\S]*'mean': 30\.0"):
        session.one(np.zeros(size or 1), 0)


def objective_of(exact):
    model = twinstep.declare(exact=exact)(lambda x, inputs, rng, factor: 0.0)
    return bind(model, Layout({"order": None}), ["demand"], {"factor": 2}).objective(DEMAND)


def test_a_declared_objective_gets_theta_the_settings_and_named_variables():
    objective = objective_of(lambda inputs, factor: lambda x: factor * inputs["demand"].params["mean"] + x["order"])

    assert objective(np.array([1.0])) == (61.0, None)


def test_a_declared_objective_may_decline():
    assert objective_of(lambda inputs, factor: None) is None


def test_a_failing_objective_shows_its_traceback():
    with pytest.raises(twinstep.SimulatorError, match=r"KeyError in its exact objective[\s\S]*test_function\.py"):
        objective_of(lambda inputs, factor: lambda x: x["other"])(np.zeros(1))


def test_an_array_of_one_element_counts_as_its_number():
    def miss(x, inputs, rng):
        gap = x["order"] - inputs["demand"].sample(1)
        return gap**2, {"order": 2 * gap}

    results = repeat(open_session(miss, {"order": None}, DEMAND), np.array([20.0]), 5)
    assert results.costs == pytest.approx((results.gradients[:, 0] / 2) ** 2)
    assert len(set(results.costs)) == 5


@pytest.mark.parametrize("wrap", [lambda function: function, twinstep.batched])
@pytest.mark.parametrize(
    ("change", "explained"),
    [(lambda params: params.update(mean=0), "Change a copy"), (lambda params: params["mean"].fill(0), "read-only")],
)
def test_a_simulator_cannot_change_the_fit(wrap, change, explained):
    fits = {"demand": fit("normal", {"mean": [30.0, 8.0], "sd": [5.0, 1.0]}, size=2)}
    session = open_session(wrap(lambda x, inputs, rng: change(inputs["demand"].params)), {"order": None}, fits)
    with pytest.raises(twinstep.SimulatorError, match=explained):
        repeat(session, np.zeros(1), 2)
    assert fits["demand"].params["mean"].tolist() == [30, 8]
