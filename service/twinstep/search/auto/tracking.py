"""Following a settled valley, with a Kalman filter on its gradient."""

from dataclasses import dataclass
from enum import Enum, auto
from math import ceil, sqrt

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.search.auto.bench import Bench, race
from twinstep.search.auto.slopes import Probe
from twinstep.search.auto.valley import Valley, residuals_of

_LARGEST_BATCH = 8192
_SURPRISE = 12.0
"""An innovation this many times its expected regret contradicts the model."""
_GROUPS = 4
_MOST_BIAS_RUNS = 128


class Verdict(Enum):
    FITS = auto()
    SURPRISE = auto()
    LOST = auto()
    """The minimum has left the range in which the model was measured."""


def update(bench: Bench, valley: Valley, runs: int, price: float, bias: "Bias | None") -> tuple[Verdict, Floats]:
    """Average one batch into the gradient, and move to the model's minimiser. Also returns the batch's costs."""
    streams = bench.lab.fresh(min(runs, _LARGEST_BATCH))
    samples, costs = Probe.of(bench, valley).sample(bench, streams)
    if not samples.any() and costs.mean() - valley.cost > 10 * (valley.level + costs.std()):
        return Verdict.LOST, costs  # a plateau, such as a fixed penalty
    if bias is not None:
        bias.compare(bench, valley, streams, samples)
    if len(fresh := residuals_of(samples)):
        valley.learn_noise(fresh, len(samples))
        price = valley.noise_price(bench.region, max(valley.error, price / len(streams)))
    innovation, noise = samples.mean(axis=0) - valley.gradient, price / len(streams)
    # At a corner, limits absorb the small errors by which the price is judged, but not those of a small batch.
    if len(bench.region.normals(valley.z)) >= len(valley.z):
        noise = max(noise, valley.mean_regret(bench.region, valley.residuals / sqrt(len(streams))))
    seen = valley.mean_regret(bench.region, innovation[None])
    surprised = seen > (2 + _SURPRISE / sqrt(len(valley.z))) * (valley.error + noise) + 1e-9 * valley.level
    if surprised:
        valley.stiffen(innovation)
        valley.error = valley.mean_regret(bench.region, innovation[None])
    gain = valley.error / (valley.error + noise) if noise else 1.0
    valley.gradient = valley.gradient + gain * innovation
    valley.error *= 1 - gain
    valley.tracked, valley.cost = True, valley.cost if surprised else float(costs.mean())
    if not advance(bench, valley):
        return Verdict.LOST, costs
    return Verdict.SURPRISE if surprised else Verdict.FITS, costs


def advance(bench: Bench, valley: Valley) -> bool:
    """Move to the model's minimiser, unless that lies beyond where the model was measured."""
    step = (target := valley.target(bench.region)) - valley.z
    bend = float(step @ valley.hessian @ step) / 2
    reach = (1 if valley.noisy else 4) * valley.level * max(1, len(step) / 2)
    if bend > reach:
        if not valley.noisy:
            return False
        target = valley.z + step * sqrt(reach / bend)
    blur = min(max(valley.blur, 0.65 if valley.noisy else 0.2), 0.65)
    valley.error += bend * (1.0 if valley.quiet and not valley.confirmed else blur**2)
    valley.move_to(target)
    return True


def holds_up(bench: Bench, valley: Valley, start: Floats) -> bool:
    """False, and back at `start` with shorter arms, if the steps from there have clearly raised the cost."""
    if bench.left < 8 or np.array_equal(start, valley.z):
        return True
    ends, noise = np.array([start, valley.z]), valley.noise_along(valley.z - start)
    gaps, errors, _ = race(bench, ends, 16, valley.level, 2 if valley.quiet else 4, noise)
    if gaps[1] <= 6 * errors[1] + valley.level:
        return True
    valley.move_to(start)
    valley.level /= 8
    return False


def runs_for(valley: Valley, price: float, goal: float) -> int:
    """Samples that bring the error down to `goal`, but at most to an eighth, so that the model is checked between."""
    if not price or not valley.error:
        return 1
    return max(1, ceil(price * (1 / max(goal, valley.error / 8) - 1 / valley.error)))


