"""Decisions on standard output, and messages and progress on standard error."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

import click

from twinstep.wording import counted, printable

if TYPE_CHECKING:
    from twinstep.decision import Decision
    from twinstep.problem import Problem

FORMATS = ("jsonl", "table", "csv")
_NAME_WIDTH = 14

Print = Callable[[str], None]


def say(text: str) -> None:
    click.echo(printable(text), err=True)


@contextmanager
def progress_bar(measure: Callable[[], tuple[float | None, str]]) -> Iterator[Print]:
    """Show a share done and a caption while standard error is a terminal. Gives a way to print above the bar."""
    out = sys.stdout
    if not sys.stderr.isatty():
        yield lambda line: _write(out, line)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    class Measured(Progress):
        def get_renderables(self) -> Any:
            for task in self.tasks:
                share, task.description = measure()
                task.total, task.completed = (None, 0) if share is None else (1, share)
            return super().get_renderables()

    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Measured(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        bar.add_task("")
        shared = out.isatty() and os.path.sameopenfile(out.fileno(), sys.__stderr__.fileno() if sys.__stderr__ else 2)
        yield (lambda line: bar.console.out(line, highlight=False)) if shared else (lambda line: _write(out, line))


def _write(out: TextIO, line: str) -> None:
    out.buffer.write(line.encode(out.encoding, "backslashreplace") + b"\n")
    out.buffer.flush()


@contextmanager
def decision_writer(form: str | None, problem: "Problem", show: Print) -> Iterator[Callable[["Decision"], None]]:
    """Write decisions as asked: by default a table on a terminal, and JSON Lines anywhere else."""
    out = sys.stdout
    form = form or ("table" if out.isatty() else "jsonl")
    if form == "csv":
        from twinstep.files.table import CsvTable

        table = CsvTable()
        try:
            yield table.add
        finally:
            table.write(out.buffer)
    elif form == "table":
        width = shutil.get_terminal_size((120, 24)).columns if out.isatty() else 10_000
        yield _Table(problem, width, show).add
    elif out.isatty():
        yield lambda decision: show(printable(decision.to_json().decode()))
    else:

        def write(decision: "Decision") -> None:
            out.buffer.write(decision.to_json() + b"\n")
            out.buffer.flush()

        yield write


class _Table:
    """A table that grows by a row with each decision, so its columns are fixed by the first."""

    def __init__(self, problem: "Problem", width: int, show: Print) -> None:
        self._config, self._width, self._show = problem.config, width, show
        self._widths: dict[str, int] = {}

    def add(self, decision: "Decision") -> None:
        cells = self._cells(decision)
        if not self._widths:
            self._widths = self._layout(cells)
            self._show(self._line({name: name.removeprefix("x.") for name in cells}, "warnings"))
        self._show(self._line(cells, " ".join(dict.fromkeys(notice.code for notice in decision.warnings))))

    def _cells(self, decision: "Decision") -> dict[str, str]:
        cells = {"twin": decision.twin} if self._config.stream.key else {}
        cells["period"] = str(decision.period)
        if self._config.stream.time:
            cells["time"] = (decision.time or "")[:19].replace("T", " ")
        cells["records"] = f"{decision.observations:,}"
        for name, value in decision.x.items():
            if isinstance(value, list):
                cells |= {f"x.{name}[{index}]": f"{each:.5g}" for index, each in enumerate(value)}
            else:
                cells[f"x.{name}"] = f"{value:.5g}"
        cells["cost"] = "-" if decision.cost.mean is None else f"{decision.cost.mean:.4g}"
        cells["regret"] = "-" if decision.regret.estimate is None else f"{decision.regret.estimate:.2g}"
        cells["runs"] = f"{decision.effort.replications:,}"
        return cells

    def _layout(self, cells: dict[str, str]) -> dict[str, int]:
        """Where the terminal is too narrow, the least telling columns go first, and then the last variables."""
        least = {"twin": _NAME_WIDTH, "period": 6, "time": 19, "records": 7, "runs": 6, "regret": 7}
        widths = {name: least.get(name) or max(9, len(name.removeprefix("x."))) for name in cells}
        variables = [name for name in widths if name.startswith("x.")]
        for spare in ["cost", "time", "runs", *variables[:0:-1]]:
            if sum(widths.values()) + 2 * len(widths) + len("warnings") > self._width:
                widths.pop(spare, None)
        if hidden := sum(name not in widths for name in variables):
            self._show(f"{counted(hidden, 'variable')} left out for want of room; --format csv or jsonl gives all.")
        return widths

    def _line(self, cells: dict[str, str], warnings: str) -> str:
        from rich.cells import cell_len

        parts = []
        for name, width in self._widths.items():
            text = printable(cells[name])
            padding = " " * (width - cell_len(text))
            parts.append(text + padding if name in ("twin", "time") else padding + text)
        return "  ".join([*parts, warnings]).rstrip()
