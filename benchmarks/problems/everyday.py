"""Textbook operations problems, as a user might first write them: few draws a run, and bounds far too wide."""

from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson, qmc

from benchmarks.problems.registry import moments, normal, normal_shortfall, problem

EXPONENTIAL = {"family": "exponential"}


def lognormal_newsvendor(x: Any, fit: Any) -> Any:
    mu, sigma = fit.params["mu"], fit.params["sigma"]
    z, mean = (np.log(max(x, 1e-300)) - mu) / sigma, np.exp(mu + sigma**2 / 2)
    return 20 * (mean * ndtr(sigma - z) - x * ndtr(-z)) + x - mean


@problem(
    "the 95% point of a lognormal loss; one draw a run, no gradient",
    lognormal_newsvendor,
    {"mu": 3, "sigma": 1},
    {"family": "lognormal"},
    x={"low": 0, "high": 5000},
)
def reserve(x: Any, inputs: Any, rng: Any) -> Any:
    short = inputs["d"].sample(1)[:, 0] - x["x"]
    return np.maximum(19 * short, -short)


@problem(
    "the 99% point of an exponential flood; one draw a run",
    lambda x, d: 100 * d.params["mean"] * np.exp(-x / d.params["mean"]) + x - d.params["mean"],
    {"mean": 20},
    EXPONENTIAL,
    x={"low": 0, "high": 2000},
)
def levee(x: Any, inputs: Any, rng: Any) -> Any:
    short = inputs["d"].sample(1)[:, 0] - x["x"]
    return np.maximum(99 * short, -short), {"x": np.where(short > 0, -99.0, 1.0)}


def poisson_newsvendor(x: Any, fit: Any) -> Any:
    demand = np.arange(100)
    return poisson.pmf(demand, fit.params["mean"]) @ np.maximum(4 * (demand - x), x - demand)


@problem(
    "Poisson demand, so the optimum is a whole number; no gradient",
    poisson_newsvendor,
    {"mean": 12},
    {"family": "poisson"},
    x={"low": 0, "high": 100},
)
def spares(x: Any, inputs: Any, rng: Any) -> Any:
    short = inputs["d"].sample(20) - x["x"][:, None]
    return np.maximum(4 * short, -short).mean(axis=1)


def ordering_cost(quantity: Any, demand: Any) -> Any:
    return (50 * demand / quantity + quantity / 2).sum(axis=-1)


LOTS: dict[str, Any] = {
    "exact": lambda x, d: ordering_cost(x, d.params["mean"]),
    "truth": {"mean": [2, 40, 900]},
    "model": EXPONENTIAL | {"size": 3},
    "x": {"low": 0.01, "high": 10_000, "size": 3},
}


@problem("three order quantities with a/x costs, in a box up to 700 times too wide; no gradient", **LOTS)
def lots(x: Any, inputs: Any, rng: Any) -> Any:
    return ordering_cost(x["x"], inputs["d"].sample(3).mean(axis=1))


@problem("the same, with the simulator's gradient", **LOTS)
def batches(x: Any, inputs: Any, rng: Any) -> Any:
    demand = inputs["d"].sample(3).mean(axis=1)
    return ordering_cost(x["x"], demand), {"x": 0.5 - 50 * demand / x["x"] ** 2}


def reordering_cost(x: Any, mean: Any, shortfall: Any) -> Any:
    quantity, point = x[..., 0], x[..., 1]
    return 52 * mean / quantity * (50 + 10 * shortfall) + 2 * (quantity / 2 + point - mean)


@problem(
    "an order quantity and a reorder point; no gradient",
    lambda x, d: reordering_cost(x, d.params["mean"], normal_shortfall(x[1], *moments(d))),
    {"mean": 100, "sd": 25},
    {"family": "normal"},
    x={"low": [1, 0], "high": [5000, 1000], "size": 2},
)
def reorder(x: Any, inputs: Any, rng: Any) -> Any:
    shortfall = np.maximum(inputs["d"].sample(30) - x["x"][:, 1:], 0).mean(axis=1)
    return reordering_cost(x["x"], inputs["d"].params["mean"], shortfall)


@problem(
    "three prices, each with no sales over most of its range; no gradient",
    lambda x, d: -(x * np.exp(-x / d.params["mean"])).sum(),
    {"mean": [10, 80, 400]},
    EXPONENTIAL | {"size": 3},
    x={"low": 0, "high": 2000, "size": 3},
)
def fares(x: Any, inputs: Any, rng: Any) -> Any:
    return -(x["x"] * (inputs["d"].sample(100) > x["x"][:, None]).mean(axis=1)).sum(axis=1)


EVEN_EXPONENTIALS = -np.log(qmc.Sobol(200, seed=2).random(512))
"""Stand in for the expectation where there is no closed form."""


def queue_cost(speed: Any, gaps: Any, work: Any) -> Any:
    walk = np.cumsum(work / speed[..., None] - gaps, axis=-1)
    return speed + 4 * (walk - np.minimum(np.minimum.accumulate(walk, axis=-1), 0)).mean(axis=-1)


@problem(
    "a server's speed, from 100 jobs a run; no gradient",
    lambda x, d: queue_cost(x, *(EVEN_EXPONENTIALS.reshape(-1, 100, 2) * d.params["mean"]).transpose(2, 0, 1)).mean(),
    {"mean": [1, 3]},
    EXPONENTIAL | {"size": 2},
    x={"low": 0.5, "high": 60},
)
def queue(x: Any, inputs: Any, rng: Any) -> Any:
    return queue_cost(x["x"], *inputs["d"].sample(100).transpose(2, 0, 1))


@problem(
    "spending against a Bernoulli risk; no gradient",
    lambda x, d: 100 * d.params["p"] * np.exp(-x / 5) + x,
    {"p": 0.3},
    {"family": "bernoulli"},
    x={"low": 0, "high": 100},
)
def guard(x: Any, inputs: Any, rng: Any) -> Any:
    return 100 * inputs["d"].sample(4).mean(axis=1) * np.exp(-x["x"] / 5) + x["x"]


@problem(
    "a linear cost, so the optimum jumps between corners; no gradient",
    lambda x, d: x @ d.params["mean"],
    {"mean": [0.3, -0.2, 1], "sd": 2},
    normal(3),
    x={"low": 0, "high": 5, "size": 3},
)
def linear(x: Any, inputs: Any, rng: Any) -> Any:
    return (inputs["d"].sample(3).mean(axis=1) * x["x"]).sum(axis=1)
