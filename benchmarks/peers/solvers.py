"""SimOpt's ASTRO-DF and ADAM and Optuna's TPE, each solving one period's fitted problem from a given start.

They call the same compiled simulator as twinstep, in batches, with its gradient where it has one. Within a period,
replication i runs on the same random numbers at every point, which is SimOpt's default.
"""

from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
import optuna
from simopt.problem import Objective, RepResult
from simopt.solvers.adam import ADAM
from simopt.solvers.astrodf import ASTRODF

optuna.logging.set_verbosity(optuna.logging.ERROR)


class Task:
    """One period's problem, with the attributes that SimOpt's solvers read. It counts the replications."""

    minmax = (-1,)

    def __init__(self, problem, session, period, start, budget, rng):
        self.session, self.period, self.start, self.budget, self.rng = session, period, start, budget, rng
        self.low, self.high = problem.feasible.low, problem.feasible.high
        self.lower_bounds, self.upper_bounds, self.dim = tuple(self.low), tuple(self.high), len(start)
        self.gradient_available = bool(problem.simulator.has_gradient)
        self.factors = {"initial_solution": tuple(start), "budget": budget}
        self.model = SimpleNamespace(n_rngs=0)
        self.used = 0

    def run(self, x, first, count):
        self.used += count
        return self.session.many(np.tile(np.clip(x, self.low, self.high), (count, 1)), np.arange(first, first + count))

    def simulate(self, solution, num_macroreps=1):
        results = self.run(solution.x, solution.n_reps, num_macroreps)
        for row, cost in enumerate(results.costs):
            gradient = None if results.gradients is None else results.gradients[row]
            solution.add_replicate_result(RepResult([Objective(cost, gradient)]))

    def simulate_up_to(self, solutions, n_reps):
        for solution in solutions:
            self.simulate(solution, n_reps - solution.n_reps)

    def vector_to_factor_dict(self, vector):
        return {}

    def get_random_solution(self, _):
        return (self.low + (self.high - self.low) * self.rng.random(self.dim)).tolist()

    def solved_by(self, solver):
        solver.attach_rngs([None] * 3)
        with np.errstate(all="ignore"):
            recommended, _ = solver.run(self)
        return np.clip(recommended[-1].x, self.low, self.high) if recommended else self.start


@dataclass(frozen=True)
class AstroDf:
    least: int
    """The least replications at a point. 0 takes a twelfth of the period's budget."""

    def __str__(self):
        return f"`lambda_min` {self.least or 'a twelfth of the budget'}"

    def solve(self, task):
        return task.solved_by(ASTRODF(fixed_factors={"lambda_min": self.least or max(3, task.budget // 12)}))


@dataclass(frozen=True)
class Adam:
    steps: int
    reach: float
    """The step size in period 1, as a share of the range."""
    power: float
    """The step size falls with this power of the period. The data's error falls with 0.5."""

    def __str__(self):
        return f"{self.steps} steps of {self.reach:g}/{'k' if self.power == 1 else '√k'} of the range"

    def solve(self, task):
        points = 1 + self.steps * (1 if task.gradient_available else 1 + 2 * task.dim)
        # SimOpt takes the gradient of a single replication for 0.
        runs = max(2 if task.gradient_available else 1, task.budget // points)
        alpha = self.reach * float(np.mean(task.high - task.low)) / task.period**self.power
        if not task.gradient_available:
            # SimOpt's finite differences raise an error when only some variables lie on a bound. `run` clips instead.
            task.lower_bounds, task.upper_bounds = (-np.inf,) * task.dim, (np.inf,) * task.dim
        return task.solved_by(ADAM(fixed_factors={"r": runs, "alpha": alpha}))


@dataclass(frozen=True)
class Tpe:
    reach: float
    """How far from the last answer it searches after period 1, as a share of the range, times 1/√period."""
    trials: int = 20

    def __str__(self):
        return f"{self.trials} trials within {self.reach:g}/√k of the range"

    def solve(self, task):
        trials = min(self.trials, task.budget)
        reach = (task.high - task.low) * (1 if task.period == 1 else self.reach / task.period**0.5)
        lows, highs = np.maximum(task.low, task.start - reach), np.minimum(task.high, task.start + reach)
        names = [str(entry) for entry in range(task.dim)]

        def cost(trial):
            x = [trial.suggest_float(*each) for each in zip(names, lows, highs, strict=True)]
            return task.run(x, 0, task.budget // trials).costs.mean()

        sampler = optuna.samplers.TPESampler(n_startup_trials=5, seed=int(task.rng.integers(2**31)))
        study = optuna.create_study(sampler=sampler)
        study.enqueue_trial(dict(zip(names, task.start.tolist(), strict=True)))
        study.optimize(cost, n_trials=trials)
        return np.array([study.best_params[name] for name in names])


STEP_SIZES = [(0.3, 0.5), (0.1, 0.5), (0.03, 0.5), (0.3, 1), (0.1, 1)]
PEERS = {
    "ASTRO-DF": [AstroDf(least) for least in (3, 5, 0)],
    "ADAM": [Adam(steps, *size) for steps, size in product((2, 6), STEP_SIZES)],
    "TPE": [Tpe(reach) for reach in (0.5, 0.12)],
}
