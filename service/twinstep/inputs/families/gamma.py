"""The gamma family, from the means of the values and of their logarithms."""

from typing import ClassVar

import numpy as np
from scipy.special import digamma, gammainc, gammaincinv, gammaln, zeta

from twinstep.arrays import Floats
from twinstep.inputs.base import LARGEST, Domain
from twinstep.inputs.fits import FieldsFit
from twinstep.inputs.parameters import Params, bounded
from twinstep.inputs.parametric import Parametric


class GammaFit(FieldsFit):
    def quantile(self, levels: Floats) -> Floats:
        return gammaincinv(self.params["shape"], levels) * self.params["scale"]

    def cdf(self, values: Floats) -> Floats:
        return gammainc(self.params["shape"], np.maximum(values, 0) / self.params["scale"])


class Gamma(Parametric):
    parameters = ("shape", "scale")
    priors = ("shape", "rate")
    ranges: ClassVar = {"shape": (1 / LARGEST, np.inf), "scale": (1 / LARGEST, np.inf), "rate": (0, np.inf)}
    domain = Domain(f"must be above 0, and at most {LARGEST:g}", low=1 / LARGEST)
    distribution = GammaFit
    statistics_per_field = 2

    def statistics(self, values: Floats) -> Floats:
        return np.hstack([values, np.log(values)])

    def lacks(self) -> str | None:
        settings = self.spec.settings
        if settings.fixed or settings.candidates:
            return super().lacks()
        return None if self.count > 1 else "2 observations"

    def _means(self) -> tuple[Floats, Floats]:
        means, log_means = self.moments.mean.reshape(2, -1)
        return np.maximum(means, 1 / LARGEST), log_means

    def _gap(self) -> Floats:
        """The log of the mean less the mean of the logs, which alone decides the shape."""
        mean, log_mean = self._means()
        return np.maximum(np.log(mean) - log_mean, 1e-12)

    def estimate(self) -> Params:
        mean, log_mean = self._means()
        settings = self.spec.settings
        if "scale" in settings.fixed:
            shape = _inverse_digamma(log_mean - np.log(settings.fixed["scale"]))
        else:
            shape = _shape(self._gap())
        shape = bounded({"shape": shape, "scale": mean}, settings)["shape"]
        return {"shape": shape, "scale": mean / shape}

    def posterior(self, rng: np.random.Generator) -> Params:
        """The shape has no conjugate prior, so it follows its estimator's spread. The rate given it is conjugate."""
        params = self.estimate()
        shape, settings = params["shape"], self.spec.settings
        if "scale" in settings.fixed:
            freedom = self.count * zeta(2, shape) * shape**2
            return params | {"shape": shape * rng.standard_gamma(freedom) / freedom}
        gap, likeliest = self._gap(), _shape(self._gap())
        variance = np.maximum(zeta(2, likeliest) - 1 / likeliest, gap**2)
        freedom = max(self.count - 1, 1) * np.clip(gap**2 / variance, 0.5, 1)
        shape = bounded(params | {"shape": _shape(gap * freedom / rng.standard_gamma(freedom))}, settings)["shape"]
        events = rng.standard_gamma(self.prior("shape", 0) + np.maximum(self.count * shape, 1))
        return {"shape": shape, "scale": (self.prior("rate", 0) + self.count * self._means()[0]) / events}

    def log_likelihood(self, params: Params) -> Floats:
        mean, log_mean = self._means()
        shape, scale = params["shape"], params["scale"]
        return self.count * (shape * (log_mean - np.log(scale)) - mean / scale - gammaln(shape))


def _shape(gap: Floats) -> Floats:
    """Solve log(a) - digamma(a) = gap (Minka, "Estimating a Gamma distribution"). For large a the start will do."""
    start = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    shape, gap = np.minimum(start, 1e4), np.maximum(gap, 4e-5)
    for _ in range(4):
        shape = 1 / (1 / shape + (np.log(shape) - digamma(shape) - gap) / (shape - shape**2 * zeta(2, shape)))
    return np.where(start > 1e4, start, shape)


def _inverse_digamma(target: Floats) -> Floats:
    shape = np.where(target >= -2.22, np.exp(target) + 0.5, -1 / (np.minimum(target, -2.22) + np.euler_gamma))
    for _ in range(5):
        shape = shape - (digamma(shape) - target) / zeta(2, shape)
    return shape
