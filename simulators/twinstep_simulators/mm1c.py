"""The service rate of a queue with limited room, when each customer turned away costs a penalty.

From Song and Shanbhag, "Stochastic Approximation for Simulation Optimization under Input Uncertainty with Streaming
Data", section 4.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

import twinstep


def exact(inputs: Mapping[str, twinstep.Fit], *, room: int = 20, penalty: float = 20.0, departures: int = 200) -> Any:
    """The steady-state cost. A run is a ratio over a random time, so its mean differs by a term in 1 / departures."""
    if inputs["gap"].recipe().kind != "exponential":
        return None
    arrival_rate, sizes = 1 / inputs["gap"].params["mean"], np.arange(room + 1)

    def expected_cost(x: Mapping[str, Any]) -> tuple[float, dict[str, float]]:
        rate = x["rate"]
        logs = sizes * np.log(arrival_rate / rate)
        weights = np.exp(logs - logs.max())
        chances = weights / weights.sum()
        lost = penalty * arrival_rate * chances[room]
        return lost + rate**2, {"rate": lost * (chances @ sizes - room) / rate + 2 * rate}

    return expected_cost


def _steady_state(load: float, room: int, uniform: float) -> int:
    """The number present, by inverting the truncated geometric distribution from its likelier end."""
    ratio = min(load, 1 / load)
    if ratio == 1.0:
        return int(uniform * (room + 1))
    tail = uniform if load < 1 else 1 - uniform
    steps = min(int(np.log1p(-tail * (1 - ratio ** (room + 1))) / np.log(ratio)), room)
    return steps if load < 1 else room - steps


@twinstep.declare(exact=exact)
@twinstep.compiled
def simulator(x: Any, inputs: Any, rng: Any, *, room: int = 20, penalty: float = 20.0, departures: int = 200) -> float:
    """The penalty for customers lost in a unit of time plus the squared rate, until `departures` have been served."""
    if room < 1 or departures < 1:
        raise ValueError("settings.room and settings.departures must be 1 or more")
    rate, gaps = x["rate"], inputs["gap"]
    present = _steady_state(1 / (gaps.params["mean"] * rate), room, rng.random())
    now, lost = 0.0, 0
    arrival = gaps.draw()
    for _ in range(departures):
        if present == 0:
            now, present = arrival, 1
            arrival += gaps.draw()
        now += rng.exponential() / rate
        while arrival < now:
            lost += present == room
            present = min(present + 1, room)
            arrival += gaps.draw()
        present -= 1
    return penalty * lost / now + rate**2
