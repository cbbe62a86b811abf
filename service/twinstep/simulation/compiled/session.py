"""Running a compiled simulator under one θ."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from twinstep.arrays import Floats, Ints
from twinstep.errors import ConfigError, SimulatorError, TwinstepError
from twinstep.simulation.compiled.adapter import Compiled
from twinstep.simulation.compiled.cache import compile_loops
from twinstep.simulation.compiled.handles import Inputs, Variables
from twinstep.simulation.compiled.lanes import Lanes
from twinstep.simulation.contract import Fits, Results, Session
from twinstep.simulation.failures import NOT_FINITE, failure
from twinstep.simulation.function import Input
from twinstep.simulation.layout import Layout
from twinstep.simulation.steps import Progress, Steps
from twinstep.simulation.streams import Key, Lane


class Build:
    """A simulator's machine code, one copy for each combination of input shapes that it meets."""

    def __init__(self, model: Compiled, layout: Layout, settings: Mapping[str, Any]) -> None:
        self.model = model
        self.layout = layout
        self._settings = settings
        self._loops: dict[object, dict[str, Any]] = {}
        self._vectors: dict[str, bool] = {}
        self._prepared: tuple[list[object], tuple[Any, ...]] | None = None

    def session(self, fits: Fits, key: Key, period: int) -> "CompiledSession":
        for name in fits.keys() - self._vectors.keys():
            self._vectors[name] = fits[name].sample(np.random.default_rng(0), 1).ndim == 2
        lanes = Lanes(fits, self._vectors, key, period)
        options = self._options(fits)
        if lanes.shapes not in self._loops:
            constants = {
                "VARIABLES": Variables(tuple(self.layout.sizes.items())),
                "INPUTS": Inputs(lanes.shapes),
                "LANES": len(lanes.table),
                "DIMENSION": self.layout.dimension,
                "HAS_GRADIENT": self.model.has_gradient,
            }
            self._loops[lanes.shapes] = compile_loops(self.model.function, constants)
        return CompiledSession(self, self._loops[lanes.shapes], lanes, options, fits)

    def _options(self, fits: Fits) -> tuple[Any, ...]:
        """The function's arguments after `rng` and `gradient`, kept for as long as θ stays the same."""
        theta: list[object] = list(fits.values()) if self.model.prepare else []
        if self._prepared is None or any(now is not then for now, then in zip(theta, self._prepared[0], strict=True)):
            given = {option.name: option.default for option in self.model.options if option.default is not option.empty}
            given.update(self._prepare(fits))
            names = [option.name for option in self.model.options]
            if given.keys() != set(names):
                raise SimulatorError(f"the simulator's prepare must return the arguments {names}; got {list(given)}")
            self._prepared = theta, tuple(_native(name, given[name]) for name in names)
        return self._prepared[1]

    def _prepare(self, fits: Fits) -> Mapping[str, Any]:
        if self.model.prepare is None:
            return self._settings
        try:
            return dict(self.model.prepare(fits, **self._settings))
        except TwinstepError:
            raise
        except Exception as error:
            raise failure(f"raised {type(error).__name__} in prepare", self.layout, None, fits, error) from error


def _native(name: str, value: Any) -> Any:
    """A setting as numba takes it: lists become arrays."""
    if isinstance(value, list | dict):
        try:
            value = np.array(value)
        except ValueError:
            value = np.array(None)
        if value.dtype.kind not in "biuf":
            raise ConfigError(
                f"settings.{name} must be a number, a string or an array of numbers for a compiled simulator. "
                "Convert it in a function given as compiled(prepare=...)."
            )
    return value


