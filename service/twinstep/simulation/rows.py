"""Random draws for a batched simulator: every row has its own stream, and numpy makes them all at once.

Draw j of a row is a hash of the row's address and j. Every distribution is drawn by inversion, one uniform to a value,
so rows that share a stream stay in step whatever their parameters.
"""

from hashlib import blake2b
from math import prod
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats, Ints
from twinstep.inputs.base import Fit, Recipe
from twinstep.simulation.parameters import read_only
from twinstep.simulation.streams import Key

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
Size = int | tuple[int, ...] | None


def _mix(words: Array) -> Array:
    """SplitMix64's output function (Steele, Lea and Flood), in place."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words


class RowGenerator:
    """A batched simulator's `rng`. `size` is for one replication; the other arguments broadcast against the result."""

    def __init__(self, key: Key, period: int, lane: int) -> None:
        digest = blake2b(b"%d %d %d %d" % (*key, period, lane), digest_size=8).digest()
        self._lane = np.uint64(int.from_bytes(digest, "little"))
        self._seat(np.zeros(0, dtype=np.int64))

    def _seat(self, streams: Ints) -> None:
        self._streams = streams
        self._starts: Array | None = None
        self._drawn = 0

    def random(self, size: Size = None) -> Floats:
        """Uniform on (0, 1), both ends left out."""
        shape = () if size is None else tuple(np.atleast_1d(size).tolist())
        if self._starts is None:
            self._starts = _mix(self._lane + self._streams.astype(np.uint64) * _GOLDEN)[:, np.newaxis]
        first, self._drawn = self._drawn, self._drawn + prod(shape)
        # Hashing the positions too keeps one row's sequence from being a shifted copy of another's.
        words = _mix(self._starts + _mix(np.arange(first, self._drawn, dtype=np.uint64) * _GOLDEN + ~self._lane))
        words >>= np.uint64(12)
        return ((words.view(np.int64) + 0.5) * 2.0**-52).reshape(len(words), *shape)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Size = None) -> Floats:
        return low + np.subtract(high, low) * self.random(size)

    def integers(self, low: Any, high: Any = None, size: Size = None) -> Ints:
        low, high = (0, low) if high is None else (low, high)
        return low + (np.subtract(high, low) * self.random(size)).astype(np.int64)

    def standard_normal(self, size: Size = None) -> Floats:
        from scipy.special import ndtri

        return ndtri(self.random(size))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Size = None) -> Floats:
        return loc + scale * self.standard_normal(size)

    def exponential(self, scale: Any = 1.0, size: Size = None) -> Floats:
        return scale * -np.log(self.random(size))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"a batched simulator's rng has random, uniform, integers, standard_normal, normal and exponential, "
            f"but no {name}. Pass rng.random(size) through the ppf of a scipy.stats distribution."
        )


class RowInput:
    """A batched simulator's `inputs[name]`. Labels are drawn as their positions."""

    def __init__(self, fit: Fit, vector: bool, rng: RowGenerator) -> None:
        self.params = read_only(fit.params)
        self._fit = fit
        self._vector = vector
        self._rng = rng
        self._recipe: Recipe | None = None
        self._rest: Floats | None = None

    def _seat(self, streams: Ints) -> None:
        self._rng._seat(streams)
        self._rest = None

    def sample(self, n: int) -> Floats:
        """Draw shape (m, n), or (m, n, k) for k fields. Further calls continue the streams, and their runs."""
        self._recipe = self._recipe or self._fit.recipe()
        if (block := self._recipe.block) == 1:
            drawn = _draw(self._recipe, self._rng, n)
        else:
            held = [] if self._rest is None else [self._rest]
            lacking = n - sum(rest.shape[1] for rest in held)
            runs = np.concatenate([*held, _draw(self._recipe, self._rng, max(0, -(-lacking // block)) * block)], axis=1)
            drawn, self._rest = runs[:, :n], runs[:, n:]
        return drawn if self._vector else drawn[..., 0]

    def draw(self) -> Floats:
        """Draw shape (m,), or (m, k) for k fields."""
        return self.sample(1)[:, 0]


def _draw(recipe: Any, rng: RowGenerator, n: int) -> Floats:
    """Shape (m, n, k), for n a multiple of the block."""
    size = (n, np.size(recipe.location) if recipe.table is None else recipe.table.shape[1])
    if recipe.kind == "exponential":
        return rng.exponential(recipe.location, size)
    if recipe.kind == "quantiles":
        return recipe.table[rng.integers(len(recipe.table), size=size), np.arange(size[1])]
    if recipe.kind == "rows":
        rows = recipe.table[_pick_rows(recipe, rng, n)]
        return rows if recipe.spread is None else rows + recipe.spread * rng.random(size)
    normals = rng.standard_normal(size)
    values = recipe.location + (normals @ recipe.spread.T if np.ndim(recipe.spread) == 2 else normals * recipe.spread)
    return np.exp(values) if recipe.kind == "lognormal" else values


def _pick_rows(recipe: Any, rng: RowGenerator, n: int) -> Ints:
    blocks = n // recipe.block
    if recipe.cumulative is None:
        firsts = rng.integers(len(recipe.table), size=blocks)
    else:
        firsts = recipe.cumulative.searchsorted(rng.random(blocks) * recipe.cumulative[-1], side="right")
    if recipe.block == 1:
        return firsts
    return (firsts.repeat(recipe.block, axis=1) + np.arange(n) % recipe.block) % len(recipe.table)
