"""A baseline: solve now and then, and keep the decision in between.

He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input Data".
"""

from twinstep.search.context import Search
from twinstep.search.policies.resa import Resa


class WaitThenSolve(Resa):
    def solves(self, last: int, period: int) -> bool:
        """Whether a chosen period has come since the last solve. One that had too little data is made up for."""
        settings = self.config.policy
        if settings.solve_at is not None:
            return any(last < chosen <= period for chosen in settings.solve_at)
        return (period - 1) // settings.solve_every > (last - 1) // settings.solve_every

    def run(self, search: Search) -> None:
        if self.solves(search.memory.get("solved", 0), search.job.period):
            search.memory["solved"] = search.job.period
            super().run(search)
