"""Change detection: Page's CUSUM on each field's ranks, so that no family is assumed.

A value's bin is scored by a likelihood ratio whose mean under the data so far is at most 1. Lorden's bound then gives
a chart with threshold h at least exp(h) steps between false alarms. Scores are whole numbers, so their sums are exact
and do not depend on how the rows were batched.
"""

from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.inputs.histogram import BINS, WARM_UP, Histogram

KINDS = ("risen", "fallen", "become more variable", "become less variable")
_SHIFTS = np.array([0.7, -0.7, 0.0, 0.0])
_STRETCHES = np.array([1.2, 1.2, 1.9, 0.5])
"""Each chart's alternative, as a change to the normal scores of the ranks."""
_ALARM_SHARES = np.array([0.45, 0.45, 0.05, 0.05])
_STEP = 4
"""Rows in one step of a chart."""
_UNIT = 512
"""A log-likelihood ratio of 1. A step of the largest scores still fits 16 bits."""
_LARGEST_SCORE = 8
_MOST_BEYOND = 0.6
"""The share of values beyond one end of the first ones that is an alarm. Chance gives it once in 10^12 starts."""
_FEW_REPEATS = 5
_LONG_RUN = 10_000
"""After this many steady rows, false alarms thin out in proportion, so that a fast stream is not always in alarm."""
_GROWTH = 1.25
"""The scores are worked out anew each time the data have grown by this factor."""


@dataclass(frozen=True)
class Change:
    """An alarm on one field's chart, with the histogram and scores that raised it."""

    field: int
    kind: int
    histogram: Histogram
    scores: Array

    def length(self, recent: Floats) -> int:
        """How many of the latest rows most likely follow the change."""
        bins = self.histogram.bins(recent)[self.field, ::-1]
        length = max(int(self.scores[self.field, bins, self.kind].cumsum().argmax()) + 1, _STEP)
        # Ranks cannot tell a high old value from a far higher new one, and one old value would spoil the new fit.
        edges = self.histogram.edges[:, self.field]
        median = edges[(self.histogram.levels()[:, self.field] >= 0.5).argmax()]
        offsets = recent[::-1, self.field][:length] - median
        jump = offsets[:_STEP].mean()
        if jump * _SHIFTS[self.kind] > 0 or abs(jump) > 2 * np.ptp(edges[np.isfinite(edges)]):
            return int(((offsets - jump / 2) * np.sign(jump)).cumsum().argmax()) + 1
        return length


