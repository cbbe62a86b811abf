"""The Bernoulli family, with a beta prior."""

from typing import ClassVar

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.inputs.base import Domain, Recipe
from twinstep.inputs.fits import FieldsFit, TableFit
from twinstep.inputs.parameters import Params
from twinstep.inputs.parametric import Parametric

_MOST_JOINT_FIELDS = 12


class BernoulliFit(FieldsFit):
    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return (rng.random((n, *self.shape)) >= 1 - self.params["p"]).astype(np.int64)

    def quantile(self, levels: Floats) -> Floats:
        return (levels >= 1 - self.params["p"]).astype(float)

    def cdf(self, values: Floats) -> Floats:
        return np.where(values < 0, 0, np.where(values < 1, 1 - self.params["p"], 1))

    def recipe(self) -> Recipe:
        """A table of all outcomes where it is small, since quantiles would round a rare event's chance."""
        p = np.atleast_1d(self.params["p"])
        if len(p) > _MOST_JOINT_FIELDS:
            return Recipe("quantiles", table=np.rint(self._slices))
        outcomes = np.indices((2,) * len(p)).reshape(len(p), -1).T.copy()
        return TableFit({}, outcomes, np.where(outcomes, p, 1 - p).prod(axis=1)).recipe()


class Bernoulli(Parametric):
    parameters = ("p",)
    priors = ("alpha", "beta")
    ranges: ClassVar = {"p": (0, 1), "alpha": (1e-9, np.inf), "beta": (1e-9, np.inf)}
    domain = Domain("must be 0 or 1", low=0, high=1, whole=True, flags=True)
    distribution = BernoulliFit

    def estimate(self) -> Params:
        return {"p": self.moments.mean.clip(0, 1)}

    def posterior(self, rng: np.random.Generator) -> Params:
        p = self.estimate()["p"]
        return {
            "p": rng.beta(self.prior("alpha", 0.5) + self.count * p, self.prior("beta", 0.5) + self.count * (1 - p))
        }

    def log_likelihood(self, params: Params) -> Floats:
        from scipy.special import xlogy

        p = self.estimate()["p"]
        return self.count * (xlogy(p, params["p"]) + xlogy(1 - p, 1 - params["p"]))
