"""The runs that the checks of a simulator share."""

from functools import cached_property
from time import perf_counter

import numpy as np

from twinstep.arrays import Floats
from twinstep.problem import Problem
from twinstep.search.job import Job
from twinstep.simulation.contract import Results, Session

_FEWEST, _MOST = 3, 400


class Probe:
    """A simulator under one job's θ, at the config's start. The checks together take about `seconds`."""

    def __init__(self, problem: Problem, job: Job, seconds: float = 0.0) -> None:
        self.problem = problem
        self.seconds = seconds
        self.start = problem.start
        self.first_cost = self.first_seconds = self.pace = 0.0
        self._job = job

    @cached_property
    def session(self) -> Session:
        fits = {name: each.fit for name, each in self._job.inputs.items() if each.fit is not None}
        return self.problem.simulator.session(fits, self._job.key, 1)

    def cost(self, stream: int = 0) -> float:
        return self.session.one(self.start, stream)[0]

    def runs(self, points: Floats, count: int) -> Results:
        """One point, or one for each row, on the first `count` streams."""
        return self.session.many(np.broadcast_to(points, (count, len(self.start))).copy(), np.arange(count))

    def under_other_inputs(self, points: Floats) -> Floats | None:
        """The costs of these rows under another plausible θ, or None if the data admit no other."""
        rng, inputs = np.random.default_rng(0), self._job.inputs
        fits = {name: each.family.draw(rng, 2.0) for name, each in inputs.items()}
        if all(each.fit is None or repr(each.fit.params) == repr(fits[name].params) for name, each in inputs.items()):
            return None
        session = self.problem.simulator.session(fits, self._job.key, 1)
        return session.many(points, np.arange(len(points))).costs

    def affordable(self, share: float) -> int:
        """How many runs fit into this share of the time."""
        return int(np.clip(share * self.seconds / max(self.pace, 1e-9), _FEWEST, _MOST))

    @cached_property
    def sample(self) -> Results:
        """Runs at the start, which also measure `pace`. The first two are alone, since they may compile or load."""
        started = perf_counter()
        self.first_cost = self.cost()
        self.first_seconds = perf_counter() - started
        self.cost()
        self.pace = perf_counter() - started - self.first_seconds
        count, started = self.affordable(0.15), perf_counter()
        results = self.runs(self.start, count)
        self.pace = (perf_counter() - started) / count
        return results

    def beside(self, share: float) -> Floats:
        """A feasible point about this share of each range away from the start, towards the farther bound."""
        feasible = self.problem.feasible
        toward = np.where(feasible.high - self.start >= self.start - feasible.low, 1.0, -1.0)
        uneven = np.linspace(1, 0.5, len(toward))  # an even step can be the one direction that a constraint forbids
        return feasible.project(self.start + share * feasible.width * toward * uneven)
