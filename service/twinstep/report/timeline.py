"""The sections that follow a twin through time: its decision, regret, effort and warnings."""

from itertools import accumulate

import numpy as np

from twinstep.report.charts import (
    AMBER,
    BLUE,
    BLUES,
    GREEN,
    GREY,
    INK,
    PALETTE,
    PURPLE,
    RED,
    Chart,
    Section,
    Table,
    label,
    rounded,
)
from twinstep.report.parameters import MOST_LINES
from twinstep.report.subject import Subject
from twinstep.report.words import number
from twinstep.wording import counted

_MOST_VARIABLES = 12
_MOST_BARS = 80
_WARNING_COLOURS = {"drift": RED, "misfit": PURPLE, "budget": AMBER}


def decision_section(subject: Subject) -> Section:
    history, x = subject.history, subject.latest.x
    sizes = {name: len(value) if isinstance(value, list) else 1 for name, value in x.items()}
    sizes = sizes if len(sizes) <= _MOST_VARIABLES else {"All variables": len(history.labels)}
    charts = []
    for (name, size), end in zip(sizes.items(), accumulate(sizes.values()), strict=True):
        places = range(end - size, end)
        charts += [_lines(subject, name, places)] if size <= MOST_LINES else _long_vector(subject, name, places)
    lead = f"The setting chosen at the end of each period, over {counted(history.decisions, 'period')}."
    if history.stride > 1:
        lead += f" A point is the last of up to {history.stride:,} periods, and shading is their range."
    section = Section("decision", "Decision over time", lead, charts)
    if len(history.labels) > 2:
        rows = [
            (name, number(now, subject.digits), number(first, subject.digits))
            for name, now, first in zip(history.labels, subject.spans[-1].x, subject.spans[0].x, strict=True)
        ]
        heads = ("Variable", "Now", f"In period {subject.spans[0].period:,}")
        section.table = Table(heads, rows, (1, 2), f"All {len(rows):,} values")
    return section


def _lines(subject: Subject, name: str, places: range) -> Chart:
    chart, spans = subject.chart(name), subject.spans
    for place, colour in zip(places, PALETTE, strict=False):
        if subject.history.stride > 1:
            chart.band(subject.axis, (span.low[place] for span in spans), (span.high[place] for span in spans), colour)
        values = [span.x[place] for span in spans]
        chart.line(subject.history.labels[place], subject.axis, values, colour, key=len(places) > 1)
    return chart


def _long_vector(subject: Subject, name: str, places: range) -> list[Chart]:
    over_time = subject.chart(f"{name}: every entry", "entry", "Each row is one entry, and darker is larger.")
    rows = [rounded((span.x[place] for span in subject.spans), 4) for place in places]
    over_time.add(name, BLUE, None, type="heatmap", x=subject.axis, z=rows, colorscale=BLUES)
    over_time.layout["hovermode"] = "closest"
    now = Chart(f"{name}: now")
    now.x_axis("entry")
    values = rounded(subject.spans[-1].x[place] for place in places)
    names = [label(subject.history.labels[place]) for place in places]
    now.add(name, BLUE, None, type="bar", y=values, hovertext=names, marker={"color": BLUE})
    return [over_time, now]


def regret_section(subject: Subject) -> Section:
    lead = (
        "Regret is how much worse the decision is than the best one under the true inputs. "
        "Only more observations shrink its data part; more simulation shrinks its search part."
    )
    section = Section("regret", "Regret", lead)
    regrets, costs = [span.regret for span in subject.spans], [span.cost for span in subject.spans]
    lines = [
        ("estimate", [each.estimate for each in regrets], INK, "solid"),
        ("data", [each.data for each in regrets], BLUE, "solid"),
        ("search", [each.search for each in regrets], AMBER, "solid"),
        ("90% bound", [each.bound for each in regrets], GREY, "dash"),
    ]
    if lines := [line for line in lines if any(value is not None for value in line[1])]:
        chart = subject.chart("Estimated regret")
        for name, values, colour, dash in lines:
            chart.line(name, subject.axis, values, colour, dash=dash)
        if chart.log_axis("yaxis", lines[0][1], lines[-1][1]):
            chart.y_axis("log scale", range=_log_range([values for _, values, _, _ in lines]))
        section.charts.append(chart)
    if any(cost.mean is not None for cost in costs):
        title = f"Expected {subject.output if subject.config else 'result'}"
        chart = subject.chart(title, caption="The simulator's mean at each decision, ± 2 standard errors.")
        mean, error = np.array([(cost.mean, cost.se) for cost in costs], dtype=float).T
        chart.band(subject.axis, mean - 2 * error, mean + 2 * error, GREEN)
        chart.line(title.lower(), subject.axis, mean, GREEN, key=False)
        section.charts.append(chart)
    unknown = subject.history.unknown.most_common(4)
    section.notes = [f"No estimate in {counted(periods, 'period')}: {reason}." for reason, periods in unknown]
    return section


