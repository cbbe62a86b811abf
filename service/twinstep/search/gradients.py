"""Gradient estimators for the step loop. `index` is the papers' j, or J under a warm start."""

from abc import ABC, abstractmethod

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.config.policy import GradientSettings
from twinstep.search.feasible import FeasibleSet
from twinstep.search.lab import Lab
from twinstep.search.stencil import own_gradients
from twinstep.simulation.steps import ordered_mean


def perturbs(settings: GradientSettings, own_gradient: bool | None) -> bool:
    """Whether the gradient is known to come from simultaneous perturbation."""
    return own_gradient is False and settings.method in ("auto", "spsa")


def convergence_rate(settings: GradientSettings, own_gradient: bool | None) -> float:
    """The papers' p: after M steps the squared error falls like M^-p. Plain differences count as unbiased."""
    return 2 * (1 + settings.t) / 3 if perturbs(settings, own_gradient) else 1.0


class Estimator(ABC):
    """It averages some runs at each of a few points. The simulator never runs outside the feasible set."""

    def __init__(self, feasible: FeasibleSet, settings: GradientSettings, reach: Floats | float) -> None:
        self.feasible = feasible
        self.settings = settings
        self.reach = reach
        """The share of each span within which the cost is known to be nearly quadratic."""

    @property
    @abstractmethod
    def points(self) -> int: ...

    def runs(self, indices: Floats) -> Ints:
        """The runs at each point, for each step."""
        return np.full(len(indices), self.settings.batch)

    def shifts(self, rng: np.random.Generator, indices: Floats) -> Floats | None:
        """What it draws in advance, a row for each step."""
        return None

    @abstractmethod
    def gradient(self, lab: Lab, x: Floats, runs: int, shift: Floats | None) -> Floats: ...

    def replications(self, index: float) -> int:
        """What one estimate costs."""
        return self.points * int(self.runs(np.array([index]))[0])

    def _means(self, lab: Lab, points: Floats, runs: int) -> Floats:
        common = self.settings.common_random_numbers
        streams = np.tile(lab.fresh(runs), len(points)) if common else lab.fresh(runs * len(points))
        return ordered_mean(lab.many(np.repeat(points, runs, axis=0), streams).costs.reshape(-1, runs).T)


class OwnGradient(Estimator):
    points = 1

    def gradient(self, lab: Lab, x: Floats, runs: int, shift: Floats | None) -> Floats:
        if runs == 1:
            return own_gradients(lab.one(x, lab.reserve(1))[1])
        return ordered_mean(own_gradients(lab.many(np.tile(x, (runs, 1)), lab.fresh(runs)).gradients))


class SimultaneousPerturbation(Estimator):
    """At a bound of a box the pair is cut short. In any other set it moves inwards, which keeps its direction."""

    points = 2

    def runs(self, indices: Floats) -> Ints:
        runs = np.minimum(np.ceil(self.settings.s0 * indices**self.settings.t) * self.settings.batch, 2.0**40)
        return runs.astype(np.int64)

    def shifts(self, rng: np.random.Generator, indices: Floats) -> Floats:
        first = self.settings.c0 or np.minimum(self.feasible.spans / 10, 2 * self.reach * self.feasible.spans)
        signs = rng.random((len(indices), len(self.feasible.spans))) - 0.5
        return np.copysign(first * indices[:, np.newaxis] ** (-(1 + self.settings.t) / 6), signs)

    def gradient(self, lab: Lab, x: Floats, runs: int, shift: Floats | None) -> Floats:
        assert shift is not None
        if self.feasible.is_box:
            sides = self.feasible.clip(np.array([x + shift, x - shift]))
            ahead, behind = self._means(lab, sides, runs)
            return (ahead - behind) / (sides[0] - sides[1])
        *pair, share = self.feasible.pair(x, shift @ self.feasible.directions)
        ahead, behind = self._means(lab, np.array(pair), runs)
        return self.feasible.dual @ ((ahead - behind) / (2 * share * shift))


class Differences(Estimator):
    """One difference along each of the set's directions."""

    def __init__(self, feasible: FeasibleSet, settings: GradientSettings, reach: Floats | float) -> None:
        super().__init__(feasible, settings, reach)
        self.lengths = np.minimum(settings.delta or feasible.spans * np.minimum(reach, 1 / 50), feasible.spans / 2)
        self.arms = feasible.directions * self.lengths[:, np.newaxis]


class ForwardDifferences(Differences):
    """Backward where the set ends."""

    @property
    def points(self) -> int:
        return len(self.arms) + 1

    def gradient(self, lab: Lab, x: Floats, runs: int, shift: Floats | None) -> Floats:
        signs = np.where(self.feasible.shape.holds(x + self.arms), 1.0, -1.0)
        if not self.feasible.shape.holds(x + signs[:, np.newaxis] * self.arms).all():
            x, share = self.feasible.room(x, self.arms)
            signs = np.full(len(signs), share)
        means = self._means(lab, self.feasible.clip(np.vstack([x, x + signs[:, np.newaxis] * self.arms])), runs)
        return self.feasible.dual @ ((means[1:] - means[0]) / (signs * self.lengths))


class CentralDifferences(Differences):
    @property
    def points(self) -> int:
        return 2 * len(self.arms)

    def gradient(self, lab: Lab, x: Floats, runs: int, shift: Floats | None) -> Floats:
        x, share = (x, 1.0) if self.feasible.is_box else self.feasible.room(x, self.arms)
        points = self.feasible.clip(x + share * np.vstack([self.arms, -self.arms]))
        ahead, behind = np.split(self._means(lab, points, runs), 2)
        lengths = np.linalg.norm(np.subtract(*np.split(points, 2)), axis=1)
        return self.feasible.dual @ ((ahead - behind) / lengths)


_ESTIMATORS: dict[str, type[Estimator]] = {
    "spsa": SimultaneousPerturbation,
    "forward": ForwardDifferences,
    "central": CentralDifferences,
}


def estimator(
    feasible: FeasibleSet,
    settings: GradientSettings,
    own_gradient: bool,
    default: str = "spsa",
    reach: Floats | float = 1.0,
) -> Estimator:
    """`default` serves where the config names no method and the simulator has no gradient."""
    kind = OwnGradient if own_gradient else _ESTIMATORS.get(settings.method, _ESTIMATORS[default])
    return kind(feasible, settings, reach)
