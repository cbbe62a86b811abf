"""Running means and variances whose bits do not depend on how the rows were batched."""

from typing import Any

import numpy as np

from twinstep.arrays import Floats


def running(start: Floats | float, steps: Floats, decay: float) -> Floats:
    """Each value of `total = decay * total + step` down the rows, strictly in order. Overwrites `steps`."""
    steps[0] += decay * start
    if decay == 1:
        return np.add.accumulate(steps, axis=0, out=steps)
    from scipy.signal import lfilter

    return lfilter([1.0], [1.0, -decay], steps, axis=0)


class Moments:
    """Welford's recurrence for each column, vectorised. Sums are about the first row, so offsets cost no digits."""

    __slots__ = ("_decay", "_origin", "_total", "count", "squares")

    def __init__(self, width: int, decay: float = 1.0) -> None:
        self._decay = decay
        self.count = 0.0
        self._origin = self._total = self.squares = np.zeros(width)

    def update(self, values: Floats) -> None:
        if not self.count:
            self._origin = values[0].copy()
        if self._decay == 1:
            counts = np.arange(self.count + 1, self.count + len(values) + 0.5)
        else:
            counts = running(self.count, np.ones(len(values)), self._decay)
        shifted = values - self._origin
        totals = running(self._total, shifted.copy(), self._decay)
        means = totals / counts[:, None]
        negated_products = means - shifted
        shifted[0] -= self._total / (self.count or 1)
        shifted[1:] -= means[:-1]
        negated_products *= shifted
        if self._decay == 1:
            # numpy subtracts strictly in order, where it would add in pairs, and far quicker than it accumulates.
            negated_products[0] = self.squares - negated_products[0]
            self.squares = np.subtract.reduce(negated_products, axis=0)
        else:
            self.squares = running(self.squares, -negated_products, self._decay)[-1].copy()
        self._total = totals[-1].copy()
        self.count = float(counts[-1])

    @property
    def mean(self) -> Floats:
        return self._origin + self._total / self.count

    @property
    def variance(self) -> Floats:
        """The maximum-likelihood value, which divides by the count."""
        return np.maximum(self.squares, 0) / self.count

    def state(self) -> dict[str, Any]:
        return {"count": self.count, "sums": np.array([self._origin, self._total, self.squares])}

    def load(self, state: dict[str, Any]) -> None:
        self.count = state["count"]
        self._origin, self._total, self.squares = np.array(state["sums"])
