"""A strongly convex quadratic of any dimension: x'V'diag(u)Vx / 2 + x'v, with u and v estimated from the stream.

From He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input
Data", section 7.1. They leave the orthogonal V open. Here it reflects along (1, ..., 1), so Vx = x - 2 mean(x).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

import twinstep

GOLDEN_RATIO = (1 + 5**0.5) / 2


def configure(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The sizes and the true v follow from the dimension. Multiples of the golden ratio spread v over (0, 10)."""
    dimension = settings.get("dimension", 5)
    if type(dimension) is not int or dimension < 1:
        raise twinstep.ConfigError(f"settings.dimension must be a whole number, 1 or more; got {dimension!r}.")
    entries = range(1, dimension + 1)
    return {
        "decision": {"x": {"size": dimension}},
        "inputs": {name: {"size": dimension} for name in ("u", "v")},
        "truth": {"inputs": {"v": {"mean": [10 * (entry * GOLDEN_RATIO % 1) for entry in entries]}}},
    }


def exact(inputs: Mapping[str, twinstep.Fit], *, dimension: int = 5, noise: float = 1.0) -> Any:
    u, v = inputs["u"].params["mean"], inputs["v"].params["mean"]

    def expected_cost(x: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
        stretched = u * (x["x"] - 2 * x["x"].mean())
        pull = stretched - 2 * stretched.mean()
        return np.sum(x["x"] * (pull / 2 + v)), {"x": pull + v}

    return expected_cost


@twinstep.declare(exact=exact, configure=configure)
@twinstep.compiled
def simulator(x: Any, inputs: Any, rng: Any, gradient: Any, *, dimension: int = 5, noise: float = 1.0) -> float:
    """Each entry of v is seen with normal noise, which is then the noise of the gradient too."""
    point, slopes = x["x"], gradient["x"]
    u, v = inputs["u"].params["mean"], inputs["v"].params["mean"]
    if len(u) != len(point) or len(v) != len(point):
        raise ValueError("u and v must each have one field for every entry of x")
    shift = 2 * _mean(point)
    for entry in range(len(point)):
        slopes[entry] = u[entry] * (point[entry] - shift)
    shift = 2 * _mean(slopes)
    cost = 0.0
    for entry in range(len(point)):
        pull, linear = slopes[entry] - shift, v[entry] + noise * rng.standard_normal()
        slopes[entry] = pull + linear
        cost += point[entry] * (pull / 2 + linear)
    return cost


def _mean(values: Any) -> float:
    total = 0.0
    for entry in range(len(values)):
        total += values[entry]
    return total / len(values)
