"""Observations for a config that comes with neither a stream nor true parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Support
from twinstep.problem import Problem
from twinstep.records import CLOSE, DEFAULT_TWIN, MERGE, Observation
from twinstep.times import SECOND

_LARGEST_PERIOD = 5_000


def made_up_observations(problem: Problem, periods: int) -> Iterator[Observation]:
    """Values around 1, or around the middle of the bounds on an input's mean."""
    rng = np.random.default_rng(0)
    config = problem.config
    size = min((config.period and config.period.count) or 20, _LARGEST_PERIOD)
    gap = next((float(np.mean(_centre(each))) for each in config.inputs.values() if each.gaps), 1.0)
    time = 0
    for _ in range(periods):
        for _ in range(size):
            time += round(rng.exponential(gap) * SECOND)
            values = [_value(each, problem.supports[name], rng) for name, each in config.inputs.items()]
            yield Observation(DEFAULT_TWIN, time, "", values, MERGE)
        yield Observation(DEFAULT_TWIN, None, None, (), CLOSE)


def _centre(settings: InputSettings) -> Any:
    low, high = map(np.asarray, settings.bounds.get("mean", (1.0, 1.0)))
    return (low + high) / 2 if np.isfinite(low).all() and np.isfinite(high).all() else np.clip(1.0, low, high)


def _value(settings: InputSettings, support: Support, rng: np.random.Generator) -> list[Any] | None:
    if settings.gaps:
        return None
    if support.labels:
        return [str(rng.choice(settings.categories or [0, 1, 2])) for _ in range(settings.width)]
    if settings.low is not None and settings.high is not None:
        return rng.uniform(settings.low, settings.high, settings.width).tolist()
    positive, share = _centre(settings) * rng.gamma(10, 0.1, settings.width), rng.random(settings.width)
    candidates = (each.tolist() for each in (positive, positive.round(), share, share.round()))
    return next((each for each in candidates if not support.refusal(each)), None)
