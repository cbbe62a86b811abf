"""Convex sets, and quadratic programs over them."""

from dataclasses import dataclass, replace
from math import exp

import daqp
import numpy as np

from twinstep.arrays import Floats

_FAR = 1e30
_TOLERANCE = 1e-10


class EmptySetError(ValueError):
    """No point meets all the constraints."""


@dataclass(frozen=True)
class Ellipsoid:
    """The points with |matrix x - centre| <= radius."""

    matrix: Floats
    centre: Floats
    radius: float

    def excess(self, points: Floats) -> Floats:
        """How far outside each point lies, in radii."""
        return np.linalg.norm(points @ self.matrix.T - self.centre, axis=-1) / self.radius - 1

    def minimise(self, hessian: Floats, gradient: Floats, x: Floats) -> Floats:
        """As `ConvexSet.minimise`, by Newton's method on the secular equation of Moré and Sorensen."""
        if self.radius <= 0:
            raise EmptySetError
        root = np.linalg.inv(np.linalg.cholesky(hessian)).T
        free = x - root @ (root.T @ gradient)
        left, sizes, right = np.linalg.svd(self.matrix @ root, full_matrices=False)
        offset = self.matrix @ free - self.centre
        parts, price = left.T @ offset, 0.0
        fixed = float(((offset - left @ parts) ** 2).sum()) if len(offset) > len(parts) else 0.0
        for _ in range(50):
            shrunk = parts / (1 + price * sizes**2)
            length = (shrunk @ shrunk + fixed) ** 0.5
            slope = (shrunk * sizes) ** 2 @ (1 / (1 + price * sizes**2))
            if length <= self.radius * (1 + 1e-14) or not slope:
                break
            price += (length / self.radius - 1) * length**2 / slope
        y = free - root @ (right.T @ (price * sizes * shrunk))
        if 0 < (excess := float(self.excess(y))) < 1e-4:  # rounding, when `free` lay very far out
            y = y - np.linalg.lstsq(self.matrix, (self.matrix @ y - self.centre) * excess, rcond=None)[0]
        return y


