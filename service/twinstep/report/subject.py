"""Everything known about one twin, as the page's sections read it."""

from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from itertools import pairwise
from math import floor, log10
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twinstep.config.inputs import InputSettings
from twinstep.errors import TwinstepError
from twinstep.inputs.base import Fit
from twinstep.inputs.model import given
from twinstep.report.charts import Chart
from twinstep.report.collecting import Collector
from twinstep.report.parameters import entries
from twinstep.report.watching import Watch
from twinstep.report.words import moment

_MOST_DRIFT_LINES = 12


class Subject:
    def __init__(self, collector: Collector, name: str) -> None:
        self.name, self.problem = name, collector.problem
        self.config = collector.problem.config if collector.problem else None
        self.history = collector.histories[name]
        self.latest, self.spans = self.history.latest, self.history.spans
        self.watches = collector.watches.get(name, {})
        self.zone: tzinfo = ZoneInfo(self.config.stream.timezone) if self.config else UTC
        self.maximizes = self.config is not None and self.config.goal == "maximize"
        self.output = "value" if self.maximizes else "cost"

    @cached_property
    def digits(self) -> int:
        """Enough to tell the recent decisions apart, as for a latitude, whose first digits never change."""
        recent = np.array([span.x for span in self.spans[len(self.spans) // 4 :]])
        moves = np.ptp(recent, axis=0)
        ratio = np.median(np.abs(recent[-1][moves > 0]) / moves[moves > 0]) if moves.any() else 1.0
        return min(7, max(4, 2 + floor(log10(max(ratio, 1.0)))))

    @cached_property
    def times(self) -> list[datetime] | None:
        """The spans' times, if they are fit for an axis."""
        times = [time for span in self.spans if (time := moment(span.time, self.zone))]
        steps = [later - earlier for earlier, later in pairwise(times)]
        rising = sum(step.total_seconds() > 0 for step in steps)
        return times if len(times) == len(self.spans) and steps and rising >= 0.9 * len(steps) else None

    @cached_property
    def axis(self) -> list[Any]:
        return [self.place(span.period, span.time) for span in self.spans]

    def place(self, period: int, time: str | None) -> Any:
        return period if self.times is None else str(moment(time, self.zone) or self.times[0]).removesuffix(" 00:00:00")

    def chart(self, title: str, y_title: str = "", caption: str = "") -> Chart:
        """An empty chart on the time axis that all of this twin's share, with a line at each drift warning."""
        chart, spans = Chart(title, caption), self.spans
        if self.times is None:
            margin = max(0.5, (spans[-1].period - spans[0].period) / 50)
            ends: list[Any] = [spans[0].period - margin, spans[-1].period + margin]
            chart.x_axis("period", range=ends, whole=True)
        else:
            first, last = min(self.times), max(self.times)
            pad = min((last - first) / 50, datetime.max - last, first - datetime.min)
            chart.x_axis(f"time ({self.zone})", type="date", range=[str(first - pad), str(last + pad)])
        chart.y_axis(y_title)
        drifts = [mark for span in spans if (mark := span.marks.get("drift"))]
        for mark in drifts if len(drifts) <= _MOST_DRIFT_LINES else ():
            chart.rule(self.place(mark.period, mark.time))
        return chart

    def settings(self, name: str) -> InputSettings | None:
        return self.config.inputs.get(name) if self.config else None

    def watch(self, name: str) -> Watch | None:
        """The input's watch, if its data gave the latest decision's estimates."""
        watch, params = self.watches.get(name), self.latest.theta.get(name)
        if watch is None or watch.fit is None or params is None:
            return None
        for parameter in params.keys() - {"categories"}:
            ours, theirs = (list(entries(each, parameter).values()) for each in (watch.fit.params, params))
            if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True):
                return None
        return watch

    def fit(self, name: str) -> Fit | None:
        """The model behind the latest decision: as it was fitted, or rebuilt where its parameters say it all."""
        if watch := self.watch(name):
            return watch.fit
        settings, params = self.settings(name), self.latest.theta.get(name)
        if self.config and settings and params and not settings.depends:
            needed = {key: value for key, value in params.items() if key != "sd" or "covariance" not in params}
            with suppress(ValueError, TwinstepError):
                return given(settings, needed, self.config.base)
        return None
