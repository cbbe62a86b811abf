"""Problems that each strain `auto` in a different way, written as a user would, with exact expected costs."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from benchmarks.problems.registry import moments, normal, normal_shortfall, problem


def newsvendor_cost(x: Any, fit: Any) -> Any:
    if (table := fit.recipe().table) is not None:
        weights = np.diff(np.r_[0, w]) if (w := fit.recipe().cumulative) is not None else None
        return np.average(np.maximum(4 * (table - x), x - table), axis=0, weights=weights).sum()
    mean, sd = moments(fit)
    return np.sum(5 * normal_shortfall(x, mean, sd) + x - mean)


UNITS = np.array([1e-3, 1.0, 50.0, 1e4])
TURNED = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0] * [100.0, 20.0, 5.0, 1.0]


@problem(
    "units from 0.001 to 10,000, a turned ellipse with condition number 10,000, no gradient",
    lambda x, d: ((x / UNITS @ TURNED - d.params["mean"]) ** 2).sum(),
    {"mean": [3, -2, 1, 0.5], "sd": 2},
    normal(4),
    x={"low": (-9 * UNITS).tolist(), "high": (7 * UNITS).tolist(), "size": 4},
)
def scaled(x: Any, inputs: Any, rng: Any) -> Any:
    return (((x["x"] / UNITS @ TURNED)[:, None] - inputs["d"].sample(5)) ** 2).mean(axis=1).sum(axis=1)


@problem(
    "a box a thousand times wider than the answer, no gradient",
    newsvendor_cost,
    {"mean": [30, 8], "sd": [10, 2]},
    normal(2),
    x={"low": 0, "high": 40_000, "size": 2},
)
def wide(x: Any, inputs: Any, rng: Any) -> Any:
    short = inputs["d"].sample(20) - x["x"][:, None]
    return np.maximum(4 * short, -short).mean(axis=1).sum(axis=1)


@problem(
    "an empirical input, so kinks everywhere; one draw a run",
    newsvendor_cost,
    {"family": "normal", "mean": [30, 8, 100], "sd": [10, 2, 30]},
    {"family": "empirical", "size": 3},
    x={"low": 0, "high": 300, "size": 3},
)
def kinked(x: Any, inputs: Any, rng: Any) -> Any:
    short = inputs["d"].sample(1)[:, 0] - x["x"]
    return np.maximum(4 * short, -short).sum(axis=1), {"x": np.where(short > 0, -4.0, 1.0)}


@problem(
    "shares that sum to 1, two of them at 0; no gradient",
    lambda x, d: -x @ d.params["mean"] + 2 * ((x * d.params["sd"]) ** 2).sum(),
    {"mean": [1.0, 0.8, 0.6, -1.0, -2.0], "sd": [1.0, 0.8, 0.7, 1.0, 1.0]},
    normal(5),
    x={"low": 0, "high": 1, "size": 5},
    constraints={"whole": {"kind": "simplex"}},
)
def simplex(x: Any, inputs: Any, rng: Any) -> Any:
    returns = (inputs["d"].sample(10) * x["x"][:, None]).sum(axis=2)
    return 2 * returns.var(axis=1, ddof=1) - returns.mean(axis=1)


@problem(
    "a budget that binds, with kinked runs",
    newsvendor_cost,
    {"mean": [30, 20, 50], "sd": [10, 5, 12]},
    normal(3),
    x={"low": 0, "high": 100, "size": 3},
    constraints={"budget": {"coefficients": {"x": [1, 2, 1]}, "at_most": 120}},
)
def budget(x: Any, inputs: Any, rng: Any) -> Any:
    short = inputs["d"].sample(4) - x["x"][:, None]
    return np.maximum(4 * short, -short).mean(axis=1).sum(axis=1), {"x": np.where(short > 0, -4.0, 1.0).mean(axis=1)}


@problem(
    "a linear cost on a ball, so no curvature of its own; no gradient",
    lambda x, d: x @ d.params["mean"],
    {"mean": [1.0, -2.0, 0.5], "sd": 2},
    normal(3),
    x={"low": -2, "high": 2, "size": 3},
    constraints={"reach": {"kind": "ball", "radius": 1}},
)
def ball(x: Any, inputs: Any, rng: Any) -> Any:
    return (inputs["d"].sample(3).mean(axis=1) * x["x"]).sum(axis=1)


@problem(
    "gradient noise from Student's t with 2.5 degrees of freedom",
    lambda x, d: (np.exp(x) - x * d.params["mean"]).sum(),
    {"mean": [2.0, 5.0]},
    {"family": "exponential", "size": 2},
    x={"low": -3, "high": 5, "size": 2},
)
def heavy(x: Any, inputs: Any, rng: Any) -> Any:
    from scipy.special import stdtrit

    price = inputs["d"].sample(1)[:, 0] + 2 * stdtrit(2.5, rng.random(2))
    return (np.exp(x["x"]) - x["x"] * price).sum(axis=1), {"x": np.exp(x["x"]) - price}


def ripples(miss: Any) -> Any:
    return (0.3 * miss**2 - np.cos(np.pi * miss)).sum(axis=-1)


@problem(
    "25 valleys, no gradient",
    lambda x, d: ripples(x - d.params["mean"]),
    {"mean": [2.2, -1.3], "sd": 1},
    normal(2),
    x={"low": -5, "high": 5, "size": 2},
)
def valleys(x: Any, inputs: Any, rng: Any) -> Any:
    return ripples(x["x"] - inputs["d"].params["mean"]) + (0.2 * rng.normal(size=2) * x["x"]).sum(axis=1)


@problem(
    "noise that common random numbers do not cancel, a lopsided cost, no gradient",
    lambda x, d: (np.exp(x - d.params["mean"]) - x + d.params["mean"]).sum(),
    {"mean": [0.5, -1.0], "sd": 2},
    normal(2),
    x={"low": -4, "high": 4, "size": 2},
)
def unpaired(x: Any, inputs: Any, rng: Any) -> Any:
    miss = x["x"] - inputs["d"].params["mean"]
    scrambled = np.sin(2 * np.pi * rng.random() + 1e7 * miss @ [1.0, np.sqrt(2)])
    return (np.exp(miss) - miss).sum(axis=1) + 0.1 * scrambled


@problem(
    "a fixed penalty for running out, so each run is a step function; no gradient",
    lambda x, d: x + 100 * ndtr((d.params["mean"] - x) / d.params["sd"]),
    {"mean": 30, "sd": 5},
    {"family": "normal"},
    x={"low": 0, "high": 200},
)
def steps(x: Any, inputs: Any, rng: Any) -> Any:
    return x["x"] + 100 * (inputs["d"].sample(20) > x["x"][:, None]).mean(axis=1)


def queue_cost(rate: Any, mean_gap: Any) -> Any:
    return np.minimum(1 / np.maximum(rate - 1 / mean_gap, 1e-9) + rate, 500)


@problem(
    "a pole, and a flat penalty beyond it; no gradient",
    lambda x, d: queue_cost(x, d.params["mean"]),
    {"mean": 0.5},
    {"family": "exponential"},
    x={"low": 0, "high": 50},
)
def cliff(x: Any, inputs: Any, rng: Any) -> Any:
    return queue_cost(x["x"], inputs["d"].params["mean"]) * (1 + 0.1 * rng.normal())


def bend(x: Any, mean: Any) -> Any:
    return (mean - x[..., 0]) ** 2 + 100 * (x[..., 1] - x[..., 0] ** 2) ** 2


@problem(
    "Rosenbrock's curved valley, no gradient",
    lambda x, d: bend(x, d.params["mean"]),
    {"mean": 1, "sd": 1},
    {"family": "normal"},
    x={"low": -3, "high": 5, "size": 2},
)
def curved(x: Any, inputs: Any, rng: Any) -> Any:
    return bend(x["x"], inputs["d"].sample(5).mean(axis=1))


def vee(miss: Any) -> Any:
    return np.maximum(4 * miss, -miss).sum(axis=-1)


@problem(
    "the optimum sits on a kink of the expected cost itself; no gradient",
    lambda x, d: vee(d.params["mean"] - x),
    {"mean": [30, 8], "sd": [10, 2]},
    normal(2),
    x={"low": 0, "high": 100, "size": 2},
)
def corner(x: Any, inputs: Any, rng: Any) -> Any:
    return vee(inputs["d"].params["mean"] - x["x"]) + rng.normal()


@problem(
    "the same kink, with the simulator's gradient",
    lambda x, d: vee(d.params["mean"] - x),
    {"mean": [30, 8], "sd": [10, 2]},
    normal(2),
    x={"low": 0, "high": 100, "size": 2},
)
def crease(x: Any, inputs: Any, rng: Any) -> Any:
    miss = inputs["d"].params["mean"] - x["x"]
    return vee(miss) + rng.normal(), {"x": np.where(miss > 0, -4.0, 1.0)}
