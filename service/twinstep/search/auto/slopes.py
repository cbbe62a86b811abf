"""Samples of the gradient at a point: the simulator's own, or differences along chords."""

from dataclasses import dataclass

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.search.auto.bench import Bench
from twinstep.search.auto.region import inside
from twinstep.search.auto.valley import Valley
from twinstep.simulation.contract import Fits

_SHORTEST_CENTRED = 0.15


@dataclass
class Probe:
    """The points to run, and how their costs become a gradient: `weights` @ costs - `offset`."""

    points: Floats
    weights: Floats
    offset: Floats
    rise: float = 0.0
    """How far the points' mean cost lies above the cost at their centre."""

    @staticmethod
    def of(bench: Bench, valley: Valley, stretch: float = 1.0) -> "Probe":
        """Chords of `stretch` times the usual length, up to 2."""
        z, region = valley.z, bench.region
        if bench.own_gradient:
            return Probe(z[None], np.empty((len(z), 0)), np.zeros(len(z)))
        arms = valley.arms(region)
        ahead, behind = (np.minimum(1, region.room(z, side) / 2) for side in (arms, -arms))
        centred = np.minimum(ahead, behind) >= _SHORTEST_CENTRED
        ahead, behind = (np.where(centred, np.minimum(ahead, behind), side) for side in (ahead, behind))
        hemmed_in = ahead + behind < 2 * _SHORTEST_CENTRED  # as at a corner; there the ends are projected
        ahead[hemmed_in] = behind[hemmed_in] = 1.0
        ends = inside(region.shape, z + stretch * np.vstack([ahead[:, None] * arms, -behind[:, None] * arms]))
        heads, tails = np.split(ends, 2)
        chords = heads - tails
        lengths = np.linalg.norm(arms, axis=1, keepdims=True)
        inverse = np.linalg.pinv(chords / lengths, rcond=1e-9) / lengths.T
        # A chord measures the slope at its middle; the model carries that back to z.
        carried = ((((heads + tails) / 2 - z) @ valley.hessian) * chords).sum(axis=1)
        rise = float(np.mean([valley.rise(end - z) for end in ends]))
        return Probe(ends, np.hstack([inverse, -inverse]), inverse @ carried, rise)

    def sample(
        self, bench: Bench, streams: Ints, fits: Fits | None = None, period: int | None = None
    ) -> tuple[Floats, Floats]:
        """Gradients (n, r) and costs (n,)."""
        costs, gradients = bench.run(self.points, streams, fits, period)
        if bench.own_gradient:
            return gradients[0], costs[0]
        return (self.weights @ (costs - costs[0])).T - self.offset, costs.mean(axis=0) - self.rise
