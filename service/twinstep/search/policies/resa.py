"""Re-start stochastic approximation.

He, Shanbhag and Song, "Stochastic Approximation for Multi-period Simulation Optimization with Streaming Input Data".
"""

from math import ceil

from twinstep.search.descent import Plan
from twinstep.search.policies.scheduled import Scheduled


class Resa(Scheduled):
    def plan(self, seen: float, seen_before: float, rate: float) -> Plan:
        """Start the step sizes over, and step until the search error matches the data's (Algorithm 1)."""
        return Plan(steps=max(1, ceil(seen ** (1 / rate))))
