"""What a study scores against: the cost under the true parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twinstep.arrays import Floats
from twinstep.problem import Problem
from twinstep.simulation.contract import Fits


@dataclass(frozen=True)
class Optimum:
    """The true optimum. Where it was found by simulation, `gap` is how much better the real one is expected to be."""

    x: Floats
    cost: float
    cost_se: float = 0.0
    gap: float = 0.0


class Scores(NamedTuple):
    """One run's regret in each period, with the standard error that scoring it by simulation adds."""

    regret: Floats
    error: Floats


class Judge(ABC):
    """It travels to the workers, so it holds plain values and is given the problem."""

    optimum: Optimum

    @abstractmethod
    def score(self, problem: Problem, run: str, paths: Sequence[Floats]) -> list[Scores]:
        """The regret of each path's decisions, which are its rows."""

    def shared_error(self, problem: Problem, mean_path: Floats) -> Floats:
        """The scoring error that all runs share, and that their spread therefore does not show."""
        return np.zeros(len(mean_path))

    @abstractmethod
    def best_possible(
        self, problem: Problem, run: str, start: Floats, estimates: Sequence[Fits | None]
    ) -> Scores | None:
        """The regret of each estimate's own optimum, and of `start` before the first. None if it cannot tell."""


def sign(problem: Problem) -> float:
    return -1.0 if problem.config.goal == "maximize" else 1.0


def spread_points(problem: Problem, count: int) -> Floats:
    """The config's start, and points all over the feasible set."""
    feasible, rng = problem.feasible, np.random.default_rng(0)
    if not feasible.is_box:
        return np.array([problem.start, *(feasible.sample(rng) for _ in range(count // 4))])
    strata = rng.permuted(np.tile(np.arange(count - 1), (len(feasible.low), 1)), axis=1).T
    return np.vstack([problem.start, feasible.low + (strata + 0.5) / (count - 1) * feasible.width])
