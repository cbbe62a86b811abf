"""The search's only way to the simulator: it numbers the streams, counts every run and turns a maximum around."""

from functools import cached_property

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.simulation.contract import Fits, Results, Session, Simulator
from twinstep.simulation.streams import SEARCH_LANE, Key, Lane


class Lab:
    """One period's simulation. Costs and gradients come back signed so that less is better."""

    def __init__(self, simulator: Simulator, fits: Fits, key: Key, period: int, sign: float, cap: int) -> None:
        self.simulator = simulator
        self.fits = fits
        self.key = key
        self.period = period
        self.sign = sign
        self.cap = cap
        self.used = 0
        self._next_stream = 0
        self._probed: tuple[Floats, float, Floats | None] | None = None

    @property
    def left(self) -> int:
        """Replications that the period may still spend. Callers keep within it."""
        return self.cap - self.used

    @cached_property
    def session(self) -> Session:
        return self.simulator.session(self.fits, self.key, self.period)

    @cached_property
    def rng(self) -> np.random.Generator:
        """For the search's own draws."""
        return Lane(self.key, self.period, SEARCH_LANE).seat(0)

    def reserve(self, count: int) -> int:
        """The first of `count` consecutive streams that this period has not used."""
        self._next_stream += count
        return self._next_stream - count

    def fresh(self, count: int) -> Ints:
        return self.reserve(count) + np.arange(count)

    def probe(self, x: Floats) -> bool:
        """Whether the simulator returns a gradient. A first run at x on stream 0 reuses this one, so it is not lost."""
        self._probed = (x, *self.one(x, 0))
        return self._probed[2] is not None

    def one(self, x: Floats, stream: int) -> tuple[float, Floats | None]:
        if stream == 0 and self._probed is not None and np.array_equal(x, self._probed[0]):
            return self._probed[1:]
        self.used += 1
        if self.sign > 0:
            return self.session.one(x, stream)
        cost, gradient = self.session.one(x, stream)
        return -cost, None if gradient is None else -gradient

    def many(self, points: Floats, streams: Ints, fits: Fits | None = None, period: int | None = None) -> Results:
        """Run row i on stream i, as one batch that workers can share. Another `period` repeats that one's streams."""
        self.used += len(streams)
        if fits is None and period is None:
            session = self.session
        else:
            session = self.simulator.session(fits or self.fits, self.key, self.period if period is None else period)
        results = session.many(points, streams)
        if self.sign > 0:
            return results
        return Results(-results.costs, None if results.gradients is None else -results.gradients)
