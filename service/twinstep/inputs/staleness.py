"""Whether data that were kept through a drift alarm still distort the fit."""

from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.inputs.moments import Moments

_ROWS_TO_CLEAR = 60
_MEAN_MARGIN = 0.15
"""In standard deviations."""
_SD_MARGIN = 0.25
"""As the log of a ratio."""


class Staleness:
    """Compares the data since the last alarm with all the data. A false alarm clears once they are seen to agree."""

    __slots__ = ("_all", "_recent")

    def __init__(self, width: int) -> None:
        self._all = Moments(width)
        self._recent: Moments | None = None

    def update(self, rows: Floats) -> None:
        self._all.update(rows)
        if self._recent is not None:
            self._recent.update(rows)

    def mark_alarm(self) -> None:
        self._recent = Moments(len(self._all.squares))

    def holds(self) -> bool:
        recent = self._recent
        if recent is None or recent.count < _ROWS_TO_CLEAR:
            return recent is not None
        sd, recent_sd = np.sqrt(self._all.variance), np.sqrt(recent.variance)
        error = np.sqrt(2 * np.log(20 * len(sd)) / recent.count * (1 - recent.count / self._all.count))
        ratio = np.exp(_SD_MARGIN + 2 * error)
        moved = abs(recent.mean - self._all.mean) > (_MEAN_MARGIN + error) * sd
        return bool((moved | (recent_sd > ratio * sd) | (sd > ratio * recent_sd)).any())

    def state(self) -> dict[str, Any]:
        return {"all": self._all.state(), "recent": self._recent and self._recent.state()}

    def load(self, state: dict[str, Any]) -> None:
        self._all.load(state["all"])
        if state["recent"] is not None:
            self._recent = Moments(len(self._all.squares))
            self._recent.load(state["recent"])
