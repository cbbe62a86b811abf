"""Random draws inside compiled code.

A lane's generator is SFC64 (Doty-Humphrey), started from a hash of its address. Seating it takes a few nanoseconds,
which matters where a whole replication takes a hundred.
"""

import math
from typing import Any

import numpy as np
from numba import carray, uint32, uint64
from numba.extending import overload, overload_method, register_jitable
from numba.np.random import distributions
from numba.np.random.generator_core import next_double, next_uint32, next_uint64
from numba.np.unsafe.ndarray import to_fixed_tuple

from twinstep.simulation.compiled import lanes
from twinstep.simulation.compiled.handles import (
    BITS,
    Bits,
    Input,
    address_of,
    floats_at,
    handle_at,
    unannotated,
    unsigned_at,
    words_at,
)
from twinstep.simulation.compiled.lanes import Shape

inlined = register_jitable(forceinline=True)


@inlined
def seat(row: int, stream: int) -> None:
    """Start a lane at the beginning of a stream. The mixing is SplitMix64's (Steele, Lea and Flood)."""
    words = unsigned_at(row)
    offset = uint64(stream) * uint64(0x9E3779B97F4A7C15)
    for index in range(3):
        z = words[lanes.SEEDS + index] + offset
        z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
        words[lanes.STATE + index] = z ^ (z >> uint64(31))
    words[lanes.STATE + 3] = 1
    words[lanes.LEFT] = 0


@inlined
def _advance(bits: Any) -> Any:
    state = unsigned_at(bits)
    a, b, c, counter = state[0], state[1], state[2], state[3]
    drawn = a + b + counter
    state[0] = b ^ (b >> uint64(11))
    state[1] = c + (c << uint64(3))
    state[2] = ((c << uint64(24)) | (c >> uint64(40))) + drawn
    state[3] = counter + uint64(1)
    return drawn


@inlined
def _uniform(bits: Any) -> float:
    return np.int64(_advance(bits) >> uint64(11)) * 2.0**-53


@overload(next_uint64)
@unannotated
def _next_uint64(bitgen: Any) -> Any:
    return (lambda bitgen: _advance(bitgen)) if isinstance(bitgen, Bits) else None


@overload(next_uint32)
@unannotated
def _next_uint32(bitgen: Any) -> Any:
    return (lambda bitgen: uint32(_advance(bitgen) >> uint64(32))) if isinstance(bitgen, Bits) else None


@overload(next_double)
@unannotated
def _next_double(bitgen: Any) -> Any:
    return (lambda bitgen: _uniform(bitgen)) if isinstance(bitgen, Bits) else None


def _exponential(shape: Shape) -> Any:
    fields = shape.fields

    def fill(bits: Any, words: Any, out: Any) -> None:
        mean = floats_at(words[lanes.LOCATION])
        for field in range(fields):
            out[field] = mean[field] * distributions.random_standard_exponential(bits)

    return fill


def _normal(shape: Shape) -> Any:
    fields, correlated, logarithmic = shape.fields, shape.spread_axes == 2, shape.kind == "lognormal"

    def fill(bits: Any, words: Any, out: Any) -> None:
        location, spread = floats_at(words[lanes.LOCATION]), floats_at(words[lanes.SPREAD])
        for field in range(fields):
            out[field] = distributions.random_standard_normal(bits)
        for field in range(fields - 1, -1, -1):  # backwards, so the triangular factor can work in place
            value = location[field]
            if correlated:
                for other in range(field + 1):
                    value += spread[field * fields + other] * out[other]
            else:
                value += spread[field] * out[field]
            out[field] = math.exp(value) if logarithmic else value

    return fill


@inlined
def _invert(words: Any, uniform: float) -> int:
    """Inversion with a guide table (Chen and Asau): about two comparisons, however many rows there are."""
    cumulative = floats_at(words[lanes.CUMULATIVE])
    row = words_at(words[lanes.GUIDE])[int(uniform * words[lanes.ROWS])]
    while cumulative[row] <= uniform:
        row += 1
    return row


def _rows(shape: Shape) -> Any:
    fields, blocked, jittered = shape.fields, shape.blocked, shape.spread_axes > 0

    def fill(bits: Any, words: Any, out: Any) -> None:
        if blocked and words[lanes.LEFT] > 0:
            row = words[lanes.ROW] + 1
            row = row if row < words[lanes.ROWS] else 0
            words[lanes.LEFT] -= 1
        else:
            uniform = _uniform(bits)
            row = _invert(words, uniform) if words[lanes.CUMULATIVE] else int(uniform * words[lanes.ROWS])
            words[lanes.LEFT] = words[lanes.BLOCK] - 1
        words[lanes.ROW] = row
        for field in range(fields):
            out[field] = floats_at(words[lanes.TABLE])[row * fields + field]
            if jittered:
                out[field] += floats_at(words[lanes.SPREAD])[field] * _uniform(bits)

    return fill


def _quantiles(shape: Shape) -> Any:
    fields = shape.fields

    def fill(bits: Any, words: Any, out: Any) -> None:
        for field in range(fields):
            out[field] = floats_at(words[lanes.TABLE])[int(_uniform(bits) * words[lanes.ROWS]) * fields + field]

    return fill


_FILLERS = {
    "exponential": _exponential,
    "normal": _normal,
    "lognormal": _normal,
    "rows": _rows,
    "quantiles": _quantiles,
}


def _fill(source: Any, address: int) -> None:
    """Write one draw of all the fields to an address."""


@overload(_fill, jit_options={"forceinline": True})
@unannotated
def _fill_for(source: Any, address: Any) -> Any:
    fill = inlined(_FILLERS[source.spec.kind](source.spec))
    return lambda source, address: fill(handle_at(address_of(source), BITS), words_at(source), floats_at(address))


@overload_method(Input, "draw", jit_options={"forceinline": True})
@unannotated
def _draw(source: Any) -> Any:
    fields = source.spec.fields

    def number(source: Any) -> Any:
        scratch = words_at(source)[lanes.SCRATCH]
        _fill(source, scratch)
        return floats_at(scratch)[0]

    def numbers(source: Any) -> Any:
        scratch = words_at(source)[lanes.SCRATCH]
        _fill(source, scratch)
        return to_fixed_tuple(carray(floats_at(scratch), fields), fields)

    return numbers if source.spec.vector else number


@overload_method(Input, "sample")
@unannotated
def _sample(source: Any, n: Any) -> Any:
    fields, trailing = source.spec.fields, (source.spec.fields,) if source.spec.vector else ()

    def sample(source: Any, n: Any) -> Any:
        drawn = np.empty((n, *trailing))
        for index in range(n):
            _fill(source, np.intp(drawn.ctypes.data) + 8 * fields * index)
        return drawn

    return sample
