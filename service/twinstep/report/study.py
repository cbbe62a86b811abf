"""The page about a study, from the summary that `study --json` prints."""

from collections.abc import Mapping
from itertools import cycle
from math import hypot, inf
from pathlib import Path
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.report import page
from twinstep.report.answer import Answer, Card, verdict
from twinstep.report.charts import INK, PALETTE, Chart, Section, Table, rounded
from twinstep.report.collecting import MOST_SPANS
from twinstep.report.words import number, setting
from twinstep.wording import counted

_BEST = "best possible"

Figures = Mapping[str, Any]


def write_study(path: Path, summary: Figures, title: str) -> None:
    facts = ["study", counted(summary["runs"], "run"), counted(summary["periods"], "period")]
    facts.append(f"{summary['observations'][-1]:,.0f} records a run")
    plots = _Plots(summary)
    sections = [_comparison(summary), plots.regret(), plots.effort(), plots.honesty()]
    heading = page.Heading(Path(title).name, facts, _notes(summary))
    page.write(path, "single", heading, answer=_answer(summary), sections=sections)


def _last(figures: Figures, key: str) -> float | None:
    return figures[key][-1] if key in figures else None


def _ranking(summary: Figures) -> list[tuple[str, Figures]]:
    def final_regret(item: tuple[str, Figures]) -> float:
        return inf if (regret := _last(item[1], "regret")) is None else regret

    return sorted(summary["policies"].items(), key=final_regret)


def _with_error(figures: Figures, key: str) -> str:
    error = _last(figures, f"{key}_se")
    return number(_last(figures, key)) + (f" ± {number(error, 2)}" if error else "")


def _ratio(figures: Figures, summary: Figures) -> float | None:
    regret, least = _last(figures, "regret"), _last(summary["best_possible"], "regret")
    return regret / least if regret and least and regret > 0 and least > 0 else None


def _answer(summary: Figures) -> Answer:
    (name, leader), *others = _ranking(summary)
    regret, least = _last(leader, "regret"), _last(summary["best_possible"], "regret")
    headline = f"{name} ends with " + ("the least regret" if others else f"a regret of {number(regret, 2)}")
    headline += f", at {number(ratio)} times the best possible." if (ratio := _ratio(leader, summary)) else "."
    sentences = [f"It leaves {number(regret, 2)} after {leader['replications'][-1]:,.0f} replications."]
    sentences += [_beside(leader, *others[0])] if others else []
    if regret is not None and least is not None and least > 0:
        what = verdict(least, max(regret - least, 0.0))
        gain = "only more data would help much" if what == "More data" else "more simulation could still help"
        sentences.append(f"A perfect search would leave {number(least, 2)}, so for {name} {gain}.")
    error = f"Standard error {number(_last(leader, 'regret_se'), 2)}. " if _last(leader, "regret_se") else ""
    cards = [
        Card("Final regret", number(regret, 2), f"{error}The mean for {name}, scored against the true optimum."),
        Card("Best possible", number(least, 2), "The regret that comes from the limited data alone."),
        Card("Replications", f"{leader['replications'][-1]:,.0f}", f"What {name} spent in a run, without diagnostics."),
    ]
    return Answer(headline, " ".join(sentences), cards)


def _beside(leader: Figures, name: str, second: Figures) -> str:
    (best, best_error), (other, error) = (
        (_last(each, "regret"), _last(each, "regret_se")) for each in (leader, second)
    )
    text = f"Next is {name}, with {number(other, 2)} after {second['replications'][-1]:,.0f}."
    if best is None or other is None or best_error is None or error is None:
        return f"{text} It takes more runs to tell whether that is chance."
    if other - best <= 2 * hypot(best_error, error):
        return f"{text} The gap is within two standard errors, so it may be chance."
    return f"{text} The gap is more than two standard errors."


def _comparison(summary: Figures) -> Section:
    heads = ("Policy", "Final regret", "× best", "Cumulative regret", "Replications", "Steps")
    rows = [
        (
            name,
            _with_error(figures, "regret"),
            number(_ratio(figures, summary)),
            _with_error(figures, "cumulative_regret"),
            *(f"{figures[key][-1]:,.0f}" if key in figures else "–" for key in ("replications", "steps")),
        )
        for name, figures in [*_ranking(summary), (_BEST, summary["best_possible"])]
    ]
    lead = f"Every policy saw the same synthetic streams. Means of {counted(summary['runs'], 'run')} ± standard errors."
    warned = [
        f"Warnings under {name}: " + ", ".join(f"{code} {n:,}" for code, n in each["warnings"].items()) + "."
        for name, each in summary["policies"].items()
        if each["warnings"]
    ]
    return Section("policies", "Policies", lead, table=Table(heads, rows, range(1, 6)), notes=warned)