def _log_range(lines: list[list[float | None]]) -> list[float] | None:
    """A part that is next to nothing may leave the chart, or it would flatten the first line."""
    first, rest = ([each for line in some for each in line if each and each > 0] for some in (lines[:1], lines))
    return np.log10([max(min(rest), min(first) / 100) / 1.3, max(rest) * 1.3]).tolist() if first else None


def effort_section(subject: Subject) -> Section:
    history, spans = subject.history, subject.spans
    diagnostic = sum(span.diagnostic for span in spans)
    lead = (
        f"{counted(history.replications, 'replication')} of the simulator, in {counted(history.steps, 'step')} with "
        f"{counted(history.projections, 'projection')}. Of the replications, {diagnostic:,} went to estimating regret."
    )
    each = subject.chart("Replications per period")
    searching = [(span.replications - span.diagnostic) / span.size for span in spans]
    estimating = [span.diagnostic / span.size for span in spans]
    for name, values, colour in (("search", searching, AMBER), ("regret estimate", estimating, GREY)):
        if len(spans) <= _MOST_BARS and subject.times is None and history.stride == 1:
            each.bars(name, subject.axis, rounded(values), colour)
        else:
            # A step covers the period that ends at its point, so the first one starts at the chart's edge.
            axis = [each.layout["xaxis"]["range"][0], *subject.axis]
            style = {"mode": "none", "stackgroup": "all", "fillcolor": colour, "line": {"shape": "vh"}}
            each.add(name, colour, "block", x=axis, y=rounded([values[0], *values]), **style)
    each.layout["barmode"] = "stack"
    total = subject.chart("Replications so far")
    total.line("replications", subject.axis, accumulate(span.replications for span in spans), AMBER, key=False)
    total.layout["yaxis"]["rangemode"] = each.layout["yaxis"]["rangemode"] = "tozero"
    return Section("effort", "Effort", lead, [each, total])


def warnings_section(subject: Subject) -> Section:
    warned = subject.history.warned
    if not warned:
        return Section("warnings", "Warnings", "No decision had a warning.")
    codes = list(dict.fromkeys(code for code, _ in warned))
    chart = subject.chart("When they came")
    chart.size, chart.layout["hovermode"] = "strip", "closest"
    for row, code in enumerate(codes):
        marks = [mark for span in subject.spans if (mark := span.marks.get(code))]
        places = [subject.place(mark.period, mark.time) for mark in marks]
        texts = [f"period {period:,}" + f" and {times - 1:,} before" * (times > 1) for times, period, _ in marks]
        colour = _WARNING_COLOURS.get(code, GREY)
        style = {"mode": "markers", "hoverinfo": "text+name", "marker": {"color": colour, "size": 8}}
        chart.add(code, colour, None, x=places, y=[row] * len(marks), text=texts, **style)
    chart.name_ticks("yaxis", codes)
    rows = [
        (code, f"{each.decisions:,}", f"{each.first:,}" + f"–{each.last:,}" * (each.last > each.first), each.message)
        for (code, _), each in warned.items()
    ]
    lead = "What twinstep flagged along the way."
    lead += " A dotted red line in any chart marks a drift warning." if "shapes" in chart.layout else ""
    table = Table(("Warning", "Times", "Periods", "Latest message"), rows, (1, 2))
    return Section("warnings", "Warnings", lead, [chart], table)
