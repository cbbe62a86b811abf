"""Stochastic gradient descent on the cost averaged over the posterior.

Liu, Lin and Zhou, "A Bayesian Approach to Online Simulation Optimization with Streaming Input Data". Algorithm 2 is
the same loop: for data that depend on the decision, the simulator's gradient arrives with the score term added.
"""

from twinstep.search.context import Policy, Search
from twinstep.search.descent import Plan, descend
from twinstep.search.gradients import estimator
from twinstep.search.pilot import step_constant
from twinstep.search.risk.policy import guarded_steps
from twinstep.search.risk.sample import Posterior, Size
from twinstep.search.risk.stand_in import step_on_risk


class BayesSgd(Policy):
    def run(self, search: Search) -> None:
        if self.config.objective.risk == "plugin":
            step_on_risk(search, self._steps, Posterior(search), Size(1), search.lab.left)
        else:
            guarded_steps(search, self._steps)

    def _steps(self, search: Search) -> None:
        """K steps of size a / (k + b), each under its own draw of θ. k starts over at a change point."""
        policy = self.config.policy
        stage = search.memory["stage"] = 1 + (search.memory.get("stage", 0) if search.job.seen_before else 0)
        index = stage + policy.offset
        if (gamma := step_constant(search, index)) is not None:
            plan = Plan(steps=policy.steps or 1, first_index=index, falling=False)
            descend(search, plan, gamma / index, estimator(search.feasible, self.config.gradient, search.own_gradient))
