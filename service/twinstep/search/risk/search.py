"""`auto` for a risk objective: solve on a sample that is as large as the noise asks, when the posterior has moved."""

from math import ceil

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.context import Search
from twinstep.search.risk.measures import penalised, residuals, split_means, variances
from twinstep.search.risk.region import Region
from twinstep.search.risk.sample import Posterior, Runs, Sample, Size, best, hear_noise, numbers
from twinstep.search.risk.screening import screen

_FEWEST_DRAWS, _MOST_DRAWS, _COARSE_DRAWS, _SCREENING_DRAWS = 400, 1000, 50, 16
_FEWEST_INNER, _MOST_INNER = 2, 32
_MOST_RUNS_A_RECORD, _RUNS_A_RECORD_IF_CERTAIN = 4, 0.25
_NOISE_SHARE = 0.25
_TAIL_DRAWS = 25
_NEAR_ENOUGH = 0.6
_SCREEN_AFTER_GROWTH = 4


class RiskSearch:
    """One period's work. Its memory holds the posterior that x was solved for, and how many runs that rests on."""

    def __init__(self, search: Search, posterior: Posterior | None = None) -> None:
        self._search, self._memory, self._lab = search, search.memory, search.lab
        self._objective = search.config.objective
        self._tolerance = search.config.policy.tolerance
        self._posterior = posterior or Posterior(search)
        self._region = Region(search)

    def run(self) -> None:
        search, memory = self._search, self._memory
        pooled = 0 if self._posterior_moved() else memory["pooled"]
        if pooled and pooled >= _NEAR_ENOUGH * self._wanted().cells:
            return
        before = search.x
        size, ended = self._solve(self._starts(pooled))
        if pooled:  # the same problem on another sample, so the answers average
            search.x = search.feasible.project(before + size.cells / (pooled + size.cells) * (search.x - before))
        else:
            self._note_posterior()
        memory.update(self._region.state(), pooled=pooled + size.cells if ended or pooled else 0)
        if memory["pooled"] < _NEAR_ENOUGH * (needed := self._wanted().cells):
            rests = f"has {memory['pooled']} runs at each point, and needs {needed}"
            search.hit_budget(f"the risk search {rests if ended else 'had not ended'}. It goes on next period.")

    def _solve(self, starts: Floats) -> tuple[Size, bool]:
        """Descend, and again on a larger sample for as long as the noise asks for one and the budget allows it."""
        while True:
            size, ended = self._descend(self._wanted(), starts, self._lab.cap, steps=2)
            starts, larger = self._search.x[None], self._wanted().within(self._affordable(self._lab.cap, steps=2))
            if not ended or size.cells >= _NEAR_ENOUGH * larger.cells:
                return size, ended

    def _sample(self, size: Size, *, common: bool = False) -> Sample:
        return Sample.fresh(self._posterior, self._objective, size, common=common)

    def _starts(self, pooled: int) -> Floats:
        """The present point and, if the optimum may lie far from it, the end of a long descent on a small sample."""
        search, memory, lab = self._search, self._memory, self._lab
        x = search.x
        hear_noise(lab, x, memory)
        finalists = None if pooled else self._screen_if_due()
        if finalists is None and not memory.get("far"):
            return x[None]
        starts = x[None] if finalists is None else np.vstack([x, finalists])
        steps = 10 + (0 if self._region.own_gradient else 2 * len(x))
        _, ended = self._descend(self._size(_COARSE_DRAWS, 2), starts, lab.used + lab.left // 2, steps, coarse=True)
        memory["far"] = not ended
        return np.vstack([search.x, x]) if "seen" in memory else search.x[None]

    def _screen_if_due(self) -> Floats | None:
        search, memory, lab = self._search, self._memory, self._lab
        size = Size(_SCREENING_DRAWS, 2 if memory["noisy"] else 1).within(lab.left // 100)
        if lab.left < 4 * size.runs:
            return None
        sample = self._sample(size, common=True)
        grown = search.job.seen >= _SCREEN_AFTER_GROWTH * memory.get("screened", 0) or not search.job.seen_before
        if not grown and not penalised(sample.run(search.x[None])[0].costs):
            return None
        finalists = screen(search, sample, self._region.width, lab.used + lab.left // 4)
        memory["screened"] = search.job.seen
        if len(finalists):
            hear_noise(lab, finalists[0], memory)
        return finalists

    def _size(self, draws: int, inner: int) -> Size:
        """The mean needs pairs only now and then, to gauge the noise."""
        paired = self._objective.risk != "mean" or self._search.job.seen >= 2 * self._memory.get("gauged", 0)
        return Size(draws, inner, paired) if self._memory["noisy"] else Size(draws)

    def _wanted(self) -> Size:
        """Enough runs to place the optimum, and enough under each draw to tell the draws apart."""
        objective = self._objective
        cells = ceil(self._memory.get("runs_a_record", 0) * self._search.job.seen / self._tolerance)
        in_tail = 1 - objective.level if objective.risk in ("var", "cvar") else 1
        fewest = max(_FEWEST_DRAWS, round(min(_TAIL_DRAWS / in_tail, 10 * _MOST_DRAWS)))
        inner = max(_FEWEST_INNER, self._memory.get("inner", 0))
        every_draw_counts = self._region.met_penalty or not self._memory["noisy"]
        draws = max(fewest, _MOST_DRAWS if every_draw_counts else min(_MOST_DRAWS, cells // inner))
        draws = objective.draws or draws
        return self._size(draws, max(inner, ceil(cells / draws)))

    def _affordable(self, limit: int, steps: int) -> int:
        """The runs at each point that leave room for this many steps; a gradient's are cheaper, and it needs more."""
        points = self._region.points_a_step * (8 if self._region.own_gradient else 1)
        return (limit - self._lab.used) // (2 + (steps + 1) * points)

    def _descend(
        self, wanted: Size, starts: Floats, limit: int, steps: int, *, coarse: bool = False
    ) -> tuple[Size, bool]:
        search, region = self._search, self._region
        size = wanted.within(self._affordable(limit, steps))
        starts = starts[: (limit - self._lab.used) // size.runs]
        if not len(starts):
            return size, False
        sample = self._sample(size)
        candidates = sample.run(starts, gradients=region.own_gradient)
        centre = best(candidates)
        if coarse and (centre is not candidates[0] or region.hessian is None):
            region.start_at(centre.x)
        region.run_gradients = None
        search.x, ended = region.descend(sample, centre, limit)
        if not coarse and size.paired and region.run_gradients is not None:
            self._gauge_noise(sample, centre, region.run_gradients)
        return size, ended

    def _gauge_noise(self, sample: Sample, centre: Runs, run_gradients: Floats) -> None:
        """Set the sample's size so that its noise moves the optimum far less than the posterior's spread does."""
        shape, x, hessian = self._search.feasible.shape, self._search.x, self._region.hessian
        assert hessian is not None
        weights = ((x > shape.low) & (x < shape.high)) / hessian.diagonal()
        signal = float(weights @ variances(residuals(run_gradients))[0])
        noise = float(weights @ variances(run_gradients[:, 0])[1])
        seen = self._search.job.seen
        certain = not np.ptp(self._posterior.numbers(range(sample.size.draws)), axis=0).any()  # as on a grid
        runs = _ratio(noise, signal * seen, _RUNS_A_RECORD_IF_CERTAIN if certain else _MOST_RUNS_A_RECORD)
        self._memory.update(gauged=seen, runs_a_record=runs)
        if self._objective.risk != "mean":
            table = residuals(centre.costs)
            signal, noise = map(float, variances(table))
            rough = max(_ratio(float(split_means(table, sample.basis)[2]), signal, 1), 1 / 4)
            rough = 1 / 4 if self._objective.risk == "mean-variance" else rough
            self._memory["inner"] = ceil(rough * _ratio(noise, signal * _NOISE_SHARE, _MOST_INNER))

    def _note_posterior(self) -> None:
        theta, spread = numbers(self._lab.fits), self._posterior.numbers(range(_COARSE_DRAWS)).std(axis=0)
        self._memory.update(seen=self._search.job.seen, theta=theta, spread=spread)

    def _posterior_moved(self) -> bool:
        """By enough to matter, in its centre or in its width."""
        memory, job, theta = self._memory, self._search.job, numbers(self._lab.fits)
        if "theta" not in memory or not job.seen_before or theta.shape != memory["theta"].shape:
            return True
        spread = np.where(memory["spread"] > 1e-12 * np.abs(theta), memory["spread"], np.abs(theta) / 100 + 1e-100)
        scores = (theta - memory["theta"]) / spread
        shift = max(float(np.square(scores).mean()), float(np.square(scores).max()) / 20) if len(scores) else 0.0
        return max(shift, job.seen / max(memory["seen"], 1) - 1) > self._tolerance / 2


def _ratio(above: float, below: float, most: float) -> float:
    return 0.0 if above <= 0 else most if above >= most * below else above / below
