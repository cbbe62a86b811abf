"""Slope and curvature from runs on shared streams, and a rough Newton search built on them.

The papers' policies measure their constants with it, and a study finds the optimum that it scores against.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from twinstep.arrays import Array, Floats, Ints
from twinstep.errors import SimulatorError
from twinstep.search.feasible import FeasibleSet
from twinstep.search.lab import Lab
from twinstep.simulation.contract import Fits

_MOST_CROSSED = 12
"""With more directions and no gradient, mixed curvatures cost too many runs and are taken as 0."""
_FRACTIONS = np.array([0, 1, 1 / 2, 1 / 4, 1 / 16, 1 / 64, 1 / 512])
LONGEST, _SHORTEST = 1 / 8, 1e-7


def costs_at(lab: Lab, points: Floats, streams: Ints) -> Floats:
    """A row for each point, and a column for each stream."""
    results = lab.many(np.repeat(points, len(streams), axis=0), np.tile(streams, len(points)))
    return results.costs.reshape(len(points), -1)


@dataclass(frozen=True)
class Model:
    """The cost near `centre`, per unit of length along the set's directions."""

    feasible: FeasibleSet
    centre: Floats
    slopes: Floats
    """A row for each stream."""
    curvature: Floats
    clarity: Floats
    """Each direction's curvature, in standard errors."""

    def slope_at(self, x: Floats) -> Floats:
        return self.slopes.mean(axis=0) + self.curvature @ self.feasible.along(x - self.centre)

    def convex(self) -> Floats:
        """The curvature made positive definite, and large enough that a Newton step is no longer than the set."""
        spans = self.feasible.spans
        values, vectors = np.linalg.eigh(self.curvature * np.outer(spans, spans))
        floors = np.abs((self.slopes.mean(axis=0) * spans) @ vectors)
        values = np.maximum(np.abs(values), floors)
        values = np.maximum(values, 1e-9 * values.max() or 1.0)
        return (vectors * values) @ vectors.T / np.outer(spans, spans)

    def minimiser(self, x: Floats, slope: Floats) -> Floats:
        """The best feasible point, if the slope at x were this one."""
        feasible, curvature = self.feasible, self.convex()
        equalities = feasible.shape.rows[feasible.shape.lower == feasible.shape.upper]
        across = equalities / np.linalg.norm(equalities * feasible.width, axis=1, keepdims=True)
        # Any curvature across the equalities will do; the solver only needs some.
        typical = float(np.mean(curvature.diagonal() * feasible.spans**2))
        hessian = feasible.dual @ curvature @ feasible.dual.T + typical * across.T @ across
        return feasible.project(feasible.shape.minimise(hessian, feasible.dual @ slope, x))


