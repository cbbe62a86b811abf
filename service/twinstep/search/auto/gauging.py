"""The data's share of the regret: how the gradient shifts under other plausible values of θ."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from twinstep.arrays import Floats
from twinstep.inputs.base import Fit
from twinstep.search.auto.bench import Bench
from twinstep.search.auto.region import inside
from twinstep.search.auto.slopes import Probe
from twinstep.search.auto.valley import Valley

_DRAWS = 4
_MOST_RUNS = 512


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
    """For each shift, the change in the cost itself."""
    runs: int = 1
    spread: float = 1.0
    """Draws are taken this many times further out than the posterior's, to stand out from the noise."""

    @staticmethod
    def empty(size: int, runs: int = 1, spread: float = 1.0) -> "Gauge":
        return Gauge(np.empty((0, size)), np.empty((0, size)), np.empty(0), runs, spread)

    def pooled(self, other: "Gauge", last: int) -> "Gauge":
        """With the last rows of another."""
        rows = slice(max(0, len(other.shifts) - last), None)
        shifts, blurs = np.vstack([self.shifts, other.shifts[rows]]), np.vstack([self.blurs, other.blurs[rows]])
        return Gauge(shifts, blurs, np.append(self.swings, other.swings[rows]))

    def read(self, bench: Bench, valley: Valley) -> "Reading":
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
        swings = np.abs(self.swings) / root
        jumps |= swings.max() > 30 * max(float(np.median(swings)), usual)
        total = float(regrets.mean())
        unresolved = min(0.3, 1.5 / sqrt(self.shifts.size))
        signal = max(total - noise, unresolved * total)
        return Reading(signal, float(regrets.var()) / total**2, noise, bool(jumps) and len(swings) >= 8)

    @property
    def _has_noise(self) -> bool:
        return bool(np.abs(self.blurs).sum() > 1e-6 * np.abs(self.shifts).sum())

    def block_price(self, bench: Bench) -> int:
        return 2 * self.runs * bench.price * self._draws(bench)

    def _draws(self, bench: Bench) -> int:
        return min(_DRAWS, max(2, bench.portion // (2 * self.runs * bench.price)))

    def add_block(self, bench: Bench, valley: Valley, keep: int) -> int:
        """Add a few draws, on common streams, and count them. Two halves of the streams tell shift from noise."""
        bench.need(self.block_price(bench))
        probe, streams, draws = Probe.of(bench, valley), bench.lab.fresh(2 * self.runs), self._draws(bench)
        samples = [probe.sample(bench, streams, bench.plausible_truth(self.spread)) for _ in range(draws)]
        costs = np.array([costs.mean() for _, costs in samples])
        self.swings = np.append(self.swings, (costs - np.median(costs)) * sqrt(bench.seen) / self.spread)[-keep:]
        halves = np.array([gradients for gradients, _ in samples]).reshape(draws, 2, self.runs, -1).mean(axis=2)
        halves = (halves - halves.mean(axis=0)) * sqrt(bench.seen * draws / (draws - 1)) / self.spread
        self.shifts = np.vstack([self.shifts, halves.mean(axis=1)])[-keep:]
        self.blurs = np.vstack([self.blurs, (halves[:, 0] - halves[:, 1]) / 2])[-keep:]
        return draws

    def sharpen(self, bench: Bench, most_runs: int) -> bool:
        """Start over with less noise, if there is a way."""
        widest = min(8.0, sqrt(bench.seen / 100))
        affordable = min(_MOST_RUNS, most_runs, bench.portion // (2 * _DRAWS * bench.price))
        if self.runs < min(16, affordable) or (self.runs < affordable and self.spread * 1.5 > widest):
            self.runs = min(4 * self.runs, affordable)
        elif self.spread * 1.5 <= widest:
            self.spread = min(2 * self.spread, widest)
        else:
            return False
        self.shifts, self.blurs, self.swings = self.shifts[:0], self.blurs[:0], self.swings[:0]
        return True


_TRIED_STRIDES = np.array([0, 0.3, 1, 3, 10, 30])


def borne_out(bench: Bench, valley: Valley) -> Floats:
    """For one plausible truth: the regret that the model gives, and the one that a search along its step finds.

    At a kink or a pole the two differ. Only a simulator with next to no noise can show that in one run.
    """
    bench.need(2 * bench.price + len(_TRIED_STRIDES))
    probe, streams, truth = Probe.of(bench, valley), bench.lab.fresh(1), bench.plausible_truth()
    shift = probe.sample(bench, streams, truth)[0] - probe.sample(bench, streams)[0]
    step = bench.region.shape.minimise(valley.hessian, valley.gradient + shift[0], valley.z) - valley.z
    costs = bench.run(inside(bench.region.shape, valley.z + np.outer(_TRIED_STRIDES, step)), streams, truth)[0][:, 0]
    return np.array([valley.mean_regret(bench.region, shift), costs[0] - costs.min()])


def gauge_more(bench: Bench, valley: Valley, gauge: Gauge, least_error: float) -> bool:
    """One more block. True once the gauge is good enough to set the effort by, or would cost more than that effort."""
    wanted = _DRAWS * min(4, max(2, 8 // len(valley.z)))
    gauge.add_block(bench, valley, wanted)
    reading = gauge.read(bench, valley)
    if reading.noise > 0.5 * reading.regret:
        goal = max(bench.tolerance * reading.regret, least_error, 1e-6 * reading.noise)
        effort = valley.noise_price(bench.region, goal) / goal
        if gauge.sharpen(bench, max(4, int(effort / (4 * wanted)))):
            return False
    return len(gauge.shifts) >= wanted


@dataclass
class Landmark:
    """The inputs at some moment, to tell later how far they have moved."""

    params: Floats
    seen: int

    @staticmethod
    def now(bench: Bench) -> "Landmark":
        return Landmark(flat_params(bench.lab.fits), bench.seen)

    def distances(self, now: "Landmark", spreads: Floats) -> Floats:
        """Each parameter's squared move, in today's posterior variances. `spreads` are the sds for one record."""
        if not len(self.params) == len(now.params) == len(spreads):
            return np.array([np.inf])
        moves = (now.params - self.params) ** 2 * now.seen
        if not spreads.any():
            return np.full(1, np.inf if moves.any() else 0.0)
        return moves[spreads > 0] / spreads[spreads > 0] ** 2


def parameter_spreads(bench: Bench) -> Floats:
    estimate = flat_params(bench.lab.fits)
    draws = [flat_params(bench.plausible_truth()) for _ in range(16)]
    deviations = np.array([draw - estimate for draw in draws if len(draw) == len(estimate)] or [0 * estimate])
    # A parameter that its bound holds in most draws shows too little of its spread to be judged by.
    return np.where((deviations != 0).mean(axis=0) > 0.4, np.sqrt((deviations**2).mean(axis=0) * bench.seen), 0.0)


def flat_params(fits: Mapping[str, Fit]) -> Floats:
    arrays = [np.asarray(value).ravel() for fit in fits.values() for value in fit.params.values()]
    numbers = np.concatenate([np.empty(0), *(array for array in arrays if array.dtype.kind in "biuf")])
    return np.nan_to_num(numbers[:: 1 + len(numbers) // 512], posinf=0, neginf=0)
