"""Repeated runs on synthetic streams, scored against the true optimum."""

from collections.abc import Callable, Sequence
from typing import Any

from twinstep.problem import Problem
from twinstep.study.exact import ExactJudge
from twinstep.study.judge import Judge
from twinstep.study.results import Study
from twinstep.study.runs import Order, first_estimate, perform, variant
from twinstep.study.simulated import SimulatedJudge
from twinstep.study.synthetic import World, true_fits
from twinstep.workers.base import Workers


def check_study(problem: Problem, policies: Sequence[str]) -> None:
    """Raise ConfigError now for what every run would fail on."""
    World(problem, problem.config.seed)
    for label in policies:
        variant(problem, label)


def run_study(
    problem: Problem,
    policies: Sequence[str],
    runs: int,
    periods: int,
    *,
    workers: Workers | None = None,
    best_possible: bool = True,
    progress: Callable[[int], None] = lambda done: None,
) -> Study:
    """Without `workers` it runs in this process. The figures are the same either way."""
    policies = list(dict.fromkeys(policies))
    check_study(problem, policies)

    def each(function: Callable[[Problem, Any], Any], items: list[Any]) -> Any:
        return (function(problem, item) for item in items) if workers is None else workers.map(function, items)

    ((judge, benchmark),) = each(_judges, [(runs, periods, best_possible)])
    done = []
    progress(0)
    for run in each(perform, [Order(number, policies, periods, judge, benchmark) for number in range(runs)]):
        done.append(run)
        progress(len(done))
    return Study(problem, judge, done)


def _judges(problem: Problem, task: tuple[int, int, bool]) -> tuple[Judge, Judge | None]:
    """One for the decisions, and one for the best possible: a formula may cover the truth but not the fitted family."""
    runs, periods, best_possible = task
    truth = true_fits(problem)
    replications = problem.config.study.replications or min(250, max(50, 2000 // runs))
    objective = problem.simulator.objective(truth)
    if objective is None:
        simulated = SimulatedJudge.of(problem, truth, replications, runs)
        return simulated, simulated if best_possible else None
    exact = ExactJudge.of(problem, truth, objective)
    if not best_possible:
        return exact, None
    fits = first_estimate(problem, periods)
    covered = fits is None or problem.simulator.objective(fits) is not None
    return exact, exact if covered else SimulatedJudge.of(problem, truth, replications, runs)
