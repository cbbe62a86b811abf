"""Each simulator against its formula, and each formula against an independent figure."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime, minimize

from tests.simulation.support import assert_mean, repeat
from twinstep import ConfigError
from twinstep_simulators.san import ARCS, mean_duration

ORDERS = [9, 9, 20, 35, 20, 40, 31]
POINTS = [
    ("quadratic", [], [1, -2, 0.5, 3, -4], 20_000),
    ("san", [], [1, 2, 0.6, 1.2, 2.8, 1.5], 400_000),
    ("camel", [], [0.8, -1.1], 50_000),
    ("newsvendor", [], ORDERS, 1000),
    ("newsvendor", ["truth.inputs.demand={family='empirical', values=[[8,9,21,30,25,44,30],[12,7,15,38,18,35,33]]}", "settings.shortage=[1,2,3,4,5,6,7]"], np.add(ORDERS, 0.5), 1000),  # noqa: E501
    ("portfolio", [], [0.1, 0.2, 0.0, 0.5, 0.1], 1000),
]  # fmt: skip


def minimum(objective, start, bounds):
    return minimize(objective, start, jac=True, bounds=[bounds] * len(start), tol=1e-12)


@pytest.mark.parametrize(("name", "overrides", "x", "runs"), POINTS, ids=[point[0] for point in POINTS])
def test_cost_and_gradient_are_unbiased_for_the_exact_objective(example, name, overrides, x, runs):
    session, objective = example(name, *overrides)
    value, slopes = objective(np.array(x, float))

    results = repeat(session, x, runs)

    assert slopes == pytest.approx(approx_fprime(x, lambda point: objective(point)[0], 1e-7), rel=1e-4, abs=1e-6)
    assert_mean(results.costs, value)
    assert_mean(results.gradients, slopes, slack=1e-3 * np.abs(slopes).max())


def test_quadratic_is_the_papers_form_in_any_dimension(example):
    u = np.linspace(2, 3, 100)
    _, objective = example("quadratic", "settings.dimension=100", f"truth.inputs.u.mean={u.tolist()}")
    v = objective(np.zeros(100))[1]

    hessian = np.array([objective(axis)[1] - v for axis in np.eye(100)])

    assert np.linalg.eigvalsh(hessian) == pytest.approx(u)
    assert stats.kstest(v, stats.uniform(0, 10).cdf).statistic < 0.03


def test_quadratic_gradient_noise_is_standard_normal(example):
    session, objective = example("quadratic")

    noise = repeat(session, np.ones(5), 20_000).gradients - objective(np.ones(5))[1]

    assert_mean(noise[:, :, None] * noise[:, None, :], np.eye(5))


def test_san_formula_matches_a_longest_path_search():
    means = np.linspace(0.5, 3, 13)
    reached = np.zeros((10, 200_000))
    for (start, end), mean, draws in zip(
        ARCS, means, np.random.default_rng(0).exponential(size=(13, 200_000)), strict=True
    ):
        reached[end] = np.maximum(reached[end], reached[start] + mean * draws)

    assert_mean(reached[9], mean_duration(means.tolist())[0])
    assert mean_duration([1.0] * 13)[0] == pytest.approx(6.56, abs=0.01)


@pytest.mark.parametrize(
    ("weight", "best", "value"),
    [(1, [1.04, 1.76, 1.57, 1.19, 1.87, 1.40], 11.747), (5, [2.34, 3, 2.99, 2.83, 3, 2.75], 22.78)],
)
def test_san_optimum_is_that_of_an_independent_monte_carlo_search(example, weight, best, value):
    found = minimum(example("san", f"settings.weight={weight}")[1], np.ones(6), (0.5, 3))

    assert found.x == pytest.approx(best, abs=0.02)
    assert found.fun == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize("point", [(0.0898, -0.7126), (-0.0898, 0.7126), (-1.7035, 0.7960), (1.6071, 0.5686)])
def test_camel_has_the_published_minima(example, point):
    assert minimum(example("camel")[1], np.add(point, 0.01), (-3, 3)).x == pytest.approx(point, abs=2e-4)


def test_camel_noise_grows_with_the_cost(example):
    session, objective = example("camel")
    value, slopes = objective(np.array([1.0, 1.0]))

    assert_mean((repeat(session, [1, 1], 20_000).gradients - slopes) ** 2, (2 * (2 + value)) ** 2)


def test_mm1c_optimum_follows_from_the_balking_formula(example):
    found = minimum(example("mm1c")[1], [1.0], (0.5, 1.5))
    (rate,) = found.x

    assert (rate, found.fun) == pytest.approx((0.8199, 0.7622), abs=1e-4)
    assert found.fun == pytest.approx(20 * 0.7 * 0.7**20 * (rate - 0.7) / (rate**21 - 0.7**21) + rate**2)


@pytest.mark.parametrize("rate", [0.5, 0.7, 0.82, 1.2])
def test_mm1c_runs_reach_the_steady_state_cost(example, rate):
    session, objective = example("mm1c", "settings.departures=20000")

    assert_mean(repeat(session, [rate], 200).costs, objective(np.array([rate]))[0])


@pytest.mark.parametrize("rate", [0.5, 0.7, 0.82])
def test_mm1c_short_runs_start_from_the_steady_state(example, rate):
    """The ratio over 200 departures is biased by under 3%. Starting empty would lose 15% or more."""
    session, objective = example("mm1c")
    lost = objective(np.array([rate]))[0] - rate**2

    assert_mean(repeat(session, [rate], 20_000).costs - rate**2, lost, slack=0.03 * lost)


def test_capacity_is_an_mm1_queue_for_exponential_sizes(example):
    """Five jobs a second of mean size 200: the time in the system is 200 / (speed - 1000)."""
    results = repeat(example("capacity")[0], [1600], 2000)

    assert_mean(results.costs, 200 / 600 + 0.0005 * 1600)
    assert_mean(results.gradients, -200 / 600**2 + 0.0005)


@pytest.mark.parametrize(
    ("name", "override", "explained"),
    [
        ("quadratic", "settings.dimension=0", "settings.dimension must be a whole number"),
        ("san", "settings.weight=-1", "settings.weight must be a number above 0"),
        ("capacity", "settings.jobs=0", "settings.jobs must be 1 or more"),
        ("ems", "settings.hospitl=[1,1]", "settings.hospitl: ems takes only"),
        ("ems", "settings.map=[[4,4],[0,0]]", "lowest corner"),
        ("ems", "settings.map=[[36,-77],[37,-76]]", "settings.stations must be on or near the map"),
    ],
)
def test_wrong_settings_are_explained(example, name, override, explained):
    with pytest.raises(ConfigError, match=explained):
        example(name, override)
