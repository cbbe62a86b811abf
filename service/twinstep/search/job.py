"""What travels to a worker at the end of a period, and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from twinstep.arrays import Floats
from twinstep.decision import Cost, Effort, Notice, Regret
from twinstep.inputs.base import Summary
from twinstep.simulation.streams import Key


@dataclass(frozen=True)
class Job:
    twin: str
    key: Key
    period: int
    seen: int
    """N_k: the records that the estimates rest on."""
    seen_before: int
    """N at the last period that simulated; 0 at the start and after a change point."""
    inputs: Mapping[str, Summary]
    x: Floats
    memory: Mapping[str, Any]
    """What the search carries between periods, as plain values and arrays."""


@dataclass(frozen=True)
class Outcome:
    x: Floats
    memory: dict[str, Any]
    seen: int
    """The next job's `seen_before`."""
    theta: Mapping[str, dict[str, Any] | None]
    cost: Cost
    regret: Regret
    effort: Effort
    notices: Sequence[Notice]
