"""The tight step loops for a plain Python function.

A numpy call costs half a microsecond however small its arrays, and a step needs ten. For a few scalar variables,
Python's own floats do the same arithmetic, to the same bits, in a third of the time.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.simulation.steps import Progress, Steps

Run = Callable[[Any, int], tuple[float, Any]]
"""From a point and a stream to the cost and the slopes. Points and slopes are both lists, or both arrays."""


class Lists:
    """Arithmetic on points held as lists."""

    @staticmethod
    def convert(values: Floats) -> Any:
        return values.tolist()

    def __init__(self, steps: Steps) -> None:
        self._bounds = list(enumerate(zip(steps.low.tolist(), steps.high.tolist(), strict=True)))
        self._shrink, self._sign = steps.shrink, steps.sign

    def move(self, x: Any, slopes: Any, gain: float) -> bool:
        """Step in place, and tell whether the box held the point back."""
        projected = False
        for index, (low, high) in self._bounds:
            value = x[index]
            value -= gain * (self._sign * slopes[index] + self._shrink * value)
            if not low <= value <= high:
                projected, value = True, min(max(value, low), high)
            x[index] = value
        return projected

    def sides(self, x: Any, shift: Any) -> tuple[Any, Any]:
        ahead, behind = [], []
        for index, (low, high) in self._bounds:
            up, down = x[index] + shift[index], x[index] - shift[index]
            ahead.append(low if up < low else high if up > high else up)
            behind.append(low if down < low else high if down > high else down)
        return ahead, behind

    def quotient(self, rise: float, ahead: Any, behind: Any) -> Any:
        """Dividing by numpy's zero gives the infinity that arrays give, where Python's would raise."""
        return [rise / ((ahead[index] - behind[index]) or np.float64(0)) for index, _ in self._bounds]


class Arrays:
    """The same on arrays."""

    @staticmethod
    def convert(values: Floats) -> Any:
        return np.array(values, dtype=float)

    def __init__(self, steps: Steps) -> None:
        self._low, self._high, self._shrink, self._sign = steps.low, steps.high, steps.shrink, steps.sign

    def move(self, x: Any, slopes: Any, gain: float) -> bool:
        direction = slopes if self._sign > 0 else -slopes
        target = x - gain * (direction + self._shrink * x if self._shrink else direction)
        np.minimum(np.maximum(target, self._low), self._high, out=x)
        return x.tobytes() != target.tobytes() and bool(np.count_nonzero(x != target))

    def sides(self, x: Any, shift: Any) -> tuple[Any, Any]:
        low, high = self._low, self._high
        return np.minimum(np.maximum(x + shift, low), high), np.minimum(np.maximum(x - shift, low), high)

    def quotient(self, rise: float, ahead: Any, behind: Any) -> Any:
        return rise / (ahead - behind)


def take_steps(run: Run, algebra: Lists | Arrays, start: Floats, steps: Steps) -> Progress:
    x = algebra.convert(start)
    loop = _by_own_gradient if steps.shifts is None else _by_perturbation
    projected = list(loop(run, algebra, x, steps))
    return Progress(np.array(x), sum(projected), len(projected))


def _by_own_gradient(run: Run, algebra: Lists | Arrays, x: Any, steps: Steps) -> Iterator[bool]:
    stream, move = steps.first_stream, algebra.move
    for gain, runs in zip(steps.gains.tolist(), steps.runs.tolist(), strict=True):
        slopes = run(x, stream)[1]
        if slopes is None:
            return
        if runs > 1:
            total = np.array(slopes)
            for later in range(stream + 1, stream + runs):
                if (slopes := run(x, later)[1]) is None:
                    return
                total += slopes
            slopes = algebra.convert(total / runs)
        stream += runs
        yield move(x, slopes, gain)


def _by_perturbation(run: Run, algebra: Lists | Arrays, x: Any, steps: Steps) -> Iterator[bool]:
    stream = steps.first_stream
    shifts = algebra.convert(np.asarray(steps.shifts))
    for gain, runs, shift in zip(steps.gains.tolist(), steps.runs.tolist(), shifts, strict=True):
        ahead, behind = algebra.sides(x, shift)
        other = stream if steps.common else stream + runs
        above, below = run(ahead, stream)[0], run(behind, other)[0]
        for later in range(1, runs):
            above += run(ahead, stream + later)[0]
            below += run(behind, other + later)[0]
        stream = other + runs
        yield algebra.move(x, algebra.quotient(above / runs - below / runs, ahead, behind), gain)
