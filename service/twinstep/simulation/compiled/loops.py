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


def _move(x: Floats, slopes: Floats, gain: float, shrink: float, low: Floats, high: Floats) -> int:
    """Step in place. Returns 1 if the box held the point back, 0 if not, and -1 for a slope that is not finite."""
    projected, finite = False, True
    for index in range(DIMENSION):
        finite &= np.isfinite(slopes[index])
        target = x[index] - gain * (slopes[index] + shrink * x[index])
        x[index] = min(max(target, low[index]), high[index])
        projected |= x[index] != target
    return int(projected) if finite else -1


def own_gradient_steps(table: Ints, work: Floats, options: Any, x: Floats, steps: Any) -> int:
    """Move `x` as `Steps` describes. Returns the number of projections, or -1 if a run was not finite."""
    low, high, gains, runs, stream, _, _, shrink, sign = steps
    slopes, mean = work[1], work[2]
    lanes, point, copy, slopes_at = _address(table), _address(x), _address(work), _address(slopes)
    projections = 0
    for step in range(len(gains)):
        for run in range(runs[step]):
            if not np.isfinite(_replicate(lanes, point, copy, slopes_at, stream, options)):
                return -1
            stream += 1
            for index in range(DIMENSION):
                mean[index] = sign * slopes[index] if run == 0 else mean[index] + sign * slopes[index]
        if runs[step] > 1:
            for index in range(DIMENSION):
                mean[index] /= runs[step]
        projected = _move(x, mean, gains[step], shrink, low, high)
        if projected < 0:
            return -1
        projections += projected
    return projections


def perturbation_steps(table: Ints, work: Floats, options: Any, x: Floats, steps: Any) -> int:
    """As `own_gradient_steps`, for steps with shifts."""
    low, high, gains, runs, stream, shifts, common, shrink, sign = steps
    slopes, sides, means = work[1], work[2:4], np.empty(2)
    lanes, ahead, copy, slopes_at = _address(table), _address(sides), _address(work), _address(slopes)
    projections = 0
    for step in range(len(gains)):
        for index in range(DIMENSION):
            sides[0, index] = min(max(x[index] + shifts[step, index], low[index]), high[index])
            sides[1, index] = min(max(x[index] - shifts[step, index], low[index]), high[index])
        for side in range(2):
            total = 0.0
            for run in range(runs[step]):
                total += sign * _replicate(lanes, ahead + 8 * DIMENSION * side, copy, slopes_at, stream + run, options)
                if HAS_GRADIENT and not _all_finite(slopes):
                    return -1
            means[side] = total / runs[step]
            if side == 1 or not common:
                stream += runs[step]
        for index in range(DIMENSION):
            slopes[index] = (means[0] - means[1]) / (sides[0, index] - sides[1, index])
        projected = _move(x, slopes, gains[step], shrink, low, high)
        if projected < 0:
            return -1
        projections += projected
    return projections


def _all_finite(slopes: Floats) -> bool:
    finite = True
    for index in range(DIMENSION):
        finite &= np.isfinite(slopes[index])
    return finite
