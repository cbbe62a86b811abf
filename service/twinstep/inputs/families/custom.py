"""A user's own estimator. It keeps no state: twinstep holds a bounded sample and asks it to fit that."""

import traceback
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.config.inputs import InputSettings
from twinstep.errors import ConfigError, FitError
from twinstep.inputs.base import LARGEST, Domain, Fit, Recipe, Spec
from twinstep.inputs.samples import Sampled

_TABLE_ROWS = 16_384


def _estimator(spec: Spec) -> Any:
    from twinstep.simulation.loading import load_object

    key, reference = f"inputs.{spec.name}.family", spec.settings.family
    kind = load_object(reference, spec.base, key)
    if not all(callable(getattr(kind, method, None)) for method in ("fit", "sample")):
        raise ConfigError(
            f'{key} must name a class with fit(values, weights) and sample(params, rng, n); "{reference}" lacks one. '
            "Add it."
        )
    try:
        return kind(**spec.settings.options)
    except Exception as error:
        raise ConfigError(_failure(spec, f"cannot be built from inputs.{spec.name}.options", error)) from error


def _failure(spec: Spec, what: str, error: Exception | None = None) -> str:
    trace = "\n" + "".join(traceback.format_exception(error)).rstrip() if error else ""
    return f'inputs.{spec.name}.family "{spec.settings.family}" {what}. Correct the class.{trace}'


class CustomFit(Fit):
    """Travels as the class's name, so that a worker loads the class itself."""

    def __init__(self, spec: Spec, params: dict[str, Any]) -> None:
        self.params = params
        self._spec = spec

    def __reduce__(self) -> tuple[Any, ...]:
        return CustomFit, (self._spec, self.params)

    @cached_property
    def _own(self) -> Any:
        return _estimator(self._spec)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return np.asarray(self._own.sample(self.params, rng, n))

    @cached_property
    def _table(self) -> Floats:
        """Many draws from one fixed stream, for what needs the whole distribution."""
        try:
            draws = self.sample(np.random.default_rng(0), _TABLE_ROWS)
            return np.ascontiguousarray(draws, float).reshape(_TABLE_ROWS, self._spec.settings.width)
        except Exception as error:
            rule = "must give n draws, one for each field, from sample()"
            raise FitError(_failure(self._spec, rule, error)) from error

    def recipe(self) -> Recipe:
        return Recipe("rows", table=self._table)

    def cdf(self, values: Floats) -> Floats:
        return (self._table <= values[:, None]).mean(axis=1)


class CustomFamily(Sampled):
    keys = ("capacity", "options")

    @classmethod
    def names(cls, settings: InputSettings) -> None:
        return None

    def support(self) -> Domain:
        low, high = getattr(_estimator(self.spec), "support", (-LARGEST, LARGEST))
        low, high = max(low, -LARGEST), min(high, LARGEST)
        return Domain(f"must lie between {low:g} and {high:g}", low, high)

    def lacks(self) -> str | None:
        needed = getattr(_estimator(self.spec), "minimum", 2)
        return None if self.count > max(needed, 1) - 1 else f"{needed} observations"

    def fit(self) -> CustomFit:
        return self._fit(self.sample.weights)

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> CustomFit:
        return self._fit(self.bootstrap(rng, spread))

    def given(self, params: Mapping[str, Any]) -> CustomFit:
        return CustomFit(self.spec, _numbers(params))

    def _fit(self, weights: Floats) -> CustomFit:
        settings, estimator = self.spec.settings, _estimator(self.spec)
        values = self.sample.rows if settings.vector else self.sample.rows[:, 0]
        try:
            params = _numbers(estimator.fit(values.copy(), weights * (self.count / weights.sum())))
        except Exception as error:
            rule = "must give a dict of finite numbers or arrays from fit()"
            raise FitError(_failure(self.spec, rule, error)) from error
        for name, (low, high) in settings.bounds.items():
            if name not in params:
                raise FitError(_failure(self.spec, f"gives no parameter {name} to bound, only {', '.join(params)}"))
            params[name] = np.clip(params[name], low, high)
        return CustomFit(self.spec, _numbers(params))


def _numbers(params: Mapping[str, Any]) -> dict[str, Any]:
    arrays = {str(name): np.array(value, dtype=float) for name, value in params.items()}
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise ValueError(f"must have a finite {name}; got {array}")
        array.setflags(write=False)
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}
