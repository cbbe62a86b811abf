"""A small problem for the core's tests. The best order is the mean demand."""

import numpy as np

from twinstep import Twin


def squared_miss(x, inputs, rng):
    return float(((inputs["demand"].sample(4) - x["order"]) ** 2).mean())


def squared_miss_with_slope(x, inputs, rng):
    miss = x["order"] - inputs["demand"].sample(4)
    return (miss**2).mean(), {"order": 2 * miss.mean()}


def shop(simulator=squared_miss_with_slope, **changes):
    config = {
        "decision": {"order": {"low": 0, "high": 100}},
        "inputs": {"demand": {"family": "normal"}},
        "policy": {"name": "wasa", "gamma": 0.5, "lambda": 0.95},
    }
    return Twin(simulator, **config | changes)


def demands(count, seed=0):
    return [{"demand": value} for value in np.random.default_rng(seed).normal(30, 5, count).tolist()]


def feed(twin, records):
    return [decision for record in records if (decision := twin.observe(record)) is not None]
