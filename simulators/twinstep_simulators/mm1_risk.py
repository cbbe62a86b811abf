"""The mean service time of a single-server queue that costs a flat penalty when it is unstable.

From Zhou and Xie, "Simulation Optimization When Facing Input Uncertainty", section 4.
"""

from collections.abc import Mapping
from typing import Any

import twinstep


def _cost(service: float, gap: float, price: float, penalty: float) -> tuple[float, dict[str, float]]:
    idle = 1 - service / gap
    if idle <= 0 or service <= 0 or (cost := service / idle + price / service) >= penalty:
        return penalty, {"service": 0.0}
    return cost, {"service": 1 / idle**2 - price / service**2}


def exact(inputs: Mapping[str, twinstep.Fit], *, price: float = 1.0, penalty: float = 500.0) -> Any:
    return lambda x: _cost(x["service"], inputs["gap"].params["mean"], price, penalty)


@twinstep.declare(exact=exact)
def simulator(x: Any, inputs: Any, rng: Any, *, price: float = 1.0, penalty: float = 500.0) -> Any:
    """The steady-state time in the system plus the price of the service rate. As in the paper, it has no noise."""
    return _cost(x["service"], inputs["gap"].params["mean"], price, penalty)
