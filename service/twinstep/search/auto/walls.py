"""Limits at which the cost soars, as a/x does at a bound near 0. One point there would swamp a whole measurement."""

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto.bench import Bench
from twinstep.search.auto.region import inside
from twinstep.search.auto.valley import Valley

_DEPTHS = np.array([0, 1 / 8, 1 / 2, 1])
_RUNS = 3
PRICE = _RUNS * len(_DEPTHS)


def find_wall(bench: Bench, valley: Valley, points: Floats, costs: Floats, gradients: Floats) -> Floats | None:
    """The limit under the highest of these points, if nearly all of the rise comes just before it."""
    heights = _heights(bench, costs, gradients, points - points.mean(axis=0))
    highest = points[heights.argmax()]
    lower_half = np.sort(heights)[: len(heights) // 2]
    if heights.max() - lower_half[-1] <= 4 * max(valley.level, 2 * np.ptp(lower_half)):
        return None
    for limit in bench.region.limits_met(valley.z, highest):
        if bench.left < PRICE or any(np.array_equal(limit, wall) for wall in valley.walls):
            continue
        outward = limit[:-1] * np.ptp(points @ limit[:-1])
        way = inside(bench.region.shape, highest - np.outer(_DEPTHS, outward))
        at_limit, *within = _heights(bench, *bench.run(way, bench.lab.fresh(_RUNS)), outward[None] / 2)
        if at_limit - within[0] > 3 * np.ptp(within) + valley.level:
            return limit
    return None


def _heights(bench: Bench, costs: Floats, gradients: Floats, moves: Floats) -> Floats:
    """As the measurement sees them: the costs, or the simulator's own slopes along the moves."""
    return (gradients.mean(axis=1) * moves).sum(axis=1) if bench.own_gradient else costs.mean(axis=1)
