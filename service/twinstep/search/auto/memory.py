"""What the self-tuning search carries from one period to the next."""

from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto.gauging import Audit, Gauge
from twinstep.search.auto.landmarks import Landmark
from twinstep.search.auto.tracking import Bias, Pins
from twinstep.search.auto.valley import Valley


def _nothing() -> Floats:
    return np.empty(0)


@dataclass
class Memory:
    best: Valley
    gauge: Gauge
    tasks: list[str]
    """The survey's remaining work, next first."""
    rivals: list[Valley] = field(default_factory=list)
    trials: list[Valley] = field(default_factory=list)
    """Valleys that are yet to be descended and compared."""
    leads: list[Floats] = field(default_factory=list)
    """Screened points that may lie in another valley."""
    screened: int = 0
    """The size of the last screening."""
    discovered: bool = False
    losses: Floats = field(default_factory=_nothing)
    contested: bool = False
    settled: bool = False
    audit: Audit | None = None
    gauged_level: float = 0.0
    surveys: int = 0
    surveyed: Landmark | None = None
    compared_at: int = 0
    updated: Landmark | None = None
    spreads: Floats = field(default_factory=_nothing)
    data: float = 0.0
    """The data's regret, times the number of records."""
    shift_noise: float = 0.0
    """The noise in one stream's response to a change of θ, relative to the response."""
    price: float = 0.0
    """The regret that the noise of one gradient sample causes."""
    priced_at: int = 0
    pins: Pins | None = None
    pins_failed: bool = False
    bias: Bias | None = None
    surprises: int = 0
    starved: bool = False
    """Tracking fell short of its goal in the last period."""
    spent_surveying: int = 0
    spent_tracking: int = 0


_PARTS = {
    "best": Valley,
    "rivals": Valley,
    "trials": Valley,
    "gauge": Gauge,
    "audit": Audit,
    "surveyed": Landmark,
    "updated": Landmark,
    "pins": Pins,
    "bias": Bias,
}


def saved(value: Any) -> Any:
    if is_dataclass(value):
        return {each.name: saved(getattr(value, each.name)) for each in fields(value)}
    return [saved(each) for each in value] if isinstance(value, list) else value


def loaded(state: dict[str, Any]) -> Memory:
    parts = dict(state)
    for name, kind in _PARTS.items():
        if isinstance(state[name], list):
            parts[name] = [kind(**each) for each in state[name]]
        elif state[name] is not None:
            parts[name] = kind(**state[name])
    return Memory(**parts)
