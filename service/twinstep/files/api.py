"""Replay from Python."""

import os
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, overload

from twinstep.config.loading import load_config
from twinstep.decision import Decision
from twinstep.errors import ConfigError
from twinstep.files.blocks import Rejected
from twinstep.files.reader import open_stream
from twinstep.files.replay import Replay
from twinstep.files.table import CsvTable, flat_row, in_record_order
from twinstep.fleet import Fleet
from twinstep.problem import Problem
from twinstep.twin import problem_from
from twinstep.workers import open_workers


class Decisions:
    """The decisions of a replay, as a table: an index gives a `Decision`, and a name such as "x.order" a column."""

    def __init__(self, decisions: list[Decision], rejected: list[Rejected]) -> None:
        self._decisions = decisions
        self.rejected = rejected
        """The records that were refused, each with `line`, `reason`, `message` and `record`."""

    def __len__(self) -> int:
        return len(self._decisions)

    def __iter__(self) -> Iterator[Decision]:
        return iter(self._decisions)

    @overload
    def __getitem__(self, key: int) -> Decision: ...
    @overload
    def __getitem__(self, key: slice) -> list[Decision]: ...
    @overload
    def __getitem__(self, key: str) -> list[Any]: ...
    def __getitem__(self, key: int | slice | str) -> Any:
        if not isinstance(key, str):
            return self._decisions[key]
        if key not in self._table:
            raise KeyError(f"{key} is no column. The columns are {', '.join(self._table):.1000}")
        return list(self._table[key])

    def __repr__(self) -> str:
        last = f", last x = {self._decisions[-1].x}" if self._decisions else ""
        return f"<Decisions: {len(self)} decisions, {len(self.rejected)} records rejected{last}>"

    @cached_property
    def _table(self) -> dict[str, list[Any]]:
        rows = [flat_row(decision) for decision in self._decisions]
        names = in_record_order(dict.fromkeys(name for row in rows for name in row))
        return {name: [row.get(name) for row in rows] for name in names}

    @property
    def columns(self) -> list[str]:
        return list(self._table)

    @property
    def _figures(self) -> list[str]:
        """The columns that are numbers even when every value is unknown."""
        return [name for name in self._table if name.startswith(("cost.", "regret.")) and name != "regret.reason"]

    def to_pandas(self) -> Any:
        import pandas

        frame = pandas.DataFrame(self._table).astype(dict.fromkeys(self._figures, float))
        return frame.assign(time=pandas.to_datetime(frame["time"], utc=True, format="ISO8601"))

    def to_polars(self) -> Any:
        import polars

        frame = polars.DataFrame(self._table, strict=False)
        time = polars.col("time").cast(polars.String).str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_zone="UTC")
        return frame.with_columns(time, polars.col(self._figures).cast(polars.Float64))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table so that a spreadsheet takes no name for a formula."""
        table = CsvTable()
        for decision in self._decisions:
            table.add(decision)
        with Path(path).open("wb") as file:
            table.write(file)


def replay(
    source: Any, records: Any, /, *, overrides: Iterable[str] = (), workers: int | None = None, **config: Any
) -> Decisions:
    """Decide on recorded observations, exactly as `twinstep replay` does.

    `source` is a config file or a bundled example, which `overrides` change as `--set` does; or it is a simulator,
    and the keyword arguments are the config's sections, as for `Twin`. `records` is an iterable of mappings, a dict of
    columns, a pandas, polars or Arrow table, a path or an open file. Rejected records give one warning, and are kept
    in the result.

    >>> def cost(x, inputs, rng):
    ...     return ((inputs["demand"].sample(20) - x["order"]) ** 2).mean()
    >>> decisions = replay(
    ...     cost,
    ...     [{"demand": demand} for demand in (29, 31, 30, 32, 28, 30)],
    ...     decision={"order": {"low": 0, "high": 100}},
    ...     inputs={"demand": {"family": "normal"}},
    ...     period={"count": 3},
    ... )
    >>> decisions["observations"], round(decisions[-1].x["order"])
    ([3, 6], 30)
    """
    problem = _problem(source, overrides, config)
    with open_stream(records, problem) as stream, open_workers(problem, workers, inline_ok=True) as pool:
        results = list(Replay(Fleet(problem), stream, pool, close=True))
    rejected = [result for result in results if isinstance(result, Rejected)]
    for note in stream.notes:
        warnings.warn(note, stacklevel=2)
    if rejected:
        first = f"{stream.reading.place(rejected[0].line)}: {rejected[0].message}"
        warnings.warn(f"{len(rejected)} rejected, and kept in .rejected. The first is in {first}", stacklevel=2)
    return Decisions([result for result in results if isinstance(result, Decision)], rejected)


def _problem(source: Any, overrides: Iterable[str], config: dict[str, Any]) -> Problem:
    is_file = isinstance(source, os.PathLike) or (isinstance(source, str) and source.lower().endswith(".toml"))
    if config and is_file:
        raise ConfigError(f'replay: a config file takes no {next(iter(config))}=. Use overrides=["section.key=value"].')
    if is_file or (isinstance(source, str) and not config):
        return Problem(load_config(source, overrides))
    if overrides:
        raise ConfigError("replay: overrides change a config file. With a simulator, give each section as a keyword.")
    return problem_from(source, config)
