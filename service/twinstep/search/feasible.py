"""The set that decisions and simulated points stay in."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.schema import Config
from twinstep.errors import ConfigError
from twinstep.search.constraints import constrained
from twinstep.search.convex import ConvexSet, EmptySetError
from twinstep.simulation.layout import Layout


class FeasibleSet:
    """A convex set with room to move in. `low` and `high` are a box around it, within the config's bounds."""

    def __init__(self, shape: ConvexSet) -> None:
        self.shape = shape
        self.is_box = shape.is_box
        self.low, self.high = (shape.low, shape.high) if self.is_box else _surrounding_box(shape)
        self.width = self.high - self.low
        self._equal = shape.lower == shape.upper

    def project(self, x: Floats) -> Floats:
        """The nearest feasible point; equal to x, bit for bit, if x is feasible."""
        if self.is_box:
            return np.minimum(np.maximum(x, self.low), self.high)
        return _nearest(self.shape, x) if np.isfinite(x).all() else np.full_like(x, np.nan)

    @cached_property
    def directions(self) -> Floats:
        """Unit rows that span the moves which keep every equality. A variable in no equality has its own axis."""
        rows, axes = self.shape.rows[self._equal], np.eye(len(self.low))
        tied = rows.any(axis=0)
        if not tied.any():
            return axes
        scaled = (rows * self.width)[:, tied]
        free = np.linalg.svd(scaled / np.linalg.norm(scaled, axis=1, keepdims=True))[2][len(rows) :]
        moves = np.where(np.abs(free) < 1e-12, 0.0, free) @ axes[tied] * self.width
        return np.vstack([axes[~tied], moves / np.linalg.norm(moves, axis=1, keepdims=True)])

    @cached_property
    def dual(self) -> Floats:
        """Turns slopes along `directions` into a gradient."""
        return np.linalg.pinv(self.directions).astype(float) if self._equal.any() else self.directions

    def along(self, move: Floats) -> Floats:
        """How far a move goes along each of `directions`."""
        return move @ self.dual

    @cached_property
    def centre(self) -> Floats:
        """A point well inside. Raises EmptySetError if the set is no more than a point."""
        point = (self.low + self.high) / 2
        if self.is_box:
            return point
        point = self._inner_point(point)
        for direction in np.tile(self.directions, (5, 1)):
            point = point + sum(self.chord(point, direction)) / 2 * direction
        return point

    @cached_property
    def spans(self) -> Floats:
        """The set's extent through its centre, along each of `directions`."""
        if self.is_box:
            return self.width
        return np.array([ahead - behind for behind, ahead in (self.chord(self.centre, d) for d in self.directions)])

    def chord(self, x: Floats, move: Floats) -> tuple[float, float]:
        """The range of t that keeps x + t move feasible, for a feasible x and a move that keeps the equalities."""
        shape, rows = self.shape, self.shape.rows[~self._equal]
        rates, levels = np.append(move, rows @ move), np.append(x, rows @ x)
        limits = np.array(
            [np.append(shape.low, shape.lower[~self._equal]), np.append(shape.high, shape.upper[~self._equal])]
        )
        ends = (limits - levels)[:, rates != 0] / rates[rates != 0]
        behind, ahead = float(ends.min(axis=0).max()), float(ends.max(axis=0).min())
        for ball in shape.ellipsoids:
            offset, rate = ball.matrix @ x - ball.centre, ball.matrix @ move
            if speed := float(rate @ rate):
                middle = -float(offset @ rate) / speed
                half = max(middle**2 + (ball.radius**2 - float(offset @ offset)) / speed, 0.0) ** 0.5
                behind, ahead = max(behind, middle - half), min(ahead, middle + half)
        return min(behind, 0.0), max(ahead, 0.0)

    def room(self, x: Floats, arms: Floats) -> tuple[Floats, float]:
        """The nearest point that can move by s times any one arm, either way; and s, 1 unless an arm is too long."""
        if self.shape.holds(np.vstack([x + arms, x - arms])).all():
            return x, 1.0
        slack, needed = self._slack(self.centre), self._needed(arms)
        share = min(1.0, 0.9 * float((slack[needed > 0] / needed[needed > 0]).min()))
        return _nearest(self._inset(share * needed), x), share

    def clip(self, points: Floats) -> Floats:
        """Undo what rounding has put beyond a bound."""
        return np.minimum(np.maximum(points, self.shape.low), self.shape.high)

    def pair(self, x: Floats, arm: Floats) -> tuple[Floats, Floats, float]:
        """Two feasible points near x that are 2 s arms apart, and s."""
        middle, share = self.room(x, arm[np.newaxis])
        return self.clip(middle + share * arm), self.clip(middle - share * arm), share

    def sample(self, rng: np.random.Generator) -> Floats:
        """A uniform point of a box, and a nearly uniform one of any other set, by hit and run."""
        if self.is_box:
            return rng.uniform(self.low, self.high)
        point = self.centre
        for direction in np.tile(self.directions, (20, 1)):
            point = point + rng.uniform(*self.chord(point, direction)) * direction
        return self.project(point)

    def _inner_point(self, near: Floats) -> Floats:
        if len(self.directions):
            needed = self._needed(self.directions * np.linalg.norm(self.directions * self.width, axis=1)[:, np.newaxis])
            for halvings in range(2, 30):
                try:
                    point = _nearest(self._inset(needed / 2**halvings), near)
                except EmptySetError:
                    continue
                if (self._slack(point)[needed > 0] > 0).all():
                    return point
        raise EmptySetError

    def _needed(self, arms: Floats) -> Floats:
        """The slack that lets a point move by any one arm, either way: for each variable, row and ball in turn."""
        rows = np.where(self._equal, 0.0, np.abs(arms @ self.shape.rows.T).max(axis=0))
        balls = [np.linalg.norm(arms @ ball.matrix.T, axis=1).max() for ball in self.shape.ellipsoids]
        return np.concatenate([np.abs(arms).max(axis=0), rows, balls])

    def _slack(self, x: Floats) -> Floats:
        shape, levels = self.shape, self.shape.rows @ x
        bounds, rows = np.minimum(x - shape.low, shape.high - x), np.minimum(levels - shape.lower, shape.upper - levels)
        return np.concatenate([bounds, rows, [-ball.excess(x) * ball.radius for ball in shape.ellipsoids]])

    def _inset(self, margins: Floats) -> ConvexSet:
        shape = self.shape
        bounds, rows, radii = np.split(margins, [len(shape.low), len(shape.low) + len(shape.rows)])
        balls = tuple(
            replace(ball, radius=ball.radius - cut) for ball, cut in zip(shape.ellipsoids, radii, strict=True)
        )
        if (2 * bounds > shape.high - shape.low).any() or any(ball.radius <= 0 for ball in balls):
            raise EmptySetError
        return ConvexSet(
            shape.low + bounds, shape.high - bounds, shape.rows, shape.lower + rows, shape.upper - rows, balls
        )


