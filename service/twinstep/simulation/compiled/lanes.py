"""The table through which compiled code reaches its random streams and the fitted inputs.

Each lane has a row of 64-bit words: its generator's state, then the addresses of its input's arrays. Row 0 is `rng`.
"""

from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from twinstep.arrays import Array
from twinstep.inputs.base import Fit
from twinstep.simulation.contract import Fits
from twinstep.simulation.streams import Key

STATE = 0  # four words of SFC64
SEEDS = 4  # three words that stand for the key, the period and the lane
ROW, LEFT, ROWS, BLOCK = 7, 8, 9, 10  # the table row last drawn, the rest of its block, and their limits
LOCATION, SPREAD, TABLE, CUMULATIVE, GUIDE, SCRATCH, PARAMS = range(11, 18)
WORDS = 18


class Shape(NamedTuple):
    """What compiled code is specialised for. It stays the same as an input's estimate moves."""

    kind: str
    fields: int
    vector: bool
    spread_axes: int
    blocked: bool
    params: tuple[tuple[str, int], ...]


class Lanes:
    """Owns every array whose address is in `table`, so it must outlive the calls that use the table."""

    def __init__(self, fits: Fits, vectors: dict[str, bool], key: Key, period: int) -> None:
        self._arrays: list[Array] = []
        self.table = np.zeros((len(fits) + 1, WORDS), dtype=np.int64)
        for lane, row in enumerate(self.table):
            digest = blake2b(b"%d %d %d %d" % (*key, period, lane), digest_size=24).digest()
            row[SEEDS : SEEDS + 3] = np.frombuffer(digest, dtype="<i8")
        self.shapes = tuple(
            (name, self._describe(row, fit, vectors[name]))
            for row, (name, fit) in zip(self.table[1:], fits.items(), strict=True)
        )

    def _describe(self, row: Array, fit: Fit, vector: bool) -> Shape:
        recipe = fit.recipe()
        for word, values in ((LOCATION, recipe.location), (SPREAD, recipe.spread), (TABLE, recipe.table)):
            if values is not None:
                row[word] = self._keep(values)
        fields = np.size(recipe.location) if recipe.table is None else recipe.table.shape[1]  # type: ignore[arg-type]
        row[SCRATCH] = self._keep(np.empty(fields))
        if recipe.table is not None:
            row[ROWS], row[BLOCK] = len(recipe.table), recipe.block
        if recipe.cumulative is not None:
            cumulative = recipe.cumulative / recipe.cumulative[-1]
            guide = cumulative.searchsorted(np.arange(len(cumulative)) / len(cumulative), side="right")
            row[CUMULATIVE], row[GUIDE] = self._keep(cumulative), self._keep(guide, np.int64)
        params = _numeric(fit.params)
        places = [(self._keep(value), *value.shape, 0, 0)[:3] for value in params.values()]
        row[PARAMS] = self._keep(places, np.int64)
        return Shape(
            kind=recipe.kind,
            fields=int(fields),
            vector=vector,
            spread_axes=0 if recipe.spread is None else max(1, np.ndim(recipe.spread)),
            blocked=recipe.block > 1,
            params=tuple((name, value.ndim) for name, value in params.items()),
        )

    def _keep(self, values: Any, dtype: type = np.float64) -> int:
        self._arrays.append(np.ascontiguousarray(values, dtype=dtype))
        return self._arrays[-1].ctypes.data


def _numeric(params: dict[str, Any]) -> dict[str, Array]:
    """The parameters that compiled code can read. A table by label becomes its values, in order."""
    arrays = {}
    for name, value in params.items():
        try:
            array = np.asarray(list(value.values()) if isinstance(value, dict) else value)
        except ValueError:
            continue
        if array.dtype.kind in "biuf" and array.ndim <= 2:
            arrays[name] = array
    return arrays
