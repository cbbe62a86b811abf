"""The two general ways to draw: from a table of rows, and through a quantile function."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.inputs.base import Fit, Recipe

_RECIPE_ROWS = 4096
_SCORES = np.linspace(-7, 7, 641)


def cumulate(weights: Floats) -> Floats:
    """Running shares that end at exactly 1, so that every uniform finds a row."""
    totals = weights.cumsum()
    return totals / totals[-1]


class TableFit(Fit):
    """Draws rows of a table by inversion. `table` is (n,) or (n, k); no `weights` means equal ones."""

    def __init__(self, params: dict[str, Any], table: Array, weights: Floats | None, block: int = 1) -> None:
        self.params = params
        self.table = table
        self.cumulative = None if weights is None else cumulate(weights)
        self.block = block

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        uniforms = rng.random(n if self.block == 1 else -(-n // self.block))
        if self.cumulative is None:
            picks = (uniforms * len(self.table)).astype(np.intp)
        else:
            picks = self.cumulative.searchsorted(uniforms, "right")
        if self.block == 1:
            return self.table.take(picks, axis=0)
        return self.table.take((picks[:, None] + np.arange(self.block)).ravel()[:n], axis=0, mode="wrap")

    def recipe(self) -> Recipe:
        """Compiled code cannot hold text, so it gets a text label's row number."""
        numbers = self.table.reshape(len(self.table), -1)
        if numbers.dtype.kind not in "fi":
            numbers = np.indices(numbers.shape)[0]
        return Recipe("rows", table=np.asarray(numbers, float), cumulative=self.cumulative, block=self.block)


class FieldsFit(Fit):
    """Independent fields, each known by its quantile and distribution functions."""

    def __init__(self, params: dict[str, Any]) -> None:
        self.params = params
        self.shape: tuple[int, ...] = getattr(next(iter(params.values())), "shape", ())

    @abstractmethod
    def quantile(self, levels: Floats) -> Floats:
        """From levels (m, 1) to values (m, k)."""

    @abstractmethod
    def cdf(self, values: Floats) -> Floats: ...

    @cached_property
    def _curves(self) -> Floats:
        from scipy.special import ndtr

        return np.ascontiguousarray(self.quantile(ndtr(_SCORES)[:, None]).T)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Inversion through a table over normal scores: smooth in θ, and far cheaper than the quantile function."""
        if not self.shape:
            return np.interp(rng.standard_normal(n), _SCORES, self._curves[0])
        scores = rng.standard_normal((n, *self.shape))
        return np.stack([np.interp(z, _SCORES, curve) for z, curve in zip(scores.T, self._curves, strict=True)], 1)

    def recipe(self) -> Recipe:
        return Recipe("quantiles", table=self._slices)

    @cached_property
    def _slices(self) -> Floats:
        """Each end stands for its whole slice, since a long tail's middle value would understate the mean."""
        table = self.quantile((np.arange(_RECIPE_ROWS)[:, None] + 0.5) / _RECIPE_ROWS)
        roots = (np.arange(64)[:, None] + 0.5) / 64
        tail, weights = roots**3 / _RECIPE_ROWS, roots[:, 0] ** 2
        table[0] = np.average(self.quantile(tail), axis=0, weights=weights)
        table[-1] = np.average(self.quantile(1 - tail), axis=0, weights=weights)
        return table
