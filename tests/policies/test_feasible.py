import numpy as np
import pytest
from scipy.optimize import minimize

from twinstep.errors import ConfigError
from twinstep.twin import problem_from


def feasible(constraints, low=-2, high=2, size=4):
    config = {
        "decision": {"w": {"low": low, "high": high, "size": size}},
        "inputs": {"d": {"family": "normal"}},
        "policy": {"name": "resa", "gamma": 1},
        "constraints": constraints,
    }
    return problem_from(lambda x, inputs, rng: 0.0, config).feasible


def linear(weights, **limits):
    return {"coefficients": {"w": weights}, **limits}


ROW = np.array([1.0, 2, -1, 0.5])
SETS = {
    "simplex": ({"s": {"kind": "simplex"}}, lambda w: [*w, w.sum() - 1, 1 - w.sum()]),
    "capped": ({"s": {"kind": "simplex", "at_most": 1.5}}, lambda w: [*w, 1.5 - w.sum()]),
    "ball": ({"b": {"kind": "ball", "radius": 1.5, "center": 1}}, lambda w: [2.25 - ((w - 1) ** 2).sum()]),
    "slab": ({"r": linear(ROW.tolist(), at_least=0.5, at_most=0.6)}, lambda w: [ROW @ w - 0.5, 0.6 - ROW @ w]),
    "implied": (
        {"a": linear(1, at_most=1), "b": linear(2, at_least=2), "c": linear(3, equals=3)},
        lambda w: [w.sum() - 1, 1 - w.sum()],
    ),
    "pinned": ({"a": linear([1, 1, 0, 0], at_most=-4)}, lambda w: [-4 - w[0] - w[1]]),
    "ball and plane": (
        {"b": {"kind": "ball", "radius": 1}, "p": linear(1, equals=1)},
        lambda w: [1 - w @ w, w.sum() - 1, 1 - w.sum()],
    ),
}


@pytest.mark.parametrize("name", SETS)
def test_projection_agrees_with_an_independent_solver(name):
    constraints, slack = SETS[name]
    region, rng = feasible(constraints), np.random.default_rng(0)
    for x in rng.normal(0, 3, (8, 4)):
        rules = {"type": "ineq", "fun": slack}
        other = minimize(
            lambda w, x=x: ((w - x) ** 2).sum(), region.centre, bounds=[(-2, 2)] * 4, constraints=rules, tol=1e-12
        )
        nearest = region.project(x)
        assert nearest == pytest.approx(other.x, abs=1e-4)
        assert min(slack(nearest)) > -1e-9
        assert (region.low - 1e-12 <= nearest).all()
        assert (nearest <= region.high + 1e-12).all()


@pytest.mark.parametrize("name", SETS)
def test_pairs_and_samples_stay_inside_and_an_inner_point_is_not_moved(name):
    constraints, slack = SETS[name]
    region, rng = feasible(constraints), np.random.default_rng(1)
    for size in (1e-3, 0.1, 30.0) * 3:
        arm = size * rng.choice([-1, 1], len(region.directions)) @ region.directions
        ahead, behind, share = region.pair(region.project(rng.normal(0, 3, 4)), arm)
        assert ahead - behind == pytest.approx(2 * share * arm, abs=1e-9)
        assert share > 0
        for point in (ahead, behind, region.sample(rng)):
            assert min(slack(point)) > -1e-9
            assert np.abs(point).max() <= 2
    assert region.project(region.centre).tobytes() == region.centre.tobytes()


@pytest.mark.parametrize(("name", "equalities"), [("capped", 0), ("simplex", 1), ("implied", 1), ("pinned", 2)])
def test_equalities_are_found_and_said_once(name, equalities):
    region = feasible(SETS[name][0])
    assert (region.shape.lower == region.shape.upper).sum() == equalities
    assert len(region.directions) == 4 - equalities


def test_a_small_set_in_a_wide_box_sets_the_scale():
    assert feasible({"s": {"kind": "simplex"}}, -1e6, 1e6).width == pytest.approx(1)
    assert feasible({"b": {"kind": "ball", "radius": 0.5}}, -1e6, 1e6).spans == pytest.approx(1)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ({"a": linear(1, at_least=9)}, "empty: no point within the bounds of .decision. meets constraints.a\\."),
        (
            {"a": linear(1, at_least=3), "idle": linear([1, 0, 0, 0], at_most=2), "b": {"kind": "simplex"}},
            "meets constraints.a and constraints.b\\.",
        ),
        ({"b": {"kind": "ball", "radius": 1, "center": 9}}, "empty"),
        ({"b": {"kind": "ball", "radius": 1}, "c": {"kind": "ball", "radius": 1, "center": 1.5}}, "empty"),
        ({"a": linear(1, at_least=8)}, "room to move"),
        ({"a": {"coefficients": {"ww": 1}, "at_most": 1}}, 'Did you mean "w"'),
        ({"a": linear([1, 2], at_most=1)}, "a list of 4; got 2"),
        ({"a": linear(0, at_most=1)}, "must not all be 0"),
        ({"a": linear(1)}, "Add at_most"),
        ({"a": {"radius": 1}}, 'set kind = "ball"'),
    ],
)
def test_bad_constraints_are_config_errors(constraints, words):
    with pytest.raises(ConfigError, match=words):
        feasible(constraints)
