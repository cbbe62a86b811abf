"""A fixed set of posterior draws and streams, on which the risk is a plain function of x."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.config.objective import ObjectiveSettings
from twinstep.search.context import Search
from twinstep.search.lab import Lab
from twinstep.search.risk.measures import risk, smooth_basis
from twinstep.simulation.contract import Fits, Results, Session

_DRAWS_BEFORE_INNER = 400


class Posterior:
    """One period's draws of θ, made when first asked for. Runs under them count on the period's lab."""

    def __init__(self, search: Search) -> None:
        self.lab = search.lab
        self._families = {name: each.family for name, each in search.job.inputs.items()}
        self._draws: dict[int, tuple[Fits, Session]] = {}

    def _draw(self, index: int) -> tuple[Fits, Session]:
        if index not in self._draws:
            lab = self.lab
            fits = {name: family.draw(lab.rng) for name, family in self._families.items()}
            self._draws[index] = fits, lab.simulator.session(fits, lab.key, lab.period)
        return self._draws[index]

    def numbers(self, picks: Iterable[int]) -> Floats:
        """A row of parameters for each of these draws."""
        return np.array([numbers(self._draw(index)[0]) for index in picks])

    def run(self, index: int | None, points: Floats, streams: Ints) -> Results:
        """Under one draw, or with None under the estimate. The results are the simulator's own, with no sign."""
        self.lab.used += len(streams)
        return (self.lab.session if index is None else self._draw(index)[1]).many(points, streams)


def numbers(fits: Fits) -> Floats:
    """Every numeric parameter, in one vector."""
    values = [np.ravel(value) for fit in fits.values() for value in fit.params.values()]
    return np.concatenate([np.empty(0), *(value for value in values if value.dtype.kind in "fi")])


def hear_noise(lab: Lab, x: Floats, memory: dict[str, Any]) -> bool:
    """Whether the simulator has noise of its own. Once heard, it is not listened for again."""
    runs = min(32, max(2, lab.left // 20), lab.left)
    if not memory.setdefault("noisy", False) and runs:
        memory["noisy"] = bool(np.ptp(lab.many(np.tile(x, (runs, 1)), lab.fresh(runs)).costs) > 0)
    return memory["noisy"]


@dataclass(frozen=True)
class Size:
    """`inner` runs under each of `draws`. If `paired`, each is repeated under the estimate, to cancel its noise."""

    draws: int
    inner: int = 1
    paired: bool = False

    @property
    def cells(self) -> int:
        return self.draws * self.inner

    @property
    def runs(self) -> int:
        return self.cells * (1 + self.paired)

    def within(self, runs: int) -> "Size":
        """The best use of no more than `runs`, or else the smallest size that measures anything."""
        if self.runs <= runs:
            return self
        cells = runs // (1 + self.paired)
        inner = min(self.inner, max(2, cells // min(self.draws, _DRAWS_BEFORE_INNER)))
        return Size(max(2, min(self.draws, cells // inner)), inner, self.paired)


@dataclass(frozen=True)
class Runs:
    """One point's costs (layers, m, n), and the simulator's gradients (d, layers, m, n) if it gives them."""

    x: Floats
    risk: float
    costs: Floats
    gradients: Floats | None


class Sample:
    """Row i of `streams` runs under draw `picks[i]`."""

    def __init__(
        self, posterior: Posterior, objective: ObjectiveSettings, picks: Ints, streams: Ints, paired: bool
    ) -> None:
        self.size = Size(len(picks), streams.shape[1], paired)
        self._posterior, self._objective, self._picks, self._streams = posterior, objective, picks, streams
        smoothed = self.size.inner > 1 and paired and objective.risk in ("var", "cvar")
        self.basis = smooth_basis(posterior.numbers(picks.tolist()) if smoothed else np.empty((len(picks), 0)))

    @staticmethod
    def fresh(posterior: Posterior, objective: ObjectiveSettings, size: Size, *, common: bool = False) -> "Sample":
        """With `common` the draws share their streams, which compares them sharply but averages little noise away."""
        streams = posterior.lab.fresh(size.inner * (1 if common else size.draws))
        table = np.broadcast_to(streams.reshape(-1, size.inner), (size.draws, size.inner))
        return Sample(posterior, objective, np.arange(size.draws), table, size.paired)

    def risk(self, costs: Floats) -> Floats:
        return risk(self._objective, costs, self.basis)

    def slope(self, runs: Runs, scale: Floats) -> Floats:
        """The risk's gradient, by the chain rule through the simulator's own. `scale` is a length for each variable."""
        assert runs.gradients is not None
        shift = 1e-4 * scale
        change = runs.gradients * shift[:, None, None, None]
        return (self.risk(runs.costs + change) - self.risk(runs.costs - change)) / (2 * shift)

    def run(self, points: Floats, *, gradients: bool = False) -> list[Runs]:
        """Every point on every stream, as one batch for each θ."""
        (draws, inner), count = self._streams.shape, len(points)
        rows, streams = points.repeat(inner, axis=0), np.tile(self._streams, count)
        parts = [self._posterior.run(pick, rows, streams[row]) for row, pick in enumerate(self._picks.tolist())]
        if self.size.paired:
            parts.append(self._posterior.run(None, np.tile(rows, (draws, 1)), streams.ravel()))
        results, sign = Results.join(parts), self._posterior.lab.sign
        costs = sign * results.costs.reshape(-1, draws, count, inner).transpose(2, 0, 1, 3)
        slopes: list[Floats | None] = [None] * count
        if gradients and results.gradients is not None:
            slopes = list(
                sign * results.gradients.reshape(-1, draws, count, inner, len(rows[0])).transpose(2, 4, 0, 1, 3)
            )
        return list(map(Runs, points, self.risk(costs).tolist(), costs, slopes))


def best(candidates: list[Runs]) -> Runs:
    """The first among equals. Where a tail lies wholly on a penalty, the mean still tells which way is out."""
    return min(candidates, key=lambda runs: (runs.risk, runs.costs[0].mean()))
