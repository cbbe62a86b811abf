"""Warm-start stochastic approximation.

He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input Data".
"""

from math import ceil

from twinstep.errors import ConfigError
from twinstep.search.descent import Plan
from twinstep.search.gradients import convergence_rate, perturbs
from twinstep.search.policies.resa import Resa


class Wasa(Resa):
    def check(self, own_gradient: bool | None) -> None:
        super().check(own_gradient)
        lambda_, gradient = self.config.policy.lambda_, self.config.gradient
        limit = 1 / convergence_rate(gradient, bool(own_gradient))
        if lambda_ is not None and lambda_ >= limit:
            kind = "a simulator's own gradient" if own_gradient else f"{gradient.method} differences"
            other = ', or set gradient.method = "spsa"'
            if perturbs(gradient, bool(own_gradient)):
                kind, other = f"gradient.t = {gradient.t:g}", ""
            raise ConfigError(
                f"policy.lambda must be below 1/p = {limit:g} with {kind}; got {lambda_:g}. "
                f"Use {0.95 * limit:.3g}{other}."
            )

    def plan(self, seen: float, seen_before: float, rate: float) -> Plan:
        """Continue the step sizes where the previous period's data left them (Algorithm 2)."""
        if not seen_before:
            return super().plan(seen, seen_before, rate)
        head_start = seen_before ** (self.config.policy.lambda_ or 0.95 / rate)
        return Plan(steps=max(1, ceil(seen ** (1 / rate) - head_start)), first_index=head_start)
