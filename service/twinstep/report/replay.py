"""The page about a run of decisions."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from twinstep.files.reader import Stream
from twinstep.files.replay import Replay
from twinstep.report import page, surface
from twinstep.report.answer import twin_answer
from twinstep.report.charts import Section
from twinstep.report.collecting import Collector
from twinstep.report.estimates import estimates_section
from twinstep.report.fits import fits_section
from twinstep.report.fleet import fleet_answer, fleet_section, ranked, row
from twinstep.report.history import History
from twinstep.report.subject import Subject
from twinstep.report.timeline import decision_section, effort_section, regret_section, warnings_section
from twinstep.report.words import moment
from twinstep.wording import counted
from twinstep.workers import Workers

MOST_TWINS = 2000
_MOST_SURFACES = 4
_TWINS_IN_FULL_DETAIL = 10
_ALONE = "twinstep report --twin NAME"


def write_replay(path: Path, collector: Collector, workers: Workers | None, source: str, notes: Sequence[str]) -> None:
    """`source` names the file that was read, and `notes` are sentences about it. `workers` map the cost surface."""
    config = collector.problem.config if collector.problem else None
    histories = ranked(list(collector.histories.values()))
    heading = page.Heading(Path(config.origin if config else source).name, list(_facts(collector, source)), [*notes])
    if collector.restarted:
        twins = counted(len(collector.restarted), "twin")
        heading.notes.append(f"The decisions of {twins} start over within the file. Only the latest run is shown.")
    if len(histories) > MOST_TWINS:
        heading.notes.append(f"The {MOST_TWINS:,} twins with the most regret are listed. {_ALONE} shows any other.")
    shown = histories[:MOST_TWINS]
    stories = _stories(collector, shown, workers)
    if not shown:
        page.write(path, "empty", heading)
    elif len(shown) == 1:
        subject, sections = next(stories)
        page.write(path, "single", heading, answer=twin_answer(subject), sections=sections)
    else:
        parts = (page.part("twin", name=each.name, answer=twin_answer(each), sections=rest) for each, rest in stories)
        overview = {"answer": fleet_answer(histories, config), "overview": fleet_section(histories)}
        first = next(parts)
        page.write(path, "fleet", heading, **overview, rows=map(row, shown), first=first, rest=page.packed(parts))


def stream_notes(replay: Replay, stream: Stream) -> list[str]:
    """How the file was read, and what was rejected, once it has been read to the end."""
    notes = [note.replace(stream.name, Path(stream.name).name, 1) for note in stream.notes]
    for reason, number in replay.reasons.most_common():
        notes.append(f"{counted(number, 'record')} {replay.first_rejected[reason].as_first(stream.reading.unit)}")
    return notes


def _stories(
    collector: Collector, shown: Sequence[History], workers: Workers | None
) -> Iterator[tuple[Subject, list[Section]]]:
    for rank, history in enumerate(shown):
        subject = Subject(collector, history.latest.twin)
        decision = decision_section(subject)
        if len(history.labels) == 2:
            mapped: surface.Surface | str = f"{_ALONE} --config CONFIG adds the cost surface."
            if rank < _MOST_SURFACES:
                mapped = surface.measure(subject, workers, surface.SECONDS / min(len(shown), _MOST_SURFACES))
            decision.charts.append(surface.path_chart(subject, mapped))
        fits = fits_section(subject, min(1.0, _TWINS_IN_FULL_DETAIL / len(shown)))
        over_time = estimates_section(subject), regret_section(subject), effort_section(subject)
        yield subject, [decision, *over_time, warnings_section(subject), fits]


def _facts(collector: Collector, source: str) -> Iterator[str]:
    histories, config = collector.histories.values(), collector.problem.config if collector.problem else None
    if config:
        yield Path(source).name
        yield f"policy {config.policy.name}"
        if config.objective.risk != "plugin":
            yield f"risk {config.objective.risk}"
    if len(histories) == 1 and (name := next(iter(collector.histories))) != "default":
        yield f"twin {name}"
    yield counted(sum(history.decisions for history in histories), "decision")
    yield counted(sum(history.latest.observations for history in histories), "record")
    zone = ZoneInfo(config.stream.timezone) if config else UTC
    if times := [found for history in histories if (found := moment(history.latest.time, zone))]:
        yield f"up to {_written(max(times))}" + f" {zone}" * (max(times).time() != time())


def _written(when: datetime) -> str:
    return f"{when.day} {when:%b %Y}" + f", {when:%H:%M}" * (when.time() != time())
