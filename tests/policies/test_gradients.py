from math import ceil

import numpy as np
import pytest

from tests.policies.models import TARGET, bowl, bowl_with_slope, decisions, watched

WASA = {"name": "wasa", "gamma": 1.0}
RULES = {
    "box": ({}, lambda w: 1 - np.abs(w).max(axis=1), TARGET),
    "ball": ({"kind": "ball", "radius": 0.5}, lambda w: 0.25 - (w**2).sum(axis=1), TARGET / 2 / np.linalg.norm(TARGET)),
    "simplex": ({"kind": "simplex"}, lambda w: np.minimum(w.min(axis=1), -abs(w.sum(axis=1) - 1)), [0.7, 0.3, 0]),
    "capped": (
        {"kind": "simplex", "at_most": 0.6},
        lambda w: np.minimum(w.min(axis=1), 0.6 - w.sum(axis=1)),
        [0.5, 0.1, 0],
    ),
    "plane": ({"coefficients": {"w": [1, 0, -1]}, "at_most": 0.2}, lambda w: 0.2 - w @ [1, 0, -1], [0.4, 0.5, 0.2]),
}


@pytest.mark.parametrize("method", ["simulator", "spsa", "forward", "central"])
@pytest.mark.parametrize("shape", RULES)
def test_finds_the_constrained_optimum_and_never_runs_outside(shape, method):
    rule, slack, optimum = RULES[shape]
    points, config = [], {"gradient": {"method": method}, "constraints": {"only": rule} if rule else {}}
    records = 60 if method == "spsa" else 150
    made = decisions(watched(bowl_with_slope, points), {"name": "wasa"}, records, **config)
    assert slack(np.array(points)).min() > -1e-12
    assert len(points) == sum(each.effort.replications for each in made)
    assert made[-1].x["w"] == pytest.approx(optimum, abs=0.1)


@pytest.mark.parametrize(("method", "points"), [("simulator", 1), ("forward", 4), ("central", 6), ("spsa", 2)])
def test_a_batch_multiplies_the_runs(method, points):
    (made,) = decisions(bowl_with_slope, WASA, 10, gradient={"method": method, "batch": 3})
    assert made.effort.replications == 3 * points * made.effort.steps


@pytest.mark.parametrize(("method", "bias"), [("forward", 0.1), ("central", 0.0)])
def test_one_step_by_differences_is_the_textbook_one(method, bias):
    def exact(x, inputs, rng):
        return ((x["w"] - TARGET) ** 2).sum() + rng.normal()

    policy = {"name": "resa", "gamma": 0.1, "scale": 100}
    (made,) = decisions(exact, policy, 10, gradient={"method": method, "delta": 0.1})
    assert made.x["w"] == pytest.approx(-0.1 * (-2 * TARGET + bias))


@pytest.mark.parametrize("t", [0, 0.25, 0.5])
def test_perturbation_follows_its_schedule(t):
    points, wide = [], {"w": {"low": -50, "high": 50, "size": 3}}
    gradient = {"t": t, "s0": 1.5, "c0": 0.3}
    made = decisions(watched(bowl, points), WASA | {"lambda": 0.9}, 20, wide, gradient=gradient | {"method": "spsa"})
    rate = 2 * (1 + t) / 3
    indices = [*range(1, ceil(10 ** (1 / rate)) + 1), *(10**0.9 + j for j in range(ceil(20 ** (1 / rate) - 10**0.9)))]
    assert sum(each.effort.steps for each in made) == len(indices)
    for index in indices:
        runs = 2 * ceil(1.5 * index**t)
        step, points = np.array(points[:runs]), points[runs:]
        assert np.ptp(step, axis=0) == pytest.approx(2 * 0.3 * index ** (-(1 + t) / 6))
    assert not points


@pytest.mark.parametrize("method", ["spsa", "forward", "central"])
@pytest.mark.parametrize("common", [True, False])
def test_common_random_numbers_can_be_switched_off(method, common):
    draws = []
    gradient = {"method": method, "common_random_numbers": common, "batch": 2}
    (made,) = decisions(lambda x, inputs, rng: draws.append(rng.random()) or 0.0, WASA, 10, gradient=gradient)
    assert len(set(draws)) == (2 * made.effort.steps if common else len(draws))


@pytest.mark.parametrize("rule", [{}, {"only": {"kind": "ball", "radius": 0.55}}])
def test_only_projections_that_move_the_point_count(rule):
    def slope(x, inputs, rng):
        return 0.0, {"w": -1.0}

    # Steps of 0.2 / j pass 0.55 at j = 9.
    box = {"w": {"low": -0.55, "high": 9 if rule else 0.55, "start": 0}}
    (made,) = decisions(slope, {"name": "resa", "gamma": 0.2}, 10, box, constraints=rule)
    assert (made.effort.steps, made.effort.projections) == (10, 2)
