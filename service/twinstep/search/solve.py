"""One period's decision, as a pure function of its job: it runs the same in any process."""

from copy import deepcopy
from typing import TYPE_CHECKING

import numpy as np

from twinstep.decision import Cost, Effort, Regret
from twinstep.errors import ConfigError, SimulatorError
from twinstep.search.context import Search
from twinstep.search.job import Job, Outcome
from twinstep.search.lab import Lab
from twinstep.search.policies import uses_own_gradient

if TYPE_CHECKING:
    from twinstep.problem import Problem


def solve(problem: "Problem", job: Job) -> Outcome:
    """Run the policy and estimate its regret."""
    config = problem.config
    theta = {name: None if each.fit is None else each.fit.params for name, each in job.inputs.items()}
    notices = [notice for each in job.inputs.values() for notice in each.notices]
    memory = deepcopy(dict(job.memory))
    fits = {name: each.fit for name, each in job.inputs.items() if each.fit is not None}
    if len(fits) < len(job.inputs):
        waiting = Regret(reason="an input has too little data to fit")
        return Outcome(job.x, memory, job.seen_before, theta, Cost(), waiting, Effort(), notices)

    sign = -1.0 if config.goal == "maximize" else 1.0
    lab = Lab(problem.simulator, fits, job.key, job.period, sign, config.policy.max_replications)
    if "own_gradient" not in memory:
        memory["own_gradient"] = _find_gradient(problem, lab, job)
    search = Search(config, job, problem.feasible, lab, memory["own_gradient"], job.x, memory.setdefault("policy", {}))
    problem.policy.run(search)
    if not np.isfinite(search.x).all():
        raise SimulatorError(f"the simulator's costs overflowed the search near x = {job.x}. Scale the cost down.")
    effort = Effort(search.steps, lab.used, search.projections)
    return Outcome(search.x, memory, job.seen, theta, Cost(), Regret(), effort, notices + search.notices)


def _find_gradient(problem: "Problem", lab: Lab, job: Job) -> bool:
    own_gradient = uses_own_gradient(problem.config, problem.simulator.has_gradient)
    if own_gradient is None:
        own_gradient = lab.probe(job.x)
    try:
        problem.policy.check(own_gradient)
    except ConfigError as error:
        raise problem.located(error, problem.config) from None
    return own_gradient
