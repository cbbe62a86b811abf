"""The projected step loop that the papers' policies share."""

import logging
from dataclasses import dataclass

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.search.context import Search
from twinstep.search.gradients import Estimator, OwnGradient, SimultaneousPerturbation
from twinstep.simulation.steps import Steps

_NUMBERS_AT_ONCE = 1 << 16
_LONG_PLAN = 10**8

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """`steps` steps x <- x - gamma / index * (G + shrink * x), with the index counting up from `first_index`."""

    steps: int
    first_index: float = 1.0
    shrink: float = 0.0
    falling: bool = True
    """False keeps the step size at gamma."""
    batches: Ints | None = None
    """The runs at each of the estimator's points, for each step, in place of its own schedule."""

    @property
    def last_index(self) -> float:
        return self.first_index + self.steps - 1


def descend(search: Search, plan: Plan, gamma: float, estimator: Estimator) -> None:
    """Take the plan's steps, or as many as the period's cap allows."""
    lab, taken = search.lab, 0
    _announce_if_long(search, plan, estimator)
    # The run that showed the simulator to have a gradient serves as the first step's.
    probed = isinstance(estimator, OwnGradient) and lab.used > 0 and lab.reserve(0) == 0
    while taken < plan.steps:
        count = 1 if probed else min(plan.steps - taken, max(1, _NUMBERS_AT_ONCE // len(search.x)))
        indices = plan.first_index + np.arange(taken, taken + count, dtype=float)
        runs = estimator.runs(indices) if plan.batches is None else plan.batches[taken : taken + count]
        left = lab.left + bool(probed and runs[0] == 1)
        affordable = int(np.searchsorted(runs.cumsum(), left // estimator.points, side="right"))
        indices, runs = indices[:affordable], runs[:affordable]
        gains = gamma / indices if plan.falling else np.full(affordable, gamma)
        shifts = estimator.shifts(lab.rng, indices)
        done = 0 if probed else _in_one_loop(search, estimator, gains, runs, shifts, plan.shrink)
        for step in range(done, affordable):
            gradient = estimator.gradient(lab, search.x, int(runs[step]), None if shifts is None else shifts[step])
            target = search.x - gains[step] * (gradient + plan.shrink * search.x)
            search.x = search.feasible.project(target)
            search.projections += bool((search.x != target).any())
        taken, search.steps, probed = taken + affordable, search.steps + affordable, False
        if affordable < count:
            search.hit_budget(f"{taken} of {plan.steps} steps were taken. Raise it, or raise policy.scale.")
            return


def _in_one_loop(
    search: Search, estimator: Estimator, gains: Floats, runs: Ints, shifts: Floats | None, shrink: float
) -> int:
    """Let the simulator take as many of the steps as it has a fast way for, and tell how many that was."""
    lab, feasible = search.lab, search.feasible
    if not (len(gains) and feasible.is_box and isinstance(estimator, OwnGradient | SimultaneousPerturbation)):
        return 0
    common = estimator.settings.common_random_numbers
    steps = Steps(feasible.low, feasible.high, gains, runs, lab.reserve(0), shifts, common, shrink, lab.sign)
    search.x, projections, taken = lab.session.descend(search.x, steps)
    done = steps if taken == len(steps) else steps.part(0, taken)
    lab.reserve(done.streams)
    lab.used += done.replications
    search.projections += projections
    return taken


def _announce_if_long(search: Search, plan: Plan, estimator: Estimator) -> None:
    """Only a raised cap lets this happen, and the decision's own warnings would come too late."""
    if search.lab.left < _LONG_PLAN:
        return
    planned = plan.steps * estimator.replications(plan.last_index) if plan.batches is None else int(plan.batches.sum())
    if (replications := min(planned, search.lab.left)) >= _LONG_PLAN:
        log.warning(
            "Period %d is about to take %.2g replications: %.2g hours if each takes a millisecond. "
            "To shorten it, raise policy.scale or lower policy.max_replications.",
            *(search.job.period, replications, replications / 3.6e6),
        )
