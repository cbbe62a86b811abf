"""All the twins of one stream."""

from twinstep import state
from twinstep.errors import RecordError
from twinstep.problem import Problem
from twinstep.tracker import Tracker


class Fleet:
    """Trackers by name, in the order of their first records."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.trackers: dict[str, Tracker] = {}

    def tracker(self, name: str) -> Tracker:
        """The twin of that name, made on first use."""
        tracker = self.trackers.get(name)
        if tracker is None:
            if len(self.trackers) >= (most := self.problem.config.limits.twins):
                raise RecordError("limit", f'"{name}" would be one twin more than limits.twins, which is {most}')
            tracker = self.trackers[name] = Tracker(self.problem, name)
        return tracker

    def snapshot(self) -> bytes:
        return state.pack({"twins": [tracker.state() for tracker in self.trackers.values()]})

    def restore(self, snapshot: bytes) -> None:
        """Take over the twins of a fleet's snapshot, or of a single twin's. A StateError changes nothing."""
        saved = state.unpack(snapshot)
        trackers = {}
        for each in saved.get("twins", [saved]):
            trackers[each["twin"]] = Tracker(self.problem, each["twin"])
            trackers[each["twin"]].load(each)
        self.trackers = trackers
