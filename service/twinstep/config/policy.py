"""The `[policy]`, `[gradient]` and `[regret]` sections."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from twinstep.config.base import Section


class PolicySettings(Section):
    """How much to simulate, and where. A policy ignores the others' keys, so changing `name` is enough."""

    name: str = "auto"
    """One of auto, wasa, resa, r-resa, continuing, wait-then-solve, budgeted or bayes-sgd."""
    max_replications: PositiveInt = 100_000
    """The cap on one period's replications, for every policy. Reaching it gives the `budget` warning. Unless it is
    given, `auto` also keeps to a lower pace of its own."""
    tolerance: PositiveFloat = 0.1
    """auto: the search error to leave, as a share of the data's error. Halving it about doubles the effort."""
    gamma: PositiveFloat | None = None
    """The step size constant. The default is 1/μ, or 2/μ with spsa."""
    mu: PositiveFloat | None = None
    """The strong convexity constant μ: the least curvature. If needed and left out, a pilot run measures it."""
    lambda_: PositiveFloat | None = Field(None, alias="lambda")
    """wasa: how much earlier work is trusted, below 1/p. The default is 0.95/p."""
    scale: PositiveFloat = 1.0
    """S: the schedules use N/S for the number of records N. Raise it for fast streams."""
    p0: PositiveFloat | None = None
    """r-resa: step j has the size p0 √N / j. The default is 1, or 1.5 p with spsa, which needs p0 above p."""
    solve_every: PositiveInt = 25
    """wait-then-solve: it solves in period 1, and again after this many periods."""
    solve_at: list[PositiveInt] | None = Field(None, min_length=1)
    """wait-then-solve: the periods to solve in, in place of `solve_every`."""
    steps: PositiveInt | None = None
    """Steps in a period. The default is 1 for bayes-sgd, and for budgeted the number with the least error bound."""
    offset: NonNegativeFloat = 5.0
    """bayes-sgd: period k takes steps of size gamma / (k + offset)."""
    budget: int = Field(1000, ge=2)
    """budgeted: M, the replications that a period's search may spend."""
    batches: Literal["constant", "growing"] = "growing"
    """budgeted: how the budget is shared among the steps."""
    step_rule: Literal["constant", "falling"] = "constant"
    """budgeted: step j has the size `step_size`, or `step_size` / j."""
    step_size: PositiveFloat | None = None
    """budgeted: below 2μ/L². The default is μ/L²."""
    lipschitz: PositiveFloat | None = None
    """budgeted: L, the greatest curvature. Left out, a pilot run measures it."""
    noise: NonNegativeFloat | None = None
    """budgeted: ν², the variance of one gradient, summed over the variables. Left out, a pilot run measures it."""


class GradientSettings(Section):
    """How the papers' policies find the gradient."""

    method: Literal["auto", "simulator", "spsa", "forward", "central"] = "auto"
    """The default takes the simulator's own gradient if it returns one, and else spsa (central for budgeted)."""
    batch: PositiveInt = 1
    """The runs averaged at each point."""
    common_random_numbers: bool = True
    """Compared points share their random streams. False matches the papers, and needs far more runs."""
    delta: PositiveFloat | None = None
    """forward, central: the distance from x, in its units. The default is a fiftieth of each variable's range."""
    t: float = 0.0
    """spsa: step j averages s0 j^t runs on each side, with t from 0 to 1/2."""
    s0: PositiveFloat = 1.0
    """spsa: runs on each side at the first step."""
    c0: PositiveFloat | None = None
    """spsa: the perturbation at the first step, in x's units. The default is a tenth of each variable's range."""

    @field_validator("t")
    @classmethod
    def _in_the_theorems_range(cls, t: float) -> float:
        if not 0 <= t <= 0.5:
            raise ValueError("must be from 0 to 1/2, where the rate p = 2(1 + t)/3 holds. Use 0, or up to 0.5")
        return t


class RegretSettings(Section):
    """The regret estimate."""

    enabled: bool = True
    """False spends no replication on the estimate, and reports it as null."""
