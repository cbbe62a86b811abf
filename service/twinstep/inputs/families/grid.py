"""Positions in a box, counted by cell and drawn uniformly within one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats, Ints
from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Fit, Recipe
from twinstep.inputs.counts import Counts, given_shares
from twinstep.inputs.fits import cumulate

_MOST_CELLS = 250_000


@dataclass(frozen=True)
class Box:
    low: tuple[float, ...]
    high: tuple[float, ...]
    cells: tuple[int, ...]
    flags: bool = False
    labels: bool = False

    @staticmethod
    def of(settings: InputSettings) -> "Box":
        low, high, cells = (
            tuple(np.broadcast_to(np.asarray(value), settings.width).tolist())
            for value in (settings.low, settings.high, settings.cells)
        )
        return Box(low, high, cells)

    def refusal(self, value: Sequence[Any]) -> str | None:
        if all(low <= number <= high for low, number, high in zip(self.low, value, self.high, strict=True)):
            return None
        return f"must lie on the grid, from {list(self.low)} to {list(self.high)}"

    def accepts(self, values: Floats) -> Array:
        return np.asarray(((values >= self.low) & (values <= self.high)).all(axis=1))

    @cached_property
    def sides(self) -> Floats:
        return np.subtract(self.high, self.low) / self.cells

    @cached_property
    def corners(self) -> Floats:
        return np.ascontiguousarray(np.indices(self.cells).reshape(len(self.cells), -1).T) * self.sides + self.low


class GridFit(Fit):
    """Axis i of `probabilities` runs along field i, from low to high."""

    def __init__(self, box: Box, probabilities: Floats, vector: bool) -> None:
        probabilities.setflags(write=False)
        self.params = {"probabilities": probabilities.reshape(box.cells)}
        self._box = box
        self._cumulative = cumulate(probabilities)
        self._vector = vector

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        uniforms = rng.random((n, 1 + len(self._box.cells)))
        corners = self._box.corners.take(self._cumulative.searchsorted(uniforms[:, 0], "right"), axis=0)
        positions = corners + uniforms[:, 1:] * self._box.sides
        return positions if self._vector else positions[:, 0]

    def recipe(self) -> Recipe:
        return Recipe("rows", table=self._box.corners, cumulative=self._cumulative, spread=self._box.sides)


class Grid(Counts):
    keys = ("low", "high", "cells", "prior")

    @classmethod
    def check(cls, settings: InputSettings) -> None:
        super().check(settings)
        if settings.low is None or settings.high is None:
            raise ValueError("must have the corners of its grid. Set low and high, such as low = [0, 0], high = [4, 4]")
        box = Box.of(settings)
        if (box.sides <= 0).any():
            raise ValueError(f"must have low below high; got {settings.low} and {settings.high}. Swap them")
        if prod(box.cells) > _MOST_CELLS:
            raise ValueError(f'must have at most {_MOST_CELLS:,} cells in all. Lower cells, or use "empirical"')

    def clear(self) -> None:
        super().clear()
        self.box = Box.of(self.spec.settings)
        self.counts = np.zeros(prod(self.box.cells))

    def support(self) -> Box:
        return self.box

    def outcomes(self, values: Floats) -> Ints:
        # The nudge keeps a rounded position that lies on a border, such as 0.3 with cells of 0.1, in the upper cell.
        places = ((values - self.box.low) / self.box.sides + 1e-9).astype(np.int64)
        return np.asarray(np.ravel_multi_index(tuple(places.T), self.box.cells, mode="clip"))

    def distribution(self, probabilities: Floats) -> GridFit:
        return GridFit(self.box, probabilities, self.spec.settings.vector)

    def given(self, params: Mapping[str, Any]) -> GridFit:
        if set(params) != {"probabilities"}:
            raise ValueError(f"must have exactly the parameter probabilities; got {', '.join(params) or 'none'}")
        return self.distribution(given_shares(params["probabilities"], self.box.cells))
