"""Any continuous distribution of scipy.stats, by maximum likelihood on a bounded sample."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy import stats

from twinstep.arrays import Floats
from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import LARGEST, Domain
from twinstep.inputs.fits import FieldsFit, cumulate
from twinstep.inputs.parameters import Params, bounded, per_field, presented
from twinstep.inputs.samples import CAPACITY, Sampled


def _distribution(family: str) -> Any:
    name = family.removeprefix("scipy:")
    found = getattr(stats, name, None)
    if isinstance(found, stats.rv_discrete):
        raise ValueError('must name a continuous distribution of scipy.stats. For counts, use "poisson" or "empirical"')
    if not isinstance(found, stats.rv_continuous):
        known = [each for each, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
        nearest = get_close_matches(name.lower(), known, n=3, cutoff=0.4) or ["weibull_min"]
        tries = " or ".join(f'"scipy:{each}"' for each in nearest)
        raise ValueError(f"must name a continuous distribution of scipy.stats. Try {tries}")
    return found


class ScipyFit(FieldsFit):
    def __init__(self, family: str, params: dict[str, Any]) -> None:
        super().__init__(params)
        self._family = family

    def quantile(self, levels: Floats) -> Floats:
        return _distribution(self._family).ppf(levels, **self.params).clip(-LARGEST, LARGEST)

    def cdf(self, values: Floats) -> Floats:
        return _distribution(self._family).cdf(values, **self.params)


class ScipyFamily(Sampled):
    """The parameters are scipy's own: the shapes, loc and scale."""

    keys = ("fixed", "capacity")
    independent_fields = True

    @classmethod
    def names(cls, settings: InputSettings) -> tuple[str, ...]:
        shapes = _distribution(settings.family).shapes or ""
        return (*shapes.replace(",", " ").split(), "loc", "scale")

    @classmethod
    def check(cls, settings: InputSettings) -> None:
        if len(settings.fixed) == len(cls.names(settings)):
            raise ValueError("must leave a parameter to estimate. Remove one from fixed")
        if np.any(np.less_equal(settings.fixed.get("scale", 1), 0)):
            raise ValueError("must have fixed.scale above 0. Raise it, or remove it")

    def support(self) -> Domain:
        """With loc fixed, the ends that no estimate can move. The ends themselves have no usable density."""
        settings = self.spec.settings
        distribution, fixed = _distribution(settings.family), settings.fixed
        if "loc" not in fixed or (distribution.a != 0 and "scale" not in fixed):
            return self.domain
        loc, scale = np.asarray(fixed["loc"]), np.asarray(fixed.get("scale", np.inf))
        low = max(float(np.min(loc + (distribution.a and distribution.a * scale))), -LARGEST)
        high = min(float(np.max(loc + (distribution.b and distribution.b * scale))), LARGEST)
        return Domain(f"must be above {low:g} and below {high:g}", np.nextafter(low, high), np.nextafter(high, low))

    def clear(self) -> None:
        super().clear()
        self._estimate: Params | None = None

    def fold(self, values: Floats, weights: Floats | None, fade: float) -> None:
        super().fold(values, weights, fade)
        self._estimate = None

    def lacks(self) -> str | None:
        settings, rows = self.spec.settings, self.sample.rows
        needed = len(self.names(settings)) - len(settings.fixed) + 1
        if self.count < needed or min(len(np.unique(column)) for column in rows.T) < 2:
            return f"{needed} observations that are not all equal"
        if self._estimate is None:
            self._estimate = self._maximise(self.sample.weights, None)
        return None if self._estimate else f'data to which scipy can fit "{settings.family}"'

    def fit(self) -> ScipyFit:
        if lack := self.lacks():
            raise ValueError(f"the fit needs {lack}")
        return self._within_bounds(self._estimate or {})

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> ScipyFit:
        """Refit under bootstrap weights, starting from the estimate. A refit that fails gives the estimate."""
        fit = self.fit()
        params = self._maximise(self.bootstrap(rng, spread), self._estimate, rng.random())
        return self._within_bounds(params) if params else fit

    def given(self, params: Mapping[str, Any]) -> ScipyFit:
        settings = self.spec.settings
        values = per_field({"loc": 0, "scale": 1, **settings.fixed, **params}, self.names(settings), settings.width)
        if np.isnan(_distribution(settings.family).support(**values)).any():
            raise ValueError(f'must have parameters that "{settings.family}" allows; got {dict(params)}')
        return ScipyFit(settings.family, presented(values, settings.vector))

    def _within_bounds(self, params: Params) -> ScipyFit:
        settings = self.spec.settings
        return ScipyFit(settings.family, presented(bounded(dict(params), settings), settings.vector))

    def _maximise(self, weights: Floats, start: Params | None, offset: float = 0.5) -> Params | None:
        """scipy takes no weights, so it gets evenly spaced quantiles: the data themselves, while they are all held."""
        settings = self.spec.settings
        size = min(round(self.count), settings.capacity or CAPACITY)
        levels = (np.arange(size) + offset) / size
        found = []
        for field, column in enumerate(self.sample.rows.T):
            order = column.argsort(kind="stable")
            values = column[order].take(cumulate(weights[order]).searchsorted(levels, "right"), mode="clip")
            found.append(self._fit_field(values, field, start))
        table = np.array(found).T.copy()
        return dict(zip(self.names(settings), table, strict=True)) if np.isfinite(table).all() else None

    def _fit_field(self, values: Floats, field: int, start: Params | None) -> Floats:
        settings = self.spec.settings
        distribution, names = _distribution(settings.family), self.names(settings)
        keywords = {f"f{name}": np.broadcast_to(each, settings.width)[field] for name, each in settings.fixed.items()}
        guess = {name: start[name][field] for name in names} if start else {}
        found = _attempt(distribution, values, keywords, guess)
        low, high = distribution.support(*found)
        span = values[-1] - values[0]
        if not (low <= values[0] + 1e-9 * span and values[-1] - 1e-9 * span <= high):
            # scipy only penalises values outside the support, and can settle there. Start again around them all.
            loc = values[0] - span / 10 if distribution.a == 0 else values.mean()
            again = _attempt(distribution, values, keywords, {"loc": loc, "scale": 1.2 * span})
            return found if np.isnan(again).any() else again
        return found


def _attempt(distribution: Any, values: Floats, fixed: dict[str, float], guess: dict[str, float]) -> Floats:
    """The shapes, loc and scale that scipy reaches from a guess, or NaNs."""
    shapes = [value for name, value in guess.items() if name not in ("loc", "scale")]
    placed = {name: guess[name] for name in ("loc", "scale") if name in guess}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            found = distribution.fit(values, *shapes, **placed, **fixed)
        except (ValueError, RuntimeError, ArithmeticError):
            return np.full(distribution.numargs + 2, np.nan)
        return np.where(np.isnan(distribution.support(*found)).any(), np.nan, found)
