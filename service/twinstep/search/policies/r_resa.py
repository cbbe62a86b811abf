"""Regularised re-start stochastic approximation, which needs no convexity constant.

He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input Data".
"""

from math import ceil

from twinstep.decision import Notice
from twinstep.errors import ConfigError
from twinstep.search.context import Search
from twinstep.search.descent import Plan
from twinstep.search.gradients import convergence_rate, estimator, perturbs
from twinstep.search.policies.scheduled import Scheduled


class RegularisedResa(Scheduled):
    def plan(self, seen: float, seen_before: float, rate: float) -> Plan:
        """Add a pull towards 0 whose strength is known, and let it fade as the data grow (Algorithm 3)."""
        return Plan(steps=max(1, ceil(seen ** (2 / rate))), shrink=seen**-0.5)

    def gamma(self, search: Search, plan: Plan) -> float:
        gradient, own = self.config.gradient, search.own_gradient
        default = 1.5 * convergence_rate(gradient, own) if perturbs(gradient, own) else 1.0
        return (self.config.policy.p0 or default) / plan.shrink

    def check(self, own_gradient: bool | None) -> None:
        p0, rate = self.config.policy.p0, convergence_rate(self.config.gradient, own_gradient)
        if p0 is not None and perturbs(self.config.gradient, own_gradient) and p0 <= rate:
            raise ConfigError(f"policy.p0 must be above p = {rate:g} with spsa; got {p0:g}. Use {1.5 * rate:g}.")

    def run(self, search: Search) -> None:
        if not search.job.seen_before:
            search.notices.append(self._outlook(search))
        super().run(search)

    def _outlook(self, search: Search) -> Notice:
        settings, gradient = self.config.policy, self.config.gradient
        first = estimator(search.feasible, gradient, search.own_gradient).replications(1)
        power = 3 if perturbs(gradient, search.own_gradient) else 2
        records = settings.scale * (settings.max_replications / first) ** (1 / power)
        return Notice(
            "plan",
            f"r-resa's replications grow like N^{power}, and from about {records:,.0f} records on every period will "
            f"take all of policy.max_replications ({settings.max_replications}). Raise policy.scale to put that off.",
        )
