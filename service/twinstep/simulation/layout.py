"""The map between the search's flat vector and the named variables that a simulator sees."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twinstep.arrays import Floats


class Layout:
    """Variables in the config's order. A size of None is a scalar."""

    def __init__(self, sizes: Mapping[str, int | None]) -> None:
        self.sizes = dict(sizes)
        self.places: dict[str, int | slice] = {}
        self.labels: list[str] = []
        for name, size in sizes.items():
            first = len(self.labels)
            self.places[name] = first if size is None else slice(first, first + size)
            self.labels += [name] if size is None else [f"{name}[{index}]" for index in range(size)]
        self.dimension = len(self.labels)
        self.all_scalars = all(size is None for size in sizes.values())

    def named(self, x: Floats) -> dict[str, Any]:
        """Floats and fresh arrays, so that a simulator cannot change the search's point."""
        if self.all_scalars:
            return dict(zip(self.places, x.tolist(), strict=False))
        return {
            name: x.item(place) if isinstance(place, int) else x[place].copy() for name, place in self.places.items()
        }

    def flat(self, values: Mapping[str, Any]) -> Floats:
        vector = np.empty(self.dimension)
        for name, place in self.places.items():
            vector[place] = values[name]
        return vector
