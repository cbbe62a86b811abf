"""A twin's last decision, kept beside its snapshot so that its series and its age outlive a restart."""

from datetime import datetime

import msgspec

from twinstep.decision import Decision

_PACE_KEPT = 0.9


class Latest(msgspec.Struct, frozen=True):
    decision: bytes
    """The JSON that was published."""
    at: float
    """When it was made, in seconds since 1970."""
    event_time: float | None = None
    pace: float | None = None
    """The longest recent time between two decisions. A longer one counts at once, and fades over the next ones."""


def following(before: Latest | None, decision: Decision, now: float) -> Latest:
    """A backlog is decided faster than it arose, so the pace goes by event time too, unless that is in the future."""
    event_time = None if decision.time is None else min(now, datetime.fromisoformat(decision.time).timestamp())
    if before is None:
        return Latest(decision.to_json(), now, event_time)
    pace = max(now - before.at, _PACE_KEPT * (before.pace or 0.0))
    if event_time is not None and before.event_time is not None:
        pace = max(pace, event_time - before.event_time)
    return Latest(decision.to_json(), now, event_time, pace)
