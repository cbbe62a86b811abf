"""The projected step loop that the papers' policies share."""

from dataclasses import dataclass

from twinstep.search.context import Search
from twinstep.search.gradients import estimator


@dataclass(frozen=True)
class Plan:
    """`steps` steps of size gamma / index, with the index counting up from `first_index`."""

    steps: int
    gamma: float
    first_index: float = 1.0


def descend(search: Search, plan: Plan) -> None:
    gradient = estimator(search)
    for step in range(plan.steps):
        index = plan.first_index + step
        if gradient.replications(index) > search.lab.left:
            search.hit_budget(f"{step} of {plan.steps} steps were taken. Raise it, or raise policy.scale.")
            return
        target = search.x - plan.gamma / index * gradient.estimate(search.x, index)
        search.x = search.feasible.project(target)
        search.steps += 1
        search.projections += bool((search.x != target).any())
