"""One period's decision, as a pure function of its job: it runs the same in any process."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from twinstep import state
from twinstep.decision import Cost, Effort, Regret
from twinstep.errors import ConfigError, SimulatorError
from twinstep.search.context import Search
from twinstep.search.job import Job, Outcome
from twinstep.search.lab import Lab
from twinstep.search.policies import uses_own_gradient
from twinstep.search.regret import diagnose

if TYPE_CHECKING:
    from twinstep.problem import Problem


def solve(problem: "Problem", job: Job) -> Outcome:
    """Run the policy and estimate its regret."""
    config = problem.config
    theta = {name: None if each.fit is None else each.fit.params for name, each in job.inputs.items()}
    notices = [notice for each in job.inputs.values() for notice in each.notices]
    memory = state.round_trip(dict(job.memory))  # a copy, with its arrays laid out as after a restore
    fits = {name: each.fit for name, each in job.inputs.items() if each.fit is not None}
    if len(fits) < len(job.inputs):
        waiting = Regret(reason="an input has too little data to fit")
        return Outcome(job.x, memory, job.seen_before, theta, Cost(), waiting, Effort(), notices)

    sign = -1.0 if config.goal == "maximize" else 1.0
    lab = Lab(problem.simulator, fits, job.key, job.period, sign, config.policy.max_replications)
    if "own_gradient" not in memory:
        memory["own_gradient"] = _find_gradient(problem, lab, job)
    search = Search(config, job, problem.feasible, lab, memory["own_gradient"], job.x, memory.setdefault("policy", {}))
    with _one_thread(len(job.x)):
        problem.policy.run(search)
        if not np.isfinite(search.x).all():
            raise SimulatorError(f"the simulator's costs overflowed the search near x = {job.x}. Scale the cost down.")
        policy_runs = lab.used
        regret, cost = Regret(reason="regret.enabled is false"), Cost()
        if config.regret.enabled:
            regret, cost = diagnose(search, memory.setdefault("regret", {}), _beyond_the_estimate(problem))
    effort = Effort(search.steps, lab.used, search.projections, lab.used - policy_runs)
    return Outcome(search.x, memory, job.seen, theta, cost, regret, effort, notices + search.notices)


def _beyond_the_estimate(problem: "Problem") -> str | None:
    if problem.config.objective.risk != "plugin":
        return 'the estimate covers only objective.risk = "plugin"'
    return "the estimate does not cover data that depend on the decision" if problem.dependences else None


def _one_thread(dimension: int) -> AbstractContextManager[Any]:
    """BLAS rounds large products differently on more threads, and workers have one each."""
    return _thread_pools().limit(limits=1, user_api="blas") if dimension > 16 else nullcontext()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _find_gradient(problem: "Problem", lab: Lab, job: Job) -> bool:
    own_gradient = uses_own_gradient(problem.config, problem.simulator.has_gradient)
    if own_gradient is None:
        own_gradient = lab.probe(job.x)
    try:
        problem.policy.check(own_gradient)
    except ConfigError as error:
        raise problem.located(error, problem.config) from None
    return own_gradient
