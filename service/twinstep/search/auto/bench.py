"""Batches of replications in the search's coordinates, within an allowance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.inputs.base import Summary
from twinstep.search.auto.region import Region
from twinstep.search.convex import EmptySetError
from twinstep.search.lab import Lab
from twinstep.search.stencil import own_gradients
from twinstep.simulation.contract import Fits

_LARGEST_COST = 1e100
"""A larger penalty says no more, and its square would overflow."""
BREAKDOWNS = (FloatingPointError, OverflowError, np.linalg.LinAlgError, EmptySetError)
"""What costs of wildly different sizes can do to the model. The data and the last decision are still sound."""


class ExhaustedError(Exception):
    """The next piece of work does not fit in what is left. It has changed nothing, and runs in a later period."""


@dataclass
class Bench:
    lab: Lab
    region: Region
    inputs: Mapping[str, Summary]
    seen: int
    own_gradient: bool
    rng: np.random.Generator
    stop_at: int
    """The lab's count at which the allowance ends."""
    portion: int
    """The most that one piece of work may wait for; it shrinks to fit this."""
    tolerance: float
    """The search error to leave, as a share of the data's."""

    @property
    def left(self) -> int:
        return self.stop_at - self.lab.used

    @property
    def price(self) -> int:
        """Replications for one sample of the gradient."""
        return 1 if self.own_gradient else 2 * self.region.dimension

    def need(self, replications: int) -> None:
        if replications > self.left:
            raise ExhaustedError

    def run(
        self,
        points: Floats,
        streams: Ints,
        fits: Fits | None = None,
        period: int | None = None,
        rows: Ints | slice = slice(None),
    ) -> tuple[Floats, Floats]:
        """Costs (p, n) and gradients (p, n, r) for p `rows` of `points`, on streams (n,) that they share or (p, n)."""
        if not np.isfinite(points).all():
            raise FloatingPointError
        xs = self.region.to_x(points)[rows]
        shape = (len(xs), streams.shape[-1])
        self.need(shape[0] * shape[1])
        xs = np.repeat(xs, shape[1], axis=0)
        results = self.lab.many(xs, np.broadcast_to(streams, shape).flatten(), fits, period)
        costs = np.minimum(results.costs, _LARGEST_COST).reshape(shape)
        if not self.own_gradient:
            return costs, np.empty((*shape, 0))
        return costs, self.region.slopes(own_gradients(results.gradients)).reshape(*shape, -1)

    def costs(self, points: Floats, runs: int) -> Floats:
        """(p, runs), with common random numbers."""
        return self.run(points, self.lab.fresh(runs))[0]

    def plausible_truth(self, spread: float = 1.0) -> Fits:
        return {name: each.family.draw(self.rng, spread) for name, each in self.inputs.items()}


def race(
    bench: Bench,
    points: Floats,
    most_runs: int,
    indifference: float = 0.0,
    first_runs: int = 2,
    least_sd: float = 0.0,
) -> tuple[Floats, Floats, int]:
    """Each point's cost above the best one's, its standard error, and the runs that the closest contest took.

    The runs double, and points drop out as they fall clearly behind. Where a rare event carries much of the cost, a
    few runs agree closely and wrongly; `least_sd` is what a difference is already known to vary by.
    """
    gaps, errors = np.zeros(len(points)), np.zeros(len(points))
    alive = np.arange(len(points))
    costs = bench.costs(points, min(first_runs, most_runs))
    while True:
        runs = costs.shape[1]
        leader = int(costs.mean(axis=1).argmin())
        differences = costs - costs[leader]
        spreads = np.maximum(differences.std(axis=1, ddof=1), least_sd)
        spreads[leader] = 0
        gaps[alive], errors[alive] = differences.mean(axis=1), spreads / np.sqrt(runs)
        clear = 3 + 12 / (runs - 1) ** 2  # about Student's t, which is far wider for few runs
        close = (gaps[alive] <= clear * errors[alive]) & (clear * errors[alive] > indifference)
        close[leader] = True
        alive, costs = alive[close], costs[close]
        more = min(runs, most_runs - runs, bench.left // len(alive))
        if len(alive) == 1 or more < 1:
            return gaps, errors, runs
        costs = np.hstack([costs, bench.costs(points[alive], more)])
