"""The `[decision]` section."""

from typing import Self

import numpy as np
from pydantic import PositiveInt, model_validator

from twinstep.arrays import Floats
from twinstep.config.base import Section


class VariableSettings(Section):
    """One decision variable. With a `size`, each of the other keys is one number for all entries, or a list."""

    low: float | list[float]
    """The smallest value allowed."""
    high: float | list[float]
    """The largest value allowed."""
    start: float | list[float] | None = None
    """Where the search starts, and the decision while the twin waits for data. The default is the middle."""
    size: PositiveInt | None = None
    """Makes the variable an array of this length."""

    def vector(self, values: float | list[float]) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=float), self.size or 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, values in (("low", self.low), ("high", self.high), ("start", self.start)):
            if isinstance(values, list) and len(values) != self.size:
                raise ValueError(f"must have a size equal to the length of its {key}. Set size = {len(values)}")
        low, high = self.vector(self.low), self.vector(self.high)
        if (low >= high).any():
            raise ValueError("must have low below high. Widen the range, or move a fixed value to [settings]")
        if self.start is not None and ((self.vector(self.start) < low) | (self.vector(self.start) > high)).any():
            raise ValueError("must have its start between low and high. Move the start, or leave it out")
        return self
