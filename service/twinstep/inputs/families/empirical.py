"""The observations themselves as the distribution."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.inputs import InputSettings
from twinstep.inputs.counts import given_shares
from twinstep.inputs.fits import TableFit, cumulate
from twinstep.inputs.parameters import bounded, presented, require_range
from twinstep.inputs.samples import Digest, Sampled


class Empirical(Sampled):
    """Several fields are drawn as whole rows, so they keep their dependence."""

    parameters = ("mean", "sd")
    keys = ("block", "capacity")

    @classmethod
    def check(cls, settings: InputSettings) -> None:
        require_range("the upper end of bounds.sd", settings.bounds.get("sd", (0, 0))[1], 0)
        if settings.capacity is not None and settings.capacity < 4 * settings.block:
            raise ValueError(f"must have room for 4 blocks. Raise capacity to {4 * settings.block}, or remove it")

    def clear(self) -> None:
        super().clear()
        self._mean = np.zeros(self.spec.settings.width)

    def fold(self, values: Floats, weights: Floats | None, fade: float) -> None:
        super().fold(values, weights, fade)
        weights = np.ones(len(values)) if weights is None else weights
        total = fade * self.count + weights.sum()
        self._mean = self._mean + np.einsum("i,ij->j", weights, values - self._mean) / total

    def fit(self) -> TableFit:
        return self._within_bounds(*self._table())

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> TableFit:
        """The Bayesian bootstrap, in a form that keeps common random numbers.

        One field's values are sorted, so new weights move each draw a little. Rows have no such order: they keep their
        places and weights, and each field's values move to the quantiles of its reweighted distribution.
        """
        if isinstance(self.sample, Digest):
            return self._within_bounds(self.sample.rows, self.bootstrap(rng, spread))
        rows, weights = self._table()
        factors = (self.bootstrap(rng, spread) / self.sample.evidence())[self._order()]
        moved = [_transport(column, weights, weights * factors, rng.random()) for column in rows.T]
        return self._within_bounds(np.stack(moved, axis=1), weights)

    def given(self, params: Mapping[str, Any]) -> TableFit:
        settings = self.spec.settings
        if params.keys() - {"weights"} != {"values"}:
            raise ValueError('must have values and optional weights, or name another family, such as family = "normal"')
        rows = np.array(params["values"], dtype=float)
        if not rows.size or rows.size != len(rows) * settings.width or not np.isfinite(rows).all():
            raise ValueError(f"must have values as a list of finite observations with {settings.width} fields each")
        weights = given_shares(params.get("weights", np.ones(len(rows))), (len(rows),))
        rows = rows.reshape(len(rows), -1)
        order = rows.sum(axis=1).argsort() if settings.block == 1 else slice(None)
        return self._distribution(rows[order], weights[order], *_moments(rows, weights))

    def _order(self) -> Any:
        """Rows from small to large, so that a uniform picks a similar one from period to period."""
        rows = self.sample.rows
        if isinstance(self.sample, Digest) or self.spec.settings.block > 1:
            return slice(None)
        return (rows / np.maximum(rows.std(axis=0), 1e-100)).sum(axis=1).argsort(kind="stable")

    def _table(self) -> tuple[Floats, Floats]:
        rows, weights = self.sample.rows, self.sample.weights
        if not isinstance(self.sample, Digest) and self.spec.settings.block == 1 and self.count > len(rows):
            weights = _calibrate(rows, weights, self._mean)
        order = self._order()
        return rows[order], weights[order]

    def _within_bounds(self, rows: Floats, weights: Floats) -> TableFit:
        """A bound shifts and stretches the values. One on the mean alone scales a field that is never negative."""
        settings = self.spec.settings
        mean, sd = _moments(rows, weights)
        target = bounded({"mean": mean, "sd": sd}, settings)
        if settings.bounds and ((target["mean"] != mean) | (target["sd"] != sd)).any():
            scaled = (rows.min(axis=0) >= 0) & (mean > 0) & (target["mean"] >= 0) & ("sd" not in settings.bounds)
            ratio = target["mean"] / np.where(scaled, mean, 1)
            target["sd"] = np.where(scaled, sd * ratio, target["sd"])
            shifted = target["mean"] + (rows - mean) * (target["sd"] / np.where(sd > 0, sd, np.inf))
            rows = np.where(scaled, rows * ratio, shifted)
        return self._distribution(rows, weights, target["mean"], target["sd"])

    def _distribution(self, rows: Floats, weights: Floats, mean: Floats, sd: Floats) -> TableFit:
        settings = self.spec.settings
        params = presented({"mean": mean, "sd": sd}, settings.vector)
        equal = weights.min() == weights.max()
        return TableFit(params, rows if settings.vector else rows[:, 0], None if equal else weights, settings.block)

    def state(self) -> dict[str, Any]:
        return super().state() | {"mean": self._mean}

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._mean = np.array(state["mean"])


def _moments(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    shares = weights / weights.sum()
    mean = rows[0] + np.einsum("i,ij->j", shares, rows - rows[0])
    return mean, np.sqrt(np.einsum("i,ij->j", shares, (rows - mean) ** 2))


def _calibrate(rows: Floats, weights: Floats, mean: Floats) -> Floats:
    """Tilt a sample's weights so that it has the whole stream's mean (Deville and Särndal's regression weights)."""
    own_mean, sd = _moments(rows, weights)
    scale = np.where(sd > 0, sd, np.inf)
    scores = (rows - own_mean) / scale
    correlation = np.einsum("ij,ik->jk", scores * (weights / weights.sum())[:, None], scores)
    tilt = np.linalg.solve(correlation + 1e-9 * np.eye(len(mean)), (mean - own_mean) / scale)
    return weights * np.maximum(1 + np.einsum("ij,j->i", scores, tilt), 0.1)


def _transport(values: Floats, weights: Floats, new_weights: Floats, offset: float) -> Floats:
    """Give each value the one at its own level under the new weights. A random offset leaves no bias."""
    order = values.argsort(kind="stable")
    levels = cumulate(weights[order]) - (1 - offset) * weights[order] / weights.sum()
    moved = np.empty(len(values))
    moved[order] = values[order].take(cumulate(new_weights[order]).searchsorted(levels, "right"), mode="clip")
    return moved
