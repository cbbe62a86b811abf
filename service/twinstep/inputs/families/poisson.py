"""The Poisson family, with a gamma prior on its mean."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.inputs.base import Domain, Recipe
from twinstep.inputs.fits import FieldsFit, TableFit
from twinstep.inputs.parameters import Params
from twinstep.inputs.parametric import Parametric

_LARGEST_TABULATED_MEAN = 1e5


class PoissonFit(FieldsFit):
    """Draws by inversion, because numpy's own method takes a number of uniforms that depends on the mean."""

    @cached_property
    def _tables(self) -> list[TableFit | None]:
        return [_table(mean) for mean in np.atleast_1d(self.params["mean"]).tolist()]

    def _invert(self, field: int, levels: Floats) -> Array:
        table = self._tables[field]
        if table is not None and table.cumulative is not None:
            return table.table.take(table.cumulative.searchsorted(levels, "right"))
        from scipy.special import ndtri

        # Cornish and Fisher's expansion, whose error falls like 1 / mean.
        mean, score = np.atleast_1d(self.params["mean"])[field], ndtri(np.maximum(levels, 1e-17))
        return np.rint(mean + np.sqrt(mean) * score + (score**2 - 1) / 6).astype(np.int64)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        if not self.shape:
            return self._invert(0, rng.random(n))
        return np.stack([self._invert(*column) for column in enumerate(rng.random((n, *self.shape)).T)], axis=1)

    def quantile(self, levels: Floats) -> Floats:
        return np.stack([self._invert(field, levels[:, 0]) for field in range(len(self._tables))], axis=1, dtype=float)

    def cdf(self, values: Floats) -> Floats:
        from scipy.special import pdtr

        return np.where(values < 0, 0, pdtr(np.floor(np.maximum(values, 0)), self.params["mean"]))

    def recipe(self) -> Recipe:
        if len(self._tables) == 1 and self._tables[0] is not None:
            return self._tables[0].recipe()
        return Recipe("quantiles", table=np.rint(self._slices))


def _table(mean: float) -> TableFit | None:
    if mean > _LARGEST_TABULATED_MEAN:
        return None
    reach = 9 * mean**0.5 + 10
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach))
    return TableFit({}, counts, np.cumprod(np.append(1.0, mean / counts[1:])))


class Poisson(Parametric):
    parameters = ("mean",)
    priors = ("shape", "rate")
    ranges: ClassVar = {"mean": (0, np.inf), "shape": (0, np.inf), "rate": (0, np.inf)}
    domain = Domain("must be a whole number from 0 to 1e15", low=0, high=1e15, whole=True)
    distribution = PoissonFit

    def estimate(self) -> Params:
        return {"mean": np.maximum(self.moments.mean, 0)}

    def posterior(self, rng: np.random.Generator) -> Params:
        events = self.prior("shape", 0.5) + self.count * self.estimate()["mean"]
        return {"mean": rng.standard_gamma(events) / (self.prior("rate", 0) + self.count)}

    def log_likelihood(self, params: Params) -> Floats:
        from scipy.special import xlogy

        return self.count * (xlogy(self.moments.mean, params["mean"]) - params["mean"])
