"""The section that sets each input's data beside its fitted model."""

from collections import Counter
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Fit
from twinstep.inputs.families.categorical import as_label
from twinstep.inputs.families.grid import Box
from twinstep.report.charts import BLUE, BLUES, INK, Chart, Section, rounded
from twinstep.report.parameters import MOST_LINES, category, entries
from twinstep.report.subject import Subject
from twinstep.wording import counted

_DATA = "#a9c4e0"
_FEWEST_BINS, _MOST_BINS = 8, 30
_MOST_CATEGORIES = 15
_FIELDS_OF_MANY = 3
_MOST_DOTS = 1500
_MOST_CHARTS = 24
_MODEL_DRAWS = 20_000
_TAIL = 0.005

Rows = list[tuple[Any, ...]]


def fits_section(subject: Subject, share_of_page: float) -> Section:
    """`share_of_page` is less than 1 where many twins share it, and then charts hold fewer points."""
    lead = "The simulator draws from the fitted model, so the decision is only as good as this match."
    section = Section("fit", "Data and model", lead)
    if subject.config is None or not subject.watches:
        section.lead = "Decisions do not hold their data. Give twinstep report --config and --stream to see them."
        return section
    for name, settings in list(subject.config.inputs.items())[:_MOST_CHARTS]:
        sample, fit = subject.watches[name].sample, subject.fit(name)
        if settings.depends:
            section.notes.append(f"{name} depends on the decision, so no single distribution stands for its data.")
        elif fit is None or not sample.rows:
            section.notes.append(f"{name} has no {'fitted model' if fit is None else 'records'} to show.")
        else:
            charts = _charts(name, settings, fit, sample.rows, share_of_page)
            charts[0].caption = f"{_source(subject, name, settings)} {charts[0].caption}".strip()
            section.charts += charts
            if subject.watch(name) is None:
                section.notes.append(f"The stream does not give the decisions' estimates of {name}: its data differ.")
    del section.charts[_MOST_CHARTS:]
    return section


def _source(subject: Subject, name: str, settings: InputSettings) -> str:
    sample = subject.watches[name].sample
    text = counted(sample.seen, "observation")
    text = f"A random {len(sample.rows):,} of {text}" if len(sample.rows) < sample.seen else text
    mode = subject.config.drift.mode if subject.config else None
    text += " since the last change" if mode == "detect" and ("drift", name) in subject.history.warned else ""
    text += "; the model favours the recent ones" if mode == "forget" else ""
    return f"{text}." + f" The first {_FIELDS_OF_MANY} of {settings.width:,} fields." * (settings.width > MOST_LINES)


def _charts(name: str, settings: InputSettings, fit: Fit, rows: Rows, share_of_page: float) -> list[Chart]:
    if settings.family == "categorical":
        return [_categories(name, fit, rows)]
    data, fields = np.array(rows, dtype=float), settings.columns(name) or ["seconds between records"]
    if settings.family == "grid" and settings.width == 2:
        return _maps(name, fields, Box.of(settings), fit, data, max(50, int(_MOST_DOTS * share_of_page)))
    fields = fields[:_FIELDS_OF_MANY] if len(fields) > MOST_LINES else fields
    count = max(2000, int(_MODEL_DRAWS * share_of_page))
    draws = np.asarray(fit.sample(np.random.default_rng(0), count), dtype=float).reshape(count, -1)
    return [
        _histogram(name if field == name else f"{name}: {field}", settings.family, values, drawn)
        for field, values, drawn in zip(fields, data.T, draws.T, strict=False)
    ]


def _histogram(title: str, family: str, values: Floats, drawn: Floats) -> Chart:
    edges = bin_edges(values, drawn)
    middles = rounded((edges[1:] + edges[:-1]) / 2, 8)
    observed, fitted = (np.histogram(each, edges)[0] / len(each) for each in (values, drawn))
    chart = Chart(title)
    chart.bars("data", middles, rounded(observed, 3), _DATA)
    chart.line(f"fitted {family}", middles, rounded(fitted, 3), BLUE)
    if len(middles) < _FEWEST_BINS:  # a few whole numbers, with nothing between them
        chart.traces[-1] |= {"mode": "markers", "marker": {"color": BLUE, "size": 8}}
        chart.layout["xaxis"]["tickvals"] = middles
    chart.y_axis("share", tickformat=".0%", hoverformat=".1%", rangemode="tozero")
    chart.layout["bargap"] = 0.06
    if (outside := 1 - observed.sum()) > 2.5 * _TAIL:
        chart.caption = f"{outside:.1%} of the data lie beyond the chart."
    return chart


