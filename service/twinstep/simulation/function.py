"""A plain Python function as the simulator."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats, Ints
from twinstep.errors import ConfigError, SimulatorError
from twinstep.inputs.base import Fit
from twinstep.simulation.contract import Fits, Results, Session, Simulator
from twinstep.simulation.failures import NOT_FINITE, failure
from twinstep.simulation.layout import Layout
from twinstep.simulation.parameters import read_only
from twinstep.simulation.plain_steps import Arrays, Lists, take_steps
from twinstep.simulation.steps import Progress, Steps
from twinstep.simulation.streams import Key, Lane

_MOST_IN_A_LIST = 16


class Input:
    """What a simulator gets as `inputs[name]`: the fitted model, on this replication's own stream."""

    __slots__ = ("_fit", "_lane", "_rest", "_unseated", "params")

    def __init__(self, fit: Fit, lane: Lane) -> None:
        self.params = read_only(fit.params)
        self._fit = fit
        self._lane = lane
        self._unseated: int | None = None
        self._rest: Array | None = None

    def sample(self, n: int) -> Array:
        """Draw shape (n,), or (n, k) for k fields. Further calls continue the stream."""
        if self._unseated is not None:
            self._lane.seat(self._unseated)
            self._unseated = self._rest = None
        if self._fit.block == 1:
            return self._fit.sample(self._lane.generator, n)
        return self._from_runs(n)

    def _from_runs(self, n: int) -> Array:
        """Draw whole runs and hand them out, so that a model that asks for one value at a time still sees bursts."""
        runs, block = self._rest, self._fit.block
        if runs is None or len(runs) < n:
            lacking = n if runs is None else n - len(runs)
            fresh = self._fit.sample(self._lane.generator, -(-lacking // block) * block)
            runs = fresh if runs is None else np.concatenate([runs, fresh])
        self._rest = runs[n:]
        return runs[:n]

    def draw(self) -> Any:
        """Draw one value, or a tuple with one value for each field."""
        value = self.sample(1).tolist()[0]
        return tuple(value) if isinstance(value, list) else value


class FunctionSimulator(Simulator):
    def __init__(self, function: Callable[..., Any], layout: Layout, settings: Mapping[str, Any]) -> None:
        check_settings(function, ("x", "inputs", "rng"), settings)
        self.function = partial(function, **settings) if settings else function
        self.layout = layout

    def session(self, fits: Fits, key: Key, period: int) -> Session:
        return FunctionSession(self, fits, key, period)


class FunctionSession(Session):
    def __init__(self, simulator: FunctionSimulator, fits: Fits, key: Key, period: int) -> None:
        self._function = simulator.function
        self._layout = simulator.layout
        self._fits = fits
        self._rng = Lane(key, period, 0)
        self._inputs = {name: Input(fit, Lane(key, period, lane)) for lane, (name, fit) in enumerate(fits.items(), 1)}
        self._models = tuple(self._inputs.values())
        self._names = tuple(self._layout.places)
        self._in_lists = self._layout.all_scalars and self._layout.dimension <= _MOST_IN_A_LIST

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        cost, slopes = self._run(x.tolist() if self._in_lists else x, stream)
        return cost, None if slopes is None else np.asarray(slopes)

    def many(self, points: Floats, streams: Ints) -> Results:
        runs = list(map(self._run, points.tolist() if self._in_lists else points, streams.tolist()))
        gradients = [slopes for _, slopes in runs if slopes is not None]
        costs = np.array([cost for cost, _ in runs])
        return Results(costs, np.array(gradients) if len(gradients) == len(runs) else None)

    def descend(self, x: Floats, steps: Steps) -> Progress:
        return take_steps(self._run, Lists(steps) if self._in_lists else Arrays(steps), x, steps)

    def _run(self, x: Any, stream: int) -> tuple[float, Any]:
        """One replication, with the point and the slopes as lists if `_in_lists`. Each line here costs every run."""
        for model in self._models:
            model._unseated = stream
        named = dict(zip(self._names, x)) if self._in_lists else self._layout.named(x)  # noqa: B905
        try:
            returned = self._function(named, self._inputs, self._rng.seat(stream))
        except (Exception, SystemExit) as error:
            raise self._failure(f"raised {type(error).__name__}", x, error) from error
        slopes: Any
        for last_try in (False, True):
            try:
                if not isinstance(returned, tuple):
                    cost, slopes, finite = float(returned), None, True
                elif self._in_lists:
                    cost, by_name = returned
                    cost, slopes = float(cost), [float(by_name[name]) for name in self._names]
                    finite = all(map(isfinite, slopes))
                else:
                    cost, by_name = returned
                    cost, slopes = float(cost), self._layout.flat(by_name)
                    finite = np.count_nonzero(np.isfinite(slopes)) == len(slopes)
                break
            except (TypeError, ValueError, KeyError, IndexError, OverflowError):
                if last_try:
                    what = "must return a number, or (number, {variable: slope}) with every variable"
                    raise self._failure(f"{what}; got {returned!r:.200}", x) from None
                returned = _unwrapped(returned)
        if not (finite and isfinite(cost)):
            raise self._failure(f"returned {returned!r:.200}, which {NOT_FINITE}", x)
        return cost, slopes

    def _failure(self, what: str, x: Any, cause: BaseException | None = None) -> SimulatorError:
        return failure(what, self._layout, np.asarray(x), self._fits, cause)


def _unwrapped(returned: Any) -> Any:
    """With each array of one element, as `sample(1)` leads to, made a number."""
    if isinstance(returned, tuple):
        return tuple(map(_unwrapped, returned))
    if isinstance(returned, Mapping):
        return {name: _unwrapped(slope) for name, slope in returned.items()}
    return returned.item() if isinstance(returned, np.ndarray) and returned.size == 1 else returned


def check_settings(function: Callable[..., Any], leading: Sequence[str], settings: Mapping[str, Any]) -> None:
    """Refuse a function that cannot be called with the `leading` arguments and then the settings."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*leading, **settings)
    except TypeError as error:
        known = list(signature.parameters)[len(leading) :]
        open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values())
        unknown = [key for key in settings if key not in signature.parameters and not open_ended]
        if unknown and len(signature.parameters) >= len(leading):
            nearest = get_close_matches(unknown[0], known, n=1)
            remedy = f"Did you mean {nearest[0]}?" if nearest else "Remove the key, or add the argument."
            takes = ", ".join(known) or "none"
            raise ConfigError(
                f"settings.{unknown[0]} is not a setting of the simulator, which takes: {takes}. {remedy}"
            ) from None
        name = getattr(function, "__name__", "the simulator")
        raise ConfigError(
            f"simulator must accept ({', '.join(leading)}) and the keys of [settings]; "
            f"{name}({', '.join(signature.parameters)}) does not: {error}. Change its arguments or [settings]."
        ) from None