class CompiledSession(Session):
    def __init__(self, build: Build, loops: dict[str, Any], lanes: Lanes, options: tuple[Any, ...], fits: Fits) -> None:
        self._model = build.model
        self._layout = build.layout
        self._loops = loops
        self._lanes = lanes
        self._options = options
        self._fits = fits
        self._scratch = np.empty((4, build.layout.dimension))

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        results = self.many(x[np.newaxis], np.array([stream]))
        return results.costs.item(), None if results.gradients is None else results.gradients[0]

    def many(self, points: Floats, streams: Ints) -> Results:
        points, streams = _plain(points, np.float64), _plain(streams, np.int64)
        if points.shape != (len(streams), self._layout.dimension):
            raise ValueError(f"{len(streams)} streams cannot serve points of shape {points.shape}")
        costs = np.full(len(streams), np.nan)
        slopes = np.empty(points.shape if self._model.has_gradient else (0, 0))
        try:
            done = self._loops["batch"](self._lanes.table, self._scratch, self._options, points, streams, costs, slopes)
        except Exception as error:
            if isinstance(error, NumbaError) or not self._loops["batch"].signatures:
                raise SimulatorError(f"numba cannot compile the simulator: {_first_cause(error)}") from None
            x = points[np.isnan(costs).argmax()]
            raise failure(f"raised {error!r}", self._layout, x, self._fits, self._in_python(x, type(error))) from error
        if done < len(streams):
            raise failure(f"returned a cost or a slope that {NOT_FINITE}", self._layout, points[done], self._fits)
        return Results(costs, slopes if self._model.has_gradient else None)

    def descend(self, x: Floats, steps: Steps) -> Progress:
        if steps.shifts is None and not self._model.has_gradient:
            return Progress(x)
        loop = self._loops["own_gradient_steps" if steps.shifts is None else "perturbation_steps"]
        low, high, gains = (_plain(array, np.float64) for array in (steps.low, steps.high, steps.gains))
        shifts = None if steps.shifts is None else _plain(steps.shifts, np.float64)
        numbers = int(steps.first_stream), shifts, bool(steps.common), float(steps.shrink), float(steps.sign)
        moved = np.array(x, dtype=float)
        try:
            arguments = low, high, gains, _plain(steps.runs, np.int64), *numbers
            projections = loop(self._lanes.table, self._scratch, self._options, moved, arguments)
        except Exception:  # the caller's loop meets the same failure, and reports it with its point
            return Progress(x)
        return Progress(x) if projections < 0 else Progress(moved, projections, len(steps))

    def _in_python(self, x: Floats, kind: type[Exception]) -> Exception | None:
        """Machine code leaves no traceback, so see whether the plain function fails the same way at this point."""
        lanes = [Lane((0, 0), 0, lane) for lane in range(len(self._fits) + 1)]
        inputs = {name: Input(fit, lane) for (name, fit), lane in zip(self._fits.items(), lanes[1:], strict=True)}
        gradient = [self._layout.named(np.zeros_like(x))] if self._model.has_gradient else []
        options = {option.name: value for option, value in zip(self._model.options, self._options, strict=True)}
        divided = kind is ZeroDivisionError  # numba raises it even where numpy's numbers only warn
        try:
            with np.errstate(all="ignore", divide="raise" if divided else "ignore"):
                self._model.function(self._layout.named(x), inputs, lanes[0].seat(0), *gradient, **options)
        except Exception as error:
            error.__suppress_context__ = True
            return error if isinstance(error, ArithmeticError if divided else kind) else None
        return None


def _plain(array: Any, dtype: type) -> Any:
    """Contiguous and writable, since numba would compile the loop again for each other kind of array."""
    array = np.ascontiguousarray(array, dtype=dtype)
    return array if array.flags.writeable else array.copy()


def _first_cause(error: Exception) -> str:
    """numba's message, up to the first place that it shows in the user's code."""
    text = re.sub(r"\x1b\[[0-9;]*m|Failed in nopython mode pipeline.*\n", "", str(error))
    if own := re.search(r'^\s*(?:\w+: )?("[^"\n]*" is not an? .*; there are: .*)', text, flags=re.MULTILINE):
        return own[1]
    if "float(SIMULATE(" in text.partition("^")[0] and "class 'float'" in text:
        return 'it must return the cost alone, as a number. To supply slopes, take a fourth argument named "gradient".'
    end = re.search(r"^\s*\^$", text, flags=re.MULTILINE)
    return text[: end.end() if end else None].strip()
