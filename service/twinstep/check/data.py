"""How a stream's fields map onto the inputs and fit them. It also yields the jobs that the other checks run."""

from collections import Counter
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from twinstep.check.finding import Finding
from twinstep.check.made_up import made_up_observations
from twinstep.errors import RecordError
from twinstep.files.reader import Record, Rejected, Stream, open_stream
from twinstep.files.remarks import remarks
from twinstep.fleet import Fleet
from twinstep.inputs.base import Summary
from twinstep.problem import Problem
from twinstep.records import Observation
from twinstep.search.job import Job
from twinstep.study import synthetic
from twinstep.tracker import Tracker
from twinstep.wording import counted

_MOST_RECORDS = 100_000
_KEPT_PERIODS = 12


@dataclass
class Survey:
    """`first` holds one twin's first periods, and `last` all that is known of the twin with the most records."""

    findings: list[Finding] = field(default_factory=list)
    first: list[Job] = field(default_factory=list)
    last: Job | None = None
    twins: int = 1
    made_up: bool = False


class _Tally:
    """Feeds the twins, and closes their periods without simulating."""

    def __init__(self, problem: Problem) -> None:
        self.fleet = Fleet(problem)
        self.first: list[Job] = []
        self.periods: Counter[str] = Counter()
        self.observed = dict.fromkeys(problem.config.inputs, 0)
        self.reasons: Counter[str] = Counter()
        self.examples: dict[str, Rejected] = {}

    def take(self, observation: Observation) -> None:
        tracker = self.fleet.tracker(observation.twin)
        while not tracker.offer(observation):
            self.close(tracker)
        for name, value in zip(self.observed, observation.values, strict=False):
            self.observed[name] += value is not None
        if tracker.due:
            self.close(tracker)

    def take_all(self, observations: Iterable[Observation]) -> None:
        for observation in islice(observations, _MOST_RECORDS):
            self.take(observation)

    def read(self, stream: Stream) -> None:
        for item in islice(stream, _MOST_RECORDS):
            if isinstance(item, Record):
                try:
                    self.take(self.fleet.problem.parser.parse(item.values))
                    continue
                except RecordError as error:
                    item = Rejected(item.line, error.reason, error.message, "")
            self.reasons[item.reason] += 1
            self.examples.setdefault(item.reason, item)

    def close(self, tracker: Tracker) -> None:
        self.periods[tracker.name] += 1
        if tracker.name == next(iter(self.fleet.trackers)) and len(self.first) < _KEPT_PERIODS:
            job = tracker.job()
            if all(each.fit is not None for each in job.inputs.values()):
                self.first.append(deepcopy(job))
        tracker.skip()


def survey(problem: Problem, path: str | None) -> Survey:
    tally, result = _Tally(problem), Survey()
    if path is not None:
        with open_stream(path, problem) as stream:
            tally.read(stream)
            if not tally.fleet.trackers or not (problem.config.has_gaps or any(tally.observed.values())):
                raise stream.no_usable_record(next(iter(tally.examples.values()), None))
            result.findings += _stream_findings(tally, stream)
    elif problem.config.truth.inputs:
        tally.take_all(map(problem.parser.parse, synthetic.stream(problem, _KEPT_PERIODS, problem.config.seed)))
        result.findings.append(Finding("ok", "stream", "none was given, so one is drawn from [truth]."))
    else:
        tally.take_all(made_up_observations(problem, _KEPT_PERIODS))
        result.made_up = True
        message = "none was given, so the simulator runs on made-up inputs, and its figures may not be typical."
        result.findings.append(Finding("ok", "stream", message, "Give a STREAM, which also checks the fields."))
    largest = max(tally.fleet.trackers.values(), key=lambda tracker: tracker.observations)
    job = largest.job()
    for name, summary in job.inputs.items():
        if path is not None or summary.fit is None:
            result.findings += _input_findings(problem, name, summary, tally, largest.name)
    if all(each.fit is not None for each in job.inputs.values()):
        result.last, result.first, result.twins = job, tally.first or [job], len(tally.fleet.trackers)
    return result


def _stream_findings(tally: _Tally, stream: Stream) -> Iterator[Finding]:
    trackers = tally.fleet.trackers.values()
    accepted = sum(tracker.observations for tracker in trackers)
    periods = tally.periods.total() + sum(tracker.periods.size > 0 for tracker in trackers)
    whole = "the first " if accepted + tally.reasons.total() >= _MOST_RECORDS else ""
    fields = tally.fleet.problem.config.stream
    message = f"{whole}{accepted:,} records make {counted(periods, 'period')}"
    message += f" for {len(trackers):,} twins, by field {fields.key}" if fields.key else ""
    message += f", with the time from field {fields.time}" if fields.time else ""
    yield Finding("ok", "stream", " ".join([f"{message}.", *stream.reading.notes]))
    for remark in remarks(tally.fleet):
        message, _, remedy = remark.rpartition(". ")
        yield Finding("warning", "stream", f"{message}.", remedy)
    if absent := [name for name in stream.reading.wanted if name not in stream.reading.matched]:
        message = f"it has no field {', '.join(absent)}. Its fields are {', '.join(stream.found):.500}."
        yield Finding("warning", "stream", message, "Name the right ones in inputs.NAME.field and in [stream].")
    for reason, count in tally.reasons.most_common():
        message = f"{count:,} {tally.examples[reason].as_first(stream.reading.unit)}"
        remedy = "Correct them; `replay --rejects FILE` lists them all."
        if reason == "out_of_support":
            remedy = 'If these values are real, use a family that has them, such as "empirical".'
        yield Finding("warning", "stream", message, remedy)


def _input_findings(problem: Problem, name: str, summary: Summary, tally: _Tally, twin: str) -> Iterator[Finding]:
    settings = problem.config.inputs[name]
    source = f"field {', '.join(settings.columns(name)):.200} ({tally.observed[name]:,} values)"
    mapping = f"{name} is {settings.family}, from {'the gaps between records' if settings.gaps else source}"
    if summary.fit is None:
        lack = " ".join(notice.message for notice in summary.notices)
        yield Finding("error", "input", f"{mapping}, but {lack}", "Check its field, or give a longer stream.")
        return
    with np.printoptions(precision=4, threshold=8, edgeitems=2, linewidth=10_000, legacy="1.25"):
        params = ", ".join(f"{key} {_shown(value)}" for key, value in summary.fit.params.items())
    whose = f" for twin {twin}" if problem.config.stream.key else ""
    yield Finding("ok", "input", f"{mapping}: {params}{whose}.")
    for notice in summary.notices:
        problem_text, _, remedy = notice.message.partition(". ")
        yield Finding("warning", notice.code, f"{problem_text.rstrip('.')}.", remedy or None)


def _shown(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(np.asarray(value)).split())
