"""The `[policy]`, `[gradient]` and `[regret]` sections."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from twinstep.config.base import Section


class PolicySettings(Section):
    """How much to simulate, and where. A policy ignores the others' keys, so changing `name` is enough."""

    name: str = "auto"
    """The policy."""
    max_replications: PositiveInt = 100_000
    """The cap on one period's replications, for every policy. Reaching it gives the `budget` warning."""
    tolerance: PositiveFloat = 0.1
    """auto: the search error to leave, as a share of the data's error. Halving it about doubles the effort."""
    gamma: PositiveFloat | None = None
    """The step size constant: 1/μ for the strong convexity constant μ. Left out, a pilot run measures it."""
    lambda_: PositiveFloat | None = Field(None, alias="lambda")
    """wasa: how much earlier work is trusted, below 1/p. The default is 0.95/p."""
    scale: PositiveFloat = 1.0
    """S: the schedules use N/S for the number of records N. Raise it for fast streams."""


class GradientSettings(Section):
    """How the gradient is found."""

    method: Literal["auto", "simulator", "spsa"] = "auto"
    """The default takes the simulator's own gradient if it returns one, and else estimates it."""
    t: float = Field(0.0, ge=0, le=0.5)
    """spsa: step j averages s0 j^t runs on each side."""
    s0: PositiveFloat = 1.0
    """spsa: runs on each side at the first step."""
    c0: PositiveFloat | None = None
    """spsa: the perturbation at the first step, in x's units. The default is a tenth of each variable's range."""


class RegretSettings(Section):
    """The regret estimate."""

    enabled: bool = True
    """False spends no replication on the estimate, and reports it as null."""
