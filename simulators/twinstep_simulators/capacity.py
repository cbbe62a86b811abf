"""How fast one first-come-first-served server should be, when both delay and speed cost money."""

from collections.abc import Mapping
from typing import Any

import twinstep


def prepare(inputs: Mapping[str, twinstep.Fit], *, price: float = 0.0005, jobs: int = 4000, warm_up: int = 200) -> Any:
    if jobs < 1 or warm_up < 0:
        raise twinstep.ConfigError(f"settings.jobs must be 1 or more, and warm_up 0 or more; got {jobs} and {warm_up}.")
    return {"price": float(price), "jobs": int(jobs), "warm_up": int(warm_up)}


@twinstep.compiled(prepare=prepare)
def simulator(x: Any, inputs: Any, rng: Any, gradient: Any, price: float, jobs: int, warm_up: int) -> float:
    """The mean seconds that a job spends in the system, plus the price of the speed.

    Lindley's recursion gives each job's time. That time shrinks with all the service since the server was last idle,
    which gives the pathwise gradient.
    """
    speed = x["speed"]
    in_system = busy = total = total_busy = 0.0
    for job in range(warm_up + jobs):
        wait = max(in_system - inputs["arrivals"].draw(), 0.0)
        service = inputs["size"].draw() / speed
        in_system = wait + service
        busy = busy * (wait > 0.0) + service
        if job >= warm_up:
            total += in_system
            total_busy += busy
    gradient["speed"] = price - total_busy / (jobs * speed)
    return total / jobs + price * speed
