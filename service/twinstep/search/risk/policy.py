"""Each policy, on a risk objective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from twinstep.arrays import Floats
from twinstep.decision import Notice
from twinstep.search.context import Policy, Search
from twinstep.search.risk.measures import penalised
from twinstep.search.risk.sample import Posterior, Runs, Sample, Size, hear_noise
from twinstep.search.risk.search import RiskSearch
from twinstep.search.risk.stand_in import step_on_risk, step_size

_CHECKING_DRAWS = 100
_FEWEST_DISTINCT = 8


def for_risk(policy: Policy) -> Policy:
    """The policy that pursues `objective.risk` in the way that this one pursues the plug-in objective."""
    return _OnRisk(policy)


class _OnRisk(Policy):
    def __init__(self, inner: Policy) -> None:
        super().__init__(inner.config)
        self._inner = inner

    def check(self, own_gradient: bool | None) -> None:
        self._inner.check(own_gradient)

    def run(self, search: Search) -> None:
        if self.config.policy.name == "auto":
            RiskSearch(search).run()
        else:
            guarded_steps(search, self._inner.run)


def guarded_steps(search: Search, steps: Callable[[Search], None]) -> None:
    """Gradient steps stall on a flat penalty and are flung far by its edge. The risk search then decides."""
    lab, objective, start = search.lab, search.config.objective, search.x
    memory, posterior = search.memory.setdefault("risk", {}), Posterior(search)
    noisy = hear_noise(lab, start, memory)
    size, check = step_size(objective, noisy), Size(_CHECKING_DRAWS, 1 + noisy).within(lab.left // 10)
    if lab.left < 10 * check.runs:
        step_on_risk(search, steps, posterior, size, lab.left)
        return
    sample = Sample.fresh(posterior, objective, check, common=True)
    (before,) = sample.run(start[None])
    stranded = _on_penalty(before, posterior) and _on_penalty(sample.run(_beside(search)[None])[0], posterior)
    wary = stranded or "theta" in memory  # the last period fell back, so leave room to do so again
    step_on_risk(search, steps, posterior, size, lab.left // 4 if wary else lab.left - check.runs)
    if not search.steps and not (stranded and search.notices):
        return
    (after,) = sample.run(search.x[None])
    worse = after.risk - before.risk > max(_spread(before), 1e-3 * abs(before.risk))
    if stranded or worse or _on_penalty(after, posterior) or np.ptp([before.costs, after.costs]) == 0:
        _take_over(search, replace(search, x=start, memory=memory, notices=[]), posterior)
    else:
        memory.pop("theta", None)


def _take_over(search: Search, rescue: Search, posterior: Posterior) -> None:
    RiskSearch(rescue, posterior).run()
    search.x, search.steps = rescue.x, rescue.steps
    message = (
        f'the steps of "{search.config.policy.name}" met a flat penalty or made the risk clearly worse, so the search '
        'of "auto" made this decision. Lower policy.gamma, or set policy.name = "auto".'
    )
    search.notices[:] = [Notice("fallback", message), *rescue.notices]


def _beside(search: Search) -> Floats:
    """θ may have no effect at one point, such as x = 0, with no penalty there."""
    shape = search.feasible.shape
    inwards = np.where(search.x - shape.low > shape.high - search.x, shape.low, shape.high)
    return search.feasible.project(search.x + 1e-4 * (inwards - search.x))


def _spread(runs: Runs) -> float:
    return float(runs.costs[0].std())


def _on_penalty(runs: Runs, posterior: Posterior) -> bool:
    """Equal draws, as from a finite grid, have equal costs without any penalty."""
    distinct = np.unique(posterior.numbers(range(runs.costs.shape[1])), axis=0, return_index=True)[1]
    return len(distinct) >= _FEWEST_DISTINCT and penalised(runs.costs[:, distinct])
