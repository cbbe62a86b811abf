"""How much of each product to order for a day, when a unit short and a unit left over both cost money."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import twinstep

_erfc = np.vectorize(math.erfc, otypes=[float])


def exact(inputs: Mapping[str, twinstep.Fit], *, shortage: Any = 4.0, leftover: Any = 1.0, days: int = 50) -> Any:
    shortfall = _shortfall(inputs["demand"])
    if shortfall is None:
        return None

    def expected_cost(x: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
        order = np.atleast_1d(x["order"])
        mean, units_short, chance_short = shortfall(order)
        both = np.add(shortage, leftover)
        slope = (leftover - both * chance_short).reshape(np.shape(x["order"]))
        return np.sum(both * units_short + leftover * (order - mean)), {"order": slope}

    return expected_cost


def _shortfall(demand: twinstep.Fit) -> Callable[[Any], tuple[Any, Any, Any]] | None:
    """E[D], E[(D - order)+] and P(D > order), for normal and for discrete demand."""
    recipe = demand.recipe()
    table = recipe.table
    if recipe.kind == "normal" and recipe.spread is not None:
        sd = np.linalg.norm(recipe.spread, axis=1) if recipe.spread.ndim == 2 else recipe.spread

        def normal(order: Any) -> tuple[Any, Any, Any]:
            z = (order - recipe.location) / np.maximum(sd, 1e-100)
            tail = _erfc(z / math.sqrt(2)) / 2
            units = sd * np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - (order - recipe.location) * tail
            return recipe.location, units, tail

        return normal
    if recipe.kind == "rows" and table is not None and recipe.spread is None:
        weights = np.ones(len(table)) if recipe.cumulative is None else np.diff(recipe.cumulative, prepend=0)
        weights = weights / weights.sum()
        return lambda order: (weights @ table, weights @ np.maximum(table - order, 0), weights @ (table > order))
    return None


@twinstep.declare(exact=exact)
def simulator(
    x: Mapping[str, Any],
    inputs: Mapping[str, Any],
    rng: Any,
    *,
    shortage: Any = 4.0,
    leftover: Any = 1.0,
    days: int = 50,
) -> tuple[float, dict[str, Any]]:
    """The mean cost of a day, summed over the products. Each unit cost is one number, or one for each product."""
    unmet = inputs["demand"].sample(days) - x["order"]
    slopes = np.where(unmet > 0, np.negative(shortage), leftover)
    return -(slopes * unmet).sum() / days, {"order": slopes.sum(axis=0) / days}
