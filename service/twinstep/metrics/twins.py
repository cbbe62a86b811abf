"""What the metrics know of each twin, and which twins get series of their own."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from twinstep.config.schema import Config
from twinstep.decision import Decision, Regret
from twinstep.metrics.latest import Latest

_PERIODS_TO_STALE = 3
_SOONEST_STALE = 300.0
_STALE_WITH_NO_PACE = 86400.0
_DECODER = msgspec.json.Decoder(Decision)


@dataclass(slots=True)
class Status:
    """What is kept for every twin, because it also goes into the sums for those beyond the cap."""

    stale_at: float | None = None
    decided_at: float | None = None
    regret: Regret | None = None
    warnings: tuple[tuple[str, str], ...] = ()
    """The code and the input, or "", of each."""
    drifted_at: dict[str, float] | None = None
    failing: bool = False
    too_large: bool = False


@dataclass(slots=True)
class Spent:
    replications: int = 0
    seconds: float = 0.0
    regret: float | None = None


@dataclass(slots=True)
class Detail:
    """What is kept only for the twins with series of their own. An imported twin has a period and x, but no more."""

    period: int = 0
    x: dict[str, object] = field(default_factory=dict)
    decision: Decision | None = None
    spent: Spent = field(default_factory=Spent)


class Twins:
    """Places go first come, first served. One that falls free goes to the next twin that decides or fails."""

    def __init__(self, config: Config) -> None:
        self.statuses: dict[str, Status] = {}
        self.shown: dict[str, Detail] = {}
        self.spent_by_rest = Spent()
        self._settings, self._every = config.metrics, config.period and config.period.every

    def decided(self, decision: Decision, latest: Latest, seconds: float) -> None:
        detail = self._adopt(decision, latest)
        spent = self.spent_by_rest if detail is None else detail.spent
        spent.replications += decision.effort.replications
        spent.seconds += seconds
        if decision.regret.estimate is not None:
            spent.regret = (spent.regret or 0.0) + decision.regret.estimate

    def restored(self, latest: Latest) -> bool:
        """False if the decision cannot be read, as one from another version. That must not keep its twin down."""
        try:
            self._adopt(_DECODER.decode(latest.decision), latest)
        except msgspec.DecodeError:
            return False
        return True

    def imported(self, twin: str, period: int, x: dict[str, object], now: float) -> None:
        """A twin whose decisions were made elsewhere, at an unknown time."""
        self.statuses[twin] = Status(stale_at=now + self._patience(None))
        if detail := self._place(twin):
            detail.period, detail.x = period, x

    def failed(self, twin: str) -> None:
        self.statuses.setdefault(twin, Status()).failing = True
        self._place(twin)

    def too_large(self, twin: str) -> None:
        self.statuses.setdefault(twin, Status()).too_large = True
        self._place(twin)

    def released(self, twins: Iterable[str]) -> None:
        for twin in twins:
            self.statuses.pop(twin, None)
            self.shown.pop(twin, None)

    def _adopt(self, decision: Decision, latest: Latest) -> Detail | None:
        before = self.statuses.get(decision.twin)
        warnings = tuple({(notice.code, notice.input or ""): None for notice in decision.warnings})
        drifted_at = before.drifted_at if before else None
        if drifted := {name: latest.at for code, name in warnings if code == "drift"}:
            drifted_at = (drifted_at or {}) | drifted
        stale_at = latest.at + self._patience(latest.pace)
        self.statuses[decision.twin] = Status(stale_at, latest.at, decision.regret, warnings, drifted_at)
        if detail := self._place(decision.twin):
            detail.period, detail.x, detail.decision = decision.period, decision.x, decision
        return detail

    def _place(self, twin: str) -> Detail | None:
        if twin not in self.shown and len(self.shown) < self._settings.twins:
            self.shown[twin] = Detail()
        return self.shown.get(twin)

    def _patience(self, pace: float | None) -> float:
        if self._settings.stale_after is not None:
            return self._settings.stale_after
        if pace is None and self._every is None:
            return _STALE_WITH_NO_PACE
        return max(_SOONEST_STALE, _PERIODS_TO_STALE * max(pace or 0.0, self._every or 0.0))
