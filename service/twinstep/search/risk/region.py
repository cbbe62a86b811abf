"""A trust-region descent on one sample. It moves only to points that it has seen to be better, so no cliff fools it."""

from dataclasses import replace
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.context import Search
from twinstep.search.convex import EmptySetError
from twinstep.search.risk.measures import penalised, residuals
from twinstep.search.risk.sample import Runs, Sample, best
from twinstep.search.risk.stencil import Stencil, measure_stencil, nearest

_REACH = 4.0
_ESCAPES = 3
_PROBES = 9
_SHORTEST_ARM = 1e-9
_FEWEST_FOR_OWN_GRADIENT = 5
"""Below this many variables differences are affordable, and unlike a gradient they see a jump in the cost."""


class Region:
    """`arms` are each variable's length for differences, and a step goes at most `reach` arms."""

    def __init__(self, search: Search) -> None:
        self._search, self._shape = search, search.feasible.shape
        width = self._shape.high - self._shape.low
        self.width = np.where(width > 0, width, 1.0)
        self.own_gradient = search.own_gradient and len(width) >= _FEWEST_FOR_OWN_GRADIENT
        self.arms: Floats = search.memory.get("arms", self.width / 8)
        self.hessian: Floats | None = search.memory.get("hessian")
        self.run_gradients: Floats | None = None
        """Each run's gradient at the last point that was measured."""
        self.met_penalty: bool = search.memory.get("met_penalty", False)
        """The last descent came close to one."""
        self._reach = _REACH
        self._last: tuple[Floats, Floats] | None = None
        self._failures = 0
        self._known_blur = 0.0

    @property
    def points_a_step(self) -> int:
        return 1 if self.own_gradient else 2 * len(self.width) + 1

    def state(self) -> dict[str, Any]:
        return {"arms": self.arms, "hessian": self.hessian, "met_penalty": self.met_penalty}

    def start_at(self, x: Floats) -> None:
        """Forget the shape. Close to a bound the cost tends to vary on the scale of the distance to it."""
        room = np.minimum(x - self._shape.low, self._shape.high - x)
        self.arms, self.hessian = np.where(room > 0, np.minimum(room / 2, self.width / 8), self.width / 8), None

    def descend(self, sample: Sample, centre: Runs, limit: int) -> tuple[Floats, bool]:
        """The point reached before the lab has used `limit` runs, and whether the descent had ended by then."""
        self._last, self._reach, self._failures, self._known_blur = None, _REACH, 0, 0.0
        self.arms, self.met_penalty = np.minimum(2 * self.arms, self.width / 4), False
        lab, escapes = self._search.lab, 0
        for _ in range(40 + 4 * len(self.width)):
            if lab.used + self.points_a_step * sample.size.runs > limit:
                return centre.x, False
            centre, rest = self._step(sample, centre)
            if rest is not None:
                escape = self._look_around(sample, centre, limit) if escapes < _ESCAPES else centre
                if escape is centre:
                    return rest, True
                centre, escapes = escape, escapes + 1
        return centre.x, True

    def _step(self, sample: Sample, centre: Runs) -> tuple[Runs, Floats | None]:
        """The new centre and, if nothing worth having is left to gain, the point to end at."""
        x, stencil = centre.x, None
        if centre.gradients is not None:
            gradient, self.run_gradients = sample.slope(centre, self.arms), centre.gradients
        elif stencil := measure_stencil(sample, self._shape, centre, self.arms):
            gradient, self.run_gradients = stencil.gradient, stencil.run_gradients
        else:
            return centre, x
        hessian = self._learn(x, gradient, stencil)
        target = self._minimise(hessian, gradient, x, max(self._reach, _REACH))
        around = [centre, *stencil.points] if stencil else [centre]
        blur = max(self._blur(hessian, gradient, x, target, around), self._known_blur, 1e-12 * abs(centre.risk))
        if stencil and _resolves(stencil, 4 * blur):
            self._known_blur = blur  # closer up, a sample's own kinks would pass for curvature
        enough = blur * self._search.config.policy.tolerance / 4
        resolved = stencil is None or _resolves(stencil, blur)
        nearby = best(around)
        if resolved and max(_gain(hessian, gradient, target - x), centre.risk - nearby.risk) <= enough:
            return centre, target if stencil and (np.abs(target - x) <= self.arms).all() else x
        if self._reach < _REACH:
            target = self._minimise(hessian, gradient, x, self._reach)
        promised = _gain(hessian, gradient, target - x)
        (trial,) = sample.run(target[None], gradients=self.own_gradient)
        moved = best([nearby, trial])
        self._search.steps += moved is not centre
        self._adapt(sample, centre, trial, gradient, promised)
        if stencil:
            self._resize(stencil, max(blur / 2, (centre.risk - moved.risk) / 4), failed=moved is centre)
        as_promised = moved is trial and max(abs(centre.risk - trial.risk - promised), promised / 10) <= enough
        stuck = (self.arms <= _SHORTEST_ARM * self.width).all() or self._failures >= 8
        self._failures = self._failures + 1 if moved is centre else 0
        return moved, moved.x if stuck or (stencil and resolved and as_promised) else None

    def _learn(self, x: Floats, gradient: Floats, stencil: Stencil | None) -> Floats:
        """Cross terms come from the change in the gradient, and each variable's own curvature from the stencil."""
        if self.hessian is None:
            slope = float(np.abs(gradient * self.arms).max()) or 1.0
            self.hessian = np.diag(slope / self.arms**2)
        elif self._last is not None:
            self.hessian = _secant(self.hessian, x - self._last[0], gradient - self._last[1])
        self._last = x, gradient
        if stencil is not None:
            wanted = np.maximum(stencil.curvatures, np.abs(stencil.slopes) / (2 * max(self._reach, _REACH)))
            wanted = np.maximum(wanted, 1e-9 * wanted.max()) if wanted.any() else np.ones(len(wanted))
            for _ in range(3):
                factors = np.ones(len(x))
                present = np.einsum("ij,jk,ik->i", stencil.directions, self.hessian, stencil.directions)
                factors[stencil.axes] = np.sqrt(wanted / present)
                self.hessian = self.hessian * factors * factors[:, None]
        self.hessian = self.hessian + 1e-8 * np.diag(self.hessian.diagonal())
        return self.hessian

    def _minimise(self, hessian: Floats, gradient: Floats, x: Floats, reach: float) -> Floats:
        shape, span = self._shape, reach * self.arms
        near = replace(shape, low=np.maximum(shape.low, x - span), high=np.minimum(shape.high, x + span))
        try:
            return near.minimise(hessian, gradient, x)
        except EmptySetError:  # only by rounding, since x is in it
            return x

    def _blur(self, hessian: Floats, gradient: Floats, x: Floats, target: Floats, around: list[Runs]) -> float:
        """The regret that the data leave in any case: how far a typical draw's own gradient would move the optimum."""
        assert self.run_gradients is not None
        by_draw = residuals(self.run_gradients).mean(axis=-1).T
        if any(penalised(each.costs) for each in around):  # the few draws at its edge would swamp a variance
            self.met_penalty = True
            deviations = (by_draw - np.median(by_draw, axis=0))[:_PROBES]
        else:
            mixes = self._search.lab.rng.standard_normal((_PROBES, len(by_draw))) / len(by_draw) ** 0.5
            deviations = np.einsum("im,md->id", mixes, by_draw - by_draw.mean(axis=0))
        reach = max(self._reach, _REACH)
        moves = np.array([self._minimise(hessian, gradient + each, x, reach) - target for each in deviations])
        return float(np.median(np.einsum("ij,jk,ik->i", moves, hessian, moves))) / 2

    def _adapt(self, sample: Sample, centre: Runs, trial: Runs, gradient: Floats, promised: float) -> None:
        step = trial.x - centre.x
        length = float(np.abs(step / self.arms).max())
        if centre.risk - trial.risk > promised / 4:
            self._reach = min(max(self._reach, 3 * length), 1e4)
            return
        self._reach = max(length / 3, 1e-12 if self.own_gradient else 0.5)
        if self.hessian is not None and trial.gradients is not None and trial.risk >= centre.risk:
            self.hessian = _secant(self.hessian, step, sample.slope(trial, self.arms) - gradient)

    def _resize(self, stencil: Stencil, rise: float, *, failed: bool) -> None:
        """Aim at arms over which the risk bends by `rise`."""
        bends = np.abs(stencil.curvatures) / 2
        factors = np.sqrt(rise / np.maximum(bends, rise / 4)) if rise > 0 else np.zeros(len(bends))
        arms = self.arms.copy()
        arms[stencil.axes] *= factors.clip(1 / 4, 1 / 2 if failed else 2)
        self.arms = arms.clip(_SHORTEST_ARM * self.width, self.width / 4)

    def _look_around(self, sample: Sample, centre: Runs, limit: int) -> Runs:
        """Each draw on a penalty is a stair with a local minimum behind it, so try longer moves than the arms."""
        if not penalised(centre.costs) or not np.ptp(centre.costs, axis=1).any():
            return centre
        lengths = [self.width / 4**power for power in range(1, 15) if (self.width / 4**power > self.arms / 2).any()]
        moves = [move for length in lengths[::-1][:5] for sign in (1, -1) for move in np.diag(sign * length)]
        affordable = (limit - self._search.lab.used) // sample.size.runs
        points = np.array([nearest(self._shape, centre.x + move, self.arms) for move in moves[: affordable // 2]])
        if not len(points):
            return centre
        found = best([centre, *sample.run(points, gradients=self.own_gradient)])
        if found is not centre:
            self._search.steps += 1
            self._last, self._reach, self._failures = None, _REACH, 0
            self.arms = np.maximum(self.arms, np.abs(found.x - centre.x) / 2)
        return found


def _gain(hessian: Floats, gradient: Floats, step: Floats) -> float:
    return -float(gradient @ step + step @ hessian @ step / 2)


def _resolves(stencil: Stencil, blur: float) -> bool:
    """The arms are no longer than the data's own blur, except where the risk rises straight from a boundary."""
    allowed = np.maximum(2 * blur, stencil.one_sided * stencil.slopes / 4)
    return bool((np.abs(stencil.curvatures) / 2 <= allowed).all())


def _secant(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update with Powell's damping, which keeps the matrix positive definite."""
    pushed = hessian @ step
    expected, seen = float(step @ pushed), float(step @ change)
    if expected <= 0:
        return hessian
    if seen < expected / 5:
        share = 0.8 * expected / (expected - seen)
        change, seen = share * change + (1 - share) * pushed, expected / 5
    return hessian - np.outer(pushed, pushed) / expected + np.outer(change, change) / seen
