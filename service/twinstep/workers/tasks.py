"""What a worker can be asked to do."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from twinstep.search.solve import solve
from twinstep.simulation.contract import Request, Simulator, run
from twinstep.workers.meter import Host, Meter, Offer, Timed

if TYPE_CHECKING:
    from twinstep.inputs.base import Evidence
    from twinstep.problem import Problem
    from twinstep.search.job import Job, Outcome


class Solved(NamedTuple):
    """A period's outcome, and the worker seconds that went into it."""

    outcome: Outcome
    seconds: float


class Fitted(NamedTuple):
    """Input models that hold their summaries, and the worker seconds that those took."""

    models: Mapping[str, Evidence]
    seconds: float


@dataclass(frozen=True)
class Period:
    """Solve a period. `pace` is the seconds a replication that this twin last measured, and the new one is returned."""

    job: Job
    pace: float = 0.0

    @property
    def twin(self) -> str:
        return self.job.twin

    def perform(self, problem: Problem, host: Host) -> tuple[Solved, float]:
        meter = Meter(problem.simulator, host, self.pace)
        started = perf_counter()
        outcome = solve(with_simulator(problem, meter), self.job)
        return Solved(outcome, perf_counter() - started + meter.elsewhere), meter.pace

    def __str__(self) -> str:
        return f"period {self.job.period} of twin {self.job.twin!r}"


@dataclass(frozen=True)
class Fitting:
    """Fit some of a twin's input models, ahead of its period."""

    twin: str
    models: Mapping[str, Evidence]

    def perform(self, problem: Problem, host: Host) -> Fitted:
        started = perf_counter()
        for model in self.models.values():
            model.summarise()
        return Fitted(self.models, perf_counter() - started)

    def __str__(self) -> str:
        return f"the fit of {', '.join(self.models)} for twin {self.twin!r}"


@dataclass(frozen=True)
class Batch:
    """Run replications for a period that another task is solving."""

    request: Request

    def perform(self, problem: Problem, host: Host) -> Timed:
        meter = Meter(problem.simulator, host, shares=False)
        started = perf_counter()
        results = run(cast(Simulator, meter), self.request)
        return Timed(results, perf_counter() - started + meter.elsewhere)

    def __str__(self) -> str:
        return f"replications of period {self.request.period}"


@dataclass(frozen=True)
class Call:
    """Run any function of the problem. It reports no progress, so no timeout applies."""

    function: Callable[[Problem, Any], Any]
    item: Any

    def perform(self, problem: Problem, host: Host) -> Any:
        return self.function(problem, self.item)

    def __str__(self) -> str:
        return f"the run {self.item!r:.80}"


Task = Period | Fitting | Batch | Call


def with_simulator(problem: Problem, simulator: Any) -> Problem:
    changed = object.__new__(type(problem))  # copy.copy would load and check the problem again
    vars(changed).update(vars(problem), simulator=simulator)
    return changed


def split(offer: Offer, workers: int, seconds: float) -> list[Batch]:
    """Equal parts of at most about `seconds` each, as many as keeps all the workers busy to the end."""
    rows = len(offer.request.streams)
    grains = -(-rows // offer.grain)
    parts = min(grains, workers * (int(rows * offer.pace / (workers * seconds)) + 1))
    cuts = [grains * part // parts * offer.grain for part in range(parts + 1)]
    return [Batch(offer.request.part(slice(start, stop))) for start, stop in pairwise(cuts)]
