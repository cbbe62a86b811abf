"""Gradient estimators for the step loop. `index` is the papers' j, or J under a warm start."""

from abc import ABC, abstractmethod
from math import ceil

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.policy import GradientSettings
from twinstep.errors import SimulatorError
from twinstep.search.context import Search


def convergence_rate(settings: GradientSettings, own_gradient: bool) -> float:
    """The papers' p: after M steps the squared error falls like M^-p."""
    return 1.0 if own_gradient else 2 * (1 + settings.t) / 3


class Estimator(ABC):
    def __init__(self, search: Search) -> None:
        self.lab = search.lab
        self.feasible = search.feasible
        self.settings = search.config.gradient

    @abstractmethod
    def replications(self, index: float) -> int:
        """What one estimate costs."""

    @abstractmethod
    def estimate(self, x: Floats, index: float) -> Floats: ...


class OwnGradient(Estimator):
    def replications(self, index: float) -> int:
        return 1

    def estimate(self, x: Floats, index: float) -> Floats:
        _, gradient = self.lab.one(x, self.lab.reserve(1))
        if gradient is None:
            raise SimulatorError(
                "the simulator returned no gradient. Return (cost, {variable: slope}) from every run, "
                'or set gradient.method = "spsa".'
            )
        return gradient


class SimultaneousPerturbation(Estimator):
    """Both sides share their streams. At a bound the pair is cut short, so the simulator never runs outside the set."""

    def replications(self, index: float) -> int:
        return 2 * ceil(self.settings.s0 * index**self.settings.t)

    def estimate(self, x: Floats, index: float) -> Floats:
        runs = self.replications(index) // 2
        first = self.feasible.width / 10 if self.settings.c0 is None else self.settings.c0
        signs = np.where(self.lab.rng.random(len(x)) < 0.5, -1.0, 1.0)
        shift = first * index ** (-(1 + self.settings.t) / 6) * signs
        ahead, behind = self.feasible.project(x + shift), self.feasible.project(x - shift)
        costs = self.lab.many(np.repeat([ahead, behind], runs, axis=0), np.tile(self.lab.fresh(runs), 2)).costs
        return (costs[:runs].mean() - costs[runs:].mean()) / (ahead - behind)


def estimator(search: Search) -> Estimator:
    return OwnGradient(search) if search.own_gradient else SimultaneousPerturbation(search)
