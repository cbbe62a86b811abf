"""Measuring the constants that the papers take as known. The runs count as the policy's own."""

from dataclasses import asdict, dataclass

import numpy as np

from twinstep.search.context import Search
from twinstep.search.gradients import Estimator, estimator, perturbs
from twinstep.search.stencil import LONGEST, Stencil

_GROWTH = 4
"""The constants change with θ, so they are measured again whenever the data have grown by this factor."""
_FEWEST_STREAMS, _MOST_STREAMS = 2, 12


@dataclass(frozen=True)
class Constants:
    """The least, the greatest and the summed curvature near the optimum, and the variance of one gradient."""

    mu: float
    lipschitz: float
    total: float
    noise: float


def measured(search: Search, allowance: int) -> Constants | None:
    """The constants, from memory while they are fresh. None, with a `budget` warning, if the allowance is too small.

    The curvature that matters is the optimum's, so the first pilot looks for that, and leaves the decision there.
    """
    job, last = search.job, search.memory.get("pilot")
    if last and job.seen_before and job.seen < _GROWTH * last["seen"]:
        return Constants(**last["constants"])
    stencil = Stencil.widest(search.lab, search.feasible, search.own_gradient)
    if (needed := _FEWEST_STREAMS * stencil.size) > allowance:
        remedy = "Allow more, or give the constants: policy.gamma, or for budgeted mu, lipschitz and noise."
        search.hit_budget(f"a pilot run needs {needed} replications, and may take {allowance}. {remedy}")
        return None
    afresh = not (last and job.seen_before)
    if last and not afresh:
        stencil.reach = np.minimum(2 * np.array(last["reach"]), LONGEST)
    streams = search.lab.fresh(min(max(allowance // (8 * (stencil.size + 7)), _FEWEST_STREAMS), _MOST_STREAMS))
    x, model = stencil.settle(search.x, streams, 20 if afresh else 2, allowance)
    if afresh:
        search.x = x
    dual = search.feasible.dual
    curvatures = np.linalg.eigvalsh(dual @ model.convex() @ dual.T)[-len(stencil.reach) :]
    noise = float((model.slopes @ dual.T).var(axis=0, ddof=1).sum())
    greatest = float(curvatures[-1])
    constants = Constants(max(float(curvatures[0]), 1e-15 * greatest), greatest, float(curvatures.sum()), noise)
    search.memory["pilot"] = {"seen": job.seen, "reach": stencil.reach.tolist(), "constants": asdict(constants)}
    return constants


def step_constant(search: Search, last_index: float) -> float | None:
    """The gamma for steps of size gamma / index: the config's, or else 1/μ, and 2/μ under simultaneous perturbation."""
    settings, perturbed = search.config.policy, perturbs(search.config.gradient, search.own_gradient)
    if settings.gamma is not None:
        return settings.gamma
    if settings.mu is not None:
        return (1 + perturbed) / settings.mu
    if (constants := measured(search, search.lab.left // 2)) is None:
        return None
    # Where one direction is nearly flat, 1/μ would overshoot along the steep ones until the very last step.
    steepest = constants.total if perturbed else constants.lipschitz
    return min((1 + perturbed) / constants.mu, max(1.0, last_index / 4) / steepest)


def fitted_estimator(search: Search, default: str = "spsa") -> Estimator:
    """Where a pilot run has found the cost to bend over short distances, the differences are kept as short."""
    settings, pilot = search.config.gradient, search.memory.get("pilot")
    reach = np.array(pilot["reach"]) if pilot and settings.common_random_numbers else 1.0
    return estimator(search.feasible, settings, search.own_gradient, default, reach)