def _nearest(shape: ConvexSet, x: Floats) -> Floats:
    """One ball in a box needs no solver: the answer is x, drawn towards the centre and clipped."""
    if len(shape.rows) or len(shape.ellipsoids) != 1:
        return shape.nearest(x)
    from scipy.optimize import brentq

    (ball,) = shape.ellipsoids
    away = ball.matrix.T @ (ball.matrix @ x - ball.centre)
    hub = np.where(ball.matrix.any(axis=0), ball.matrix.T @ ball.centre, x)

    def drawn(share: float) -> Floats:
        return np.minimum(np.maximum(x if share == 1 else hub + share * away, shape.low), shape.high)

    def excess(share: float) -> float:
        return float(ball.excess(drawn(share))) + 1e-14

    if excess(1.0) <= 1e-12:
        return drawn(1.0)
    if excess(0.0) > 0:
        raise EmptySetError
    return drawn(brentq(excess, 0.0, 1.0, xtol=1e-300, rtol=1e-15, maxiter=500, disp=False))


def _surrounding_box(shape: ConvexSet) -> tuple[Floats, Floats]:
    """The bounds, drawn in as far as each constraint shows by itself. A pinned variable keeps its own."""
    low, high = shape.low, shape.high
    for ball in shape.ellipsoids:
        covered, hub = ball.matrix.any(axis=0), ball.matrix.T @ ball.centre
        low = np.where(covered, np.maximum(low, hub - ball.radius), low)
        high = np.where(covered, np.minimum(high, hub + ball.radius), high)
    sides = zip(np.vstack([shape.rows, -shape.rows]), np.append(shape.upper, -shape.lower), strict=True)
    for row, limit in 2 * [side for side in sides if np.isfinite(side[1])]:
        reach = (limit - np.minimum(row * low, row * high).sum()) / np.where(row == 0, 1.0, np.abs(row))
        low, high = (
            np.where(row < 0, np.maximum(low, high - reach), low),
            np.where(row > 0, np.minimum(high, low + reach), high),
        )
    pinned = high - low <= 1e-9 * (shape.high - shape.low)
    return np.where(pinned, shape.low, low), np.where(
        pinned, np.where(shape.high > shape.low, shape.high, low + 1), high
    )


def feasible_set(config: Config, layout: Layout) -> FeasibleSet:
    variables = config.decision.values()
    low = np.concatenate([each.vector(each.low) for each in variables])
    box = ConvexSet.box(low, np.concatenate([each.vector(each.high) for each in variables]))
    if not config.constraints:
        return FeasibleSet(box)
    feasible = FeasibleSet(constrained(box, config.constraints, layout))
    try:
        feasible.centre  # noqa: B018
    except EmptySetError:
        names = " and ".join(f"constraints.{name}" for name in config.constraints)
        raise ConfigError(
            f"the feasible set must have room to move in, but {names} and the bounds of [decision] only just meet. "
            "Loosen a constraint, or widen the bounds."
        ) from None
    return feasible