@dataclass
class Pins:
    """A few fixed streams at a fixed point. Rerun under a new θ, they give the gradient's shift almost without noise,
    so the precision gathered under the old θ carries over."""

    points: Floats
    weights: Floats
    period: int
    first_stream: int
    runs: int
    last: Floats

    @staticmethod
    def set(bench: Bench, valley: Valley, runs: int) -> "Pins":
        probe = Probe.of(bench, valley)
        pins = Pins(probe.points, probe.weights, bench.lab.period, bench.lab.reserve(runs), runs, np.empty(0))
        pins.last = pins._read(bench)
        return pins

    def _read(self, bench: Bench) -> Floats:
        probe = Probe(self.points, self.weights)
        samples = probe.sample(bench, self.first_stream + np.arange(self.runs), period=self.period)[0]
        return np.array([part.mean(axis=0) for part in np.array_split(samples, min(_GROUPS, self.runs))])

    def shift(self, bench: Bench, valley: Valley) -> float:
        """Carry the gradient over to today's θ. Returns the regret that the shift's noise adds."""
        reading = self._read(bench)
        shifts, self.last = reading - self.last, reading
        valley.gradient = valley.gradient + shifts.mean(axis=0)
        return valley.mean_regret(bench.region, residuals_of(shifts) / sqrt(len(shifts)))


@dataclass
class Bias:
    """Long chords have little noise but miss the true slope. Chords twice as long miss it by four times as much."""

    sums: Floats
    share: float
    count: int = 0
    owed: float = 0.0
    regret: float = 0.0

    @staticmethod
    def unknown(size: int, share: float) -> "Bias":
        return Bias(np.zeros((_GROUPS, size)), share)

    def compare(self, bench: Bench, valley: Valley, streams: Ints, samples: Floats) -> None:
        """Rerun a share of the streams on doubled chords."""
        self.owed += max(len(streams) * self.share, min(len(streams), _GROUPS - self.count))
        runs = min(int(self.owed), len(streams), bench.left // bench.price)
        if runs:
            self._add(bench, valley, streams[:runs], samples[:runs])
            self.owed -= runs

    def _add(self, bench: Bench, valley: Valley, streams: Ints, samples: Floats) -> None:
        wide = Probe.of(bench, valley, stretch=2).sample(bench, streams)[0]
        np.add.at(self.sums, (self.count + np.arange(len(streams))) % _GROUPS, (wide - samples) / 3)
        self.count += len(streams)

    def _read(self, bench: Bench, valley: Valley) -> tuple[Floats, float, float]:
        """The bias, the regret that it causes, and the part of that which is noise."""
        means = self.sums / ((self.count + _GROUPS - 1 - np.arange(_GROUPS)) // _GROUPS)[:, None]
        bias = means.mean(axis=0)
        regret = valley.mean_regret(bench.region, np.array([bias, -bias]))
        return bias, regret, valley.mean_regret(bench.region, residuals_of(means) / sqrt(_GROUPS))

    def correct(self, bench: Bench, valley: Valley, allowed: float) -> bool:
        """Halve the chords and take the bias out of the gradient, if it is clearly more than `allowed`."""
        if self.count < max(_GROUPS, min(32, valley.runs // 2)):
            return False
        bias, regret, noise = self._read(bench, valley)
        while 2 * allowed + noise < regret <= 5 * noise + allowed and self.count < _MOST_BIAS_RUNS:
            if 8 * self.count * bench.price > bench.left:
                break
            streams = bench.lab.fresh(self.count)
            self._add(bench, valley, streams, Probe.of(bench, valley).sample(bench, streams)[0])
            bias, regret, noise = self._read(bench, valley)
        self.regret = max(0.0, regret - 2 * noise)
        if regret <= 5 * noise + allowed:
            return False
        if regret <= valley.level:  # a larger one does not follow that rule; a pole is near
            valley.gradient = valley.gradient - 0.75 * bias
        valley.error += noise + regret / 4
        valley.level /= 4
        valley.residuals = valley.residuals[-8:]
        return True
