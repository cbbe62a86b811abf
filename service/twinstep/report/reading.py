"""The work of `twinstep report`: reading decisions back, and their stream again without simulating."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from twinstep import decision
from twinstep.decision import Cost, Decision, Effort, Notice, Regret
from twinstep.errors import ConfigError, FileError
from twinstep.files.reader import open_stream
from twinstep.files.replay import Replay
from twinstep.files.source import Source, whole_lines
from twinstep.problem import Problem
from twinstep.report.collecting import Collector
from twinstep.report.replay import stream_notes, write_replay
from twinstep.report.study import write_study
from twinstep.report.words import listed
from twinstep.search.job import Job, Outcome
from twinstep.study import results
from twinstep.wording import counted
from twinstep.workers import Solved, Workers, open_workers

_LONGEST_LINE = 1 << 28
_REMEDY = "Give the JSON Lines that twinstep replay or serve wrote, or the output of study --json."


class _Saved(Decision, frozen=True, kw_only=True):
    """A decision with only the fields that the page cannot do without, and with x checked."""

    x: dict[str, float | list[float]]
    time: str | None = None
    moved: float = 0.0
    theta: dict[str, dict[str, Any] | None] = {}  # noqa: RUF012 (msgspec copies it)
    cost: Cost = Cost()
    regret: Regret = Regret()
    effort: Effort = Effort()
    warnings: list[Notice] = []  # noqa: RUF012


_DECODER = msgspec.json.Decoder(_Saved)


def report(path: str, out: Path, problem: Problem | None, stream: str | None, twins: Sequence[str]) -> list[str]:
    """Write the page, and return what the user should know about the files."""
    collector, notes = Collector(problem), list[str]()
    with ExitStack() as closing:
        source = Source(path, closing)
        lines = _lines(source)
        if (first := next(lines, None)) is None:
            raise FileError(f"{source.name}: is empty. {_REMEDY}")
        if _is_study(first[1]):
            _report_study(source.name, first[1], out, problem)
            return notes
        _collect(collector, _decisions(source.name, chain([first], lines), notes), twins)
        workers = None
        if problem is not None:
            _check_match(collector, problem, source.name)
            if stream is not None:
                notes += _read_again(collector, problem, stream)
            workers = closing.enter_context(open_workers(problem))
        write_replay(out, collector, workers, source.name, notes)
    return notes


def _lines(source: Source) -> Iterator[tuple[int, bytes]]:
    pieces = whole_lines(source.pieces(source.encoding(None)), _LONGEST_LINE)
    lines = (line for piece in pieces for line in piece.data.splitlines())
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())


def _is_study(line: bytes) -> bool:
    try:
        return {"policies", "best_possible"} <= msgspec.json.decode(line, type=dict[str, msgspec.Raw]).keys()
    except (msgspec.DecodeError, ValueError, RecursionError):
        return False


def _report_study(name: str, line: bytes, out: Path, problem: Problem | None) -> None:
    try:
        summary = msgspec.json.decode(line)
        _check_format(name, summary["format"], results.FORMAT)
        write_study(out, summary, problem.config.origin if problem else name)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise FileError(f"{name}: is not a whole study ({type(error).__name__}: {error}). {_REMEDY}") from None


def _check_format(place: str, found: int, newest: int) -> None:
    if found > newest:
        raise FileError(f"{place}: has format {found}, and this twinstep reads up to {newest}. Upgrade twinstep.")


def _decisions(name: str, lines: Iterator[tuple[int, bytes]], notes: list[str]) -> Iterator[Decision]:
    for index, (number, line) in enumerate(lines):
        try:
            saved = _DECODER.decode(line)
            if not saved.x or [] in saved.x.values():
                raise ValueError("its x is empty")
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            if index and "truncated" in str(error) and next(lines, None) is None:
                notes.append(f"{Path(name).name}: its last line is cut short, and is left out.")
                return
            raise FileError(f"{name}, line {number}: is not a decision: {error}. {_REMEDY}") from None
        _check_format(f"{name}, line {number}", saved.format, decision.FORMAT)
        yield saved


def _collect(collector: Collector, decisions: Iterator[Decision], twins: Sequence[str]) -> None:
    others: set[str] = set()
    for each in decisions:
        if not twins or each.twin in twins:
            collector.add(each)
        else:
            others.add(each.twin)
    for name in twins:
        if name not in collector.histories:
            found = sorted(others | collector.histories.keys())
            nearest = listed([repr(each) for each in get_close_matches(name, found, 3, 0.0)])
            raise ConfigError(f"--twin {name!r}: no decision has that twin. The nearest of {len(found):,}: {nearest}.")


def _check_match(collector: Collector, problem: Problem, name: str) -> None:
    for history in collector.histories.values():
        if history.labels != problem.layout.labels:
            raise ConfigError(
                f"{problem.config.origin}: its variables are {', '.join(problem.layout.labels):.200}, but those in "
                f"{name} are {', '.join(history.labels):.200}. Give the config and --set flags that made the decisions."
            )


def _read_again(collector: Collector, problem: Problem, path: str) -> list[str]:
    fleet = collector.fleet({name: history.latest.period for name, history in collector.histories.items()})
    with open_stream(path, problem) as stream:
        replay = Replay(fleet, stream, _Idle(), close=True)
        for _ in replay:
            pass
    notes = stream_notes(replay, stream)
    if missing := len(collector.histories.keys() - collector.watches.keys()):
        notes.append(f"{Path(stream.name).name}: has no record for {counted(missing, 'twin')} of the decisions.")
    return notes


class _Idle(Workers):
    """Settles each period where it stands, so that a replay only fits the inputs."""

    failures, size, busy = 0, 1, 0

    def submit(self, job: Job) -> Future[Solved]:
        future: Future[Solved] = Future()
        future.set_result(Solved(Outcome(job.x, {}, job.seen, {}, Cost(), Regret(), Effort(), ()), 0.0))
        return future

    def close(self) -> None:
        """It holds nothing."""
