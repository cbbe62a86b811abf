"""Slopes and curvatures from three points on a line along each variable, all inside the feasible set."""

from dataclasses import dataclass

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.search.convex import ConvexSet
from twinstep.search.risk.sample import Runs, Sample


def nearest(shape: ConvexSet, target: Floats, scale: Floats) -> Floats:
    """The projection with each variable measured in its own `scale`, so that units do not matter."""
    if shape.is_box or shape.holds(target):
        return shape.nearest(target)
    return shape.minimise(np.diag(scale**-2.0), np.zeros(len(target)), target)


@dataclass(frozen=True)
class Stencil:
    """Line i runs along `directions[i]`, made from variable `axes[i]`. Slopes and curvatures are for that length."""

    axes: Array
    directions: Floats
    one_sided: Array
    slopes: Floats
    curvatures: Floats
    gradient: Floats
    run_gradients: Floats
    """The same differences for each run, (d, layers, m, n)."""
    points: list[Runs]


def measure_stencil(sample: Sample, shape: ConvexSet, centre: Runs, arms: Floats) -> Stencil | None:
    """Costs two points for each variable that can move. None if none can."""
    x = centre.x
    lines = [(axis, *_line(shape, x, arms, axis)) for axis in range(len(x))]
    lines = [line for line in lines if np.abs((line[1] - x) / arms).max() > 1e-6]
    if not lines:
        return None
    axes, ahead, second, one_sided = map(np.array, zip(*lines, strict=True))
    points = sample.run(np.concatenate([ahead, second]))
    rises = np.array([each.risk - centre.risk for each in points])
    slopes, curvatures = _parabola(rises, one_sided)
    run_slopes, _ = _parabola(np.array([each.costs - centre.costs for each in points]), one_sided[:, None, None, None])
    to_gradient = np.linalg.pinv((ahead - x) / arms, 1e-6) / arms[:, None]
    run_gradients = np.einsum("ij,j...->i...", to_gradient, run_slopes)
    return Stencil(axes, ahead - x, one_sided, slopes, curvatures, to_gradient @ slopes, run_gradients, points)


def _line(shape: ConvexSet, x: Floats, arms: Floats, axis: int) -> tuple[Floats, Floats, bool]:
    """The end with more room, then its mirror image, or the point halfway to it where the mirror lies outside."""
    arm = arms * (np.arange(len(x)) == axis)
    ends = [nearest(shape, x + arm, arms), nearest(shape, x - arm, arms)]
    ahead = max(ends, key=lambda end: round(abs(end[axis] - x[axis]) / arms[axis], 6))
    mirror = 2 * x - ahead
    return (ahead, mirror, False) if shape.holds(mirror) else (ahead, (x + ahead) / 2, True)


def _parabola(rises: Floats, one_sided: Array) -> tuple[Floats, Floats]:
    """The first and second derivatives at 0, from the rises at 1 and then at -1 or, if one-sided, at 1/2."""
    far, other = np.split(rises, 2)
    slopes = np.where(one_sided, 4 * other - far, (far - other) / 2)
    return slopes, 2 * (far - slopes)
