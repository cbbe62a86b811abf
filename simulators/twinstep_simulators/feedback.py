"""A quadratic cost whose random input may be shifted by the decision itself.

From Liu, Lin and Zhou, "A Bayesian Approach to Online Simulation Optimization with Streaming Input Data", section 5.
"""

from collections.abc import Mapping
from typing import Any

import twinstep


def shifted(x: Mapping[str, Any], theta: Mapping[str, Any]) -> dict[str, Any]:
    """The input's parameters under decision x."""
    return {"mean": x["x"] + theta["offset"]}


def configure(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Either way one unknown is learnt, on the grid 1 to 10, and its true value is 9."""
    grid = list(range(1, 11))
    if not settings.get("dependent", True):
        return {"inputs": {"xi": {"candidates": {"mean": grid}}}, "truth": {"inputs": {"xi": {"mean": 9}}}}
    return {
        "inputs": {"xi": {"depends": {"function": f"{__name__}:shifted", "candidates": {"offset": grid}}}},
        "stream": {"decision": "decision", "applied": {"x": "x"}},
        "truth": {"inputs": {"xi": {"offset": 9}}},
    }


def _cost(x: float, xi: float) -> tuple[float, dict[str, float]]:
    return (x - 5) ** 2 + 0.5 * xi * x, {"x": 2 * (x - 5) + 0.5 * xi}


def exact(inputs: Mapping[str, twinstep.Fit], *, dependent: bool = True) -> Any:
    return lambda x: _cost(x["x"], inputs["xi"].params["mean"])


@twinstep.declare(exact=exact, configure=configure)
def simulator(x: Any, inputs: Any, rng: Any, *, dependent: bool = True) -> Any:
    """Its slope holds the draw fixed. twinstep adds the term for the draw's own dependence on x."""
    return _cost(x["x"], inputs["xi"].draw())
