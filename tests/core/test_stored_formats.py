"""Each released snapshot format has a sample here, which every later version must open whole. Never rewrite one.

A sample holds twins stopped after STOP of `records()`, in the middle of a period, under each of `POLICIES`.
"""

from pathlib import Path

import numpy as np
import pytest

from tests.core.shop import feed
from twinstep import Twin, state

SAMPLES = Path(__file__).parent / "stored"
STOP = 203
POLICIES = {"auto": {"name": "auto"}, "wasa": {"name": "wasa", "gamma": 0.5}}
INPUTS = {
    "demand": {"family": "normal"},
    "arrivals": {"family": "exponential", "gaps": True},
    "sizes": {"family": "empirical", "field": "demand"},
    "bursts": {"family": "empirical", "field": "demand", "block": 4},
    "guests": {"family": "poisson"},
    "skewed": {"family": "lognormal", "field": "demand"},
    "shaped": {"family": "gamma", "field": "demand"},
    "fitted": {"family": "scipy:logistic", "field": "demand"},
    "rain": {"family": "bernoulli"},
    "dish": {"family": "categorical"},
    "both": {"family": "multivariate-normal", "field": ["demand", "guests"]},
    "place": {"family": "grid", "field": ["demand", "guests"], "low": [0, 0], "high": [60, 20], "cells": 3},
}


def cost(x, inputs, rng):
    return float(((inputs["demand"].sample(4) - x["order"]) ** 2).mean())


def records():
    """Plain arithmetic, so that no change in numpy's generators can alter them."""
    return [
        {"t": 1_700_000_000 + 60 * i + i * i % 41, "demand": 20 + i * i * 37 % 211 / 10, "guests": i * i % 11}
        | {"rain": i * i % 7 % 2, "dish": "abc"[i * i % 13 % 3]}
        for i in range(230)
    ]


def twin(policy):
    config = {"decision": {"order": {"low": 0, "high": 100}}, "inputs": INPUTS, "stream": {"time": "t"}}
    return Twin(cost, **config, period={"every": "10m"}, policy=POLICIES[policy])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("version", range(1, state.VERSION + 1))
def test_sample_opens_whole_and_carries_on(version, policy):
    restored, unbroken = twin(policy), twin(policy)
    restored.restore((SAMPLES / f"format-{version}-{policy}.state").read_bytes())
    feed(unbroken, records()[:STOP])
    found, expected = (feed(each, records()[STOP:]) for each in (restored, unbroken))

    assert [(d.period, d.observations, d.time) for d in found] == [(d.period, d.observations, d.time) for d in expected]
    for name, params in expected[-1].theta.items():
        for key, value in params.items():
            same = value if key == "categories" else pytest.approx(np.array(value), rel=1e-4)
            assert found[-1].theta[name][key] == same
    # The search kept what it had learnt: it knows its regret at once, and does not start over.
    assert found[0].regret.search is not None
    assert found[-1].x["order"] == pytest.approx(np.mean([record["demand"] for record in records()]), abs=1)
