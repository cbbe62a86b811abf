"""Re-start stochastic approximation.

He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input Data".
"""

from math import ceil

from twinstep.errors import ConfigError
from twinstep.search.context import Policy, Search
from twinstep.search.descent import Plan, descend
from twinstep.search.gradients import convergence_rate


class Resa(Policy):
    def check(self, own_gradient: bool | None) -> None:
        if self.config.policy.gamma is None:
            raise ConfigError("policy.gamma is required by this policy. Set it to 1/μ, for the convexity constant μ.")

    def run(self, search: Search) -> None:
        scale, job = self.config.policy.scale, search.job
        rate = convergence_rate(self.config.gradient, search.own_gradient)
        descend(search, self.plan(job.seen / scale, job.seen_before / scale, rate, self.config.policy.gamma or 1.0))

    def plan(self, seen: float, seen_before: float, rate: float, gamma: float) -> Plan:
        """Start the step sizes over, and step until the search error matches the data's (Algorithm 1)."""
        return Plan(steps=max(1, ceil(seen ** (1 / rate))), gamma=gamma)