def bin_edges(values: Floats, drawn: Floats) -> Floats:
    """Cover both the data and the model, bar their far tails. Whole numbers get whole bins."""
    tail = _TAIL if len(values) >= 1 / _TAIL else 0.0
    (low, high), model = np.quantile(values, [tail, 1 - tail]), np.quantile(drawn, [_TAIL, 1 - _TAIL])
    reach = (high - low) / 2
    low, high = min(low, max(model[0], low - reach)), max(high, min(model[1], high + reach))
    if values.min() >= low - reach / 5:
        low = min(low, values.min())
    bins = int(np.clip(1.5 * np.sqrt(len(values)), _FEWEST_BINS, _MOST_BINS))
    if (values == np.rint(values)).all() and max(abs(low), abs(high)) < 1e12:
        first, width = np.floor(low), np.ceil((np.ceil(high) - np.floor(low) + 1) / bins)
        return np.arange(first - 0.5, np.ceil(high) + width, width)
    margin = max(0.0, max(abs(low), 1e-100) * 1e-6 - (high - low))
    return np.linspace(low - margin, high + margin, bins + 1)


def _categories(name: str, fit: Fit, rows: Rows) -> Chart:
    fitted = entries(fit.params, "probabilities")
    counts = Counter(category(as_label(row)) for row in rows)
    shown = sorted(fitted, key=lambda place: -fitted[place])[:_MOST_CATEGORIES]
    observed = [counts[category(as_label([place]))] / len(rows) for place in shown]
    chart = Chart(name, f"The {len(shown)} likeliest of {len(fitted):,} categories." * (len(fitted) > len(shown)))
    places = list(range(len(shown)))
    chart.bars("data", rounded(observed, 3), places, _DATA, orientation="h")
    style = {"mode": "markers", "marker": {"color": BLUE, "size": 8}}
    chart.add("fitted", BLUE, "dot", x=rounded((fitted[place] for place in shown), 3), y=places, **style)
    chart.name_ticks("yaxis", list(map(str, shown)))
    chart.x_axis("share", tickformat=".0%", hoverformat=".1%", showgrid=True)
    chart.size, chart.layout["hovermode"] = "tall" * (len(shown) > 8), "y unified"
    return chart


def _maps(name: str, fields: list[str], box: Box, fit: Fit, data: Floats, most: int) -> list[Chart]:
    dots, cells = Chart(f"{name}: data", size="tall"), Chart(f"{name}: fitted grid", "Each cell's probability.", "tall")
    if len(data) > most:
        data = data[np.random.default_rng(0).choice(len(data), most, replace=False)]
        dots.caption = f"{most:,} of them are drawn."
    marker = {"color": INK, "size": 4, "opacity": 0.3}
    dots.add(name, INK, None, x=rounded(data[:, 0], 7), y=rounded(data[:, 1], 7), mode="markers", marker=marker)
    (x0, y0), (dx, dy) = (box.low + box.sides / 2).tolist(), box.sides.tolist()
    shares = [rounded(row, 3) for row in np.asarray(fit.params["probabilities"]).T]
    scale = {"colorscale": BLUES, "zmin": 0, "zhoverformat": ".2%", "colorbar": {"tickformat": ".1~%"}}
    cells.add(name, BLUE, None, type="heatmap", z=shares, x0=x0, dx=dx, y0=y0, dy=dy, **scale)
    for chart in (dots, cells):
        chart.x_axis(fields[0], range=[box.low[0], box.high[0]], showgrid=True)
        chart.y_axis(fields[1], range=[box.low[1], box.high[1]])
        chart.layout["hovermode"] = "closest"
    return [dots, cells]
