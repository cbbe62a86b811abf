"""A stochastic activity network: pay to shorten six of thirteen activities, so that the whole project ends sooner.

From He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input
Data", section 7.2. The decision is the mean of the first six activities; the stream gives the other seven.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import twinstep

ARCS = ((1, 2), (1, 3), (2, 3), (2, 4), (2, 6), (3, 6), (4, 5), (4, 7), (5, 6), (5, 8), (6, 9), (7, 8), (8, 9))
CHOSEN = 6


@cache
def _stages() -> list[list[tuple[int, int]]]:
    """For each set of finished arcs, its running arcs and the set that each leads to. Later sets come later."""
    before = [sum(1 << other for other, (_, end) in enumerate(ARCS) if end == start) for start, _ in ARCS]
    places, stages, waiting = {0: 0}, [], [0]
    for finished in waiting:
        running = [arc for arc, needs in enumerate(before) if finished & needs == needs and not finished >> arc & 1]
        for following in (finished | 1 << arc for arc in running):
            if following not in places:
                places[following] = len(waiting)
                waiting.append(following)
        stages.append([(arc, places[finished | 1 << arc]) for arc in running])
    return stages


def mean_duration(means: list[float]) -> tuple[float, list[float]]:
    """The expected longest path and its slope in each mean.

    With exponential arcs the finished set is a Markov chain (Kulkarni and Adlakha). A backward pass gives the time left
    from each set, and a forward pass the time spent in each, which weighs its share of the slope.
    """
    stages, rates = _stages(), [1 / mean for mean in means]
    leaving = [sum(rates[arc] for arc, _ in moves) for moves in stages]
    left = [0.0] * len(stages)
    for stage in range(len(stages) - 2, -1, -1):
        left[stage] = (1 + sum(rates[arc] * left[following] for arc, following in stages[stage])) / leaving[stage]
    chance, slopes = [1.0] + [0.0] * len(stages), [0.0] * len(means)
    for stage, moves in enumerate(stages):
        for arc, following in moves:
            flow = chance[stage] * rates[arc] / leaving[stage]
            chance[following] += flow
            slopes[arc] += flow * rates[arc] * (left[stage] - left[following])
    return left[0], slopes


def exact(inputs: Mapping[str, twinstep.Fit], *, weight: float = 1.0) -> Any:
    if inputs["durations"].recipe().kind != "exponential":
        return None
    observed = inputs["durations"].params["mean"].tolist()

    def expected_cost(x: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
        means = x["means"]
        duration, slopes = mean_duration(means.tolist() + observed)
        return duration + (weight / means).sum(), {"means": slopes[:CHOSEN] - weight / means**2}

    return expected_cost


def configure(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The paper's step size: the curvature is at least 2 weight / 3^3."""
    weight = settings.get("weight", 1.0)
    if not isinstance(weight, int | float) or not weight > 0:
        raise twinstep.ConfigError(f"settings.weight must be a number above 0; got {weight!r}.")
    return {"policy": {"gamma": 13.5 / weight}}


def _three_draws(rng: Any) -> tuple[float, float, float]:
    """A tuple, since an array would cost as much as the rest of the replication."""
    return rng.exponential(), rng.exponential(), rng.exponential()


@twinstep.declare(exact=exact, configure=configure)
@twinstep.compiled
def simulator(x: Any, inputs: Any, rng: Any, gradient: Any, *, weight: float = 1.0) -> float:
    """The longest path plus weight / mean for each chosen arc. An arc on that path adds its draw to the slope."""
    means, slopes = x["means"], gradient["means"]
    if len(means) != CHOSEN:
        raise ValueError("decision.means must have size 6")
    draws = _three_draws(rng) + _three_draws(rng)
    t45, t47, t56, t58, t69, t78, t89 = inputs["durations"].draw()
    at2 = means[0] * draws[0]
    direct, through2 = means[1] * draws[1], at2 + means[2] * draws[2]
    at4 = at2 + means[3] * draws[3]
    from2, from3, from5 = at2 + means[4] * draws[4], max(direct, through2) + means[5] * draws[5], at4 + t45 + t56
    by4 = max(from5 + t69, at4 + max(t45 + t58, t47 + t78) + t89)
    by2, by3 = from2 + t69, from3 + t69
    cost = max(by2, by3, by4)
    skips2 = (cost == by3) & (direct > through2)
    critical = (not skips2, skips2, (cost == by3) & (not skips2), cost == by4, cost == by2, cost == by3)
    for arc in range(CHOSEN):
        rate = 1 / means[arc]
        slopes[arc] = critical[arc] * draws[arc] - weight * rate * rate
        cost += weight * rate
    return cost
