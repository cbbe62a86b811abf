"""The default policy: it learns scale, curvature and noise, and simulates until the search error is small."""

from twinstep.search.auto.bench import Bench
from twinstep.search.auto.crawl import crawl
from twinstep.search.auto.memory import loaded, saved
from twinstep.search.auto.pilot import Pilot, first_memory
from twinstep.search.auto.region import region_of
from twinstep.search.auto.stencil import smallest_stencil
from twinstep.search.context import Policy, Search


class Auto(Policy):
    def run(self, search: Search) -> None:
        job, lab, region = search.job, search.lab, region_of(search.feasible)
        if not region.dimension:
            return
        bench = Bench(lab, region, job.inputs, job.seen, search.own_gradient, lab.rng, lab.cap, lab.cap)
        z = region.from_x(search.x[None])[0]
        if lab.cap < (fewest := smallest_stencil(search.own_gradient, region.dimension)):
            search.memory.pop("search", None)
            if bench.left >= 2 - search.own_gradient:
                search.x = region.to_x(crawl(bench, z, search.memory.setdefault("crawl", {}))[None])[0]
                search.steps = 1
            search.hit_budget(f"auto needs {fewest} to measure this problem, and took a blind step. Raise it.")
            return
        memory = loaded(search.memory["search"]) if "search" in search.memory else first_memory(z, screen_first=True)
        pilot = Pilot(bench, memory, self.config.policy.tolerance, job.seen - job.seen_before)
        if not pilot.run(restarted=not job.seen_before) and bench.left < bench.portion // 2:
            search.hit_budget("the search error is not yet small beside the data's. Raise it, or policy.tolerance.")
        search.x = region.to_x(memory.best.z[None])[0]
        search.steps, search.projections, search.pilot = pilot.steps, pilot.projections, pilot
        search.memory["search"] = saved(memory)
