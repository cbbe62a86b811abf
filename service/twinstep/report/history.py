"""One twin's decisions in bounded memory."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twinstep.arrays import Floats
from twinstep.decision import Cost, Decision, Regret
from twinstep.report.parameters import Entry, Tracked


class Mark(NamedTuple):
    """How many of a span's decisions had a warning, and the last that did."""

    decisions: int
    period: int
    time: str | None


@dataclass(slots=True)
class Span:
    """Consecutive decisions: the last one's figures, the range of x, and the sums of effort and warnings."""

    size: int
    period: int
    time: str | None
    observations: int
    x: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    theta: tuple[float, ...]
    cost: Cost
    regret: Regret
    replications: int
    diagnostic: int
    marks: dict[str, Mark]

    def absorb(self, earlier: "Span") -> "Span":
        self.size += earlier.size
        self.low, self.high = tuple(map(min, self.low, earlier.low)), tuple(map(max, self.high, earlier.high))
        self.replications += earlier.replications
        self.diagnostic += earlier.diagnostic
        for code, mark in earlier.marks.items():
            later = self.marks.get(code)
            self.marks[code] = later._replace(decisions=later.decisions + mark.decisions) if later else mark
        return self


@dataclass(frozen=True, slots=True)
class Warned:
    """Every decision with one warning about one input. The message is the last one's."""

    decisions: int
    first: int
    last: int
    message: str


class History:
    """When the spans outgrow their room, neighbours merge. The first decision keeps a span of its own."""

    def __init__(self, first: Decision) -> None:
        self.latest = first
        self.spans: list[Span] = []
        self.stride = 1
        self.tracked = Tracked()
        self.labels = [label for name, value in first.x.items() for label in _labels(name, value)]
        self.warned: dict[tuple[str, str | None], Warned] = {}
        self.unknown: Counter[str] = Counter()
        """Decisions with no regret estimate, by reason."""
        self.last_estimate: tuple[int, float] | None = None
        self.steps = self.projections = 0

    @property
    def decisions(self) -> int:
        return sum(span.size for span in self.spans)

    @property
    def replications(self) -> int:
        return sum(span.replications for span in self.spans)

    @property
    def width(self) -> int:
        """About how many numbers a span puts on the page."""
        return 3 * len(self.labels) + 3 * len(self.tracked.places) + 12

    def continues_with(self, decision: Decision) -> bool:
        """False after a reset of the twin, or a change to its variables."""
        return decision.period > self.latest.period and _shape(decision) == _shape(self.latest)

    def add(self, decision: Decision) -> None:
        self.latest = decision
        self._tally(decision)
        x = tuple(each for value in decision.x.values() for each in (value if isinstance(value, list) else (value,)))
        marks = {notice.code: Mark(1, decision.period, decision.time) for notice in decision.warnings}
        when = decision.period, decision.time, decision.observations
        figures = self.tracked.read(decision.theta), decision.cost, decision.regret
        span = Span(1, *when, x, x, x, *figures, decision.effort.replications, decision.effort.diagnostic, marks)
        if len(self.spans) > 1 and self.spans[-1].size < self.stride:
            span.absorb(self.spans.pop())
        self.spans.append(span)

    def _tally(self, decision: Decision) -> None:
        self.steps += decision.effort.steps
        self.projections += decision.effort.projections
        period, regret = decision.period, decision.regret
        if regret.estimate is None:
            self.unknown[regret.reason or "no reason is given"] += 1
        else:
            self.last_estimate = period, regret.estimate
        for key, message in {(each.code, each.input): each.message for each in decision.warnings}.items():
            before = self.warned.get(key) or Warned(0, period, period, message)
            self.warned[key] = replace(before, decisions=before.decisions + 1, last=period, message=message)

    def thin(self, room: int) -> None:
        while len(self.spans) > room:
            first, *rest = self.spans
            pairs = [later.absorb(earlier) for earlier, later in zip(rest[::2], rest[1::2], strict=False)]
            self.spans, self.stride = [first, *pairs, *rest[2 * len(pairs) :]], 2 * self.stride

    def estimates(self, entry: Entry) -> Floats:
        place = self.tracked.places[entry]
        return np.array([span.theta[place] if place < len(span.theta) else np.nan for span in self.spans], dtype=float)


def _labels(name: str, value: float | list[float]) -> list[str]:
    return [f"{name}[{index}]" for index in range(len(value))] if isinstance(value, list) else [name]


def _shape(decision: Decision) -> list[tuple[str, int | None]]:
    return [(name, len(value) if isinstance(value, list) else None) for name, value in decision.x.items()]
