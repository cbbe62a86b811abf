"""Reading, bounding and presenting a family's parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.inputs import InputSettings

Params = dict[str, Floats]
"""One value for each field, by parameter name."""


def bounded(params: Params, settings: InputSettings) -> Params:
    """Project into the bounds, and put in what is fixed."""
    for name, (low, high) in settings.bounds.items():
        params[name] = np.minimum(np.maximum(params[name], low), high)
    for name, value in settings.fixed.items():
        params[name] = np.full(settings.width, value, dtype=float)
    return params


def presented(params: Params, vector: bool) -> dict[str, Any]:
    """What a simulator sees: floats for one field, and for several, arrays that it cannot change."""
    if not vector:
        return {name: value.item() for name, value in params.items()}
    for value in params.values():
        value.setflags(write=False)
    return params


def per_field(params: Mapping[str, Any], names: Sequence[str], width: int) -> Params:
    """Check parameters that a user gave, and spread single numbers over the fields."""
    if set(params) != set(names):
        raise ValueError(f"must have exactly the parameters {', '.join(names)}; got {', '.join(params) or 'none'}")
    spread = {}
    for name in names:
        try:
            spread[name] = np.full(width, params[name], dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"must give {name} as one number or a list of {width}; got {params[name]!r}") from None
        if not np.isfinite(spread[name]).all():
            raise ValueError(f"must have a finite {name}; got {params[name]!r}")
    return spread


def require_range(key: str, value: Any, low: float, high: float = np.inf, *, strict: bool = False) -> None:
    numbers = np.asarray(value, dtype=float)
    if not np.all((numbers > low if strict else numbers >= low) & (numbers <= high)):
        rule = f"{'above' if strict else 'at least'} {low:g}" + (f" and at most {high:g}" if high < np.inf else "")
        raise ValueError(f"must have {key} {rule}; got {numbers.tolist()}. Choose a value in that range")
