"""The checks, in order."""

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import NamedTuple

from twinstep.check.data import Survey, survey
from twinstep.check.finding import Finding
from twinstep.check.periods import time_periods
from twinstep.check.probe import Probe
from twinstep.check.randomness import check_reproducible, differs_between_processes
from twinstep.check.response import (
    check_bounds,
    check_common_numbers,
    check_gradient,
    check_inputs_matter,
    check_noise,
    check_speed,
)
from twinstep.errors import SimulatorError
from twinstep.problem import Problem
from twinstep.search.job import Job
from twinstep.workers import open_workers
from twinstep.workers.machine import single_threaded


class _Trial(NamedTuple):
    job: Job
    seconds: float

    def __repr__(self) -> str:
        """How a message about a lost worker names it."""
        return "of the checks"


def diagnose(problem: Problem, stream: str | None, seconds: float, *, kafka: bool) -> Iterator[Finding]:
    config = problem.config
    variables, inputs = ", ".join(config.decision), ", ".join(config.inputs)
    yield Finding("ok", "config", f"{config.goal} {config.simulator} over {variables}, given {inputs}.")
    data = survey(problem, stream)
    yield from data.findings
    if data.last is not None:
        try:
            yield from _simulator_findings(problem, data, data.last, seconds)
        except SimulatorError as error:
            doubt = " The inputs were made up; give a STREAM to use real ones." if data.made_up else ""
            yield Finding("error", "simulator", str(error), f"Make it run at this x and theta.{doubt}")
    if kafka:
        from twinstep.kafka.diagnosis import diagnose as diagnose_kafka

        for status, message, remedy in diagnose_kafka(config):
            yield Finding(status, "kafka", message, remedy or None)


def _simulator_findings(problem: Problem, data: Survey, job: Job, seconds: float) -> Iterator[Finding]:
    """The runs happen in a worker, as they will later, and so that a crash is a finding too."""
    with open_workers(problem, 1) as workers:
        findings, cost, pace, error = workers.call(_examine, _Trial(job, seconds / 2)).result()
        if error is None and not any(each.topic == "reproducible" and each.status != "ok" for each in findings):
            with single_threaded(), redirect_stdout(sys.stderr):
                cost_here = Probe(problem, job).cost()
            if cost_here != cost:
                findings = [each for each in findings if each.topic != "reproducible"]
                findings.append(differs_between_processes(problem, cost, cost_here))
        yield from findings
        if error is not None:
            raise error
        yield workers.call(time_periods, (data, pace, seconds / 2)).result()


def _examine(problem: Problem, item: _Trial) -> tuple[list[Finding], float, float, SimulatorError | None]:
    """What was found before any error, the cost at the start on stream 0, and the seconds a replication."""
    probe = Probe(problem, *item)
    findings: list[Finding] = []
    try:
        for check in (check_speed, check_noise, check_reproducible, check_common_numbers, check_gradient, check_bounds):
            findings.append(check(probe))
        if ignoring := check_inputs_matter(probe):
            findings.append(ignoring)
    except SimulatorError as error:
        return findings, 0.0, 0.0, error
    return findings, probe.first_cost, probe.pace, None
