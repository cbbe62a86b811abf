"""The time that a period will take, from running the real policy on the stream's first periods."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from twinstep.check.data import Survey
from twinstep.check.finding import Finding, duration
from twinstep.check.probe import Probe
from twinstep.problem import Problem
from twinstep.search.job import Job, Outcome
from twinstep.search.solve import solve
from twinstep.simulation.function import FunctionSimulator
from twinstep.workers.machine import usable_cores
from twinstep.workers.meter import Meter, Offer
from twinstep.workers.tasks import with_simulator

_LONG_SECONDS = 600.0
_STAND_IN_SECONDS = 2.0
_FASTER = "Raise policy.tolerance (or policy.scale), lower policy.max_replications, lengthen the period or add workers."


class _OutOfTime(BaseException):
    """Not an Exception, so that nothing on the way takes it for the simulator's."""


class _Deadline:
    """A `Host` that ends the search."""

    worth_sharing = float("inf")

    def __init__(self, seconds: float) -> None:
        self._end = perf_counter() + seconds

    def pulse(self) -> None:
        if perf_counter() > self._end:
            raise _OutOfTime

    def share(self, offer: Offer) -> None:
        return None


def time_periods(problem: Problem, item: tuple[Survey, float, float]) -> Finding:
    data, pace, seconds = item
    stand_in = _stand_in(problem, data.first[0])
    list(_solve_in_turn(problem, stand_in, data.first[:1], _STAND_IN_SECONDS))  # the policy's imports are no period's
    seconds += _STAND_IN_SECONDS if pace < 1e-4 else 0  # a stand-in would be no quicker
    timed = list(_solve_in_turn(problem, problem.simulator, data.first, seconds)) if 20 * pace < seconds else []
    source = "measured"
    if len(timed) < min(3, len(data.first)):
        counted = _solve_in_turn(problem, stand_in, data.first, _STAND_IN_SECONDS)
        timed += [(outcome, outcome.effort.replications * pace) for outcome, _ in counted][len(timed) :]
        source = "a rough figure, counted on a quick stand-in for the simulator"
    if not timed:
        longest = duration(problem.config.policy.max_replications * pace)
        return Finding("warning", "period", f"the first period did not end in time; its cap allows {longest}.", _FASTER)
    message = f"expect {_effort(timed[:1])} for the first period"
    message += f", and {_effort(timed[1:])} for each of the next {len(timed) - 1}" if timed[1:] else ""
    message += f", on one worker ({source})."
    if trouble := _trouble(problem, timed, data.twins):
        return Finding("warning", "period", f"{message} {trouble}", _FASTER)
    return Finding("ok", "period", message)


def _effort(timed: list[tuple[Outcome, float]]) -> str:
    replications = np.mean([outcome.effort.replications for outcome, _ in timed])
    return f"{duration(float(np.mean([seconds for _, seconds in timed])))} ({replications:,.0f} replications)"


def _trouble(problem: Problem, timed: list[tuple[Outcome, float]], twins: int) -> str | None:
    config = problem.config
    typical = float(np.mean([seconds for _, seconds in timed[1:] or timed]))
    every = config.period.every if config.period else None
    workers = config.workers.count or usable_cores()
    if every is not None and config.workers.scheduler is None and typical * twins / workers > every:
        return f"With {twins:,} twins on {workers} workers, that falls behind periods of {duration(every)}."
    if any(notice.code == "budget" for outcome, _ in timed for notice in outcome.notices):
        return "It reaches policy.max_replications."
    return "That is long." if typical > _LONG_SECONDS else None


def _solve_in_turn(
    problem: Problem, simulator: Any, jobs: list[Job], seconds: float
) -> Iterator[tuple[Outcome, float]]:
    """Each period's outcome and seconds, until the time is up."""
    metered = with_simulator(problem, Meter(simulator, _Deadline(seconds)))
    outcome: Outcome | None = None
    with suppress(_OutOfTime):
        for period, job in enumerate(jobs, 1):
            if outcome is not None:
                job = replace(job, period=period, x=outcome.x, memory=outcome.memory, seen_before=outcome.seen)
            started = perf_counter()
            outcome = solve(metered, job)
            yield outcome, perf_counter() - started


def _stand_in(problem: Problem, job: Job) -> FunctionSimulator:
    """A bowl over the same variables, whose lowest point follows ten draws from each input."""
    layout, feasible = problem.layout, problem.feasible
    sign = -1.0 if problem.config.goal == "maximize" else 1.0
    has_gradient = problem.simulator.has_gradient
    if has_gradient is None:
        has_gradient = Probe(problem, job).session.one(problem.start, 0)[1] is not None
    rng = np.random.default_rng(0)
    samples = {name: each.fit.sample(rng, 200) for name, each in job.inputs.items() if each.fit is not None}
    scales = {n: (s.mean(axis=0), s.std(axis=0) + 1e-100) for n, s in samples.items() if s.dtype.kind in "iuf"}

    def bowl(x: Mapping[str, Any], inputs: Mapping[str, Any], rng: np.random.Generator) -> Any:
        pulls = [np.ravel((inputs[name].sample(10).mean(axis=0) - mean) / sd) for name, (mean, sd) in scales.items()]
        lowest = 0.4 + 0.1 * np.resize(np.concatenate(pulls or [rng.normal(size=1)]), layout.dimension)
        offset = (layout.flat(x) - feasible.low) / feasible.width - lowest
        cost = sign * offset @ offset
        return (cost, layout.named(2 * sign * offset / feasible.width)) if has_gradient else cost

    return FunctionSimulator(bowl, layout, {})
