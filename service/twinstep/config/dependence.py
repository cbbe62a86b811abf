"""The `[inputs.NAME.depends]` section."""

from collections.abc import Callable
from math import prod
from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeFloat, model_validator
from pydantic.json_schema import SkipJsonSchema

from twinstep.config.base import Section

MOST_POINTS = 100_000


class DependenceSettings(Section):
    """How the decision shapes this input. The function's unknowns are learnt as a posterior on a finite grid."""

    function: str | SkipJsonSchema[Callable[..., Any]]
    """As "file.py:object". It takes (x, theta), and returns the family's parameters by name."""
    candidates: dict[str, Annotated[list[float], Field(min_length=1)]] = Field(default_factory=dict)
    """By unknown, the only values that it can have."""
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """By unknown, the [low, high] that it lies in."""
    points: int = Field(4096, ge=4, le=MOST_POINTS)
    """How many grid points the `ranges` share, evenly spaced."""
    weights: list[NonNegativeFloat] | None = None
    """The prior, with one number for each combination of candidates, the last varying fastest. The default is flat."""

    @property
    def points_per_range(self) -> int:
        return max(2, int(self.points ** (1 / max(1, len(self.ranges))) + 1e-9))

    @model_validator(mode="after")
    def _makes_a_grid(self) -> Self:
        if not self.candidates and not self.ranges:
            raise ValueError("must name the function's unknowns. Add ranges, such as ranges = { slope = [0, 2] }")
        for name, (low, high) in self.ranges.items():
            if name in self.candidates:
                raise ValueError(f"must have {name} in only one of candidates and ranges. Remove one")
            if low >= high:
                raise ValueError(f"must have ranges.{name} as [low, high]; got {[low, high]}. Put the smaller first")
        combinations = prod(map(len, self.candidates.values()))
        if (size := combinations * self.points_per_range ** len(self.ranges)) > MOST_POINTS:
            raise ValueError(
                f"must make at most {MOST_POINTS:,} grid points; got {size:,}. List fewer, or lower points"
            )
        if self.weights is not None and (len(self.weights) != combinations or not any(self.weights)):
            raise ValueError(f"must have weights as {combinations} numbers, not all 0. Give one for each combination")
        return self
