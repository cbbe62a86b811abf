"""The default policy: it learns scale, curvature and noise, and simulates until the search error is small."""

from twinstep.decision import Notice
from twinstep.search.auto.bench import BREAKDOWNS, Bench
from twinstep.search.auto.crawl import crawl
from twinstep.search.auto.memory import loaded, saved
from twinstep.search.auto.pilot import Pilot, first_memory
from twinstep.search.auto.region import region_of
from twinstep.search.auto.stencil import smallest_stencil
from twinstep.search.context import Policy, Search

_PACE = 2000
"""Replications a period; without a gradient, for each variable."""
_PERIODS_IN_HAND = 10
_BROKEN_DOWN = (
    "the costs differ too much in size for auto's arithmetic, so the decision stands and the search starts over. "
    "Use a smaller penalty, or narrow the bounds."
)


class Auto(Policy):
    def run(self, search: Search) -> None:
        job, lab, region = search.job, search.lab, region_of(search.feasible)
        allowed, tolerance = self._allowance(search, region.dimension), self.config.policy.tolerance
        bench = Bench(lab, region, job.inputs, job.seen, search.own_gradient, lab.rng, allowed, allowed, tolerance)
        z = region.from_x(search.x[None])[0]
        if allowed < (fewest := smallest_stencil(search.own_gradient, region.dimension)):
            search.memory.pop("search", None)
            if bench.left >= 2 - search.own_gradient:
                search.x = region.to_x(crawl(bench, z, search.memory.setdefault("crawl", {}))[None])[0]
                search.steps = 1
            search.hit_budget(f"auto needs {fewest} to measure this problem, and took a blind step. Raise it.")
            return
        memory = loaded(search.memory["search"]) if "search" in search.memory else first_memory(z, screen_first=True)
        pilot = Pilot(bench, memory, job.seen - job.seen_before)
        try:
            if not pilot.run(restarted=not job.seen_before):
                self._warn(search, allowed)
        except BREAKDOWNS:
            search.memory.pop("search", None)
            search.notices.append(Notice("fallback", _BROKEN_DOWN))
            return
        search.x = region.to_x(memory.best.z[None])[0]
        search.steps, search.projections, search.pilot = pilot.steps, pilot.projections, pilot
        search.memory["search"] = saved(memory)
        search.memory["overdrawn"] += lab.used

    def _allowance(self, search: Search, dimension: int) -> int:
        """The cap, if the config sets one. Otherwise a steady pace, with some periods' worth in hand.

        Where the data's error is minute, matching it would cost a great deal and gain next to nothing.
        """
        pace = _PACE * (1 if search.own_gradient else dimension)
        overdrawn = search.memory["overdrawn"] = max(0, search.memory.get("overdrawn", 0) - pace)
        if "max_replications" in self.config.policy.model_fields_set:
            return search.lab.cap
        return min(search.lab.cap, max(pace, _PERIODS_IN_HAND * pace - overdrawn))

    def _warn(self, search: Search, allowed: int) -> None:
        shortfall = "the search error is not yet small beside the data's"
        if allowed == search.lab.cap:
            search.hit_budget(f"{shortfall}. Raise it, or raise policy.tolerance.")
        else:
            paced = f"auto kept to its own pace of {allowed} replications, and {shortfall}"
            search.notices.append(Notice("budget", f"{paced}. Set policy.max_replications to let it spend more."))
