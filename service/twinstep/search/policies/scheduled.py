"""What the policies share whose number of steps follows from the number of records alone."""

from abc import abstractmethod

from twinstep.errors import ConfigError
from twinstep.search.context import Policy, Search
from twinstep.search.descent import Plan, descend
from twinstep.search.gradients import convergence_rate, perturbs
from twinstep.search.pilot import fitted_estimator, step_constant


class Scheduled(Policy):
    @abstractmethod
    def plan(self, seen: float, seen_before: float, rate: float) -> Plan:
        """The period's steps, from N_k / S, N_{k-1} / S (0 at a start) and the gradient's rate p."""

    def planned(self, seen: int, seen_before: int, own_gradient: bool) -> Plan:
        scale = self.config.policy.scale
        return self.plan(seen / scale, seen_before / scale, convergence_rate(self.config.gradient, own_gradient))

    def gamma(self, search: Search, plan: Plan) -> float | None:
        return step_constant(search, plan.last_index)

    def check(self, own_gradient: bool | None) -> None:
        gamma, mu = self.config.policy.gamma, self.config.policy.mu
        rate = convergence_rate(self.config.gradient, own_gradient)
        if gamma and mu and perturbs(self.config.gradient, own_gradient) and gamma <= rate / mu:
            raise ConfigError(
                f"policy.gamma must be above p/μ = {rate / mu:g} with spsa; got {gamma:g}. Use 2/μ = {2 / mu:g}."
            )

    def run(self, search: Search) -> None:
        plan = self.planned(search.job.seen, search.job.seen_before, search.own_gradient)
        if plan.steps and (gamma := self.gamma(search, plan)) is not None:
            descend(search, plan, gamma, fitted_estimator(search))
