"""Comparing one figure of ours with a published one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import hypot

import numpy as np

from twinstep.config.loading import load_config
from twinstep.problem import Problem
from twinstep.study.results import Study
from twinstep.study.running import run_study

PLAIN = ("regret.enabled=false", "drift.mode=off")
VERDICTS = {True: "yes", False: "**no**", None: ""}


@dataclass(frozen=True)
class Figure:
    what: str
    published: str
    ours: str
    test: str
    met: bool | None
    """None where there is nothing to compare with."""


@dataclass(frozen=True)
class Section:
    title: str
    method: str
    figures: Sequence[Figure]
    notes: str = ""

    def __str__(self) -> str:
        rows = [
            f"| {each.what} | {each.published} | {each.ours} | {each.test} | {VERDICTS[each.met]} |"
            for each in self.figures
        ]
        table = "\n".join(["| Figure | Reference | Ours | Test | Met |", "|---|---|---|---|---|", *rows])
        return "\n\n".join(filter(None, [f"## {self.title}", self.method, table, self.notes]))


def study(
    example: str, policies: Sequence[str], runs: int, periods: int, sets: Iterable[str] = (), best_possible: bool = True
) -> Study:
    problem = Problem(load_config(example, [*PLAIN, *sets]))
    return run_study(problem, policies, runs, periods, best_possible=best_possible)


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


def shown(values: np.ndarray) -> str:
    mean, error = mean_and_error(values)
    if abs(mean) >= 1000:
        return f"{mean:,.0f} ± {error:,.0f}"
    if 0 < abs(mean) < 1e-4:
        return f"{mean:.2e} ± {error:.1e}"
    places = max(0, 1 - int(np.floor(np.log10(error)))) if error else 0
    return f"{mean:.{places}f} ± {error:.{places}f}"


def within_errors(what: str, published: float, published_error: float, values: np.ndarray) -> Figure:
    mean, error = mean_and_error(values)
    met = abs(mean - published) <= 3 * hypot(error, published_error)
    reference = f"{published:g} ± {published_error:g}" if published_error else f"{published:g}"
    return Figure(what, reference, shown(values), "3 SE", met)


def within_share(what: str, published: float, values: np.ndarray | float, share: float) -> Figure:
    ours = shown(values) if isinstance(values, np.ndarray) else f"{values:.5g}"
    met = abs(float(np.mean(values)) / published - 1) <= share
    return Figure(what, f"{published:,.10g}", ours, f"{100 * share:g}%", met)


def above_zero(what: str, claim: str, values: np.ndarray) -> Figure:
    mean, error = mean_and_error(values)
    return Figure(what, claim, shown(values), "3 SE above 0", mean > 3 * error)
