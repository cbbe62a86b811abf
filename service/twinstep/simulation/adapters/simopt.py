"""A problem of the SimOpt library as the simulator, with model factors that follow the fitted inputs."""

import pkgutil
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from twinstep.arrays import Floats
from twinstep.config.base import Section
from twinstep.config.validation import suggestion
from twinstep.errors import ConfigError, SimulatorError
from twinstep.simulation.adapters.settings import read_settings
from twinstep.simulation.contract import Adapter, Fits, Session, Simulator
from twinstep.simulation.failures import NOT_FINITE, failure
from twinstep.simulation.layout import Layout
from twinstep.simulation.loading import load_object
from twinstep.simulation.streams import Key, Lane

try:
    from mrg32k3a.python import MRG32k3a, mrgm2
    from simopt import models
    from simopt.base import ConstraintType, Problem, Solution, VariableType
except ImportError as error:
    raise ConfigError(
        f'simulator "simopt" cannot import {error.name}. Install twinstep with its simopt extra.'
    ) from error

_EXAMPLE = 'problem = "MM1-1" and feed = { lambda = "1 / arrivals.mean" }'
_SOURCE = re.compile(r"\s*(?P<inverse>1\s*/)?\s*(?P<input>.+)\.(?P<parameter>\w+)\s*")
_BIASED_GRADIENTS = {"MM1-1"}
"""In SimOpt 1.2 its slope sums over the customers present, where the whole busy period counts."""


class SimOptSettings(Section):
    problem: str
    factors: dict[str, Any] = Field(default_factory=dict)
    feed: dict[str, str | list[str]] = Field(default_factory=dict)


