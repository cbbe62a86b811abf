"""A simulator whose one replication is one estimate of the risk, so that any policy can step on it."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.config.objective import ObjectiveSettings
from twinstep.inputs.dependent import predictive
from twinstep.search.context import Search
from twinstep.search.lab import Lab
from twinstep.search.risk.sample import Posterior, Sample, Size
from twinstep.simulation.contract import Fits, Results, Session, Simulator
from twinstep.simulation.streams import SEARCH_LANE, Key, Lane

_FIRST_STREAM = 1 << 40
"""Beyond any that the period's own lab hands out."""
_POOL = 1000


def step_size(objective: ObjectiveSettings, noisy: bool) -> Size:
    """The smallest sample with little bias: the steps average the rest."""
    if objective.risk in ("plugin", "mean"):
        return Size(1)
    draws, inner = (16, 2) if objective.risk == "mean-variance" else (max(16, ceil(2 / (1 - objective.level))), 4)
    return Size(min(draws, objective.draws or draws), inner if noisy else 1, noisy)


def step_on_risk(search: Search, steps: Callable[[Search], None], posterior: Posterior, size: Size, runs: int) -> None:
    """Take a policy's steps on the risk in place of the cost, within `runs` of the real simulator."""
    lab = search.lab
    stand_in = _Mean(search) if size.draws == 1 else _Risk(search, posterior, size)
    outer = replace(search, lab=Lab(stand_in, lab.fits, lab.key, lab.period, 1.0, runs // size.runs))
    steps(outer)
    search.x, search.steps, search.projections = outer.x, outer.steps, outer.projections


class _StandIn(Simulator, Session):
    """A stream fixes the draws of θ as well as the runs, so compared points share both."""

    def __init__(self, search: Search) -> None:
        self.has_gradient = search.own_gradient
        self._search, self._lab = search, search.lab
        self._lane = Lane(search.lab.key, search.lab.period, SEARCH_LANE + 2)

    def session(self, fits: Fits, key: Key, period: int) -> Session:
        return self

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        results = self._on_stream(x[None], stream)
        return results.costs.item(), None if results.gradients is None else results.gradients[0]

    def many(self, points: Floats, streams: Ints) -> Results:
        joined = Results.join([self._on_stream(points[streams == each], each) for each in np.unique(streams).tolist()])
        order = streams.argsort(kind="stable").argsort()
        return Results(joined.costs[order], None if joined.gradients is None else joined.gradients[order])

    def _on_stream(self, points: Floats, stream: int) -> Results:
        raise NotImplementedError


class _Mean(_StandIn):
    def _on_stream(self, points: Floats, stream: int) -> Results:
        rng = self._lane.seat(stream)
        fits = {name: predictive(each.family, each.family.draw(rng)) for name, each in self._search.job.inputs.items()}
        return self._lab.many(points, np.full(len(points), _FIRST_STREAM + stream), fits)


class _Risk(_StandIn):
    def __init__(self, search: Search, posterior: Posterior, size: Size) -> None:
        super().__init__(search)
        self._posterior, self._size = posterior, size
        width = search.feasible.shape.high - search.feasible.shape.low
        self._scale = np.where(width > 0, width, 1.0) / 100

    def _on_stream(self, points: Floats, stream: int) -> Results:
        objective, size = self._search.config.objective, self._size
        picks = self._lane.seat(stream).choice(objective.draws or max(_POOL, size.draws), size.draws, replace=False)
        streams = _FIRST_STREAM + stream * size.cells + np.arange(size.cells).reshape(size.draws, size.inner)
        sample = Sample(self._posterior, objective, picks, streams, size.paired)
        found = sample.run(points, gradients=self._search.own_gradient)
        slopes = [sample.slope(each, self._scale) for each in found if each.gradients is not None]
        return Results(np.array([each.risk for each in found]), np.array(slopes) if slopes else None)
