"""One run of a study: every policy on the same synthetic stream, through the core that `replay` and `serve` use."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.validation import validate
from twinstep.decision import Decision
from twinstep.errors import RecordError
from twinstep.inputs.dependence import fits_at
from twinstep.problem import Problem
from twinstep.search.job import Job
from twinstep.search.solve import solve
from twinstep.simulation.contract import Fits
from twinstep.simulation.streams import Lane, stream_key
from twinstep.study.judge import Judge, Scores
from twinstep.study.synthetic import Batch, World
from twinstep.tracker import Tracker


@dataclass(frozen=True)
class Order:
    """What a worker is asked to do."""

    number: int
    policies: Sequence[str]
    periods: int
    judge: Judge
    benchmark: Judge | None
    """Finds the best possible regret, unless that is not wanted."""

    def __repr__(self) -> str:
        return f"{self.number + 1} of the study"


@dataclass(frozen=True)
class Trace:
    """One policy in one run. Each column has an entry for each period, NaN where it is not known."""

    columns: dict[str, Floats]
    warnings: Counter[str]


@dataclass(frozen=True)
class Run:
    traces: dict[str, Trace]
    best_possible: Scores | None


def variant(problem: Problem, label: str) -> Problem:
    """The problem under one entry of `--policies`."""
    config = problem.config
    tables = config.model_dump(exclude_unset=True, by_alias=True)
    tables["policy"] = tables.get("policy", {}) | {"name": label}
    for section, keys in config.study.policies.get(label, ()):
        if keys:
            tables[section] = tables.get(section, {}) | keys
    origin = f"{config.origin} with study.policies.{label}" if label in config.study.policies else config.origin
    changed = Problem(validate(tables, origin, config.base), problem.model)
    changed.simulator = problem.simulator
    return changed


def run_name(number: int) -> str:
    return f"run {number + 1}"


def perform(problem: Problem, order: Order) -> Run:
    name, start = run_name(order.number), problem.start
    if problem.config.study.start == "random":
        start = problem.feasible.sample(Lane(stream_key(problem.config.seed, name, "start"), 0, 0).seat(0))
    played = [_play(variant(problem, label), name, start, order.periods) for label in order.policies]
    paths = [np.array([problem.layout.flat(each.x) for each in decisions]) for decisions, _ in played]
    scores = order.judge.score(problem, name, paths)
    traces = {
        label: _trace(decisions, path, score)
        for label, (decisions, _), path, score in zip(order.policies, played, paths, scores, strict=True)
    }
    if order.benchmark is None:
        return Run(traces, None)
    return Run(traces, order.benchmark.best_possible(problem, name, start, played[0][1]))


def _play(problem: Problem, name: str, start: Floats, periods: int) -> tuple[list[Decision], list[Fits | None]]:
    problem.start = start
    world, tracker = World(problem, problem.config.seed, name), Tracker(problem, name)
    decisions: list[Decision] = []
    estimates: list[Fits | None] = []
    for _ in range(periods):
        job = _next_job(tracker, world)
        estimates.append(_estimate(job))
        decisions.append(tracker.settle(solve(problem, job)))
    return decisions, estimates


def first_estimate(problem: Problem, periods: int) -> Fits | None:
    """The first run's fits, as soon as it has any."""
    world, tracker = World(problem, problem.config.seed, run_name(0)), Tracker(problem, run_name(0))
    for _ in range(periods):
        if fits := _estimate(_next_job(tracker, world)):
            return fits
        tracker.skip()
    return None


def _next_job(tracker: Tracker, world: World) -> Job:
    _feed(tracker, world.next_period(fits_at(tracker.problem.dependences, world.fits, tracker.x)))
    return tracker.job()


def _estimate(job: Job) -> Fits | None:
    fits = {name: each.fit for name, each in job.inputs.items() if each.fit is not None}
    return fits if len(fits) == len(job.inputs) else None


def _feed(tracker: Tracker, batch: Batch) -> None:
    """The batch is one period, whatever the tracker's rule says. What a replay would reject is left out."""
    problem = tracker.problem
    supports = [(problem.supports[name], rows) for name, rows in batch.values.items()]
    if not problem.dependences and all(not each.labels and each.accepts(rows).all() for each, rows in supports):
        columns, taken = batch.columns(problem), 0
        while (taken := tracker.offer_columns(columns, taken)) < batch.size:
            tracker.skip()
        return
    in_force = dict(zip(problem.parser.applied_fields, tracker.x.tolist(), strict=False))
    for record in batch.records(problem):
        with suppress(RecordError):
            observation = problem.parser.parse(record | in_force)
            while not tracker.offer(observation):
                tracker.skip()


def _trace(decisions: list[Decision], path: Floats, scores: Scores) -> Trace:
    efforts = [each.effort for each in decisions]
    columns = {
        "observations": [each.observations for each in decisions],
        "estimate": [each.regret.estimate for each in decisions],
        "estimate_data": [each.regret.data for each in decisions],
        "estimate_search": [each.regret.search for each in decisions],
        "bound": [each.regret.bound for each in decisions],
        "steps": np.cumsum([each.steps for each in efforts]),
        "replications": np.cumsum([each.replications - each.diagnostic for each in efforts]),
        "projections": np.cumsum([each.projections for each in efforts]),
        "diagnostic": np.cumsum([each.diagnostic for each in efforts]),
        "x": path,
        "regret": scores.regret,
        "scoring_error": scores.error,
    }
    warnings = Counter(code for each in decisions for code in dict.fromkeys(notice.code for notice in each.warnings))
    return Trace({key: np.array(values, dtype=float) for key, values in columns.items()}, warnings)
