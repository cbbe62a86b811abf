"""Markowitz's mean-variance portfolio: the weights that minimise -mean + (aversion / 2) variance of a day's return."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import twinstep


def exact(inputs: Mapping[str, twinstep.Fit], *, aversion: float = 5.0, days: int = 250) -> Any:
    mean, recipe = inputs["returns"].params["mean"], inputs["returns"].recipe()
    if recipe.kind == "normal" and recipe.spread is not None:
        factor = recipe.spread if recipe.spread.ndim == 2 else np.diag(recipe.spread)
    elif recipe.kind == "rows" and recipe.table is not None and recipe.cumulative is None and recipe.spread is None:
        factor = (recipe.table - mean).T / np.sqrt(len(recipe.table))
    else:
        return None
    curvature = aversion * factor @ factor.T

    def expected_cost(x: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
        pull = curvature @ x["weights"]
        return x["weights"] @ (pull / 2 - mean), {"weights": pull - mean}

    return expected_cost


@twinstep.declare(exact=exact)
def simulator(
    x: Mapping[str, Any], inputs: Mapping[str, Any], rng: Any, *, aversion: float = 5.0, days: int = 250
) -> tuple[float, dict[str, Any]]:
    """Only the variance is simulated. The mean is the model's own, since a day's noise is thirty times its size."""
    mean = inputs["returns"].params["mean"]
    surprises = inputs["returns"].sample(days) - mean
    pull = (aversion / days) * (surprises @ x["weights"]) @ surprises
    return x["weights"] @ (pull / 2 - mean), {"weights": pull - mean}
