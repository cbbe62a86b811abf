"""Bounded, weighted samples that stand for a stream of any length."""

from functools import cache
from typing import Any, ClassVar

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.inputs.base import Spec
from twinstep.inputs.batched import Batched

CAPACITY = 4096
_NEGLIGIBLE = 1e-12


class Digest:
    """One field's distinct values in order, with their weights. It is exact up to `capacity` of them.

    Beyond that, neighbours merge onto the one nearest their mean. Groups shrink towards both ends, as in Dunning and
    Ertl's t-digest, so rare extremes stay on their own.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.rows = np.empty((0, 1))
        self.weights = np.empty(0)

    def fold(self, rows: Floats, weights: Floats | None, fade: float) -> None:
        # Sorted runs make the stable sort below a single merge.
        new = np.sort(rows[:, 0]) if weights is None else rows[:, 0]
        values = np.concatenate([self.rows[:, 0], new])
        masses = np.concatenate([fade * self.weights, np.ones(len(new)) if weights is None else weights])
        order = values.argsort(kind="stable")
        values, masses = values[order], masses[order]
        starts = _run_starts(values)
        if len(starts) < len(values):
            values, masses = values[starts], np.add.reduceat(masses, starts)
        if fade < 1:
            alive = masses > _NEGLIGIBLE
            values, masses = values[alive], masses[alive]
        if len(values) > self._capacity:
            values, masses = self._merge(values, masses)
        self.rows, self.weights = values[:, None], masses

    def _merge(self, values: Floats, masses: Floats) -> tuple[Floats, Floats]:
        totals = masses.cumsum()
        starts = (totals - masses / 2).searchsorted(_group_levels(self._capacity) * totals[-1])
        starts = starts[starts < len(values)]
        starts = starts[_run_starts(starts)]
        lasts = np.append(starts[1:], len(values)) - 1
        merged = np.add.reduceat(masses, starts)
        means = np.add.reduceat(masses * values, starts) / merged
        above = values.searchsorted(means).clip(starts, lasts)
        upper, lower = values[above], values[np.maximum(above - 1, starts)]
        ties = 1 + 1e-6 * ((starts & 2) - 1)  # equal pairs are common, and must not all go one way
        return np.where(upper - means <= (means - lower) * ties, upper, lower), merged

    def evidence(self) -> Floats:
        """How many independent observations each row is worth."""
        return self.weights

    def state(self) -> dict[str, Any]:
        return {"rows": self.rows, "weights": self.weights}

    def load(self, state: dict[str, Any]) -> None:
        self.rows, self.weights = np.array(state["rows"]), np.array(state["weights"])


class Reservoir:
    """Whole rows in their order of arrival, kept in runs of `block`. It is exact up to `capacity` rows.

    Beyond that it is a priority sample (Duffield, Lund and Thorup): a run's priority is its weight over a uniform.
    """

    def __init__(self, capacity: int, width: int, block: int, seed: int) -> None:
        self._runs = -(-capacity // block)
        self._block = block
        self._seed = seed
        self._seen = 0
        self._threshold = 0.0
        self._places: Ints = np.empty(0, np.int64)
        self._own_weights = np.empty(0)
        self.rows = np.empty((0, width))

    def fold(self, rows: Floats, weights: Floats | None, fade: float) -> None:
        places = np.concatenate([self._places, np.arange(self._seen, self._seen + len(rows))])
        masses = np.concatenate([fade * self._own_weights, np.ones(len(rows)) if weights is None else weights])
        self._seen += len(rows)
        self._threshold *= fade
        runs = places // self._block
        starts = _run_starts(runs)
        priorities = masses[starts] / _uniforms(runs[starts], self._seed)
        if len(starts) > self._runs:
            self._threshold = max(self._threshold, float(np.partition(priorities, -self._runs - 1)[-self._runs - 1]))
        kept = np.flatnonzero(np.repeat(priorities > self._threshold, np.diff(starts, append=len(runs))))
        self.rows = np.concatenate([self.rows, rows]).take(kept, axis=0)
        self._places, self._own_weights = places[kept], masses[kept]

    @property
    def weights(self) -> Floats:
        return np.maximum(self._own_weights, self._threshold)

    def evidence(self) -> Floats:
        """A row that stands for many dropped ones is still worth only one."""
        weights = self.weights
        return weights / weights.max()

    def state(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "weights": self._own_weights,
            "places": self._places,
            "seen": self._seen,
            "threshold": self._threshold,
        }

    def load(self, state: dict[str, Any]) -> None:
        self.rows, self._own_weights, self._places = (np.array(state[key]) for key in ("rows", "weights", "places"))
        self._seen, self._threshold = state["seen"], state["threshold"]


class Sampled(Batched):
    """A family with no sufficient statistics, which keeps a bounded sample instead."""

    keys: ClassVar[tuple[str, ...]] = ("capacity",)

    @property
    def batch(self) -> int:
        return max(256, 16_384 // self.spec.settings.width)

    def clear(self) -> None:
        super().clear()
        self.sample = _empty_sample(self.spec)

    def fold(self, values: Floats, weights: Floats | None, fade: float) -> None:
        self.sample.fold(values, weights, fade)

    def lacks(self) -> str | None:
        return None if self.count > 1 else "2 observations"

    def bootstrap(self, rng: np.random.Generator, spread: float) -> Floats:
        """Rubin's Bayesian bootstrap: new weights for the rows. A run shares one, as its rows are not independent."""
        evidence = self.sample.evidence()
        block = max(1, min(self.spec.settings.block, len(evidence) // 8))
        if block == 1:
            return rng.standard_gamma(evidence / spread**2) + _NEGLIGIBLE * evidence
        runs = (np.arange(len(evidence)) + rng.integers(block)) // block
        return evidence * (rng.standard_gamma(spread**-2, runs[-1] + 1)[runs] + _NEGLIGIBLE)

    def state(self) -> dict[str, Any]:
        return super().state() | {"sample": self.sample.state()}

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self.sample.load(state["sample"])


def _empty_sample(spec: Spec) -> Digest | Reservoir:
    settings = spec.settings
    if settings.width == settings.block == 1:
        return Digest(settings.capacity or CAPACITY)
    capacity = settings.capacity or (CAPACITY if settings.block == 1 else max(4 * CAPACITY, 16 * settings.block))
    return Reservoir(capacity, settings.width, settings.block, spec.seed)


@cache
def _group_levels(capacity: int) -> Floats:
    """Where each group starts, as a share of the total weight. Near the ends they close up like a fourth power."""
    return np.sin(np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, capacity, endpoint=False)) ** 2) ** 2


def _run_starts(ordered: Floats | Ints) -> Ints:
    fresh = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=fresh[1:])
    return fresh.nonzero()[0]


def _uniforms(places: Ints, seed: int) -> Floats:
    """The SplitMix64 hash of each place, in (0, 1]. It needs no generator, so there is none to save."""
    bits = (places.astype(np.uint64) + np.uint64((seed + 1) % 2**64)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> 31)) >> 11).astype(np.int64) + 1) / 2.0**53
