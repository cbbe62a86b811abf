"""What a policy works on during one period."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from twinstep.arrays import Floats
from twinstep.config.schema import Config
from twinstep.decision import Notice
from twinstep.search.feasible import FeasibleSet
from twinstep.search.job import Job
from twinstep.search.lab import Lab

if TYPE_CHECKING:
    from twinstep.search.auto.pilot import Pilot


@dataclass
class Search:
    """A policy moves `x`, counts its `steps` and `projections`, and keeps what it needs next period in `memory`."""

    config: Config
    job: Job
    feasible: FeasibleSet
    lab: Lab
    own_gradient: bool
    """The simulator returns a gradient, and the config lets the search use it."""
    x: Floats
    memory: dict[str, Any]
    steps: int = 0
    projections: int = 0
    notices: list[Notice] = field(default_factory=list)
    pilot: "Pilot | None" = None
    """Set by `auto`, whose model the regret estimate reuses."""

    def hit_budget(self, shortfall: str) -> None:
        cap = self.config.policy.max_replications
        self.notices.append(Notice("budget", f"policy.max_replications ({cap}) was reached: {shortfall}"))


class Policy(ABC):
    """It keeps nothing between periods, and serves every twin of a config."""

    def __init__(self, config: Config) -> None:
        self.config = config

    def check(self, own_gradient: bool | None) -> None:  # noqa: B027
        """Raise ConfigError for settings outside the method's range. None: the kind of gradient is not known yet."""

    @abstractmethod
    def run(self, search: Search) -> None: ...
