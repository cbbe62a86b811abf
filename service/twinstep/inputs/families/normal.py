"""The normal family, with a normal-inverse-gamma prior."""

from typing import ClassVar

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Recipe
from twinstep.inputs.fits import FieldsFit
from twinstep.inputs.parameters import Params
from twinstep.inputs.parametric import Parametric


class NormalFit(FieldsFit):
    def sample(self, rng: np.random.Generator, n: int) -> Array:
        if self.shape:
            return rng.standard_normal((n, *self.shape)) * self.params["sd"] + self.params["mean"]
        return rng.normal(self.params["mean"], self.params["sd"], n)

    def quantile(self, levels: Floats) -> Floats:
        from scipy.special import ndtri

        return self.params["mean"] + self.params["sd"] * ndtri(levels)

    def cdf(self, values: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr((values - self.params["mean"]) / self.params["sd"])

    def recipe(self) -> Recipe:
        return Recipe("normal", location=np.atleast_1d(self.params["mean"]), spread=np.atleast_1d(self.params["sd"]))


class Normal(Parametric):
    """The prior is worth `count` observations with the given centre and, if one is given, spread."""

    parameters = ("mean", "sd")
    priors = ("mean", "sd", "count")
    ranges: ClassVar = {"sd": (0, np.inf), "count": (0, np.inf)}
    distribution: ClassVar[type[FieldsFit]] = NormalFit

    @classmethod
    def check(cls, settings: InputSettings) -> None:
        super().check(settings)
        if settings.prior and not settings.candidates and not {cls.parameters[0], "count"} <= settings.prior.keys():
            raise ValueError(
                f"must have prior.{cls.parameters[0]} and prior.count, the number of observations that the prior is "
                "worth. Give both"
            )

    def lacks(self) -> str | None:
        settings = self.spec.settings
        if self.parameters[1] in settings.fixed or settings.candidates:
            return super().lacks()
        return None if self.count > 1 else "2 observations"

    def estimate(self) -> Params:
        centre, spread = self.parameters
        mean, variance = self.moments.mean, self.moments.variance
        if centre in self.spec.settings.fixed:
            variance = variance + (mean - self.spec.settings.fixed[centre]) ** 2
        return {centre: mean, spread: np.sqrt(variance)}

    def posterior(self, rng: np.random.Generator) -> Params:
        centre, spread = self.parameters
        weight = self.prior("count", 0)
        shift = self.prior(centre, 0) - self.moments.mean
        sd = self._draw_spread(rng, weight, shift)
        mean = self.moments.mean + shift * weight / (weight + self.count)
        return {centre: mean + sd / np.sqrt(weight + self.count) * rng.standard_normal(mean.shape), spread: sd}

    def _draw_spread(self, rng: np.random.Generator, weight: Floats, shift: Floats) -> Floats:
        centre, spread = self.parameters
        settings = self.spec.settings
        if spread in settings.fixed:
            return np.asarray(settings.fixed[spread])
        squares = self.count * self.estimate()[spread] ** 2
        freedom = np.full(squares.shape, self.count)
        if centre not in settings.fixed:
            squares += shift**2 * weight * self.count / (weight + self.count)
            freedom -= weight == 0
        if spread in settings.prior:
            squares += weight * self.prior(spread, 0) ** 2
            freedom += weight
        return np.sqrt(squares / rng.chisquare(np.maximum(freedom, 1)))

    def log_likelihood(self, params: Params) -> Floats:
        mean, sd = (params[name] for name in self.parameters)
        return -self.count * (np.log(sd) + (self.moments.variance + (self.moments.mean - mean) ** 2) / (2 * sd**2))
