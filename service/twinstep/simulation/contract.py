"""What the search asks of a simulator, whatever form the user wrote it in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.inputs.base import Fit
from twinstep.simulation.layout import Layout
from twinstep.simulation.steps import Progress, Steps
from twinstep.simulation.streams import Key

Fits = Mapping[str, Fit]


@dataclass(frozen=True)
class Request:
    """A batch of replications under one θ: row i of `points` runs on stream `streams[i]`."""

    fits: Fits
    key: Key
    period: int
    points: Floats
    streams: Ints

    def part(self, rows: slice) -> "Request":
        return replace(self, points=self.points[rows], streams=self.streams[rows])


@dataclass(frozen=True)
class Results:
    """Finite outputs (m,), and gradients (m, d) if the simulator supplies them. Not negated for a maximum."""

    costs: Floats
    gradients: Floats | None

    @staticmethod
    def join(parts: Sequence["Results"]) -> "Results":
        gradients = [part.gradients for part in parts if part.gradients is not None]
        costs = np.concatenate([part.costs for part in parts])
        return Results(costs, np.concatenate(gradients) if len(gradients) == len(parts) else None)


Objective = Callable[[Floats], tuple[float, Floats | None]]


class Session(ABC):
    """A simulator bound to one θ, twin and period. Its methods raise SimulatorError, and never return NaN."""

    @abstractmethod
    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        """Run one replication."""

    def many(self, points: Floats, streams: Ints) -> Results:
        """Exactly as `one` for each row."""
        runs = [self.one(x, stream) for x, stream in zip(points, streams.tolist(), strict=True)]
        gradients = [gradient for _, gradient in runs if gradient is not None]
        costs = np.array([cost for cost, _ in runs])
        return Results(costs, np.array(gradients) if len(gradients) == len(runs) else None)

    def descend(self, x: Floats, steps: Steps) -> Progress:
        """Take steps in a tight loop, bit for bit as single replications would. The caller takes any that are left."""
        return Progress(x)


class Simulator(ABC):
    """A user's model, loaded and given its settings."""

    has_gradient: bool | None = None
    """None where only a run can tell."""
    grain = 1
    """A request may be split only at multiples of this many rows."""
    exact: Callable[[Fits], Objective | None] | None = None

    def objective(self, fits: Fits) -> Objective | None:
        """The expected output under these fits (and its gradient, if known), where the model declares a formula."""
        return None if self.exact is None else self.exact(fits)

    @abstractmethod
    def session(self, fits: Fits, key: Key, period: int) -> Session: ...


class Adapter(ABC):
    """What a config's `simulator` may name besides a plain function."""

    @abstractmethod
    def bind(self, layout: Layout, inputs: Sequence[str], settings: Mapping[str, Any]) -> Simulator:
        """Check the names and settings, raising ConfigError."""


def run(simulator: Simulator, request: Request) -> Results:
    """Serve a request in this process."""
    return simulator.session(request.fits, request.key, request.period).many(request.points, request.streams)
