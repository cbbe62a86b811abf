"""A plain Python function as the simulator."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.errors import ConfigError
from twinstep.inputs.base import Fit
from twinstep.simulation.contract import Fits, Session, Simulator
from twinstep.simulation.failures import failure
from twinstep.simulation.layout import Layout
from twinstep.simulation.streams import Key, Lane


class Input:
    """What a simulator gets as `inputs[name]`: the fitted model, on this replication's own stream."""

    __slots__ = ("_fit", "_lane", "_unseated", "params")

    def __init__(self, fit: Fit, lane: Lane) -> None:
        self.params = fit.params
        self._fit = fit
        self._lane = lane
        self._unseated: int | None = None

    def sample(self, n: int) -> Array:
        """Draw shape (n,), or (n, k) for k fields. Further calls continue the stream."""
        if self._unseated is not None:
            self._lane.seat(self._unseated)
            self._unseated = None
        return self._fit.sample(self._lane.generator, n)


class FunctionSimulator(Simulator):
    def __init__(self, function: Callable[..., Any], layout: Layout, settings: Mapping[str, Any]) -> None:
        check_signature(function, settings)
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

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        for model in self._inputs.values():
            model._unseated = stream
        try:
            returned = self._function(self._layout.named(x), self._inputs, self._rng.seat(stream))
        except (Exception, SystemExit) as error:
            raise failure(f"raised {type(error).__name__}", self._layout, x, self._fits, error) from error
        try:
            cost, gradient = self._read(returned)
        except (TypeError, ValueError, KeyError, IndexError):
            what = f"must return a number, or (number, {{variable: slope}}) with every variable; got {returned!r:.200}"
            raise failure(what, self._layout, x, self._fits) from None
        if not isfinite(cost) or (gradient is not None and not np.isfinite(gradient).all()):
            what = (
                f"returned {returned!r:.200}, which is not finite. Return a large finite penalty, or narrow the bounds"
            )
            raise failure(what, self._layout, x, self._fits)
        return cost, gradient

    def _read(self, returned: Any) -> tuple[float, Floats | None]:
        if isinstance(returned, tuple):
            cost, slopes = returned
            return float(cost), self._layout.flat(slopes)
        return float(returned), None


def check_signature(function: Callable[..., Any], settings: Mapping[str, Any]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(None, None, None, **settings)
    except TypeError as error:
        name = getattr(function, "__name__", "the simulator")
        raise ConfigError(
            f"simulator must accept (x, inputs, rng) and the keys of [settings]; {name}{signature} does not: {error}. "
            "Change its arguments or [settings]."
        ) from None
