"""The seconds between a twin's consecutive records."""

from dataclasses import dataclass

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.times import DAY, HOUR, SECOND


@dataclass(slots=True)
class Gaps:
    """A late record gives a gap of 0, which keeps the mean gap at span / count in whatever order records come.

    A gap far beyond any so far is held until the next record bears it out, so one wild timestamp changes no estimate.
    """

    last: int | None = None
    longest: int = 0
    held: int | None = None
    late: int = 0
    """Records that were older than the one before. It is no part of the state."""

    def state(self) -> dict[str, int | None]:
        return {"last": self.last, "longest": self.longest, "held": self.held}

    def take(self, time: int) -> list[float]:
        held, self.held = self.held, None
        gaps = []
        if held is not None and self.last is not None and time - self.last > self._plausible:
            gaps.append(self._advance(self.last, min(held, time)))
        if self.last is None or (self.longest == 0 and self.last - time > self._plausible):
            self.last = time  # the first record, or the first was itself wild
        elif time - self.last > self._plausible:
            self.held = time
        else:
            gaps.append(self._advance(self.last, time))
        return gaps

    def take_many(self, times: Ints) -> Floats:
        """Exactly as `take` for each."""
        if self.last is not None and self.held is None and self.longest > 0:
            clock = np.maximum.accumulate(np.concatenate(([self.last], times)))
            gaps = np.diff(clock)
            if gaps.max() <= self._plausible:
                self.late += int(np.count_nonzero(times < clock[:-1]))
                self.last, self.longest = int(clock[-1]), max(self.longest, int(gaps.max()))
                return gaps / SECOND
        return np.array([gap for time in times.tolist() for gap in self.take(time)], dtype=float)

    @property
    def _plausible(self) -> int:
        return max(100 * self.longest, HOUR) if self.longest else 366 * DAY

    def _advance(self, last: int, time: int) -> float:
        gap = max(0, time - last)
        self.late += time < last
        self.last, self.longest = last + gap, max(self.longest, gap)
        return float(gap) / SECOND
