"""The loops around a compiled simulator.

This file is a template. `cache.compile_loops` copies its functions for each simulator and fills in the names below, so
the simulator is a direct call that LLVM can inline.
"""

from typing import Any

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.simulation.compiled.draws import seat
from twinstep.simulation.compiled.handles import RNG, ROW_BYTES, floats_at, handle_at

SIMULATE: Any = None
VARIABLES: Any = None
INPUTS: Any = None
LANES = 0
DIMENSION = 0
HAS_GRADIENT = False


def _replicate(table: int, point: int, scratch: int, slopes: int, stream: int, options: Any) -> float:
    """One replication. The first four arguments are addresses; the simulator sees only a copy of the point."""
    for lane in range(LANES):
        seat(table + ROW_BYTES * lane, stream)
    for index in range(DIMENSION):
        floats_at(scratch)[index] = floats_at(point)[index]
        if HAS_GRADIENT:
            floats_at(slopes)[index] = 0.0
    x, inputs, rng = handle_at(scratch, VARIABLES), handle_at(table, INPUTS), handle_at(table, RNG)
    if HAS_GRADIENT:
        return float(SIMULATE(x, inputs, rng, handle_at(slopes, VARIABLES), *options))
    return float(SIMULATE(x, inputs, rng, *options))


def _address(array: Any) -> Any:
    return np.intp(array.ctypes.data)


def batch(
    table: Ints, scratch: Floats, options: Any, points: Floats, streams: Ints, costs: Floats, slopes: Floats
) -> int:
    """Fill `costs` and `slopes` row by row. Returns how many rows came before the first that is not finite."""
    lanes, copy, first_point, first_slopes = _address(table), _address(scratch), _address(points), _address(slopes)
    for row in range(len(streams)):
        offset = 8 * DIMENSION * row
        cost = _replicate(lanes, first_point + offset, copy, first_slopes + offset, streams[row], options)
        finite = np.isfinite(cost)
        if HAS_GRADIENT:
            for index in range(DIMENSION):
                finite &= np.isfinite(slopes[row, index])
        if not finite:
            return row
        costs[row] = cost
    return len(streams)
