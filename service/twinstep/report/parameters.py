"""The single numbers inside a decision's `theta`, and the few whose history is kept."""

from collections.abc import Mapping
from math import nan
from typing import Any, NamedTuple

import numpy as np

MOST_LINES = 8
_NOT_CHARTED = ("categories", "covariance")

Theta = Mapping[str, Mapping[str, Any] | None]
Place = None | int | tuple[int, ...] | str
"""Nothing for a scalar, an index, a grid's cell, or a category: those change their order as new ones are learnt."""


class Entry(NamedTuple):
    input: str
    parameter: str
    place: Place


def entries(params: Mapping[str, Any], parameter: str) -> dict[Place, float]:
    value = params.get(parameter)
    if isinstance(value, float | int):
        return {None: value}
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return {}
    if parameter == "probabilities" and isinstance(labels := params.get("categories"), list):
        return dict(zip(map(category, labels), numbers.ravel().tolist(), strict=False))
    if numbers.ndim == 1:
        return dict(enumerate(numbers.tolist()))
    return dict(zip(np.ndindex(numbers.shape), numbers.ravel().tolist(), strict=True)) if numbers.ndim else {}


def category(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, list | tuple) else str(label)


class Tracked:
    """Up to MOST_LINES entries of each parameter: its first ones, or the probabilities that start out largest."""

    def __init__(self) -> None:
        self.places: dict[Entry, int] = {}
        self.chosen: dict[tuple[str, str], list[Place]] = {}

    def read(self, theta: Theta) -> tuple[float, ...]:
        """The tracked values, by their `places`."""
        row = [nan] * len(self.places)
        for name, params in theta.items():
            for parameter in params or ():
                if params is None or parameter in _NOT_CHARTED:
                    continue
                values, chosen = entries(params, parameter), self.chosen.setdefault((name, parameter), [])
                if len(chosen) < min(MOST_LINES, len(values)):
                    row += [nan] * self._choose(name, parameter, values)
                for place in chosen:
                    row[self.places[Entry(name, parameter, place)]] = values.get(place, nan)
        return tuple(row)

    def _choose(self, name: str, parameter: str, values: dict[Place, float]) -> int:
        chosen = self.chosen[name, parameter]
        ranked = sorted(values, key=lambda place: -values[place]) if parameter == "probabilities" else values
        fresh = [place for place in ranked if place not in chosen][: MOST_LINES - len(chosen)]
        for place in fresh:
            chosen.append(place)
            self.places[Entry(name, parameter, place)] = len(self.places)
        return len(fresh)
