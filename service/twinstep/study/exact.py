"""Scoring by a simulator's exact objective."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from twinstep.arrays import Floats
from twinstep.problem import Problem
from twinstep.search.feasible import FeasibleSet
from twinstep.simulation.contract import Fits, Objective
from twinstep.study.judge import Judge, Optimum, Scores, sign, spread_points

_TRUTH_POINTS, _TRUTH_STARTS, _PERIOD_POINTS = 256, 12, 24


@dataclass(frozen=True)
class ExactJudge(Judge):
    optimum: Optimum
    truth: Fits
    scale: float
    """How much the cost varies over the better half of the set."""
    landmarks: Floats
    """Where to look for an estimate's optimum, besides the last one: only the true optimum, if there is one valley."""

    @staticmethod
    def of(problem: Problem, truth: Fits, objective: Objective) -> "ExactJudge":
        points = spread_points(problem, _TRUTH_POINTS)
        costs = np.array([sign(problem) * objective(x)[0] for x in points])
        scale = float(np.median(costs) - costs.min()) or 1.0
        starts = points[[*costs.argsort()[: _TRUTH_STARTS // 2], *range(_TRUTH_STARTS // 2)]]
        found = sorted((_descend(problem, objective, x, scale) for x in starts), key=lambda pair: pair[0])
        cost, x = _descend(problem, objective, found[0][1], 1e-4 * scale)
        valleys = np.array([point for _, point in found])
        single = (np.abs(valleys - x) < 1e-2 * problem.feasible.width).all()
        landmarks = x[np.newaxis] if single else np.vstack([valleys, points[:_PERIOD_POINTS]])
        return ExactJudge(Optimum(x, sign(problem) * cost), truth, scale, landmarks)

    def score(self, problem: Problem, run: str, paths: Sequence[Floats]) -> list[Scores]:
        objective = problem.simulator.objective(self.truth)
        assert objective is not None
        costs = np.array([[objective(x)[0] for x in path] for path in paths])
        return [Scores(row, np.zeros_like(row)) for row in sign(problem) * (costs - self.optimum.cost)]

    def best_possible(
        self, problem: Problem, run: str, start: Floats, estimates: Sequence[Fits | None]
    ) -> Scores | None:
        path = [start]
        for fits in estimates:
            if fits is None:
                path.append(path[-1])
            elif (objective := problem.simulator.objective(fits)) is None:
                return None
            else:
                path.append(self._minimiser(problem, objective, path[-1]))
        return self.score(problem, run, [np.array(path[1:])])[0]

    def _minimiser(self, problem: Problem, objective: Objective, last: Floats) -> Floats:
        starts = np.vstack([last, self.landmarks])
        order = np.argsort([sign(problem) * objective(x)[0] for x in starts])
        first = starts[order[0]]
        far = [x for x in starts[order] if (np.abs(x - first) > 0.1 * problem.feasible.width).any()]
        chosen = [first, *far[: len(self.landmarks) > 1]]
        return min((_descend(problem, objective, x, self.scale) for x in chosen), key=lambda pair: pair[0])[1]


def _descend(problem: Problem, objective: Objective, start: Floats, scale: float) -> tuple[float, Floats]:
    """The bottom of the valley that holds `start`, with its signed cost. The solvers see a unit box and a unit cost."""
    feasible, factor = problem.feasible, sign(problem) / scale
    first, slope = objective(start)

    def scaled(unit: Floats) -> Any:
        cost, gradient = objective(feasible.clip(feasible.low + unit * feasible.width))
        rise = factor * (cost - first)
        return rise if gradient is None else (rise, factor * gradient * feasible.width)

    options: dict[str, Any] = {"method": "L-BFGS-B", "options": {"ftol": 1e-13, "gtol": 1e-7}}
    if not feasible.is_box:
        options = {"method": "SLSQP", "constraints": _constraints(feasible), "options": {"ftol": 1e-13, "maxiter": 300}}
    unit = np.clip((start - feasible.low) / feasible.width, 0, 1)
    solved = minimize(scaled, unit, jac="3-point" if slope is None else True, bounds=[(0, 1)] * len(unit), **options)
    x = feasible.project(feasible.low + solved.x * feasible.width)
    return min((sign(problem) * first, start), (sign(problem) * objective(x)[0], x), key=lambda pair: pair[0])


def _constraints(feasible: FeasibleSet) -> list[Any]:
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    shape, low, width = feasible.shape, feasible.low, feasible.width
    rules: list[Any] = [
        NonlinearConstraint(lambda unit, ball=ball: (ball.excess(low + unit * width) + 1) ** 2, -np.inf, 1)
        for ball in shape.ellipsoids
    ]
    for row, lower, upper in zip(shape.rows, shape.lower, shape.upper, strict=True):
        length = np.linalg.norm(row * width)
        rules.append(LinearConstraint(row * width / length, (lower - row @ low) / length, (upper - row @ low) / length))
    return rules
