"""Correlated normal fields, with a normal-inverse-Wishart prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Recipe
from twinstep.inputs.batched import Batched
from twinstep.inputs.families.normal import NormalFit
from twinstep.inputs.parameters import bounded, per_field, presented, require_range


class MultivariateNormalFit(NormalFit):
    """Its quantile and distribution functions are those of each field alone."""

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        super().__init__(
            presented({"mean": mean, "sd": np.sqrt(covariance.diagonal()), "covariance": covariance}, True)
        )
        self._factor = _factor(covariance)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return rng.standard_normal((n, *self.shape)) @ self._factor.T + self.params["mean"]

    def recipe(self) -> Recipe:
        return Recipe("normal", location=self.params["mean"], spread=self._factor)


class MultivariateNormal(Batched):
    parameters = ("mean", "sd")
    keys = ("prior",)
    priors = ("mean", "covariance", "count")

    @classmethod
    def check(cls, settings: InputSettings) -> None:
        if not settings.vector:
            raise ValueError('must have a list of fields with family "multivariate-normal". For one, use "normal"')
        if settings.prior and not {"mean", "count"} <= settings.prior.keys():
            raise ValueError("must have prior.mean and prior.count, the observations that it is worth. Give both")
        if isinstance(settings.prior.get("count"), list):
            raise ValueError("must have prior.count as one number. Remove the list")
        require_range("prior.count", settings.prior.get("count", 0), 0)
        require_range("the upper end of bounds.sd", settings.bounds.get("sd", (0, 0))[1], 0)
        if "covariance" in settings.prior:
            _checked_covariance(settings.prior["covariance"], settings.width)

    @property
    def batch(self) -> int:
        return max(32, 1024 // self.spec.settings.width)

    def clear(self) -> None:
        super().clear()
        width = self.spec.settings.width
        self.mean, self.scatter = np.zeros(width), np.zeros((width, width))

    def fold(self, values: Floats, weights: Floats | None, fade: float) -> None:
        """The pairwise update of Chan, Golub and LeVeque. einsum, unlike BLAS, sums alike on any number of threads."""
        weights = np.ones(len(values)) if weights is None else weights
        old, new = fade * self.count, weights.sum()
        mean = values[0] + np.einsum("i,ij->j", weights, values - values[0]) / new
        deviations = np.ascontiguousarray((values - mean).T) * np.sqrt(weights)
        shift = mean - self.mean
        between = np.outer(shift, shift) * (old * new / (old + new))
        self.scatter = fade * self.scatter + np.einsum("ik,jk->ij", deviations, deviations) + between
        self.mean = self.mean + shift * (new / (old + new))

    def lacks(self) -> str | None:
        return None if self.count > 1 else "2 observations"

    def fit(self) -> MultivariateNormalFit:
        return self._within_bounds(self.mean.copy(), self.scatter / self.count)

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> MultivariateNormalFit:
        """Bartlett's decomposition. With no more rows than fields, the posterior is that of one row more."""
        prior, width = self.spec.settings.prior, len(self.mean)
        weight = np.asarray(prior.get("count", 0.0)).item()
        shift = np.asarray(prior.get("mean", 0.0)) - self.mean
        total = weight + self.count
        scatter = self.scatter + np.outer(shift, shift) * (weight * self.count / total)
        freedom = self.count - (weight == 0)
        if "covariance" in prior:
            scatter, freedom = scatter + weight * np.asarray(prior["covariance"]), freedom + weight
        bartlett = np.tril(rng.standard_normal((width, width)), -1)
        np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(max(freedom, width) - np.arange(width))))
        root = np.linalg.solve(bartlett, _factor(scatter).T).T
        mean = self.mean + shift * (weight / total) + root @ rng.standard_normal(width) / np.sqrt(total)
        if spread != 1:
            centre = _factor(self.scatter / self.count)
            mean, root = self.mean + spread * (mean - self.mean), centre + spread * (_factor(root @ root.T) - centre)
        return self._within_bounds(mean, root @ root.T)

    def given(self, params: Mapping[str, Any]) -> MultivariateNormalFit:
        if not {"mean", "covariance"} <= params.keys() <= {"mean", "sd", "covariance"}:
            raise ValueError(f"must have the parameters mean and covariance; got {', '.join(params) or 'none'}")
        width = self.spec.settings.width
        mean = per_field({"mean": params["mean"]}, ["mean"], width)["mean"]
        return MultivariateNormalFit(mean, _checked_covariance(params["covariance"], width))

    def _within_bounds(self, mean: Floats, covariance: Floats) -> MultivariateNormalFit:
        """A bound on sd rescales its field, and leaves the correlations."""
        sd = np.sqrt(covariance.diagonal())
        params = bounded({"mean": mean, "sd": sd}, self.spec.settings)
        if "sd" in self.spec.settings.bounds:
            ratio = params["sd"] / np.where(sd > 0, sd, 1)
            covariance = covariance * np.outer(ratio, ratio)
            np.fill_diagonal(covariance, params["sd"] ** 2)
        return MultivariateNormalFit(params["mean"], covariance)

    def state(self) -> dict[str, Any]:
        return super().state() | {"mean": self.mean, "scatter": self.scatter}

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self.mean, self.scatter = np.array(state["mean"]), np.array(state["scatter"])


def _factor(covariance: Floats) -> Floats:
    """A Cholesky factor that exists for a singular covariance too, and does not depend on the fields' units."""
    sd = np.sqrt(covariance.diagonal())
    scale = np.where(sd > 0, sd, 1)
    correlation = covariance / scale / scale[:, None]
    np.fill_diagonal(correlation, 1 + 1e-10)
    return sd[:, None] * np.linalg.cholesky(correlation)


def _checked_covariance(value: Any, width: int) -> Floats:
    rule = f"must have a symmetric {width} by {width} covariance with no negative eigenvalue. Check its entries"
    try:
        covariance = np.array(value, dtype=float).reshape(width, width)
        valid = np.isfinite(covariance).all() and np.allclose(covariance, covariance.T, atol=0)
        if valid and (covariance.diagonal() >= 0).all():
            _factor(covariance)
            return covariance
    except (TypeError, ValueError):
        raise ValueError(rule) from None
    raise ValueError(rule)
