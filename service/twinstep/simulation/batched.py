"""A numpy simulator that runs many replications in one call."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, update_wrapper
from typing import Any

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.errors import SimulatorError
from twinstep.simulation.contract import Adapter, Fits, Results, Session, Simulator
from twinstep.simulation.failures import NOT_FINITE, failure
from twinstep.simulation.function import check_settings
from twinstep.simulation.layout import Layout
from twinstep.simulation.rows import RowGenerator, RowInput
from twinstep.simulation.streams import Key


class Batched(Adapter):
    def __init__(self, function: Callable[..., Any], rows: int) -> None:
        self.function = function
        self.rows = rows
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        return self.function(*arguments, **settings)

    def bind(self, layout: Layout, inputs: Sequence[str], settings: Mapping[str, Any]) -> Simulator:
        check_settings(self.function, ("x", "inputs", "rng"), settings)
        return BatchedSimulator(partial(self.function, **settings), layout, self.rows)


def batched(function: Callable[..., Any] | None = None, *, rows: int = 256) -> Any:
    """Mark a simulator that takes up to `rows` replications at once, along a first axis of every array.

    `x[name]` has shape (m,) or (m, size), `inputs[name].sample(n)` has (m, n) or (m, n, k), and `rng.normal(size=s)`
    has (m, *s). It returns m costs, or `(costs, {variable: slopes})`. Each row draws from its own stream.
    """
    if rows < 1:
        raise ValueError(f"rows must be 1 or more; got {rows}")
    return partial(Batched, rows=rows) if function is None else Batched(function, rows)


class BatchedSimulator(Simulator):
    def __init__(self, function: Callable[..., Any], layout: Layout, rows: int) -> None:
        self.function = function
        self.layout = layout
        # BLAS rounds a row differently with other neighbours, so the calls must not depend on the number of workers.
        self.grain = rows
        self.vectors: dict[str, bool] = {}

    def session(self, fits: Fits, key: Key, period: int) -> Session:
        for name in fits.keys() - self.vectors.keys():
            self.vectors[name] = fits[name].sample(np.random.default_rng(0), 1).ndim == 2
        return BatchedSession(self, fits, key, period)


class BatchedSession(Session):
    def __init__(self, simulator: BatchedSimulator, fits: Fits, key: Key, period: int) -> None:
        self._simulator = simulator
        self._layout = simulator.layout
        self._fits = fits
        self._rng = RowGenerator(key, period, 0)
        self._inputs = {
            name: RowInput(fit, simulator.vectors[name], RowGenerator(key, period, lane))
            for lane, (name, fit) in enumerate(fits.items(), 1)
        }

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        results = self._call(x[np.newaxis], np.array([stream]))
        return results.costs.item(), None if results.gradients is None else results.gradients[0]

    def many(self, points: Floats, streams: Ints) -> Results:
        grain = self._simulator.grain
        parts = [self._call(points[at : at + grain], streams[at : at + grain]) for at in range(0, len(streams), grain)]
        return Results.join(parts) if parts else Results(np.empty(0), np.empty(points.shape))

    def _call(self, points: Floats, streams: Ints) -> Results:
        self._rng._seat(streams)
        for model in self._inputs.values():
            model._seat(streams)
        x = {name: points[:, place].copy() for name, place in self._layout.places.items()}
        try:
            returned = self._simulator.function(x, self._inputs, self._rng)
        except (Exception, SystemExit) as error:
            what = f"raised {type(error).__name__} in a batch of {len(streams)}, whose first x is shown"
            raise failure(what, self._layout, points[0], self._fits, error) from error
        results = self._read(returned, points)
        finite = np.isfinite(results.costs)
        if results.gradients is not None:
            finite &= np.isfinite(results.gradients).all(axis=1)
        if not finite.all():
            what = f"returned a cost or a slope that {NOT_FINITE}"
            raise failure(what, self._layout, points[finite.argmin()], self._fits)
        return results

    def _read(self, returned: Any, points: Floats) -> Results:
        try:
            costs, slopes = returned if isinstance(returned, tuple) else (returned, None)
            costs = np.array(costs, dtype=float)
            gradients = None if slopes is None else np.empty(points.shape)
            if gradients is not None:
                for name, place in self._layout.places.items():
                    gradients[:, place] = np.reshape(slopes[name], gradients[:, place].shape)
        except (TypeError, ValueError, KeyError, IndexError):
            raise self._misshapen(f"{returned!r:.200}", points) from None
        if costs.shape != (len(points),):
            raise self._misshapen(f"costs of shape {costs.shape}", points)
        return Results(costs, gradients)

    def _misshapen(self, got: str, points: Floats) -> SimulatorError:
        wanted = f"costs of shape ({len(points)},), or (costs, {{variable: slopes}}) with slopes shaped like x"
        return failure(f"is batched, so it must return {wanted}; got {got}", self._layout, points[0], self._fits)