def _notes(summary: Figures) -> list[str]:
    optimum, replications = summary["optimum"], summary["scoring"]["replications"]
    notes = [f"The true optimum is {number(optimum['cost'], 5)}, at {setting(optimum['x'])}."]
    if replications:
        error = max(each["scoring_se"][-1] or 0.0 for each in summary["policies"].values())
        notes.append(
            f"The simulator has no exact objective, so {replications:,} replications scored each decision. That adds "
            f"an error of up to {number(error, 2)} to a final regret, and the optimum may be "
            f"{number(optimum['gap'], 2)} short. The best possible is a second-order figure."
        )
    return notes


class _Plots:
    def __init__(self, summary: Figures) -> None:
        self._summary = summary
        periods, policies = summary["periods"], summary["policies"]
        self._shown = np.unique(np.linspace(0, periods - 1, min(periods, MOST_SPANS)).round().astype(int))
        self._periods = (self._shown + 1).tolist()
        self._policies = [(name, each, colour) for (name, each), colour in zip(policies.items(), cycle(PALETTE))]

    def _values(self, figures: Figures, key: str) -> Floats:
        return np.array(figures[key], dtype=float)[self._shown]

    def _over_time(self, title: str, key: str, caption: str = "") -> Chart:
        chart = Chart(title, caption)
        chart.x_axis("period", range=[0.5, self._periods[-1] * 1.01 + 0.5], whole=True)
        lines = [line for line in [*self._policies, (_BEST, self._summary["best_possible"], INK)] if key in line[1]]
        if logarithmic := chart.log_axis("yaxis", *(self._values(figures, key) for _, figures, _ in lines)):
            chart.y_axis("log scale")
        for name, figures, colour in lines:
            mean, error = self._values(figures, key), self._values(figures, f"{key}_se")
            if colour != INK:
                low = np.where(mean > 0, np.maximum(mean - error, mean / 3), np.nan) if logarithmic else mean - error
                chart.band(self._periods, low, mean + error, colour)
            chart.line(name, self._periods, mean, colour, dash="dash" if colour == INK else "solid")
        return chart

    def regret(self) -> Section:
        lead = (
            "How much worse each decision truly was than the optimum, ± 1 standard error. "
            "The best possible is the exact optimum of the estimated inputs, so its regret is the data's alone."
        )
        charts = [self._over_time("Regret", "regret"), self._over_time("Cumulative regret", "cumulative_regret")]
        return Section("regret", "Regret", lead, charts)

    def effort(self) -> Section:
        trade = Chart("Regret for the effort", "Each line is a policy's course. Lower and further left is better.")
        for name, figures, colour in self._policies:
            spent = rounded(self._values(figures, "replications"))
            trade.line(name, spent, self._values(figures, "regret"), colour)
        if (least := _last(self._summary["best_possible"], "regret")) is not None:
            efforts = [each for trace in trade.traces for each in trace["x"] if each] or [0]
            trade.line(f"{_BEST} at the end", [min(efforts), max(efforts)], [least, least], INK, dash="dash")
        trade.x_axis("replications" + ", log scale" * trade.log_axis("xaxis", *(each["x"] for each in trade.traces)))
        trade.y_axis("regret" + ", log scale" * trade.log_axis("yaxis", *(each["y"] for each in trade.traces)))
        trade.layout["hovermode"] = "closest"
        lead = "Runs of the simulator, leaving out those that served only the regret estimate."
        return Section("effort", "Effort", lead, [self._over_time("Replications so far", "replications"), trade])

    def honesty(self) -> Section:
        lead = "On real data only twinstep's own estimate of the regret is known. Here it stands beside the truth."
        section = Section("estimate", "The regret estimate", lead)
        for name, figures, colour in self._policies:
            estimate, regret = self._values(figures, "estimate"), self._values(figures, "regret")
            given, held = (np.array(figures[key], dtype=float) for key in ("estimated", "bound_held"))
            if not given.any():
                section.notes.append(f"{name} gave no estimate.")
                continue
            share = np.nansum(held * given) / given.sum()
            chart = Chart(name, f"{given.mean():.0%} of decisions had one, and its 90% bound held in {share:.0%}.")
            chart.line("true regret", self._periods, regret, colour)
            chart.line("estimate", self._periods, estimate, INK, dash="dash")
            chart.x_axis("period", range=[0.5, self._periods[-1] * 1.01 + 0.5], whole=True)
            chart.y_axis("log scale" * chart.log_axis("yaxis", regret, estimate))
            section.charts.append(chart)
        return section
