"""One stochastic approximation that runs on through all the periods.

Song and Shanbhag, "Stochastic Approximation for Simulation Optimization under Input Uncertainty with Streaming Data".
"""

from math import ceil, sqrt

from twinstep.search.descent import Plan
from twinstep.search.policies.scheduled import Scheduled


class Continuing(Scheduled):
    def plan(self, seen: float, seen_before: float, rate: float) -> Plan:
        """Keep the steps taken so far at ⌈√N⌉ - 1 (Proposition 1)."""
        earlier, total = (max(0, ceil(sqrt(records)) - 1) for records in (seen_before, seen))
        fewest = int(self.config.drift.mode == "forget")  # N stops growing, while θ goes on moving
        return Plan(steps=max(fewest, total - earlier), first_index=earlier + 1)
