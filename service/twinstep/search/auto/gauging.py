"""The data's share of the regret: how the gradient shifts under other plausible values of θ."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from twinstep.arrays import Floats
from twinstep.inputs.base import Fit
from twinstep.search.auto.bench import Bench
from twinstep.search.auto.slopes import Probe
from twinstep.search.auto.valley import Valley

_DRAWS = 4
_MOST_RUNS = 512


@dataclass
class Gauge:
    """Rows are scaled to one record, so dividing by the root of N gives today's."""

    shifts: Floats
    blurs: Floats
    """For each shift, a sample of the simulation noise in it."""
    runs: int = 1
    spread: float = 1.0
    """Draws are taken this many times further out than the posterior's, to stand out from the noise."""

    @staticmethod
    def empty(size: int) -> "Gauge":
        return Gauge(np.empty((0, size)), np.empty((0, size)))

    def regrets(self, bench: Bench, valley: Valley) -> tuple[Floats, float]:
        """A regret for each plausible truth, with the noise taken out; and the noise's mean regret."""
        root = sqrt(bench.seen)
        regrets = valley.regrets(bench.region, self.shifts / root)
        noise = valley.mean_regret(bench.region, self.blurs / root) if self._has_noise else 0.0
        if regrets.any():
            regrets *= max(1 - noise / regrets.mean(), 0.25)
        return regrets, noise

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
        samples = np.array([probe.sample(bench, streams, bench.plausible_truth(self.spread))[0] for _ in range(draws)])
        halves = samples.reshape(draws, 2, self.runs, -1).mean(axis=2)
        halves = (halves - halves.mean(axis=0)) * sqrt(bench.seen * draws / (draws - 1)) / self.spread
        self.shifts = np.vstack([self.shifts, halves.mean(axis=1)])[-keep:]
        self.blurs = np.vstack([self.blurs, (halves[:, 0] - halves[:, 1]) / 2])[-keep:]
        return draws

    def sharpen(self, bench: Bench) -> bool:
        """Start over with less noise, if there is a way."""
        widest = min(8.0, sqrt(bench.seen / 100))
        affordable = min(_MOST_RUNS, bench.portion // (2 * _DRAWS * bench.price))
        if self.runs < min(16, affordable) or (self.runs < affordable and self.spread * 1.5 > widest):
            self.runs = min(4 * self.runs, affordable)
        elif self.spread * 1.5 <= widest:
            self.spread = min(2 * self.spread, widest)
        else:
            return False
        self.shifts, self.blurs = self.shifts[:0], self.blurs[:0]
        return True


def gauge_more(bench: Bench, valley: Valley, gauge: Gauge) -> bool:
    """One more block. True once the gauge is good enough to set the effort by."""
    wanted = _DRAWS * min(4, max(2, 8 // len(valley.z)))
    gauge.add_block(bench, valley, wanted)
    regrets, noise = gauge.regrets(bench, valley)
    if noise > 0.5 * regrets.mean() and gauge.sharpen(bench):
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
        varying = spreads > 0
        return np.append(moves[varying] / spreads[varying] ** 2, np.full(int(moves[~varying].any()), np.inf))


def parameter_spreads(bench: Bench) -> Floats:
    estimate = flat_params(bench.lab.fits)
    draws = [flat_params(bench.plausible_truth()) for _ in range(16)]
    deviations = np.array([draw - estimate for draw in draws if len(draw) == len(estimate)] or [0 * estimate])
    return np.sqrt((deviations**2).mean(axis=0) * bench.seen)


def flat_params(fits: Mapping[str, Fit]) -> Floats:
    arrays = [np.asarray(value).ravel() for fit in fits.values() for value in fit.params.values()]
    numbers = np.concatenate([np.empty(0), *(array for array in arrays if array.dtype.kind in "biuf")])
    return np.nan_to_num(numbers[:: 1 + len(numbers) // 512], posinf=0, neginf=0)
