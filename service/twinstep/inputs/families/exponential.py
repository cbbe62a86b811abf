"""The exponential family, with a gamma prior on its rate."""

from typing import ClassVar

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.inputs.base import LARGEST, Domain, Recipe
from twinstep.inputs.fits import FieldsFit
from twinstep.inputs.parameters import Params
from twinstep.inputs.parametric import Parametric


class ExponentialFit(FieldsFit):
    def sample(self, rng: np.random.Generator, n: int) -> Array:
        if self.shape:
            return rng.standard_exponential((n, *self.shape)) * self.params["mean"]
        return rng.exponential(self.params["mean"], n)

    def quantile(self, levels: Floats) -> Floats:
        return -np.log1p(-levels) * self.params["mean"]

    def cdf(self, values: Floats) -> Floats:
        return -np.expm1(-np.maximum(values, 0) / self.params["mean"])

    def recipe(self) -> Recipe:
        return Recipe("exponential", location=np.atleast_1d(self.params["mean"]))


class Exponential(Parametric):
    parameters = ("mean",)
    priors = ("shape", "rate")
    ranges: ClassVar = {"mean": (1 / LARGEST, np.inf), "shape": (0, np.inf), "rate": (0, np.inf)}
    domain = Domain(f"must be at least 0, and at most {LARGEST:g}", low=0)
    distribution = ExponentialFit

    def lacks(self) -> str | None:
        return None if self.count and (self.moments.mean > 0).all() else "1 observation above 0"

    def estimate(self) -> Params:
        return {"mean": self.moments.mean}

    def posterior(self, rng: np.random.Generator) -> Params:
        total = self.prior("rate", 0) + self.count * self.moments.mean
        return {"mean": total / rng.standard_gamma(self.prior("shape", 0) + self.count, total.shape)}

    def log_likelihood(self, params: Params) -> Floats:
        return -self.count * (np.log(params["mean"]) + self.moments.mean / params["mean"])
