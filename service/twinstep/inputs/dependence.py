"""An input whose distribution depends on the decision: f(ξ; x, θ), for θ on a finite grid.

Liu, Lin and Zhou, "A Bayesian Approach to Online Simulation Optimization with Streaming Input Data", section 3.
"""

import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.config.inputs import InputSettings
from twinstep.config.schema import Config
from twinstep.errors import ConfigError, SimulatorError
from twinstep.inputs.base import LARGEST, Fit, Recipe, Spec
from twinstep.inputs.model import build_family
from twinstep.inputs.parameters import Params, per_field, presented
from twinstep.inputs.parametric import Parametric
from twinstep.simulation.layout import Layout
from twinstep.simulation.loading import load_object

IMPOSSIBLE = -1e100
"""Stands for a log-likelihood of minus infinity, and can be subtracted from."""


@dataclass(frozen=True)
class Theta(Fit):
    """A value of the unknowns. Only `Dependence.at` makes a distribution of it; until then it draws from `shown`."""

    params: dict[str, Any]
    shown: Fit
    mixture: Floats | None = None
    """The posterior that it was drawn from, where the objective is the mean over that posterior."""

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return self.shown.sample(rng, n)

    def recipe(self) -> Recipe:
        return self.shown.recipe()


class Dependence:
    """What all twins share about one such input. `grid` has a row for each candidate and a column for each unknown."""

    def __init__(self, name: str, config: Config, layout: Layout) -> None:
        settings = config.inputs[name]
        assert settings.depends is not None
        depends, self.name, self._layout = settings.depends, name, layout
        self._key = f"inputs.{name}.depends"
        self._spec = Spec(name, settings, config.base)
        self._family = self._checked_family(settings)
        function = depends.function
        self._function = function if callable(function) else load_object(function, config.base, f"{self._key}.function")
        spaced = {key: np.linspace(*ends, depends.points_per_range).tolist() for key, ends in depends.ranges.items()}
        axes = depends.candidates | spaced
        self.unknowns, self.shape = list(axes), tuple(map(len, axes.values()))
        self.grid = np.array(list(product(*axes.values())))
        self.grid.setflags(write=False)
        weights = np.array(depends.weights or [1.0])
        with np.errstate(divide="ignore"):
            self.log_prior = np.fmax(np.log(weights), IMPOSSIBLE).repeat(len(self.grid) // len(weights))
        self._on_grid = lru_cache(4)(partial(self._at_packed, self.grid))

    def _checked_family(self, settings: InputSettings) -> Parametric:
        family = build_family(self._spec)
        if not isinstance(family, Parametric):
            raise ConfigError(
                f'{self._key} needs a family with a density; got "{settings.family}". '
                "Use normal, lognormal, exponential, gamma, poisson or bernoulli."
            )
        for key in ("candidates", "prior", "bounds"):
            if getattr(settings, key):
                raise ConfigError(
                    f"inputs.{self.name}.{key} does not apply with depends. "
                    f"Use the candidates, ranges and weights of [{self._key}]."
                )
        return family

    def on_grid(self, x: Floats) -> Params:
        """The family's parameters (m, k) under each candidate."""
        return self._on_grid(x.tobytes())

    def _at_packed(self, thetas: Floats, x: bytes) -> Params:
        return self.parameters(np.frombuffer(x), thetas)

    def parameters(self, x: Floats, thetas: Floats) -> Params:
        """The family's parameters (m, k) for each row of `thetas`. Raises SimulatorError."""
        settings, names = self._spec.settings, self._family.parameters
        theta = {name: thetas[:, column, None] for column, name in enumerate(self.unknowns)}
        try:
            returned = self._function(self._layout.named(x), theta)
        except Exception as error:
            trace = "".join(traceback.format_exception(error)).rstrip()
            raise self._failure(
                x, f"raised {type(error).__name__}", f"Each unknown is a column array.\n{trace}"
            ) from None
        try:
            given, shape = {**settings.fixed, **returned}, (len(thetas), settings.width)
            params = {name: np.full(shape, given[name], dtype=float) for name in names}
        except (TypeError, ValueError, KeyError):
            rule = f"must return a dict of {', '.join(names)}, each one number or one for each candidate and field"
            raise self._failure(x, rule, f"It returned {returned!r:.200}") from None
        for name, values in params.items():
            low, high = self._family.ranges.get(name, (-LARGEST, LARGEST))
            if not (valid := (values >= low) & (values <= min(high, LARGEST))).all():
                row = int(valid.all(axis=1).argmin())
                where = dict(zip(self.unknowns, thetas[row].tolist(), strict=True))
                rule = f"gave {name} = {values[row].tolist()}, which the family cannot have, for {where}"
                raise self._failure(x, rule, "Clip its result, or narrow the ranges.")
        return params

    def _failure(self, x: Floats, what: str, remedy: str) -> SimulatorError:
        return SimulatorError(f"{self._key}.function {what} at x = {self._layout.named(x)}. {remedy}")

    def row(self, params: Mapping[str, Any]) -> Floats:
        """One value of the unknowns, shaped as a grid."""
        return np.array([[params[name] for name in self.unknowns]])

    def at(self, x: Floats, params: Mapping[str, Any]) -> Fit:
        """The input's distribution under decision x and these values of the unknowns."""
        values = {name: rows[0].copy() for name, rows in self.parameters(x, self.row(params)).items()}
        return self._family.distribution(presented(values, self._spec.settings.vector))

    def given(self, params: Mapping[str, Any], x: Floats) -> Theta:
        """Raises ValueError unless `params` has a number for each unknown."""
        values = presented(per_field(params, self.unknowns, 1), vector=False)
        return Theta(values, self.at(x, values))

    def summary(self, values: Floats) -> Parametric:
        """The sufficient statistics of observations (n, k) made under one decision."""
        family = type(self._family)(self._spec)
        family.update(values)
        return family


def log_likelihood(summary: Parametric, params: Params) -> Floats:
    """For each candidate, up to a constant that depends only on the observations."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.fmax(summary.log_likelihood(params).sum(axis=1), IMPOSSIBLE)


def dependences(config: Config, layout: Layout) -> dict[str, Dependence]:
    """The inputs that depend on the decision, by name."""
    found = {name: Dependence(name, config, layout) for name, each in config.inputs.items() if each.depends}
    stream = config.stream
    if not found and (stream.decision or stream.applied):
        key = "decision" if stream.decision else "applied"
        raise ConfigError(f"stream.{key} needs an input that depends on the decision. Add [inputs.NAME.depends].")
    if found and config.drift.mode == "detect":
        raise ConfigError('drift.mode = "detect" cannot watch data that depend on the decision. Use "forget".')
    return found


def fits_at(dependent: Mapping[str, Dependence], fits: Mapping[str, Fit], x: Floats) -> dict[str, Fit]:
    """Every input's distribution under decision x."""
    return {name: dependent[name].at(x, fit.params) if name in dependent else fit for name, fit in fits.items()}