@dataclass
class Stencil:
    """Points around a centre: `reach` of the set's span away, along each direction."""

    lab: Lab
    feasible: FeasibleSet
    own_gradient: bool
    reach: Floats

    @staticmethod
    def widest(lab: Lab, feasible: FeasibleSet, own_gradient: bool) -> "Stencil":
        return Stencil(lab, feasible, own_gradient, np.full(len(feasible.spans), LONGEST))

    @property
    def size(self) -> int:
        """The runs that `measure` takes on each stream."""
        return 1 + 2 * len(self.reach) + 4 * len(self._pairs)

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        crossed = not self.own_gradient and len(self.reach) <= _MOST_CROSSED
        return list(combinations(range(len(self.reach)), 2)) if crossed else []

    def centre(self, x: Floats) -> Floats:
        """The nearest point to x around which the stencil fits."""
        return self._placed(x)[0]

    def slopes(self, x: Floats, streams: Ints, fits: Fits | None = None) -> Floats:
        """A row for each stream: the slopes at `centre(x)`."""
        centre, _, arms = self._placed(x)
        if self.own_gradient:
            return self._own_slopes(centre[np.newaxis], streams, fits)[0]
        points = self.feasible.clip(centre + np.vstack([arms, -arms]))
        costs = self.lab.many(np.repeat(points, len(streams), axis=0), np.tile(streams, len(points)), fits).costs
        ahead, behind = costs.reshape(2, len(arms), -1)
        return (ahead - behind).T / (2 * np.linalg.norm(arms, axis=1))

    def measure(self, x: Floats, streams: Ints) -> Model:
        centre, lengths, arms = self._placed(x)
        corners = [
            (arms[i] * a + arms[j] * b) / 2 for i, j in self._pairs for a, b in ((1, 1), (-1, -1), (1, -1), (-1, 1))
        ]
        points = self.feasible.clip(centre + np.vstack([0 * centre, arms, -arms, *corners]))
        measured = self._from_gradients if self.own_gradient else self._from_costs
        slopes, curvature, bends, rounding = measured(points, lengths, streams)
        errors = bends.std(axis=1) / max(len(streams) - 1, 1) ** 0.5 + 1e-12 * rounding + 1e-300
        return Model(self.feasible, centre, slopes, curvature, np.abs(curvature.diagonal()) / errors)

    def _placed(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        lengths = self.reach * self.feasible.spans
        centre, share = self.feasible.room(x, self.feasible.directions * lengths[:, np.newaxis])
        return centre, share * lengths, self.feasible.directions * (share * lengths)[:, np.newaxis]

    def _own_slopes(self, points: Floats, streams: Ints, fits: Fits | None = None) -> Floats:
        results = self.lab.many(np.repeat(points, len(streams), axis=0), np.tile(streams, len(points)), fits)
        return (own_gradients(results.gradients) @ self.feasible.directions.T).reshape(len(points), len(streams), -1)

    def _from_gradients(self, points: Floats, lengths: Floats, streams: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        slopes = self._own_slopes(points, streams)
        ahead, behind = np.split(slopes[1:], 2)
        bends = (ahead - behind) / (2 * lengths[:, np.newaxis, np.newaxis])
        curvature, rounding = bends.mean(axis=1), np.abs(slopes).max(axis=(0, 1)) / lengths
        return slopes[0], (curvature + curvature.T) / 2, np.einsum("isi->is", bends), rounding

    def _from_costs(self, points: Floats, lengths: Floats, streams: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        costs, count = costs_at(self.lab, points, streams), len(lengths)
        (middle,), ahead, behind, corners = np.split(costs, [1, 1 + count, 1 + 2 * count])
        bends = (ahead + behind - 2 * middle) / lengths[:, np.newaxis] ** 2
        curvature = np.diag(bends.mean(axis=1))
        for (i, j), means in zip(self._pairs, corners.mean(axis=1).reshape(-1, 4), strict=True):
            curvature[i, j] = curvature[j, i] = means @ (1, 1, -1, -1) / (lengths[i] * lengths[j])
        return (ahead - behind).T / (2 * lengths), curvature, bends, np.abs(costs).max() / lengths**2

    def _refit(self, clarity: Floats, steady: Array) -> None:
        """Stretch the arms whose curvature is lost in noise. Draw in the clear ones, until that changes nothing."""
        factors = np.select([clarity < 3, steady | (clarity <= 6), clarity <= 16], [2, 1, 1 / 2], 1 / 4)
        self.reach = np.clip(self.reach * factors, _SHORTEST, LONGEST)

    def settle(self, x: Floats, streams: Ints, rounds: int, allowance: float = np.inf) -> tuple[Floats, Model]:
        """Newton steps on the mean over these streams, until the point and the curvature stand still.

        It measures at least once, and beyond that spends no more than `allowance` replications in all.
        """
        limit, before = self.lab.used + allowance, np.full(len(self.reach), np.inf)
        model = self.measure(x, streams)
        for turn in range(rounds):
            if self.lab.used + len(streams) * (len(_FRACTIONS) + self.size) > limit:
                break
            step = model.minimiser(x, model.slope_at(x)) - x
            trials = self.feasible.clip(x + _FRACTIONS[:, np.newaxis] * step)
            best = trials[costs_at(self.lab, trials, streams).mean(axis=1).argmin()]
            still = (np.abs(self.feasible.along(best - x)) <= self.reach * self.feasible.spans / 4).all()
            x, bends = best, model.curvature.diagonal()
            steady = np.abs(bends - before) <= np.abs(bends) / 3
            if still and turn and (steady | (model.clarity < 3)).all():
                break
            self._refit(model.clarity, steady)
            model, before = self.measure(x, streams), bends
        return x, model


def own_gradients(gradients: Floats | None) -> Floats:
    if gradients is None:
        raise SimulatorError(
            "the simulator returned no gradient. Return (cost, {variable: slope}) from every run, "
            'or set gradient.method = "spsa".'
        )
    return gradients
