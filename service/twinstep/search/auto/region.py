"""The feasible set in the search's own coordinates z: the unit cube, less the directions that equalities fix."""

from functools import lru_cache

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.convex import ConvexSet, Ellipsoid
from twinstep.search.feasible import FeasibleSet

_TOUCHING = 1e-10


class Region:
    def __init__(self, feasible: FeasibleSet) -> None:
        self._original = original = feasible.shape
        self._corner, self._width = corner, width = feasible.low, feasible.width
        fixed = original.lower == original.upper
        self._origin, self._basis = corner, np.diag(width)
        self.shape = self._mapped(original, (original.low - corner) / width, (original.high - corner) / width)
        self.is_cube = not fixed.any()
        if not self.is_cube:
            rows = original.rows[fixed] * width
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
            self._origin = feasible.centre
            self._basis = width[:, None] * null_space(rows).T
            limits = (original.low, original.lower[~fixed]), (original.high, original.upper[~fixed])
            rows = np.vstack([np.eye(len(width)), original.rows[~fixed]])
            free = np.full(self._basis.shape[1], np.inf)
            as_rows = ConvexSet(
                -free, free, rows, np.concatenate(limits[0]), np.concatenate(limits[1]), original.ellipsoids
            )
            self.shape = self._mapped(as_rows, -free, free)
        self.variables = len(width)
        self._inverse = self._basis.T / width**2
        self.dimension = self._basis.shape[1]
        self._faces = np.vstack([np.eye(self.dimension), self.shape.rows])
        self._lower = np.concatenate([self.shape.low, self.shape.lower])
        self._upper = np.concatenate([self.shape.high, self.shape.upper])

    def _mapped(self, shape: ConvexSet, low: Floats, high: Floats) -> ConvexSet:
        """The set's rows (scaled to length 1) and ellipsoids in z."""
        rows, at_origin = shape.rows @ self._basis, shape.rows @ self._origin
        lengths = np.linalg.norm(rows, axis=1)
        kept = lengths > 1e-9 * np.linalg.norm(shape.rows * self._width, axis=1)
        lower, upper = ((limit - at_origin)[kept] / lengths[kept] for limit in (shape.lower, shape.upper))
        ellipsoids = tuple(
            Ellipsoid(each.matrix @ self._basis, each.centre - each.matrix @ self._origin, each.radius)
            for each in shape.ellipsoids
        )
        return ConvexSet(low, high, rows[kept] / lengths[kept, None], lower, upper, ellipsoids)

    def to_x(self, points: Floats) -> Floats:
        """Rows of z as rows of x, with any rounding over a limit taken back."""
        original = self._original
        if self.is_cube:
            xs = np.where(points >= self.shape.high, original.high, self._origin + points * self._width)
        else:
            xs = self._origin + points @ self._basis.T
        return inside(original, xs)

    def from_x(self, xs: Floats) -> Floats:
        """Rows of x as the nearest feasible rows of z."""
        return inside(self.shape, (xs - self._origin) @ self._inverse.T)

    def from_cube(self, points: Floats) -> Floats:
        return self.from_x(self._corner + points * self._width)

    def slopes(self, gradients: Floats) -> Floats:
        """Gradients in x as gradients in z."""
        return gradients * self._width if self.is_cube else gradients @ self._basis

    def normals(self, z: Floats) -> Floats:
        """The unit normals of the limits that z touches."""
        levels = self._faces @ z
        found = [self._faces[(levels <= self._lower + _TOUCHING) | (levels >= self._upper - _TOUCHING)]]
        for each in self.shape.ellipsoids:
            if each.excess(z) >= -_TOUCHING:
                normal = each.matrix.T @ (each.matrix @ z - each.centre)
                found.append(normal[None] / np.linalg.norm(normal))
        return np.vstack(found)

    def limits_met(self, z: Floats, point: Floats) -> Floats:
        """The flat limits that `point` touches and z does not. Each row is an outward normal, then its offset."""
        limits = np.column_stack([np.vstack([-self._faces, self._faces]), np.concatenate([-self._lower, self._upper])])
        return limits[(slack(limits, point) <= _TOUCHING) & (slack(limits, z) > _TOUCHING)]

    def room(self, z: Floats, arms: Floats) -> Floats:
        """How many times each arm can be added to z before it crosses a flat limit."""
        levels, rates = self._faces @ z, arms @ self._faces.T
        gaps = np.maximum(np.where(rates > 0, self._upper - levels, levels - self._lower), 0)
        crossing = np.abs(rates) > 1e-9 * np.linalg.norm(arms, axis=1, keepdims=True)
        return np.divide(gaps, np.abs(rates), out=np.full(rates.shape, np.inf), where=crossing).min(axis=1)


def slack(limits: Floats, z: Floats) -> Floats:
    return limits[..., -1] - limits[..., :-1] @ z


def inside(shape: ConvexSet, points: Floats) -> Floats:
    """Each row, or the nearest point of the set."""
    clipped = np.minimum(np.maximum(points, shape.low), shape.high)
    if not shape.is_box:
        for row in np.flatnonzero(~shape.holds(clipped)):
            clipped[row] = shape.nearest(points[row])
    return clipped


def null_space(rows: Floats) -> Floats:
    """Orthonormal rows at right angles to `rows`, as near to the coordinate axes as can be."""
    return independent(np.eye(rows.shape[1]) - np.linalg.pinv(rows, rcond=1e-9) @ rows)[1]


def independent(rows: Floats) -> tuple[list[int], Floats]:
    """The first rows that span them all, and an orthonormal basis of those. Rounding cannot reorder the choice."""
    chosen: list[int] = []
    basis = np.empty((0, rows.shape[1]))
    for index, row in enumerate(rows):
        rest = row - (basis @ row) @ basis
        if (length := np.linalg.norm(rest)) > 1e-6:
            chosen.append(index)
            basis = np.vstack([basis, rest / length])
    return chosen, basis


@lru_cache(maxsize=8)
def region_of(feasible: FeasibleSet) -> Region:
    return Region(feasible)