class Detector:
    """Watches k fields. After an alarm it starts over, with the data that follow as its reference."""

    __slots__ = ("_caution", "_charts", "_held", "_histogram", "_limits", "_room", "_roughness", "_scores", "_steps")

    def __init__(self, width: int, false_alarm_every: float) -> None:
        self._limits = (_UNIT * np.log(false_alarm_every * width / _STEP / _ALARM_SHARES)).astype(np.int64)
        self._held = np.empty((0, width))
        self._roughness = np.zeros((4, width))
        """Of neighbours' normal scores: the squared differences, in the open stage and before, and their scales."""
        self._start_over()

    def _start_over(self) -> None:
        width = self._held.shape[1]
        self._histogram: Histogram | None = None
        self._charts = np.zeros((width, len(KINDS)), np.int64)
        self._scores = np.zeros((0, BINS, len(KINDS)), np.int16)
        self._room = self._steps = self._caution = 0
        self._roughness[[0, 2]] = 0

    def scan(self, values: Floats) -> tuple[int, Change | None]:
        """Take rows up to the first alarm. Returns how many it took."""
        earlier = len(self._held)
        rows = np.concatenate([self._held, values]) if earlier else values
        start, change = 0, None
        if self._histogram is None and len(rows) >= WARM_UP:
            start = WARM_UP
            self._warm_up(rows[:start])
        while self._histogram is not None and len(rows) - start >= _STEP:
            taken, change = self._advance(self._histogram, rows[start : start + self._room])
            start += taken
        self._held = rows[:0].copy() if change else rows[start:].copy()
        return (start - earlier, change) if change else (len(values), None)

    def _warm_up(self, rows: Floats) -> None:
        self._histogram = histogram = Histogram.around(rows)
        places = histogram.places(histogram.bins(rows))
        histogram.add(places)
        self._open_stage(histogram)
        self._measure_roughness(self._look_up(places))
        self._open_stage(histogram)

    def _look_up(self, places: Array) -> Array:
        """Scores by (row within its step, field, step, chart)."""
        by_row = places.reshape(len(places), -1, _STEP).transpose(2, 0, 1)
        return self._scores.reshape(-1, len(KINDS)).take(by_row, axis=0)

    def _advance(self, histogram: Histogram, rows: Floats) -> tuple[int, Change | None]:
        rows = rows[: len(rows) - len(rows) % _STEP]
        places = histogram.places(histogram.bins(rows))
        scores = self._look_up(places)
        by_step = np.add.reduce(scores, axis=0, dtype=np.int16)
        walks = by_step.transpose(0, 2, 1).astype(np.int64, order="C").cumsum(axis=2)  # each chart in one piece
        floors = np.minimum.accumulate(walks, axis=2)
        charts = walks - np.minimum(floors, -self._charts[:, :, None], out=floors)
        limits = self._limits + self._caution
        if (charts.max(axis=2) > limits).any():
            excess = charts - limits[:, None]
            step = int((excess > 0).any(axis=(0, 1)).argmax())
            kind = int((excess[:, :, step] > 0).any(axis=0).argmax())
            return (step + 1) * _STEP, self._alarm(int(excess[:, kind, step].argmax()), kind, histogram)
        self._charts = charts[:, :, -1].copy()
        histogram.add(places)
        self._measure_roughness(scores)
        self._room -= len(rows)
        return len(rows), None if self._room else self._close_stage(histogram)

    def _close_stage(self, histogram: Histogram) -> Change | None:
        """A smooth trend passes for dependence and slows the charts, but it soon takes the data out of the bins."""
        beyond = histogram.counts[histogram.outer()] / histogram.counts[0].sum()
        if beyond.max() > _MOST_BEYOND:
            return self._alarm(*divmod(int(beyond.argmax()), 2), histogram)
        self._open_stage(histogram)
        return None

    def _alarm(self, field: int, kind: int, histogram: Histogram) -> Change:
        change = Change(field, kind, histogram, self._scores)
        self._start_over()
        return change

    def _measure_roughness(self, scores: Array) -> None:
        direction = scores[..., 0] - scores[..., 1]
        differences = (direction[1:] - direction[:-1]).astype(float)
        self._roughness[0] += np.einsum("ijk,ijk->j", differences, differences)
        self._steps += scores.shape[2]

    def _open_stage(self, histogram: Histogram) -> None:
        """Score the bins by the data so far. Each stage keeps its scores, so that it can be vectorised."""
        count = int(histogram.counts[0].sum())
        shares = histogram.counts / count
        squares, past_squares, variance, past_expected = self._roughness
        pairs = self._steps * (_STEP - 1)
        informative = variance > 0
        past_squares += np.where(informative, squares / np.where(informative, variance, 1), 0)
        past_expected += 2 * pairs * informative
        ratios = _log_ratios(histogram) / _persistence(past_squares, past_expected)[:, None, None]
        self._scores = np.floor(ratios.clip(-_LARGEST_SCORE, _LARGEST_SCORE) * _UNIT).astype(np.int16)
        direction = self._scores[..., 0] - self._scores[..., 1].astype(float)
        variance[:] = (shares * (direction - (shares * direction).sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
        squares[:] = self._steps = 0
        self._caution = int(_UNIT * log(max(1, count / _LONG_RUN)))
        self._room = min(int(count * (_GROWTH - 1)) // _STEP, 1 << 18) * _STEP

    def state(self) -> dict[str, Any]:
        return {
            "histogram": self._histogram and self._histogram.state(),
            "held": self._held,
            "charts": self._charts,
            "scores": self._scores,
            "roughness": self._roughness.copy(),
            "caution": self._caution,
            "room": self._room,
            "steps": self._steps,
        }

    def load(self, state: dict[str, Any]) -> None:
        self._histogram = Histogram.restore(state["histogram"])
        arrays = (np.array(state[key]) for key in ("held", "charts", "scores", "roughness"))
        self._held, self._charts, self._scores, self._roughness = arrays
        self._caution, self._room, self._steps = state["caution"], state["room"], state["steps"]


def _log_ratios(histogram: Histogram) -> Floats:
    """By (field, bin, chart)."""
    from scipy.special import ndtr, ndtri

    counts = histogram.counts.astype(float)
    padded = counts.copy()
    padded[histogram.outer()] += _padding(histogram)
    totals = padded.cumsum(axis=1)
    levels = np.hstack([np.zeros((len(counts), 1)), totals / totals[:, -1:]])
    changed = np.diff(ndtr((ndtri(levels)[:, :, None] - _SHIFTS) / _STRETCHES), axis=1)
    ratios = np.maximum(changed, 1e-12) / np.maximum(np.diff(levels), 1e-12)[:, :, None]
    means = np.einsum("ij,ijk->ik", counts / counts.sum(axis=1, keepdims=True), ratios)
    return np.log(ratios / np.maximum(means, 1)[:, None])


def _padding(histogram: Histogram) -> Floats:
    """What the two bins beyond the first values count extra, since they may be empty by chance.

    Where a field has few values and keeps repeating its extreme one, as a flag does, that bin will stay empty, and a
    chart that expected values there would lose power. While nearly all values are the same, neither end is known.
    """
    counts, (fields, outer) = histogram.counts, histogram.outer()
    unusual = counts.sum(axis=1) - counts.max(axis=1)
    repeats = np.minimum(counts[fields, outer + np.array([-1, 1])], unusual[:, None])
    variety = np.isfinite(histogram.edges).mean(axis=0)[:, None]
    return np.maximum(variety**3, np.minimum(1, _FEW_REPEATS / (1 + repeats)) ** 2)


def _persistence(squares: Floats, expected: Floats) -> Floats:
    """How many dependent values are worth one independent one, if they are clearly dependent.

    The correlation comes from neighbours' differences (von Neumann's ratio), which a change of level hardly affects.
    """
    known = np.maximum(expected, 1)
    correlation = np.minimum((expected - squares) / known, 0.97)
    return np.where(correlation * np.sqrt(known / 2) > 3, (1 + correlation) / (1 - correlation), 1)
