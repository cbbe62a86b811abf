"""The `[objective]` section."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat

from twinstep.config.base import Section


class ObjectiveSettings(Section):
    """What to make of the uncertainty in the inputs' parameters."""

    risk: Literal["plugin", "mean", "mean-variance", "var", "cvar"] = "plugin"
    """plugin takes the estimates as true. The others measure the expected cost over draws from the posterior."""
    level: float = Field(0.95, gt=0, lt=1)
    """var, cvar: the share of the draws that are no worse than the value at risk."""
    weight: NonNegativeFloat = 1.0
    """mean-variance: the objective is the mean plus this times the variance."""
    draws: Annotated[int, Field(ge=2, le=100_000)] | None = None
    """Posterior draws. The default is 1,000 for a simulator with no noise, and otherwise 400 to 1,000 as needed."""
