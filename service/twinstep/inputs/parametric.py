"""What the families share whose sufficient statistics are means and variances."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any, ClassVar

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Family
from twinstep.inputs.fits import FieldsFit
from twinstep.inputs.moments import Moments
from twinstep.inputs.parameters import Params, bounded, per_field, presented, require_range

_MOST_CANDIDATES = 100_000


class Parametric(Family):
    """Fits each field on its own, by maximum likelihood, or with `candidates` by the posterior mean."""

    keys = ("fixed", "prior", "candidates")
    independent_fields = True
    distribution: ClassVar[type[FieldsFit]]
    ranges: ClassVar[dict[str, tuple[float, float]]] = {}
    """The values that each parameter, and each parameter of the prior, can have."""
    statistics_per_field: ClassVar[int] = 1

    @abstractmethod
    def estimate(self) -> Params:
        """The maximum of the likelihood."""

    @abstractmethod
    def posterior(self, rng: np.random.Generator) -> Params:
        """One draw under the conjugate prior."""

    @abstractmethod
    def log_likelihood(self, params: Params) -> Floats:
        """From parameters (m, 1) or (m, k) to the log-likelihood of each field's data (m, k), up to a constant."""

    def statistics(self, values: Floats) -> Floats:
        """The columns whose moments it keeps."""
        return values

    @classmethod
    def check(cls, settings: InputSettings) -> None:
        for name, (low, high) in cls.ranges.items():
            for key in ("fixed", "candidates", "prior"):
                if name in getattr(settings, key):
                    require_range(f"{key}.{name}", getattr(settings, key)[name], low, high)
            if name in settings.bounds:
                require_range(f"the upper end of bounds.{name}", settings.bounds[name][1], low)
                require_range(f"the lower end of bounds.{name}", settings.bounds[name][0], -np.inf, high)
        if settings.candidates:
            _check_candidates(settings, cls.parameters)

    def clear(self) -> None:
        self.moments = Moments(self.spec.settings.width * self.statistics_per_field, self.spec.decay)
        self.count = 0.0

    def update(self, values: Floats) -> None:
        self.moments.update(self.statistics(values))
        self.count = self.moments.count

    def prior(self, name: str, default: float) -> Floats:
        return np.asarray(self.spec.settings.prior.get(name, default), dtype=float)

    def fit(self) -> FieldsFit:
        return self.distribution(presented(self._centre(), self.spec.settings.vector))

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> FieldsFit:
        settings = self.spec.settings
        if settings.candidates:
            points, weights = self.grid_posterior()
            picks = (weights.cumsum(axis=0)[:-1] <= rng.random(weights.shape[1])).sum(axis=0)
            params = self._within_bounds({name: values[picks, 0] for name, values in points.items()})
        else:
            params = self._within_bounds(self.posterior(rng))
        if spread != 1:
            for name, centre in self._centre().items():
                params[name] = _stretched(centre, params[name], spread, self.ranges.get(name))
            params = self._within_bounds(params)
        return self.distribution(presented(params, settings.vector))

    def _centre(self) -> Params:
        if not self.spec.settings.candidates:
            return self._within_bounds(self.estimate())
        points, weights = self.grid_posterior()
        return self._within_bounds({name: (weights * values).sum(axis=0) for name, values in points.items()})

    def grid_posterior(self) -> tuple[Params, Floats]:
        """The candidates (m, 1), and each one's posterior probability for each field (m, k)."""
        settings = self.spec.settings
        grid = _grid(tuple(map(tuple, settings.candidates.values())))
        points = {name: grid[:, [column]] for column, name in enumerate(settings.candidates)}
        known = {name: np.asarray(value, dtype=float) for name, value in settings.fixed.items()}
        with np.errstate(divide="ignore", invalid="ignore"):
            likelihood = np.fmax(self.log_likelihood(points | known), -1e300)
            logs = likelihood + np.log(self.prior("weights", 1)).reshape(-1, 1)
        weights = np.exp(logs - logs.max(axis=0))
        return points, weights / weights.sum(axis=0)

    def given(self, params: Mapping[str, Any]) -> FieldsFit:
        settings = self.spec.settings
        values = per_field({**settings.fixed, **params}, self.parameters, settings.width)
        for name in self.ranges.keys() & values.keys():
            require_range(name, values[name], *self.ranges[name])
        return self.distribution(presented(values, settings.vector))

    def _within_bounds(self, params: Params) -> Params:
        """In the family's own order, whichever of them were fixed."""
        return bounded(dict.fromkeys(self.parameters, np.zeros(())) | params, self.spec.settings)

    def state(self) -> dict[str, Any]:
        return self.moments.state()

    def load(self, state: dict[str, Any]) -> None:
        self.moments.load(state)
        self.count = self.moments.count


def _stretched(centre: Floats, value: Floats, spread: float, allowed: tuple[float, float] | None) -> Floats:
    """Move a value `spread` times as far from the centre. A positive one moves by ratios, and so stays positive."""
    moved = centre + spread * (value - centre)
    if allowed is None:
        return moved
    if allowed[1] == np.inf:
        ratios = value / np.where(centre > 0, centre, 1)
        moved = np.where(centre > 0, centre * ratios.clip(0, 1e6 ** (1 / spread)) ** spread, moved)
    return moved.clip(*allowed)


@lru_cache(maxsize=16)
def _grid(axes: tuple[tuple[float, ...], ...]) -> Floats:
    return np.array(list(product(*axes)))


def _check_candidates(settings: InputSettings, parameters: tuple[str, ...]) -> None:
    for name in parameters:
        if (name in settings.candidates) == (name in settings.fixed):
            raise ValueError(f"must have {name} in exactly one of candidates and fixed. List its values, or fix it")
    size = prod(map(len, settings.candidates.values()))
    if size > _MOST_CANDIDATES:
        raise ValueError(f"must have at most {_MOST_CANDIDATES:,} combinations of candidates; got {size:,}. List fewer")
    weights = np.asarray(settings.prior.get("weights", np.ones(size)))
    if weights.shape != (size,) or (weights < 0).any() or not weights.any():
        raise ValueError(f"must have prior.weights as {size} numbers, none negative. Give one for each candidate")
