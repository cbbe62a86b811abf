"""The six-hump camel function: two global minima, four local ones, and three coefficients to estimate.

From He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input
Data", section 7.4.
"""

from collections.abc import Mapping
from typing import Any

import twinstep


def _camel(point: Any, theta: Any) -> tuple[float, float, float]:
    """The value and both slopes."""
    (a, b), (first, second, third) = point, theta
    value = a**6 / 3 - 2.1 * a**4 + first * a**2 + a * b + second * b**4 + third * b**2
    return value, 2 * a**5 - 8.4 * a**3 + 2 * first * a + b, a + 4 * second * b**3 + 2 * third * b


def exact(inputs: Mapping[str, twinstep.Fit], *, noise: float = 2.0) -> Any:
    def expected_cost(x: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
        value, *slopes = _camel(x["x"], inputs["theta"].params["mean"])
        return value, {"x": slopes}

    return expected_cost


@twinstep.declare(exact=exact)
@twinstep.compiled
def simulator(x: Any, inputs: Any, rng: Any, gradient: Any, *, noise: float = 2.0) -> float:
    """Each slope has normal noise with sd noise * (2 + f), as in the paper. The cost is given the same."""
    value, across, along = _camel(x["x"], inputs["theta"].params["mean"])
    sd = noise * abs(2 + value)
    gradient["x"] = (across + sd * rng.standard_normal(), along + sd * rng.standard_normal())
    return value + sd * rng.standard_normal()
