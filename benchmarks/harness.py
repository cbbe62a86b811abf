"""Ratios measured in one run. Each benchmark module has `measure(quick) -> Iterator[Row]`."""

import statistics
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One line of the performance table: a ratio for each repeat, and the bound that its median should keep."""

    work: str
    beside: str
    ratios: list[float]
    at_most: float | None = None
    at_least: float | None = None
    note: str = ""

    @property
    def median(self) -> float:
        return statistics.median(self.ratios)

    def markdown(self) -> str:
        if self.at_most is not None:
            target, met = f"≤ {self.at_most:g}", self.median <= self.at_most
        elif self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", self.median >= self.at_least
        else:
            target, met = "", True
        spread = f" ({min(self.ratios):.3g} to {max(self.ratios):.3g})" if len(self.ratios) > 1 else ""
        verdict = "" if met else ", **missed**"
        return f"| {self.work} | {self.beside} | {self.median:.3g}{spread} | {target}{verdict} | {self.note} |"


def timed(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    work()
    return clock() - start


def ratios(above: Callable[[], float], below: Callable[[], float], repeats: int) -> list[float]:
    """Take the two measurements in turns, so that a change in the machine's load falls on both."""
    found = []
    for repeat in range(repeats):
        if repeat % 2:
            denominator = below()
            found.append(above() / denominator)
        else:
            found.append(above() / below())
    return found


def report(measure: Callable[[bool], Iterable[Row]]) -> None:
    """Print one module's rows. `--quick` shrinks the work to show that it runs; its figures mean little."""
    for row in measure("--quick" in sys.argv):
        print(row.markdown(), flush=True)
