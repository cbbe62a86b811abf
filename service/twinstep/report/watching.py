"""What the report learns about an input during a replay, beyond what the decisions say."""

from collections.abc import Sequence
from contextlib import suppress
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from twinstep.arrays import Array
from twinstep.errors import TwinstepError
from twinstep.inputs.base import Evidence, Family, Fit, Summary
from twinstep.report.parameters import MOST_LINES, Entry, entries
from twinstep.report.sample import Sample
from twinstep.tracker import Tracker

_MOST_STAGES = 400
_COUNT_STEP = 1.1
_REDRAW_STEP = 3.0
_DRAWS = 48

Spreads = dict[Entry, float]
"""Posterior standard deviations, times the root of the count that they were drawn at."""


class Stage(NamedTuple):
    period: int
    observations: float
    """How many the fit rested on."""
    spreads: Spreads


class Watch:
    """Stands between a tracker and one of its inputs. It passes everything on, and draws only from its own streams."""

    def __init__(self, tracker: Tracker, name: str, room: int, *, draws: bool, until: int | None) -> None:
        """It stops looking after period `until`."""
        self._tracker, self._name, self._draws, self._until = tracker, name, draws, until
        self._model: Evidence = tracker.inputs[name]
        self.sample = Sample(room)
        self.fit: Fit | None = None
        self.stages: list[Stage] = []
        self._drawn_at = 0.0

    @property
    def _looking(self) -> bool:
        return self._until is None or self._tracker.period < self._until

    def add(self, value: Sequence[Any]) -> None:
        self._model.add(value)
        if self._looking:
            self.sample.add(value)

    def add_many(self, values: Array) -> None:
        self._model.add_many(values)
        if self._looking:
            self.sample.add_many(values)

    def summarise(self) -> Summary:
        summary = self._model.summarise()
        if self._looking:
            self.fit = summary.fit
            if summary.restarted:
                self.sample.clear()
            if summary.fit is not None:
                self._record(summary.family)
        return summary

    def _record(self, family: Family) -> None:
        """Keep the latest stage, and enough earlier ones to interpolate the count between."""
        count, stages = float(family.count), self.stages
        spreads = stages[-1].spreads if stages else {}
        if self._draws and not _near(count, self._drawn_at, _REDRAW_STEP):
            self._drawn_at, spreads = count, self._spreads(family)
        if len(stages) > 1 and _near(count, stages[-2].observations, _COUNT_STEP) and count >= stages[-1].observations:
            stages.pop()
        stages.append(Stage(self._tracker.period + 1, count, spreads))
        if len(stages) > _MOST_STAGES:
            del stages[1 : _MOST_STAGES // 2 : 2]

    def _spreads(self, family: Family) -> Spreads:
        rng, values = np.random.default_rng(0), dict[Entry, list[float]]()
        with suppress(TwinstepError):  # a user's estimator that fails on a resample costs only the interval
            for _ in range(_DRAWS):
                params = family.draw(rng).params
                for parameter in params:
                    for place, value in list(entries(params, parameter).items())[:MOST_LINES]:
                        values.setdefault(Entry(self._name, parameter, place), []).append(value)
        return {key: float(np.std(each, ddof=1)) * sqrt(family.count) for key, each in values.items() if each[1:]}

    def check(self, *values: Sequence[Any]) -> None:
        self._model.check(*values)

    def acknowledge(self) -> None:
        self._model.acknowledge()

    def signature(self) -> dict[str, Any]:
        return self._model.signature()

    def state(self) -> dict[str, Any]:
        return self._model.state()

    def load(self, state: dict[str, Any]) -> None:
        self._model.load(state)


def _near(count: float, other: float, factor: float) -> bool:
    return other / factor < count < other * factor
