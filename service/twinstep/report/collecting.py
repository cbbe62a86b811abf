"""Gathering what a report shows. Memory grows with the number of twins, but not with the length of the stream."""

from collections.abc import Mapping

from twinstep.decision import Decision
from twinstep.fleet import Fleet
from twinstep.problem import Problem
from twinstep.report.history import History
from twinstep.report.intervals import needs_draws
from twinstep.report.parameters import MOST_LINES
from twinstep.report.watching import Watch
from twinstep.tracker import Tracker

MOST_SPANS = 400
_FEWEST_SPANS = 6
_NUMBERS_IN_SPANS = 600_000
_MOST_ROWS, _FEWEST_ROWS = 8_000, 32
_NUMBERS_IN_ROWS = 500_000
_TWINS_WITH_DRAWS = 12


class Collector:
    """Give it every decision. If they come from `fleet`, the report also has their data and fitted models."""

    def __init__(self, problem: Problem | None) -> None:
        self.problem = problem
        self.histories: dict[str, History] = {}
        self.watches: dict[str, dict[str, Watch]] = {}
        self.restarted: set[str] = set()
        """Twins whose decisions began again, of which only the latest run is kept."""
        self._room = MOST_SPANS

    def fleet(self, until: Mapping[str, int] | None = None) -> Fleet:
        """With `until`, only those twins are watched, and each only up to that period."""
        assert self.problem is not None
        return _WatchedFleet(self.problem, self.watches, until)

    def add(self, decision: Decision) -> None:
        history = self.histories.get(decision.twin)
        if history is None or not history.continues_with(decision):
            if history is not None:
                self.restarted.add(decision.twin)
            history = self.histories[decision.twin] = History(decision)
        history.add(decision)
        room = max(_FEWEST_SPANS, _NUMBERS_IN_SPANS // (len(self.histories) * history.width))
        if room < 0.9 * self._room:
            self._room = room
            for each in self.histories.values():
                each.thin(room)
        history.thin(self._room)


class _WatchedFleet(Fleet):
    def __init__(self, problem: Problem, watches: dict[str, dict[str, Watch]], until: Mapping[str, int] | None) -> None:
        super().__init__(problem)
        self._watches, self._until = watches, until
        self._room = _MOST_ROWS
        self._width = sum(1 + min(each.width, MOST_LINES) for each in problem.config.inputs.values())

    def tracker(self, name: str) -> Tracker:
        tracker = super().tracker(name)
        if name not in self._watches and (self._until is None or name in self._until):
            self._make_room()
            early, until = len(self._watches) < _TWINS_WITH_DRAWS, None if self._until is None else self._until[name]
            self._watches[name] = {
                each: Watch(tracker, each, self._room, draws=early and needs_draws(settings), until=until)
                for each, settings in self.problem.config.inputs.items()
            }
            tracker.inputs.update(self._watches[name])
        return tracker

    def _make_room(self) -> None:
        if self._room > _FEWEST_ROWS and len(self._watches) * self._width * self._room > _NUMBERS_IN_ROWS:
            self._room = max(_FEWEST_ROWS, self._room // 2)
            for watches in self._watches.values():
                for watch in watches.values():
                    watch.sample.shrink(self._room)
