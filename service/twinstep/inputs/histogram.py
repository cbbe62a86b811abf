"""A few bins for each field, placed at the quantiles of its first values."""

from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats

WARM_UP = 32
"""How many rows place the bins."""
BINS = 18


class Histogram:
    """Bin b of a field holds the values above exactly b of its edges. Unused edges are infinite."""

    __slots__ = ("counts", "edges")

    def __init__(self, edges: Floats, counts: Array | None = None) -> None:
        self.edges = edges
        self.counts = np.zeros((edges.shape[1], BINS), np.int64) if counts is None else counts

    @staticmethod
    def around(rows: Floats) -> "Histogram":
        return Histogram(np.stack([_edges(column) for column in rows.T], axis=1))

    def bins(self, rows: Floats) -> Array:
        """From rows (n, k) to bins (k, n). So few comparisons are faster than a search."""
        above = np.ascontiguousarray(rows.T) > self.edges[:, :, None]
        return np.add.reduce(above.view(np.int8), axis=0, dtype=np.int8)

    def places(self, bins: Array) -> Array:
        """Where each bin lies in the flattened `counts`."""
        return bins + np.arange(0, self.counts.size, BINS)[:, None]

    def add(self, places: Array) -> None:
        self.counts += np.bincount(places.ravel(), minlength=self.counts.size).reshape(-1, BINS)

    def levels(self) -> Floats:
        """The share of the values up to each edge, in the shape of `edges`."""
        totals = self.counts.cumsum(axis=1)
        return (totals[:, :-1] / totals[:, -1:]).T

    def outer(self) -> tuple[Array, Array]:
        """Indices into `counts`, each (k, 2), of the bins above and below all the first values."""
        tops = np.isfinite(self.edges).sum(axis=0)
        return np.arange(len(tops))[:, None], np.outer(tops, [1, 0])

    def state(self) -> dict[str, Any]:
        return {"edges": self.edges, "counts": self.counts.copy()}

    @staticmethod
    def restore(state: dict[str, Any] | None) -> "Histogram | None":
        return None if state is None else Histogram(np.array(state["edges"]), np.array(state["counts"]))


def _edges(values: Floats) -> Floats:
    """Edges lie half a step off the values, so that rounded data compare fairly with a continuous family."""
    ordered = np.sort(values)
    distinct = np.unique(ordered)
    step = min(np.diff(distinct).min(initial=np.inf), ordered.std()) if len(distinct) > 1 else 0.0
    half = max(step / 2, 4 * float(np.spacing(abs(distinct).max())), 1e-300)
    tops = distinct if len(distinct) < BINS - 1 else np.unique(ordered[1::2])
    edges = np.full(BINS - 1, np.inf)
    edges[0], edges[1 : len(tops) + 1] = distinct[0] - half, tops + half
    return edges
