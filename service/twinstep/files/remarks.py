"""What a whole replay shows about a stream, beyond how its cells were read."""

import unicodedata
from collections.abc import Iterator

from twinstep.fleet import Fleet
from twinstep.wording import counted


def remarks(fleet: Fleet) -> Iterator[str]:
    first: dict[str, str] = {}
    for name in fleet.trackers:
        folded = " ".join(unicodedata.normalize("NFKC", name).casefold().strip(".,;").split())
        if (other := first.setdefault(folded, name)) != name:
            yield f"{other!r} and {name!r} are two twins. If they are one, spell them alike."
            break
    if late := sum(tracker.late for tracker in fleet.trackers.values()):
        config = fleet.problem.config
        effects = ["counts in the period that was open"] * bool(config.period and config.period.every)
        effects += ["gives a gap of 0"] * config.has_gaps
        yield (
            f"{counted(late, 'record')} came out of order, and such a record {' and '.join(effects)}. "
            f"If that is not meant, sort the stream by {config.stream.time}, and replay no part of it twice."
        )
