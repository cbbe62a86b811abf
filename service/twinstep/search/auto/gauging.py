"""The data's share of the regret: how the gradient shifts under other plausible values of θ."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto.bench import Bench
from twinstep.search.auto.region import inside
from twinstep.search.auto.slopes import Probe
from twinstep.search.auto.valley import Valley

NARROWEST = 0.35
"""The model keeps one curvature for all truths. Far ones would have their own, and it would overstate their regret."""
_DRAWS = 4
_MOST_RUNS = 512
_MOST_AUDITS = 12
_STRIDES = np.array([0, 0.03, 0.1, 0.3, 0.6, 1, 2, 4, 10, 30, 100])


@dataclass(frozen=True)
class Reading:
    regret: float
    """The mean over plausible truths, with the noise taken out."""
    variation: float
    """Its squared coefficient of variation."""
    noise: float
    jumps: bool
    """Some plausible truths change the cost out of all proportion, as at the edge of a queue's stability."""


@dataclass
class Gauge:
    """Rows are scaled to one record, so dividing by the root of N gives today's."""

    shifts: Floats
    blurs: Floats
    """For each shift, a sample of the simulation noise in it."""
    swings: Floats
    """Changes in the cost itself, under truths of the posterior's full spread."""
    runs: int = 1
    spread: float = NARROWEST
    """Draws are taken this many times as far out as the posterior's; further, if they must stand out from the noise."""

    @staticmethod
    def empty(size: int, runs: int = 1, spread: float = NARROWEST) -> "Gauge":
        return Gauge(np.empty((0, size)), np.empty((0, size)), np.empty(0), runs, spread)

    def pooled(self, other: "Gauge", last: int) -> "Gauge":
        """With the last rows of another."""
        rows = slice(max(0, len(other.shifts) - last), None)
        shifts, blurs = np.vstack([self.shifts, other.shifts[rows]]), np.vstack([self.blurs, other.blurs[rows]])
        return Gauge(shifts, blurs, other.swings[rows])

    def read(self, bench: Bench, valley: Valley, expected: float = 0.0) -> "Reading":
        """`expected`, an earlier reading, counts as far as the simulator's noise drowns this one."""
        root = sqrt(bench.seen)
        regrets = valley.regrets(bench.region, self.shifts / root)
        noise = valley.mean_regret(bench.region, self.blurs / root) if self._has_noise else 0.0
        if not regrets.any():
            return Reading(0.0, 2.0, noise, jumps=False)
        jumps = False
        usual = float(np.quantile(regrets[regrets > 1e-12 * regrets.max()], 0.7, method="lower"))
        if noise < 0.1 * regrets.mean():
            # Near a pole the gradient grows far faster than the regret, so one wild draw must not set the mean.
            jumps = regrets.max() > 300 * usual
            regrets = np.minimum(regrets, 8 * usual)
        if len(swings := np.abs(self.swings) / root) >= 8:
            jumps |= swings.max() > 40 * max(np.median(swings), usual)
            # Arms that reach over an edge show a regret far beyond what most truths do to the cost itself.
            jumps |= usual > 200 * np.median(swings) and not len(bench.region.normals(valley.z))
        total = float(regrets.mean())
        unresolved = min(0.3, 1.5 / sqrt(self.shifts.size))
        signal = max(total - noise, unresolved * total)
        if expected and noise > total / 3:
            weight = expected**2 / (expected**2 + 8 * noise * total / self.shifts.size)
            signal = expected + weight * (max(total - noise, 0.0) - expected)
        return Reading(signal, float(regrets.var()) / total**2, noise, bool(jumps) and len(regrets) >= 8)

    @property
    def _has_noise(self) -> bool:
        return bool(np.abs(self.blurs).sum() > 1e-6 * np.abs(self.shifts).sum())

    def _draws(self, bench: Bench) -> int:
        return min(_DRAWS, max(2, bench.portion // (2 * self.runs * bench.price)))

    def add_block(self, bench: Bench, valley: Valley, keep: int, with_swings: bool = False) -> int:
        """Add a few draws, on common streams, and count them. Two halves of the streams tell shift from noise."""
        self.runs = max(1, min(self.runs, bench.portion // (4 * bench.price)))
        bench.need(self.runs * (2 * bench.price + with_swings) * self._draws(bench))
        probe, streams, draws = Probe.of(bench, valley), bench.lab.fresh(2 * self.runs), self._draws(bench)
        samples = [probe.sample(bench, streams, bench.plausible_truth(self.spread)) for _ in range(draws)]
        if with_swings:
            # In a single run, a rare event passes for a jump.
            streams = bench.lab.fresh(max(self.runs, min(32, bench.left // (8 * draws))))
            truths = (bench.plausible_truth() for _ in range(draws))
            costs = np.array([bench.run(valley.z[None], streams, each)[0].mean() for each in truths])
            self.swings = np.append(self.swings, (costs - np.median(costs)) * sqrt(bench.seen))[-keep:]
        halves = np.array([gradients for gradients, _ in samples]).reshape(draws, 2, self.runs, -1).mean(axis=2)
        halves = (halves - halves.mean(axis=0)) * sqrt(bench.seen * draws / (draws - 1)) / self.spread
        self.shifts = np.vstack([self.shifts, halves.mean(axis=1)])[-keep:]
        self.blurs = np.vstack([self.blurs, (halves[:, 0] - halves[:, 1]) / 2])[-keep:]
        return draws

    def sharpen(self, bench: Bench, most_runs: int) -> bool:
        """Start over with less noise, if there is a way."""
        widest = min(8.0, max(1.0, sqrt(bench.seen / 100)))
        affordable = min(_MOST_RUNS, most_runs, bench.portion // (2 * _DRAWS * bench.price))
        if 2 * self.runs <= affordable and (self.runs < 16 or self.spread * 1.5 > widest):
            self.runs = min(4 * self.runs, affordable)
        elif self.spread * 1.5 <= widest:
            self.spread = min(max(2 * self.spread, 1.0), widest)
        else:
            return False
        self.shifts, self.blurs, self.swings = self.shifts[:0], self.blurs[:0], self.swings[:0]
        return True


def gauge_more(bench: Bench, valley: Valley, gauge: Gauge, least_error: float) -> bool:
    """One more block. True once the gauge is good enough to set the effort by, or would cost more than that effort."""
    wanted = _DRAWS * min(4, max(2, 8 // len(valley.z)))
    gauge.add_block(bench, valley, wanted)
    reading = gauge.read(bench, valley)
    # A discrete input, or a kinked run, answers a small change of θ seldom or not at all.
    silent = np.abs(gauge.shifts).max() < 1e-9 * np.abs(valley.residuals).max(initial=0)
    if silent and not least_error and gauge.sharpen(bench, _MOST_RUNS):
        return False
    if reading.noise > 0.5 * reading.regret:
        goal = max(bench.tolerance * reading.regret, least_error, 1e-6 * reading.noise)
        effort = valley.noise_price(bench.region, goal) / goal
        if gauge.sharpen(bench, max(4, int(effort / (4 * wanted)))):
            return False
    return len(gauge.shifts) >= wanted


@dataclass
class Audit:
    """The data's regret found by trying steps under plausible truths. At a kink or a pole the model's is far off.

    Only a simulator with next to no noise can show that in a run or two; noise itself tends to smooth the cost.
    """

    modelled: list[float]
    found: list[float]
    seen: int
    too_noisy: int = 0

    @property
    def contradicts(self) -> bool:
        return len(self.found) >= 3 and self._disagreement > 0.5

    @property
    def _disagreement(self) -> float:
        larger = np.maximum(self.found, self.modelled).sum()
        return float(np.abs(np.subtract(self.found, self.modelled)).sum() / (larger or 1.0))

    def regret(self, seen: int) -> float:
        """A low figure, to set the effort by: the truths that put the decision over a cliff say nothing about that."""
        found = [each for each in self.found if each > 1e-6 * max(self.found)] or [0.0]
        return float(np.quantile(found, 0.3, method="lower")) * self.seen / seen

    @staticmethod
    def price(bench: Bench) -> int:
        return (16 if bench.own_gradient else 2 * bench.price) + 2 * len(_STRIDES)

    def extend(self, bench: Bench, valley: Valley) -> bool:
        """Try one more truth. True once there is nothing more to learn."""
        bench.need(self.price(bench))
        probe, streams = Probe.of(bench, valley), bench.lab.fresh(8 if bench.own_gradient else 1)
        truth = bench.plausible_truth()
        shift = (probe.sample(bench, streams, truth)[0] - probe.sample(bench, streams)[0]).mean(axis=0)
        step = bench.region.shape.minimise(valley.hessian, valley.gradient + shift, valley.z) - valley.z
        points = inside(bench.region.shape, valley.z + np.outer(_STRIDES, step))
        costs = bench.run(points, bench.lab.fresh(2), truth)[0]
        gains = costs[0] - costs
        falling = np.diff(gains.sum(axis=1), append=-np.inf) >= 0
        best = gains[falling.argmin()]  # the first dip; further ones are other valleys
        modelled = valley.mean_regret(bench.region, shift[None])
        nearby = gains[_STRIDES <= 1]
        if np.ptp(nearby, axis=1).sum() > 0.15 * np.abs(nearby).sum() or np.ptp(best) > 0.3 * best.sum():
            self.too_noisy += 1
            return self.too_noisy > len(self.found)
        self.modelled.append(modelled)
        self.found.append(float(best.mean()))
        return len(self.found) >= 3 and (self._disagreement < 0.2 or len(self.found) >= _MOST_AUDITS)
