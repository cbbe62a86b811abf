"""Scoring by simulation under the true parameters, on streams that no policy has seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from sys import maxsize

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.problem import Problem
from twinstep.search.lab import Lab
from twinstep.search.stencil import Model, Stencil, costs_at
from twinstep.simulation.contract import Fits
from twinstep.simulation.streams import stream_key
from twinstep.study.judge import Judge, Optimum, Scores, sign, spread_points

LAST_PERIOD_FACTOR = 10
_SCREENED, _VALLEYS, _FEW = 64, 3, 16
_MOST_CONTROLLED = 3
"""With more directions and no gradient, slopes on all the last period's streams cost more than they save."""


@dataclass(frozen=True)
class Control:
    """A control variate. Most of the luck in a stream is a tilt of the cost, which its slope near the optimum shows."""

    x: Floats
    reach: Floats
    mean: Floats
    covariance: Floats
    """Of `mean`, which a long run has measured."""


@dataclass(frozen=True)
class SimulatedJudge(Judge):
    """Each run compares its decisions with the optimum on streams of its own, so the error averages out over runs."""

    optimum: Optimum
    truth: Fits
    replications: int
    own_gradient: bool
    reach: Floats
    model: Model
    control: Control

    @staticmethod
    def of(problem: Problem, truth: Fits, replications: int, runs: int) -> "SimulatedJudge":
        lab, effort = _lab(problem, truth, "optimum"), LAST_PERIOD_FACTOR * max(replications * runs, 1000)
        own_gradient = problem.simulator.has_gradient
        if own_gradient is None:
            own_gradient = lab.one(problem.start, lab.reserve(1))[1] is not None
        x, stencil = _deepest_valley(problem, lab, own_gradient)
        wide = Stencil(lab, problem.feasible, own_gradient, stencil.reach)
        streams = lab.fresh(max(2 * _FEW, effort // (10 * stencil.size)))
        x, model = stencil.settle(x, streams, rounds=4)
        slopes = stencil.slopes(
            x, lab.fresh(max(len(streams), effort // (1 if own_gradient else 2 * len(stencil.reach))))
        )
        centre = stencil.centre(x)
        control = Control(x, stencil.reach, slopes.mean(axis=0), np.atleast_2d(np.cov(slopes.T)) / len(slopes))
        last = model.minimiser(x, control.mean + model.curvature @ problem.feasible.along(x - centre))
        before, after = costs_at(lab, np.array([x, last]), lab.fresh(effort // 10))
        if (after - before).mean() <= 2 * _error(after - before):
            x, before = last, after
        gap = np.trace(np.linalg.solve(model.convex(), control.covariance)) / 2
        optimum = Optimum(x, sign(problem) * float(before.mean()), float(_error(before)), float(gap))
        model = wide.measure(x, lab.fresh(3 * len(streams)))
        return SimulatedJudge(optimum, truth, replications, own_gradient, wide.reach, model, control)

    def score(self, problem: Problem, run: str, paths: Sequence[Floats]) -> list[Scores]:
        lab = _lab(problem, self.truth, run)
        streams = lab.fresh(self.replications * LAST_PERIOD_FACTOR)
        (reference,) = costs_at(lab, self.optimum.x[np.newaxis], streams)
        cheap = self.own_gradient or len(self.reach) <= _MOST_CONTROLLED
        stencil = Stencil(lab, problem.feasible, self.own_gradient, self.control.reach)
        tilts = stencil.slopes(self.control.x, streams if cheap else streams[: self.replications]) - self.control.mean
        known: dict[tuple[bytes, int], tuple[float, float]] = {}

        def excess(x: Floats, count: int) -> tuple[float, float]:
            if (key := (x.tobytes(), count)) not in known:
                rises = costs_at(lab, x[np.newaxis], streams[:count])[0] - reference[:count]
                if count <= len(tilts):
                    rises = _controlled(rises, tilts[:count] @ problem.feasible.along(x - self.optimum.x))
                known[key] = float(rises.mean()), float(_error(rises))
            return known[key]

        rows = [[*(excess(x, self.replications) for x in path[:-1]), excess(path[-1], len(streams))] for path in paths]
        return [Scores(*np.array(row).T) for row in rows]

    def shared_error(self, problem: Problem, mean_path: Floats) -> Floats:
        moves = problem.feasible.along(mean_path - self.optimum.x)
        return np.sqrt(np.abs(((moves @ self.control.covariance) * moves).sum(axis=1)))

    def best_possible(self, problem: Problem, run: str, start: Floats, estimates: Sequence[Fits | None]) -> Scores:
        """To second order: an estimate tilts the slope at the optimum, and the curvature tells what that costs."""
        lab = _lab(problem, self.truth, run, "best possible")
        stencil = Stencil(lab, problem.feasible, self.own_gradient, self.reach)
        half = max(2, self.replications // (2 if self.own_gradient else 4 * len(self.reach)))
        streams = lab.fresh(2 * half * LAST_PERIOD_FACTOR)
        level = stencil.slopes(self.optimum.x, streams)
        waiting = self.score(problem, run, [start[np.newaxis]])[0].regret[0] if None in estimates else 0.0
        counts = [2 * half] * (len(estimates) - 1) + [len(streams)]
        regret = [
            waiting if fits is None else self._price(stencil, fits, streams[:count], level[:count])
            for fits, count in zip(estimates, counts, strict=True)
        ]
        return Scores(np.array(regret), np.zeros(len(regret)))

    def _price(self, stencil: Stencil, fits: Fits, streams: Ints, level: Floats) -> float:
        """Two halves of the streams give two moves. Their product, unlike a square, holds no noise on average."""
        x, model = self.optimum.x, self.model
        tilts = stencil.slopes(x, streams, fits) - level
        along = model.feasible.along
        # What is left of the slope at the optimum is noise, but for the part that presses on a constraint.
        pressure = model.slope_at(x) + model.convex() @ along(model.minimiser(x, model.slope_at(x)) - x)
        one, other = (along(model.minimiser(x, pressure + half.mean(axis=0)) - x) for half in np.split(tilts, 2))
        return (max(float(pressure @ (one + other)), 0.0) + float(one @ model.convex() @ other)) / 2


def _lab(problem: Problem, truth: Fits, *names: str) -> Lab:
    return Lab(problem.simulator, truth, stream_key(problem.config.seed, "scoring", *names), 0, sign(problem), maxsize)


def _error(values: Floats) -> Floats:
    return values.std(ddof=1) / np.sqrt(len(values))


def _controlled(values: Floats, luck: Floats) -> Floats:
    """The same mean with less noise, given `luck` with a mean of 0."""
    centred = luck - luck.mean()
    spread = centred @ centred
    return values - np.clip(centred @ values / spread, 0, 1) * luck if spread else values


def _deepest_valley(problem: Problem, lab: Lab, own_gradient: bool) -> tuple[Floats, Stencil]:
    """Screen the whole set, follow the best few points that lie apart to their bottoms, and compare those."""
    feasible, points = problem.feasible, spread_points(problem, _SCREENED)
    starts: list[Floats] = []
    for x in points[costs_at(lab, points, lab.fresh(_FEW)).mean(axis=1).argsort()]:
        if len(starts) < _VALLEYS and all((np.abs(x - other) > feasible.width / 4).any() for other in starts):
            starts.append(x)
    stencils, streams = [Stencil.widest(lab, feasible, own_gradient) for _ in starts], lab.fresh(_FEW)
    bottoms = np.array([each.settle(x, streams, rounds=25)[0] for each, x in zip(stencils, starts, strict=True)])
    deepest = int(costs_at(lab, bottoms, lab.fresh(_FEW**2)).mean(axis=1).argmin())
    return bottoms[deepest], stencils[deepest]