@dataclass(frozen=True)
class ConvexSet:
    """The points with low <= x <= high and lower <= rows x <= upper, inside every ellipsoid. Limits may be infinite."""

    low: Floats
    high: Floats
    rows: Floats
    lower: Floats
    upper: Floats
    ellipsoids: tuple[Ellipsoid, ...] = ()

    @staticmethod
    def box(low: Floats, high: Floats) -> "ConvexSet":
        return ConvexSet(low, high, np.empty((0, len(low))), np.empty(0), np.empty(0))

    @property
    def is_box(self) -> bool:
        return not len(self.rows) and not self.ellipsoids

    def holds(self, points: Floats) -> np.ndarray:
        """Which points lie in the set; up to rounding for the rows and ellipsoids."""
        inside = ((points >= self.low) & (points <= self.high)).all(axis=-1)
        if len(self.rows):
            levels, rounding = points @ self.rows.T, 1e-12 * (np.abs(points) @ np.abs(self.rows).T)
            inside &= ((levels >= self.lower - rounding) & (levels <= self.upper + rounding)).all(axis=-1)
        for ellipsoid in self.ellipsoids:
            inside &= ellipsoid.excess(points) <= 1e-12
        return np.asarray(inside)

    def nearest(self, x: Floats) -> Floats:
        """The Euclidean projection; equal to x, bit for bit, if x is in the set."""
        clipped = np.minimum(np.maximum(x, self.low), self.high)
        if self.is_box or self.holds(clipped):
            return clipped
        return self.minimise(np.eye(len(x)), np.zeros(len(x)), x)

    def inset(self, arms: Floats) -> "ConvexSet":
        """The points that stay in the set when moved by any one row of `arms`, either way. It may be empty.

        The set must have no equality.
        """
        margin, row_margin = np.abs(arms).max(axis=0), np.abs(arms @ self.rows.T).max(axis=0)
        shrunk = tuple(
            replace(each, radius=each.radius - float(np.linalg.norm(arms @ each.matrix.T, axis=1).max()))
            for each in self.ellipsoids
        )
        lower, upper = self.lower + row_margin, self.upper - row_margin
        return ConvexSet(self.low + margin, self.high - margin, self.rows, lower, upper, shrunk)

    def minimise(self, hessian: Floats, gradient: Floats, x: Floats) -> Floats:
        """The point y of the set with the least g'(y - x) + (y - x)'H(y - x) / 2, for positive definite H."""
        if self.holds(y := x - np.linalg.solve(hessian, gradient)):
            return y
        if len(self.ellipsoids) == 1 and self.holds(y := self.ellipsoids[0].minimise(hessian, gradient, x)):
            return y
        prices = np.zeros(len(self.ellipsoids))
        y = self._minimise_priced(hessian, gradient, x, prices)
        for _ in range(1 if len(prices) == 1 else 100):
            if all(each.excess(y) <= 1e-12 for each in self.ellipsoids) and not prices.any():
                break
            before = y
            for index in range(len(prices)):
                prices[index] = self._price(hessian, gradient, x, prices, index)
            y = self._minimise_priced(hessian, gradient, x, prices)
            if np.allclose(y, before, rtol=1e-12, atol=0):
                break
        if any(each.excess(y) > 1e-6 for each in self.ellipsoids):
            raise EmptySetError
        return y

    def _price(self, hessian: Floats, gradient: Floats, x: Floats, prices: Floats, index: int) -> float:
        """The Lagrange multiplier that brings the minimiser onto one ellipsoid, with the others' fixed."""
        from scipy.optimize import brentq

        ellipsoid, trial = self.ellipsoids[index], prices.copy()
        if ellipsoid.radius <= 0:
            raise EmptySetError

        def excess(log_price: float) -> float:
            trial[index] = exp(log_price)
            return float(ellipsoid.excess(self._minimise_priced(hessian, gradient, x, trial))) + 1e-13

        size = np.linalg.norm(ellipsoid.matrix)
        typical = float(np.log(np.trace(hessian) / size**2 + np.linalg.norm(gradient) / size / ellipsoid.radius))
        if excess(typical - 40) <= 0:
            return 0.0
        if excess(typical + 25) > 0:
            raise EmptySetError
        return exp(brentq(excess, typical - 40, typical + 25, xtol=1e-13))

    def _minimise_priced(self, hessian: Floats, gradient: Floats, x: Floats, prices: Floats) -> Floats:
        for price, each in zip(prices, self.ellipsoids, strict=True):
            hessian = hessian + price * each.matrix.T @ each.matrix
            gradient = gradient + price * each.matrix.T @ (each.matrix @ x - each.centre)
        # The solver's tolerances are absolute, so give it a unit diagonal, unit rows and a step of about 1.
        unit = 1 / np.sqrt(hessian.diagonal())
        rows = self.rows * unit
        lengths = np.concatenate([unit, np.linalg.norm(rows, axis=1)])
        levels = np.concatenate([x, self.rows @ x])
        below = (np.concatenate([self.low, self.lower]) - levels) / lengths
        above = (np.concatenate([self.high, self.upper]) - levels) / lengths
        if (below > above).any():
            raise EmptySetError
        size = max(float(np.abs(gradient * unit).max()), float(below.max()), -float(above.min()))
        if size <= 0:
            return x
        size = min(size, float(np.abs(np.where(np.isfinite(above - below), above - below, size)).max()) or size)
        matrices = (hessian * unit * unit[:, None], gradient * unit / size, rows / lengths[len(x) :, None])
        limits = (np.clip(above / size, -_FAR, _FAR), np.clip(below / size, -_FAR, _FAR))
        for tolerance in (_TOLERANCE, 1e-6):
            step, _, status, details = daqp.solve(*map(np.ascontiguousarray, matrices), *limits, primal_tol=tolerance)
            if status > 0:
                pressed = details["lam"][: len(x)]
                y = np.minimum(np.maximum(x + step * unit * size, self.low), self.high)
                return np.where(pressed > 0, self.high, np.where(pressed < 0, self.low, y))
        raise EmptySetError
