"""Small simulators whose optima are known. Their data are N(30, 5²)."""

import numpy as np

from tests.core.shop import demands, feed
from twinstep import Twin

SCHEDULED = ["resa", "wasa", "r-resa", "continuing", "wait-then-solve"]
POLICIES = [*SCHEDULED, "budgeted"]
TARGET = np.array([0.9, 0.5, -0.3])


def newsvendor(x, inputs, rng):
    gap = inputs["demand"].sample(20) - x["order"]
    return np.where(gap > 0, 4 * gap, -gap).mean()


def newsvendor_with_slope(x, inputs, rng):
    gap = inputs["demand"].sample(20) - x["order"]
    return np.where(gap > 0, 4 * gap, -gap).mean(), {"order": np.where(gap > 0, -4, 1).mean()}


def bowl_with_slope(x, inputs, rng):
    """Its optimum over any set is the projection of TARGET. μ and L are 2."""
    miss = x["w"] - TARGET - 0.1 * rng.standard_normal(3)
    return miss @ miss, {"w": 2 * miss}


def bowl(x, inputs, rng):
    return bowl_with_slope(x, inputs, rng)[0]


def twin(simulator, policy, decision=None, **config):
    settings = {"inputs": {"demand": {"family": "normal"}}, "period": {"count": 10}, "regret": {"enabled": False}}
    return Twin(
        simulator, decision=decision or {"w": {"low": -1, "high": 1, "size": 3}}, policy=policy, **settings | config
    )


def decisions(simulator, policy, records, decision=None, **config):
    return feed(twin(simulator, policy, decision, **config), demands(records))


def watched(simulator, points):
    def run(x, inputs, rng):
        points.append(np.hstack(list(x.values())))
        return simulator(x, inputs, rng)

    return run
