"""The work of `twinstep replay`: its files, its progress and its summary."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from twinstep.cli.output import decision_writer, progress_bar, say
from twinstep.decision import Decision
from twinstep.errors import FileError
from twinstep.files.reader import Rejected, Stream, open_stream
from twinstep.files.replay import Replay
from twinstep.files.saving import restore_from, write_atomically
from twinstep.fleet import Fleet
from twinstep.problem import Problem
from twinstep.wording import counted
from twinstep.workers import open_workers

if TYPE_CHECKING:
    from twinstep.report.collecting import Collector

REJECTS_FORMAT = 1


def run_replay(
    problem: Problem,
    path: str,
    count: int | None,
    form: str | None,
    state: Path | None,
    rejects: Path | None,
    report: Path | None,
) -> None:
    collector = _collector(problem) if report else None
    fleet = _restored(collector.fleet() if collector else Fleet(problem), state)
    with open_stream(path, problem) as stream, open_workers(problem, count) as workers:
        replay = Replay(fleet, stream, workers, close=state is None)
        with _rejects_writer(rejects, stream) as reject, _telling_of(state):
            tally = _play(replay, problem, form, reject, collector)
        for line in [*stream.notes, *tally.summary(replay, stream, rejects)]:
            say(line)
        if report and collector:
            from twinstep.report.replay import stream_notes, write_replay

            write_replay(report, collector, workers, stream.name, stream_notes(replay, stream))
            say(f"The report is in {report}.")
    if state is not None:  # last, so that a run that fails can be repeated without counting its records twice
        write_atomically(state, fleet.snapshot())
        undecided = sum(tracker.undecided for tracker in fleet.trackers.values())
        say(f"Saved to {state}, with {counted(undecided, 'record')} in open periods.")


@contextmanager
def _telling_of(state: Path | None) -> Iterator[None]:
    """Whoever restarts a run that was cut short must know whether its records have been counted."""
    try:
        yield
    except BaseException:
        if state is not None:
            say(f"{state} is left as it was, so this stream can be replayed again from its start.")
        raise


def _collector(problem: Problem) -> "Collector":
    from twinstep.report.collecting import Collector

    return Collector(problem)


def _play(
    replay: Replay,
    problem: Problem,
    form: str | None,
    reject: Callable[[Rejected], None],
    collector: "Collector | None",
) -> "_Tally":
    tally = _Tally()
    with (
        progress_bar(lambda: (replay.progress, tally.caption(replay))) as show,
        decision_writer(form, problem, show) as write,
    ):
        for result in replay:
            if isinstance(result, Rejected):
                reject(result)
                continue
            write(result)
            tally.add(result)
            if collector:
                collector.add(result)
    return tally


def _restored(fleet: Fleet, state: Path | None) -> Fleet:
    if state is not None and state.exists():
        restore_from(state, fleet)
    return fleet


@contextmanager
def _rejects_writer(path: Path | None, stream: Stream) -> Iterator[Callable[[Rejected], None]]:
    if path is None:
        yield lambda rejected: None
        return

    def cannot(error: OSError) -> FileError:
        return FileError(f"{path}: cannot be written: {error.strerror}. Choose another place for --rejects.")

    def write(rejected: Rejected) -> None:
        entry = {"format": REJECTS_FORMAT, "source": source, **rejected._asdict()}
        try:
            file.write(msgspec.json.encode(entry) + b"\n")
        except OSError as error:
            raise cannot(error) from None

    source = stream.name.encode(errors="backslashreplace").decode()
    try:
        file = path.open("wb", buffering=0)
    except OSError as error:
        raise cannot(error) from None
    with file:
        yield write


class _Tally:
    def __init__(self) -> None:
        self._decisions = self._replications = 0
        self._twins: set[str] = set()
        self._warnings: Counter[str] = Counter()
        self._latest: dict[str, tuple[Decision, str]] = {}

    def add(self, decision: Decision) -> None:
        self._decisions += 1
        self._replications += decision.effort.replications
        self._twins.add(decision.twin)
        for code, message in {notice.code: notice.message for notice in decision.warnings}.items():
            self._warnings[code] += 1
            self._latest[code] = decision, message

    def caption(self, replay: Replay) -> str:
        return f"{counted(replay.rows, 'record')}, {counted(self._decisions, 'decision')}"

    def summary(self, replay: Replay, stream: Stream, rejects: Path | None) -> Iterator[str]:
        twins = f" for {len(self._twins):,} twins" if len(self._twins) > 1 else ""
        yield (
            f"{counted(replay.accepted, 'record')} accepted, {replay.reasons.total():,} rejected. "
            f"{counted(self._decisions, 'decision')}{twins}, from {counted(self._replications, 'replication')}."
        )
        for reason, number in replay.reasons.most_common():
            yield f"  {number:,} {replay.first_rejected[reason].as_first(stream.reading.unit)}"
        if replay.reasons:
            yield f"  They are in {rejects}." if rejects else "  --rejects FILE keeps them all."
        for code, number in self._warnings.most_common():
            decision, message = self._latest[code]
            last = f"period {decision.period}" + (f" of {decision.twin}" if twins else "")
            yield f"  Warning {code} in {counted(number, 'decision')}, last in {last}: {message}"
