"""The set that decisions and simulated points stay in."""

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.schema import Config
from twinstep.search.convex import ConvexSet
from twinstep.simulation.layout import Layout


class Box:
    def __init__(self, low: Floats, high: Floats) -> None:
        self.low, self.high = low, high
        self.width = high - low
        self.shape = ConvexSet.box(low, high)

    def project(self, x: Floats) -> Floats:
        """The nearest feasible point; equal to x, bit for bit, if x is feasible."""
        return np.minimum(np.maximum(x, self.low), self.high)


def feasible_set(config: Config, layout: Layout) -> Box:
    variables = config.decision.values()
    low = np.concatenate([each.vector(each.low) for each in variables])
    return Box(low, np.concatenate([each.vector(each.high) for each in variables]))
