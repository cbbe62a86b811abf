"""One twin's knowledge of an input that depends on the decision."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.inputs import DriftSettings, InputSettings
from twinstep.decision import Notice
from twinstep.errors import RecordError, SimulatorError
from twinstep.inputs.base import Family, Fit, Spec, Summary
from twinstep.inputs.dependence import IMPOSSIBLE, Dependence, Theta, log_likelihood

_HELD_ROWS = 256
_STANDARD_ERRORS = 4


class GridPosterior(Family):
    """Weights on a grid of unknowns. It holds nothing of the user's function, so it travels to any worker."""

    def __init__(self, spec: Spec, dependence: Dependence, logs: Floats, count: float, x: Floats) -> None:
        self.spec, self.count = spec, count
        self.unknowns, self.grid = dependence.unknowns, dependence.grid
        weights = np.exp(logs - logs.max())
        self.weights = weights / weights.sum()
        mean = self._named(np.einsum("i,ij->j", self.weights, self.grid))
        self._mean = Theta(mean, dependence.at(x, mean))

    def _named(self, row: Floats) -> dict[str, float]:
        return dict(zip(self.unknowns, row.tolist(), strict=True))

    @cached_property
    def _cumulative(self) -> Floats:
        return self.weights.cumsum()[:-1]

    def fit(self) -> Theta:
        return self._mean

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> Theta:
        row = self.grid[self._cumulative.searchsorted(rng.random(), "right")]
        if spread != 1:
            centre = np.array(list(self._mean.params.values()))
            row = (centre + spread * (row - centre)).clip(self.grid.min(axis=0), self.grid.max(axis=0))
        return self.given(self._named(row))

    def given(self, params: Mapping[str, Any]) -> Theta:
        return replace(self._mean, params=dict(params))

    def clear(self) -> None:
        raise TypeError("a summary of the posterior cannot change; DependentInput holds the data")

    def update(self, values: Floats) -> None:
        self.clear()

    def load(self, state: dict[str, Any]) -> None:
        self.clear()

    def state(self) -> dict[str, Any]:
        return {"weights": self.weights}


def predictive(family: Family, drawn: Fit) -> Fit:
    """Mark a draw as part of an average over the posterior, which lets the score term average its density too."""
    if isinstance(family, GridPosterior) and isinstance(drawn, Theta):
        return replace(drawn, mixture=family.weights)
    return drawn


class DependentInput:
    """Implements `Evidence`. The tracker sets `x` to the decision that the next values were made under.

    Rows are held and taken in together, at points that depend only on the stream: a snapshot changes no bit.
    """

    def __init__(self, dependence: Dependence, settings: InputSettings, drift: DriftSettings, x: Floats) -> None:
        self.x = x
        self._dependence = dependence
        self._spec = Spec(dependence.name, settings)
        self._decay = 0.5 ** (1 / drift.half_life) if drift.mode == "forget" else 1.0
        self._logs = np.zeros(len(dependence.grid))
        self._count = 0.0
        self._held: dict[bytes, list[Sequence[float]]] = {}
        self._held_rows = 0

    def admit(self, x: Floats) -> None:
        """Raise RecordError if the user's function fails at x, before any state has changed."""
        if x.tobytes() not in self._held:
            try:
                self._dependence.on_grid(x)
            except SimulatorError as error:
                raise RecordError("out_of_support", str(error)) from None

    def check(self, *values: Sequence[Any]) -> None:
        """Its values are numbers, and it has room for any."""

    def add(self, value: Sequence[Any]) -> None:
        self._held.setdefault(self.x.tobytes(), []).append(value)
        self._held_rows += 1
        if self._held_rows >= _HELD_ROWS:
            self._take_in()

    def add_many(self, values: Floats) -> None:
        for value in values.tolist():
            self.add(value)

    def _take_in(self) -> None:
        logs, count = self._logs, self._count
        for x, rows in self._held.items():
            summary = self._dependence.summary(np.array(rows, dtype=float))
            gain = log_likelihood(summary, self._dependence.on_grid(np.frombuffer(x)))
            fade = self._decay ** len(rows)
            weight = len(rows) if fade == 1 else (1 - fade) / (1 - self._decay)
            logs = np.maximum(fade * logs + weight / len(rows) * (gain - gain.max()), IMPOSSIBLE)
            logs, count = logs - logs.max(), fade * count + weight
        self._logs, self._count, self._held, self._held_rows = logs, count, {}, 0

    def summarise(self) -> Summary:
        self._take_in()
        name, logs = self._spec.name, self._logs + self._dependence.log_prior
        posterior = GridPosterior(self._spec, self._dependence, logs, self._count, self.x)
        if not self._count:
            message = f'input "{name}" needs 1 observation before it can be fitted; it has 0.'
            return Summary(posterior, None, (Notice("waiting", message, name),))
        return Summary(posterior, posterior.fit(), self._beyond_a_range(logs))

    def _beyond_a_range(self, logs: Floats) -> tuple[Notice, ...]:
        name, settings, dependence = self._spec.name, self._spec.settings, self._dependence
        ranges = settings.depends.ranges if settings.depends and settings.misfit else {}
        for unknown, ends in ranges.items():
            slices = np.moveaxis(logs.reshape(dependence.shape), dependence.unknowns.index(unknown), 0)
            profile = slices.reshape(len(slices), -1).max(axis=1)
            for end, inwards in zip(ends, (profile, profile[::-1]), strict=True):
                if _peaks_outside(inwards):
                    remedy = f"Widen inputs.{name}.depends.ranges.{unknown}, and replay the history."
                    message = f"the data put {unknown} beyond {end:g}, the end of its range. {remedy}"
                    return (Notice("misfit", message, name),)
        return ()

    def acknowledge(self) -> None:
        """It has no notice that is given only once."""

    def signature(self) -> dict[str, Any]:
        settings, depends = self._spec.settings, self._spec.settings.depends
        assert depends is not None
        return {
            "family": settings.family,
            "field": "gaps" if settings.gaps else settings.columns(self._spec.name),
            "fixed": settings.fixed,
            "depends.function": getattr(depends.function, "__name__", str(depends.function).rpartition(":")[2]),
            "depends.candidates": list(depends.candidates.items()),
            "depends.ranges": [(name, *ends, depends.points_per_range) for name, ends in depends.ranges.items()],
        }

    def state(self) -> dict[str, Any]:
        held = [[np.frombuffer(x), np.array(rows, dtype=float)] for x, rows in self._held.items()]
        return {"logs": self._logs, "count": self._count, "held": held, "x": self.x}

    def load(self, state: dict[str, Any]) -> None:
        self._logs, self._count, self.x = np.array(state["logs"]), state["count"], np.array(state["x"])
        self._held = {x.tobytes(): rows.tolist() for x, rows in state["held"]}
        self._held_rows = sum(map(len, self._held.values()))


def _peaks_outside(logs: Floats) -> bool:
    """Whether a parabola through the first three log-likelihoods peaks well before the first."""
    if len(logs) < 3 or logs.argmax() or logs[2] <= IMPOSSIBLE / 2:
        return False
    bend = 2 * logs[1] - logs[0] - logs[2]
    fall = logs[0] - logs[1] - bend / 2
    return bool(fall > 0 and fall**2 > _STANDARD_ERRORS**2 * max(bend, fall / len(logs)))