class SimOptAdapter(Adapter):
    def __init__(self, base: Path) -> None:
        self._base = base

    def configure(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        kind = self._problem_class(read_settings(SimOptSettings, settings, _EXAMPLE).problem)
        return {"goal": "maximize" if kind.minmax[0] > 0 else "minimize"}

    def bind(self, layout: Layout, inputs: Sequence[str], settings: Mapping[str, Any]) -> Simulator:
        own = read_settings(SimOptSettings, settings, _EXAMPLE)
        simulator = SimOptProblem(self._problem_class(own.problem), layout, own)
        simulator.check(inputs)
        return simulator

    def _problem_class(self, name: str) -> Any:
        if ":" in name:
            kind = load_object(name, self._base, "settings.problem")
        elif (kind := next((each for each in _library() if each.class_name_abbr == name), None)) is None:
            known = [each.class_name_abbr for each in _library() if not _obstacle(each)]
            raise ConfigError(f'settings.problem must be a SimOpt problem; got "{name}". {suggestion(name, known)}')
        if not (isinstance(kind, type) and issubclass(kind, Problem)):
            raise ConfigError(f'settings.problem must name a subclass of SimOpt\'s Problem; got "{name}".')
        if obstacle := _obstacle(kind):
            raise ConfigError(f"settings.problem must be one that twinstep can solve, but {name} {obstacle}.")
        return kind


def _library() -> Iterator[Any]:
    """SimOpt's own directory would import all of its solvers too."""
    for module in pkgutil.iter_modules(models.__path__, f"{models.__name__}."):
        for value in vars(import_module(module.name)).values():
            if isinstance(value, type) and issubclass(value, Problem) and value.__module__ == module.name:
                yield value


def _obstacle(kind: Any) -> str | None:
    if kind.variable_type != VariableType.CONTINUOUS:
        return "has discrete variables. Choose a continuous problem"
    if kind.n_stochastic_constraints:
        return "has stochastic constraints. Subclass it, and move them into the objective as a penalty"
    return "has several objectives. Subclass it, and combine them" if kind.n_objectives != 1 else None


class SimOptProblem(Simulator):
    def __init__(self, kind: Any, layout: Layout, settings: SimOptSettings) -> None:
        self.has_gradient = kind.gradient_available and kind.class_name_abbr not in _BIASED_GRADIENTS
        self.layout = layout
        self.generators = [MRG32k3a() for _ in range(kind.model_class.n_rngs)]
        self._kind = kind
        self._settings = settings

    def check(self, inputs: Sequence[str]) -> None:
        factors = [*self._kind.specifications, *self._kind.model_class.specifications]
        factors = [name for name in factors if name not in self._kind.model_decision_factors]
        for table, names in (("factors", self._settings.factors), ("feed", self._settings.feed)):
            for name in names:
                if name not in factors:
                    raise ConfigError(f"settings.{table}.{name} is not a fixed factor. {suggestion(name, factors)}")
        self._check_feed(inputs, factors)
        try:
            size = self.instance({}).dim
        except (ValueError, OSError) as error:
            raise ConfigError(f"settings.factors were refused by SimOpt: {error}") from None
        if size != self.layout.dimension:
            raise ConfigError(
                f"[decision] must hold the problem's {size} variables, in its order; got {self.layout.dimension}. "
                f"Write x = {{ low = ..., high = ..., size = {size} }}."
            )

    def _check_feed(self, inputs: Sequence[str], factors: list[str]) -> None:
        fed = set()
        for factor, sources in self._settings.feed.items():
            for source in [sources] if isinstance(sources, str) else sources:
                match = _SOURCE.fullmatch(source)
                if match is None or match["input"] not in inputs:
                    raise ConfigError(
                        f'settings.feed.{factor} must read "INPUT.PARAMETER" or "1 / INPUT.PARAMETER"; '
                        f'got "{source}". The inputs are: {", ".join(inputs)}.'
                    )
                fed.add(match["input"])
        if unused := [name for name in inputs if name not in fed]:
            raise ConfigError(
                f'inputs.{unused[0]} feeds no factor. Add feed = {{ FACTOR = "{unused[0]}.mean" }} to [settings], '
                f"with one of: {', '.join(factors)}."
            )

    def instance(self, fed: Mapping[str, Any]) -> Any:
        factors = {**self._settings.factors, **fed}
        of_model = {name: value for name, value in factors.items() if name in self._kind.model_class.specifications}
        of_problem = {name: value for name, value in factors.items() if name not in of_model}
        return self._kind(fixed_factors=of_problem, model_fixed_factors=of_model)

    def session(self, fits: Fits, key: Key, period: int) -> Session:
        fed = {factor: _fed_value(sources, fits) for factor, sources in self._settings.feed.items()}
        try:
            return SimOptSession(self, self.instance(fed), fits, Lane(key, period, 0))
        except ValueError as error:
            what = f"refused the factors {fed}. Keep the estimates in range with the input's bounds. {error}"
            raise failure(what, self.layout, None, fits) from None


def _fed_value(source: str | list[str], fits: Fits) -> Any:
    if isinstance(source, list):
        return [_fed_value(each, fits) for each in source]
    inverse, name, parameter = _SOURCE.findall(source)[0]
    params = fits[name].params
    if parameter not in params:
        raise ConfigError(f'settings.feed names "{source}", but that input has only: {", ".join(params)}.')
    value = np.asarray(params[parameter], dtype=float)
    if inverse and not value.all():
        raise SimulatorError(f'settings.feed divides by zero in "{source}". Give the input bounds above zero.')
    return (1 / value if inverse else value).tolist()


class SimOptSession(Session):
    def __init__(self, simulator: SimOptProblem, problem: Any, fits: Fits, lane: Lane) -> None:
        self._simulator = simulator
        self._problem = problem
        self._fits = fits
        self._lane = lane

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        layout = self._simulator.layout
        if breach := self._breach(x):
            raise failure(f"was asked for a point outside {breach}", layout, x, self._fits)
        try:
            solution = self._replicate(x, stream)
            cost = float(solution.objectives[0][0])
            gradient = np.array(solution.objectives_gradients[0][0], float) if self._simulator.has_gradient else None
        except Exception as error:
            raise failure(f"raised {type(error).__name__}", layout, x, self._fits, error) from error
        if not isfinite(cost) or (gradient is not None and not np.isfinite(gradient).all()):
            raise failure(f"returned {cost} with gradient {gradient}, which {NOT_FINITE}", layout, x, self._fits)
        return cost, gradient

    def _replicate(self, x: Floats, stream: int) -> Any:
        """Each of the model's generators starts from this stream's address, so compared points share their draws."""
        generators = self._simulator.generators
        seeds = self._lane.seat(stream).integers(1, mrgm2, (len(generators), 6)).tolist()
        for generator, seed in zip(generators, seeds, strict=True):
            generator.seed(tuple(seed))
            generator.gauss_next = None
        solution = Solution(tuple(x.tolist()), self._problem)
        solution.attach_rngs(generators, copy=False)
        self._problem.simulate(solution, 1)
        return solution

    def _breach(self, x: Floats) -> str | None:
        problem = self._problem
        if (x < problem.lower_bounds).any() or (x > problem.upper_bounds).any():
            return f"the problem's bounds, {problem.lower_bounds} to {problem.upper_bounds}. Narrow [decision]"
        if problem.constraint_type != ConstraintType.DETERMINISTIC:
            return None
        inward = x + 1e-9 * (np.asarray(problem.factors["initial_solution"]) - x)  # forgives a projection's rounding
        if any(problem.check_deterministic_constraints(tuple(point)) for point in (x, inward)):
            return None
        return "the problem's deterministic constraints. State them in [constraints]"


adapter = SimOptAdapter
