"""Which decision a record was made under."""

from bisect import bisect_right
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.stream import StreamSettings
from twinstep.errors import RecordError
from twinstep.records import Observation
from twinstep.times import SECOND, format_time

_ALWAYS = -(2**62)
_WILD_JUMP = 100


class History:
    """A twin's latest decisions, each with the event time from which it holds. Decision 0 is the starting point."""

    def __init__(self, settings: StreamSettings, x: Floats, period: int = 0) -> None:
        self._settings = settings
        self._delay = round((settings.delay or 0) * SECOND)
        self._latest = period
        self._points = [x]
        self._since = [_ALWAYS]
        self._doubted: int | None = None
        """A time far beyond the others, which the next period must bear out."""

    def in_force(self, observation: Observation) -> Floats:
        """By the values that the record gives, else the period that it names, else its time, else the latest."""
        if isinstance(observation.decision, np.ndarray):
            return observation.decision
        if observation.decision is not None:
            return self._of_period(observation.decision)
        if observation.time is None:
            return self._points[-1]
        place = bisect_right(self._since, observation.time - self._delay)
        if not place:
            raise self._forgotten(f"the decision in force at {format_time(observation.time)}")
        return self._points[place - 1]

    def _of_period(self, period: int) -> Floats:
        if period > self._latest:
            rule = f"must name a decision that has been made, 0 to {self._latest}; got {period}"
            raise RecordError("unknown_decision", f"{self._settings.decision} {rule}")
        if self._latest - period >= len(self._points):
            raise self._forgotten(f"decision {period}")
        return self._points[period - self._latest - 1]

    def _forgotten(self, what: str) -> RecordError:
        remedy = "Raise stream.history, or give the values in the record with stream.applied"
        return RecordError("unknown_decision", f"{what} is older than the {len(self._points)} that are kept. {remedy}")

    def add(self, x: Floats, since: int | None) -> None:
        """A decision cannot hold from before a record that was seen already, so the times never go back."""
        doubted, self._doubted = self._doubted, None
        if since is not None and self._jumps(since):
            if doubted is None:
                self._doubted, since = since, None
            else:
                self._since[-1] = min(doubted, since)
        self._latest += 1
        self._points.append(x)
        self._since.append(self._since[-1] if since is None else max(since, self._since[-1]))
        del self._points[: -self._settings.history], self._since[: -self._settings.history]

    def _jumps(self, time: int) -> bool:
        known = [since for since in self._since if since > _ALWAYS]
        return bool(known) and time - known[-1] > _WILD_JUMP * (known[-1] - known[0]) > 0

    def state(self) -> dict[str, Any]:
        return {"x": np.array(self._points), "since": np.array(self._since), "doubted": self._doubted}

    def load(self, state: dict[str, Any]) -> None:
        kept = slice(-self._settings.history, None)
        self._points, self._since, self._doubted = (
            list(state["x"][kept]),
            state["since"][kept].tolist(),
            state["doubted"],
        )
