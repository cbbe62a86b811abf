"""The `[constraints]` section."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from twinstep.config.base import Section

_LIMITS = ("at_least", "at_most", "equals")
_KEYS = {
    "linear": ("coefficients", *_LIMITS),
    "simplex": ("variables", *_LIMITS),
    "ball": ("variables", "center", "radius"),
}


class ConstraintSettings(Section):
    """One constraint, on top of the variables' bounds. Decisions and simulated points meet them all."""

    kind: Literal["linear", "simplex", "ball"] = "linear"
    """linear limits a weighted sum; simplex keeps entries at 0 or more and limits their sum; ball limits a distance."""
    coefficients: dict[str, float | list[float]] | None = None
    """linear: each variable's weight in the sum, as one number for all its entries, or a list."""
    at_least: float | None = None
    """linear, simplex: the smallest sum."""
    at_most: float | None = None
    """linear, simplex: the largest sum. With it, a simplex is capped."""
    equals: float | None = None
    """linear, simplex: the exact sum. A simplex with no limit sums to 1."""
    variables: list[str] | None = Field(None, min_length=1)
    """simplex, ball: the variables that it covers. The default is all."""
    center: float | list[float] | None = None
    """ball: one number for all entries, or a list in the order of `variables`. The default is 0."""
    radius: PositiveFloat | None = None
    """ball: the largest Euclidean distance from the center."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key, value in self if value is not None and key != "kind"]
        for key in given:
            if key not in _KEYS[self.kind]:
                kinds = " or ".join(f'"{kind}"' for kind, keys in _KEYS.items() if key in keys)
                raise ValueError(f'must not have {key} with kind = "{self.kind}". Remove it, or set kind = {kinds}')
        if self.kind == "ball" and self.radius is None:
            raise ValueError("must have a radius. Add it")
        if self.kind == "linear" and not self.coefficients:
            raise ValueError("must have coefficients. Write them like coefficients = { staff = 2, vans = 5 }")
        if self.kind == "linear" and not set(given) & set(_LIMITS):
            raise ValueError("must limit its sum. Add at_most, at_least or equals")
        if self.equals is not None and (self.at_least is not None or self.at_most is not None):
            raise ValueError("must have either equals or a range. Remove equals, or at_least and at_most")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("must not have at_least above at_most, which leaves the feasible set empty. Swap them")
        return self
