"""Whether the fitted model is wrong by a margin that matters.

Each test asks if a distance exceeds a fixed margin plus its sampling error, so a large sample alone sets none off.
"""

from math import log, sqrt
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.inputs.alternatives import better_family
from twinstep.inputs.base import Family, Fit
from twinstep.inputs.histogram import BINS, WARM_UP, Histogram

SHAPE_MARGIN = 0.06
"""The largest gap allowed between the data's distribution function and the fit's."""
CORRELATION_MARGIN = 0.3
"""The largest rank correlation allowed between consecutive values, or between two fields."""
CLUSTER_MARGIN = 0.08
"""The largest mean correlation allowed between a gap and the few before it. Queues feel even weak clustering."""
_LAGS = 8
_COMPARED_FIELDS = 16
_RANKS = np.arange(BINS) - BINS // 2


class Audit:
    """Counts and rank products of the data, all whole numbers, so their sums do not depend on the batches."""

    __slots__ = ("_gram", "_held", "_histogram", "_lagged", "count")

    def __init__(self, width: int) -> None:
        self.count = 0
        self._histogram: Histogram | None = None
        self._held = np.empty((0, width))
        """The first rows until there are enough to place the bins, and from then on the latest ranks."""
        self._lagged = np.zeros((2, width))
        self._gram = np.zeros((min(width, _COMPARED_FIELDS),) * 2)

    def update(self, rows: Floats) -> None:
        self.count += len(rows)
        if self._histogram is None:
            self._held = rows = np.concatenate([self._held, rows])
            if len(rows) < WARM_UP:
                return
            self._histogram = Histogram.around(rows[:WARM_UP])
            self._held = self._histogram.bins(rows[WARM_UP - _LAGS : WARM_UP]) - np.int8(BINS // 2)
        bins = self._histogram.bins(rows)
        self._histogram.add(self._histogram.places(bins))
        ranks = np.concatenate([self._held, bins - np.int8(BINS // 2)], axis=1)
        self._held = ranks[:, -_LAGS:].copy()
        window = ranks[:, :-1]
        for span in (1, 2, 4):
            window = window[:, span:] + window[:, :-span]
        now = ranks[:, _LAGS:].astype(float)
        # Not a dot product: BLAS would wake its threads, and on a busy machine wait milliseconds for them.
        self._lagged[0] += (now * ranks[:, _LAGS - 1 : -1]).sum(axis=1)
        self._lagged[1] += (now * window).sum(axis=1)
        if len(self._gram) > 1:
            self._gram += now[:_COMPARED_FIELDS] @ now[:_COMPARED_FIELDS].T

    def findings(self, family: Family, fit: Fit) -> dict[str, str]:
        """By test, what is wrong and the better choice."""
        if self._histogram is None:
            return {}
        settings = family.spec.settings
        shares = self._histogram.counts / self.count
        mean = (shares * _RANKS).sum(axis=1)
        variance = np.maximum((shares * _RANKS**2).sum(axis=1) - mean**2, 0)
        # In a field that is nearly always the same, a few chance neighbours would look like a strong correlation.
        sd = np.where((1 - shares.max(axis=1)) * self.count >= 20, np.sqrt(variance), np.inf)
        serial = self._serial(family, mean, sd) if settings.block == 1 else None
        across = self._across(family, mean, sd) if family.independent_fields and len(sd) > 1 else None
        found = {"shape": self._shape(self._histogram, family, fit), "serial": serial, "across": across}
        return {test: message for test, message in found.items() if message}

    def _error(self, tests: int) -> float:
        """What chance can add to the largest of this many correlations."""
        return sqrt(2 * log(100 * tests) / self.count)

    def _shape(self, histogram: Histogram, family: Family, fit: Fit) -> str | None:
        used = np.isfinite(histogram.edges)
        with np.errstate(all="ignore"):
            fitted = fit.cdf(np.where(used, histogram.edges, 0))
        if fitted is None:
            return None
        levels = histogram.levels()
        gaps = np.where(used, np.nan_to_num(abs(fitted - levels)), 0).max(axis=0)
        # A family that forgets was fitted to other data than these, so both errors count.
        count = self.count if family.spec.decay == 1 else 1 / (1 / self.count + 1 / family.count)
        field = int(gaps.argmax())
        if gaps[field] < SHAPE_MARGIN + sqrt(log(50 * len(gaps)) / (2 * count)):
            return None
        name = family.spec.settings.family
        better = better_family(histogram.edges[used[:, field], field], levels[used[:, field], field], self.count)
        if better == name and (family.spec.settings.bounds or family.spec.settings.fixed):
            remedy = "Check its bounds and fixed values"
        else:
            remedy = 'Use family = "empirical"' if better in (name, None) else f'Use family = "{better}" or "empirical"'
        return (
            f'{family.spec.subject(field)} does not fit "{name}": the chance of a value below some point is off '
            f"by {gaps[field]:.2f}. {remedy}."
        )

    def _serial(self, family: Family, mean: Floats, sd: Floats) -> str | None:
        neighbours, nearby = (self._lagged / self.count / [[1], [_LAGS]] - mean**2) / sd**2
        field = int(abs(neighbours).argmax())
        error = self._error(len(sd))
        clustered = family.spec.settings.gaps and nearby[field] > CLUSTER_MARGIN + error / 2
        if abs(neighbours[field]) < CORRELATION_MARGIN + error and not clustered:
            return None
        return (
            f"{family.spec.subject(field)} is drawn independently, but consecutive values have a rank correlation of "
            f'{neighbours[field]:.2f}. Use family = "empirical" with block = 200, or if the level has moved, '
            'drift.mode = "detect".'
        )

    def _across(self, family: Family, mean: Floats, sd: Floats) -> str | None:
        mean, sd = mean[:_COMPARED_FIELDS], sd[:_COMPARED_FIELDS]
        correlations = np.triu((self._gram / self.count - np.outer(mean, mean)) / np.outer(sd, sd), 1)
        first, second = divmod(int(abs(correlations).argmax()), len(sd))
        if abs(correlations[first, second]) < CORRELATION_MARGIN + self._error(len(sd) * (len(sd) - 1) // 2):
            return None
        better = '"multivariate-normal" or "empirical"' if family.spec.settings.family == "normal" else '"empirical"'
        columns = family.spec.settings.columns(family.spec.name)
        return (
            f'fields "{columns[first]}" and "{columns[second]}" of input "{family.spec.name}" are drawn independently, '
            f"but have a rank correlation of {correlations[first, second]:.2f}. If the cost depends on them jointly, "
            f"use family = {better}."
        )

    def state(self) -> dict[str, Any]:
        histogram = self._histogram and self._histogram.state()
        sums = {"lagged": self._lagged.copy(), "gram": self._gram.copy()}
        return {"count": self.count, "histogram": histogram, "held": self._held} | sums

    def load(self, state: dict[str, Any]) -> None:
        self.count, self._histogram = state["count"], Histogram.restore(state["histogram"])
        self._held, self._lagged, self._gram = (np.array(state[key]) for key in ("held", "lagged", "gram"))


class MisfitWatch:
    """Keeps the verdict, and judges again when the data have grown by a tenth, so that most periods cost nothing.

    For a family that forgets, the audit starts over each `window` rows, and is judged once it is half full.
    """

    __slots__ = ("_audit", "_due", "_findings", "_width", "_window")

    def __init__(self, width: int, window: int | None) -> None:
        self._width, self._window = width, window
        self._audit = Audit(width)
        self._due = WARM_UP
        self._findings: dict[str, str] = {}

    def update(self, rows: Floats) -> None:
        while self._window and (room := max(0, self._window - self._audit.count)) < len(rows):
            rows, self._audit, self._due = rows[room:], Audit(self._width), self._window // 2
        self._audit.update(rows)

    def verdict(self, family: Family, fit: Fit) -> str:
        """Empty if the model will do."""
        if self._audit.count >= self._due:
            self._findings = self._audit.findings(family, fit)
            self._due = self._audit.count * 11 // 10
        return " Also, ".join(self._findings.values())

    @property
    def certain(self) -> bool:
        """The verdict matters to any cost. Correlated fields do not, as many costs are sums over the fields."""
        return bool(self._findings.keys() - {"across"})

    def state(self) -> dict[str, Any]:
        return {"audit": self._audit.state(), "due": self._due, "findings": self._findings}

    def load(self, state: dict[str, Any]) -> None:
        self._audit.load(state["audit"])
        self._due, self._findings = state["due"], state["findings"]
