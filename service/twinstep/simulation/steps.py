"""A run of projected gradient steps, laid out in advance so that a session can take them all in one tight loop."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twinstep.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class Steps:
    """Step j sets x to the point of the box nearest to x - gains[j] * (G + shrink * x).

    Without `shifts`, G is the mean of the simulator's gradient over runs[j] replications. With them, G is the
    difference of the mean costs at the box's points nearest to x + shifts[j] and x - shifts[j], each over runs[j]
    replications, divided by the difference of those points.

    Each step takes the next runs[j] streams, starting at `first_stream`. Unless `common`, the second point takes as
    many again. Every cost and gradient is multiplied by `sign` first, and every mean is `ordered_mean`.
    """

    low: Floats
    high: Floats
    gains: Floats
    runs: Ints
    first_stream: int
    shifts: Floats | None = None
    common: bool = True
    shrink: float = 0.0
    sign: float = 1.0

    def __len__(self) -> int:
        return len(self.gains)

    @property
    def replications(self) -> int:
        return int(self.runs.sum()) * (1 if self.shifts is None else 2)

    @property
    def streams(self) -> int:
        """How many streams the steps take."""
        return int(self.runs.sum()) * (1 if self.shifts is None or self.common else 2)

    def part(self, start: int, stop: int | None = None) -> "Steps":
        """Steps `start` to `stop`, on the streams that they have here."""
        skipped = self.part(0, start).streams if start else 0
        shifts = None if self.shifts is None else self.shifts[start:stop]
        gains, runs = self.gains[start:stop], self.runs[start:stop]
        return replace(self, gains=gains, runs=runs, shifts=shifts, first_stream=self.first_stream + skipped)


class Progress(NamedTuple):
    """The point after the first `taken` steps, and how many of them the box held back."""

    x: Floats
    projections: int = 0
    taken: int = 0


def ordered_mean(values: Array) -> Array:
    """The mean along the first axis, summed from first to last. numpy's own order differs from any plain loop's."""
    return np.add.accumulate(values)[-1] / len(values)
