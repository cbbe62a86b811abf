"""Few steps with large batches, within a fixed budget for each period. It pays where a projection is dear.

Shanbhag and Blanchet, "Budget-Constrained Stochastic Approximation".
"""

from dataclasses import dataclass
from math import pi

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.decision import Notice
from twinstep.errors import ConfigError
from twinstep.search.context import Policy, Search
from twinstep.search.descent import Plan, descend
from twinstep.search.pilot import fitted_estimator, measured

_MOST_STEPS = 1_000_000
_MARGIN, _WORST_CONDITION = 1.25, 10.0


@dataclass(frozen=True)
class Scheme:
    """A row of the paper's Table 1, for a budget of M gradients."""

    budget: int
    growing: bool
    falling: bool
    step_size: float
    mu: float
    lipschitz: float

    def log_contractions(self, steps: int) -> Floats:
        """The logarithm of q_1 q_2 ... q_j, for j up to `steps`."""
        gains = self.step_size / np.arange(1, steps + 1) if self.falling else np.full(steps, self.step_size)
        return np.log(np.maximum(1 - 2 * self.mu * gains + (gains * self.lipschitz) ** 2, 1e-12)).cumsum()

    def batches(self, steps: int) -> Ints:
        """Their sum is within the budget, for any number of steps up to it."""
        logs = self.log_contractions(steps) if self.growing else np.zeros(steps)
        weights = np.exp(logs.min() - logs)
        return np.maximum(np.ceil((self.budget - steps) * weights / weights.sum()), 1).astype(np.int64)

    def best_steps(self, distance: float, noise: float) -> int:
        """The K with the least bound on the squared error, from D and ν².

        For constant steps that is the whole number at the root of equation (4) or (6). For falling steps the paper
        gives no rule, and the bounds are those in the proofs of its Propositions 2 and 5.
        """
        steps = np.arange(1, max(2, min(self.budget, _MOST_STEPS)))
        logs, spare = self.log_contractions(len(steps)), np.maximum(self.budget - steps, 1)
        if not self.falling:
            spread = steps**2 if self.growing else steps / max(-np.expm1(logs[0]), 1e-300)
        else:
            spread = pi**2 / 6 * (np.exp(logs + np.logaddexp.accumulate(-logs)) if self.growing else steps)
        return int(steps[(distance * np.exp(logs) + self.step_size**2 * noise * spread / spare).argmin()])


class Budgeted(Policy):
    def check(self, own_gradient: bool | None) -> None:
        settings = self.config.policy
        mu, lipschitz, size = settings.mu, settings.lipschitz, settings.step_size
        if mu and lipschitz and mu > lipschitz:
            raise ConfigError(f"policy.mu must be at most policy.lipschitz ({lipschitz:g}); got {mu:g}. Swap them.")
        if mu and lipschitz and size and (fault := _step_fault(size, mu, lipschitz)):
            raise ConfigError(fault)
        if settings.steps is not None and settings.steps >= settings.budget:
            raise ConfigError(
                f"policy.steps must be below policy.budget ({settings.budget}); got {settings.steps}. "
                "Lower it, or leave it out to take the best number."
            )

    def run(self, search: Search) -> None:
        settings, lab = self.config.policy, search.lab
        limit = min(settings.budget, lab.cap)
        if (constants := self._constants(search, (limit - lab.used) // 2)) is None:
            return
        mu, lipschitz, noise = constants
        size = settings.step_size or mu / lipschitz**2
        if fault := _step_fault(size, mu, lipschitz):
            size = mu / lipschitz**2
            search.notices.append(Notice("plan", f"by the pilot run's μ and L, {fault} This period did so."))
        # A batch averages runs, not perturbations, so spsa's gradient would stay noisy however large the batch.
        gradients = fitted_estimator(search, default="central")
        budget = (limit - lab.used) // gradients.points
        if not budget:
            message = f"one gradient takes {gradients.points} replications, and {limit - lab.used} are left."
            search.notices.append(Notice("budget", f"{message} Raise policy.budget and policy.max_replications."))
            return
        if settings.budget > lab.cap:
            search.hit_budget(f"policy.budget ({settings.budget}) was cut to it. Raise it, or lower the budget.")
        scheme = Scheme(budget, settings.batches == "growing", settings.step_rule == "falling", size, mu, lipschitz)
        distance = float(search.feasible.width @ search.feasible.width)
        steps = min(settings.steps or scheme.best_steps(distance, noise), budget)
        descend(search, Plan(steps, falling=scheme.falling, batches=scheme.batches(steps)), size, gradients)

    def _constants(self, search: Search, allowance: int) -> tuple[float, float, float] | None:
        """μ, L and ν²: the config's, and the pilot run's for the rest."""
        settings = self.config.policy
        if settings.mu and settings.lipschitz and (settings.noise is not None or settings.steps):
            return settings.mu, settings.lipschitz, settings.noise or 0.0
        if (pilot := measured(search, allowance)) is None:
            return None
        lipschitz = settings.lipschitz or max(_MARGIN * pilot.lipschitz, settings.mu or 0.0)
        # One nearly flat direction would shrink μ/L² to nothing, while any step below 2/L is stable.
        mu = settings.mu or min(max(pilot.mu / _MARGIN, lipschitz / _WORST_CONDITION), lipschitz)
        return mu, lipschitz, pilot.noise if settings.noise is None else settings.noise


def _step_fault(size: float, mu: float, lipschitz: float) -> str | None:
    if size < 2 * mu / lipschitz**2:
        return None
    q = 1 - 2 * mu * size + (size * lipschitz) ** 2
    return (
        f"policy.step_size must be below 2μ/L² = {2 * mu / lipschitz**2:g}, so that q = 1 - 2μγ + γ²L² is below 1; "
        f"got {size:g}, with q = {q:.4g}. Use μ/L² = {mu / lipschitz**2:g}."
    )
