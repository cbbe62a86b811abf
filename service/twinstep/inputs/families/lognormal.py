"""The lognormal family: a normal one for the logarithms."""

from typing import ClassVar

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.inputs.base import LARGEST, Domain, Recipe
from twinstep.inputs.families.normal import Normal
from twinstep.inputs.fits import FieldsFit

_WIDEST_DRAW = 10.0


class LognormalFit(FieldsFit):
    def sample(self, rng: np.random.Generator, n: int) -> Array:
        if self.shape:
            return np.exp(rng.standard_normal((n, *self.shape)) * self.params["sigma"] + self.params["mu"])
        return rng.lognormal(self.params["mu"], self.params["sigma"], n)

    def quantile(self, levels: Floats) -> Floats:
        from scipy.special import ndtri

        return np.exp(self.params["mu"] + self.params["sigma"] * ndtri(levels))

    def cdf(self, values: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr((np.log(np.maximum(values, 1 / LARGEST)) - self.params["mu"]) / self.params["sigma"])

    def recipe(self) -> Recipe:
        mu, sigma = np.atleast_1d(self.params["mu"], self.params["sigma"])
        return Recipe("lognormal", location=mu, spread=sigma)


class Lognormal(Normal):
    parameters = ("mu", "sigma")
    priors = ("mu", "sigma", "count")
    ranges: ClassVar = {"sigma": (0, np.inf), "count": (0, np.inf)}
    domain = Domain(f"must be above 0, and at most {LARGEST:g}", low=1 / LARGEST)
    distribution = LognormalFit

    def statistics(self, values: Floats) -> Floats:
        return np.log(values)

    def _draw_spread(self, rng: np.random.Generator, weight: Floats, shift: Floats) -> Floats:
        """After two or three observations a vague posterior reaches spreads whose samples overflow."""
        widest = np.maximum(_WIDEST_DRAW, 2 * self.estimate()["sigma"])
        return np.minimum(super()._draw_spread(rng, weight, shift), widest)
