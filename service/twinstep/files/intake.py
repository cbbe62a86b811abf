"""From a block of rows to each twin's runs of observations, by the quick path where it applies."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twinstep.errors import RecordError
from twinstep.files.blocks import QUICK_FROM_ROWS, Block, Rejected
from twinstep.files.numbers import NumberColumn
from twinstep.files.reader import Stream
from twinstep.problem import Problem
from twinstep.records import Columns, Observation


@dataclass
class Run:
    """Consecutive observations of one twin, and the indices of their rows in a block."""

    rows: Any
    observations: Columns | list[Observation]


@dataclass
class Sorted:
    """A block's rows by twin, the twins in the order of their first rows."""

    runs: dict[str, list[Run]] = field(default_factory=dict)
    rejected: list[tuple[int, Rejected]] = field(default_factory=list)
    usable: bool = False
    """Some row holds a value for an input."""


class Intake:
    def __init__(self, problem: Problem, stream: Stream) -> None:
        self._problem, self._stream = problem, stream
        config = problem.config
        self._has_gaps = config.has_gaps
        values = [name for fields, _ in problem.parser.inputs for name in fields]
        numeric = [name for fields, support in problem.parser.inputs if not support.labels for name in fields]
        others = [config.stream.key, config.stream.time, config.period and config.period.field]
        self._fits_columns = (
            all(isinstance(stream.columns[name], NumberColumn) for name in numeric)
            and not problem.dependences
            and set(problem.parser.fields) <= {*values, *others}
            and (config.stream.key is None or config.stream.key != config.stream.time)
        )

    def __iter__(self) -> Generator[tuple[Block, Sorted], None, None]:
        """A stored file's next block is sorted in a thread meanwhile, as Arrow and numpy let go of the interpreter."""
        sorting = ((block, self._sort(block)) for block in self._stream.blocks)
        current = next(sorting, None)
        if current is not None and not (
            self._stream.stored and self._fits_columns and len(current[0]) >= QUICK_FROM_ROWS
        ):
            yield current
            yield from sorting
            return
        with ThreadPoolExecutor(1) as thread:
            while current is not None:
                coming = thread.submit(next, sorting, None)
                yield current
                current = coming.result()

    def _sort(self, block: Block) -> Sorted:
        if len(block) < QUICK_FROM_ROWS or not self._fits_columns:
            return self._one_by_one(block, None)
        from twinstep.files.columnar import Checked

        checked = Checked(block, self._stream, self._problem)
        odd = np.flatnonzero(~checked.vouched).tolist()
        result = self._one_by_one(block, odd) if odd else Sorted()
        result.usable |= bool((checked.vouched & (checked.observed | self._has_gaps)).any())
        for twin, rows, columns in checked.by_twin():
            singles = result.runs.get(twin)
            result.runs[twin] = _interleaved(rows, columns, singles[0]) if singles else [Run(rows, columns)]
        result.runs = dict(sorted(result.runs.items(), key=lambda entry: entry[1][0].rows[0]))
        return result

    def _one_by_one(self, block: Block, rows: Sequence[int] | None) -> Sorted:
        result = Sorted()
        groups: dict[str, tuple[list[int], list[Observation]]] = {}
        for index, values in self._stream.cleaned(block, rows):
            if isinstance(values, Rejected):
                result.rejected.append((index, values))
                continue
            try:
                observation = self._problem.parser.parse(values)
            except RecordError as error:
                result.rejected.append((index, block.rejected(index, _reworded(error, self._problem))))
                continue
            indices, observations = groups.get(observation.twin) or groups.setdefault(observation.twin, ([], []))
            indices.append(index)
            observations.append(observation)
            result.usable = (
                result.usable or any(observation.values) or (self._has_gaps and observation.time is not None)
            )
        result.runs = {twin: [Run(*group)] for twin, group in groups.items()}
        return result


def _reworded(error: RecordError, problem: Problem) -> RecordError:
    """The parser lists the fields that it was given, which are not all of the row's."""
    if error.reason != "no_data":
        return error
    return RecordError(error.reason, f"the record has no value for {', '.join(problem.parser.fields):.200}")


def _interleaved(rows: Any, columns: Columns, singles: Run) -> list[Run]:
    from twinstep.files.columnar import part

    assert isinstance(singles.observations, list)
    runs, start, previous = [], 0, None
    cuts = np.searchsorted(rows, singles.rows).tolist()
    for cut, row, observation in zip(cuts, singles.rows, singles.observations, strict=True):
        if cut > start:
            runs.append(Run(rows[start:cut], part(columns, slice(start, cut), cut - start)))
        if cut > start or previous is None:
            previous = ([row], [observation])
            runs.append(Run(*previous))
        else:
            previous[0].append(row)
            previous[1].append(observation)
        start = cut
    if start < len(rows):
        runs.append(Run(rows[start:], part(columns, slice(start, None), len(rows) - start)))
    return runs
