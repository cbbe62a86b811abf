"""What a study is about to cost, where the schedules tell."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from time import perf_counter

import numpy as np

from twinstep.problem import Problem
from twinstep.search.gradients import estimator
from twinstep.search.policies import uses_own_gradient
from twinstep.search.policies.scheduled import Scheduled
from twinstep.search.policies.wait_then_solve import WaitThenSolve
from twinstep.simulation.streams import stream_key
from twinstep.study.runs import run_name, variant
from twinstep.study.synthetic import World

_LONG_SECONDS = 600
_TIMING_SECONDS = 0.02


def forecast(problem: Problem, task: tuple[Sequence[str], int, int, int]) -> list[str]:
    """Sentences about each policy whose plan is very long or will be cut, given the runs, periods and workers."""
    policies, runs, periods, workers = task
    variants = {label: variant(problem, label) for label in policies}
    scheduled = {label: each for label, each in variants.items() if isinstance(each.policy, Scheduled)}
    if not scheduled:
        return []
    world = World(problem, problem.config.seed, run_name(0))
    seen = [0, *accumulate(world.next_period().size for _ in range(periods))]
    seconds, has_gradient = _one_replication(problem, world)
    sentences = []
    for label, each in scheduled.items():
        planned, cap = list(_replications(each, seen, has_gradient)), each.config.policy.max_replications
        if cut := next((period for period, count in enumerate(planned, 1) if count > cap), None):
            sentences.append(
                f"{label} plans up to {max(planned):.2g} replications in a period, and policy.max_replications ({cap}) "
                f"will cut it short from about period {cut}. Raise that, or policy.scale."
            )
        total = runs * sum(min(count, cap) for count in planned)
        if (duration := total * seconds / min(workers, runs)) > _LONG_SECONDS:
            sentences.append(
                f"{label} will take {total:.2g} replications, about {_in_words(duration)}. "
                "To shorten it, ask for fewer runs or periods, or raise policy.scale."
            )
    return sentences


def _replications(problem: Problem, seen: list[int], has_gradient: bool) -> Iterator[float]:
    policy, own = problem.policy, bool(uses_own_gradient(problem.config, has_gradient))
    assert isinstance(policy, Scheduled)
    gradients = estimator(problem.feasible, problem.config.gradient, own)
    for period, (before, now) in enumerate(pairwise(seen), 1):
        plan = policy.planned(now, before, own)
        idle = not plan.steps or (isinstance(policy, WaitThenSolve) and not policy.solves(period - 1, period))
        yield 0 if idle else plan.steps * gradients.replications((plan.first_index + plan.last_index) / 2)


def _one_replication(problem: Problem, world: World) -> tuple[float, bool]:
    """Its seconds, and whether it returns a gradient. The first may have to compile, and is not timed."""
    session = problem.simulator.session(world.fits, stream_key(problem.config.seed, "forecast"), 0)
    has_gradient, count = session.one(problem.start, 0)[1] is not None, 1
    while True:
        started = perf_counter()
        session.many(np.tile(problem.start, (count, 1)), np.arange(count))
        if (seconds := perf_counter() - started) > _TIMING_SECONDS or count > 10_000:
            return seconds / count, has_gradient
        count *= 8


def _in_words(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60))
    return next(f"{seconds / length:,.0f} {name}" for name, length in units if seconds >= 2 * length)
