"""Samples of the gradient near a point: the simulator's own, or differences along chords.

Either way the cost is smoothed over about the distance that the data leave in doubt. That costs next to nothing where
it is smooth, and gives a kink a curvature to work with.
"""

from dataclasses import dataclass

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.search.auto.bench import Bench
from twinstep.search.auto.region import inside
from twinstep.search.auto.valley import Valley
from twinstep.simulation.contract import Fits

_SHORTEST_CENTRED = 0.15
_SCATTERED = 16


@dataclass
class Probe:
    """The points to run. With the simulator's gradient each stream runs at one of them, and otherwise at all."""

    points: Floats
    weights: Floats
    """Turn the costs at the chords' ends into a gradient."""
    carried: Floats | float = 0.0
    """The model's change of gradient from the centre to where it is measured."""
    rises: Floats | float = 0.0
    """Likewise for the cost."""

    @staticmethod
    def of(bench: Bench, valley: Valley, stretch: float = 1.0) -> "Probe":
        """`stretch`, up to 2, lengthens the chords."""
        arms = valley.arms(bench.region)
        ahead, behind = (np.minimum(1, bench.region.room(valley.z, side) / 2) for side in (arms, -arms))
        if bench.own_gradient:
            return _scattered(bench, valley, arms * np.minimum(ahead, behind)[:, None] * valley.scatter)
        centred = np.minimum(ahead, behind) >= _SHORTEST_CENTRED
        ahead, behind = (np.where(centred, np.minimum(ahead, behind), side) for side in (ahead, behind))
        hemmed_in = ahead + behind < 2 * _SHORTEST_CENTRED  # as at a corner; there the ends are projected
        ahead[hemmed_in] = behind[hemmed_in] = 1.0
        return _chords(bench, valley, stretch * np.vstack([ahead[:, None] * arms, -behind[:, None] * arms]))

    def sample(
        self, bench: Bench, streams: Ints, fits: Fits | None = None, period: int | None = None
    ) -> tuple[Floats, Floats]:
        """Gradients (n, r) and costs (n,), both as at the centre."""
        if not bench.own_gradient:
            costs = bench.run(self.points, streams, fits, period)[0]
            return (self.weights @ (costs - costs[0])).T - self.carried, costs.mean(axis=0) - np.mean(self.rises)
        rows = streams % len(self.points)
        costs, gradients = bench.run(self.points, streams[:, None], fits, period, rows)
        carried, rises = np.broadcast_to(self.carried, self.points.shape), np.broadcast_to(self.rises, len(self.points))
        return gradients[:, 0] - carried[rows], costs[:, 0] - rises[rows]


def _scattered(bench: Bench, valley: Valley, arms: Floats) -> Probe:
    """Mirrored pairs of points, spread evenly along every arm."""
    shape = (_SCATTERED // 2, len(arms))
    sizes = (bench.rng.random(shape).argsort(axis=0) + bench.rng.random(shape)) / shape[0]
    moves = np.where(bench.rng.random(shape) < 0.5, sizes, -sizes) @ arms
    points = inside(bench.region.shape, valley.z + np.stack([moves, -moves], axis=1).reshape(_SCATTERED, -1))
    moves = points - valley.z
    return Probe(points, np.empty((len(arms), 0)), moves @ valley.hessian, valley.rises(moves))


def _chords(bench: Bench, valley: Valley, moves: Floats) -> Probe:
    ends = inside(bench.region.shape, valley.z + moves)
    heads, tails = np.split(ends, 2)
    chords = heads - tails
    lengths = np.linalg.norm(moves, axis=1).reshape(2, -1).sum(axis=0)
    inverse = np.linalg.pinv(chords / lengths[:, None], rcond=1e-9) / lengths
    # A chord measures the slope at its middle; the model carries that back to the centre.
    carried = ((((heads + tails) / 2 - valley.z) @ valley.hessian) * chords).sum(axis=1)
    return Probe(ends, np.hstack([inverse, -inverse]), inverse @ carried, valley.rises(ends - valley.z))
