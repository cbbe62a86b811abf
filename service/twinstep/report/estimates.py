"""The section on the inputs' parameters over time."""

import numpy as np

from twinstep.arrays import Floats
from twinstep.report.charts import PALETTE, Chart, Section
from twinstep.report.intervals import Interval, Z, formula_family, interval, likely_family
from twinstep.report.parameters import Entry, Place, entries
from twinstep.report.subject import Subject
from twinstep.report.watching import Watch

_MOST_CHARTS = 24
_LINES_OF_MANY = 4


def estimates_section(subject: Subject) -> Section:
    chosen = [key for key, places in subject.history.tracked.chosen.items() if places]
    section = Section("estimates", "Estimates", "The inputs' parameters as learnt from the records so far.")
    with np.errstate(all="ignore"):
        section.charts = [_chart(subject, name, parameter) for name, parameter in chosen[:_MOST_CHARTS]]
    if not chosen:
        section.lead = "No input has had enough data to be fitted."
    elif any(trace.get("fill") for chart in section.charts for trace in chart.traces):
        section.lead += " Shading is a 90% interval, if the input's model is right."
        if not all(subject.watch(name) for name, _ in chosen):
            section.notes.append("The intervals count each record as one observation of each input, with none dropped.")
    if len(chosen) > _MOST_CHARTS:
        section.notes.append(f"These are the first {_MOST_CHARTS} of {len(chosen):,} parameters.")
    return section


def _chart(subject: Subject, name: str, parameter: str) -> Chart:
    places = subject.history.tracked.chosen[name, parameter]
    now = entries(subject.latest.theta.get(name) or {}, parameter)
    chart = subject.chart(f"{name}: {parameter}")
    if len(now) > len(places):
        shares = parameter == "probabilities"
        places = (sorted(places, key=lambda place: -now.get(place, 0)) if shares else places)[:_LINES_OF_MANY]
        chart.caption = f"{len(places)} of the largest" if shares else f"The first {len(places)}"
        chart.caption += f" of its {len(now):,} entries."
    count, watch = _counts(subject, name), subject.watch(name)
    lines, edges = list[Floats](), list[Floats]()
    for place, colour in zip(places, PALETTE, strict=False):
        entry = Entry(name, parameter, place)
        if ends := _interval(subject, entry, count) or (watch and _from_draws(subject, entry, watch, count)):
            low, high = _clipped(subject, entry, ends)
            chart.band(subject.axis, low, high, colour, 0.18 if len(places) < 3 else 0.11)
            edges += [low, high]
        lines.append(subject.history.estimates(entry))
        chart.line(_name(subject, entry), subject.axis, lines[-1], colour, key=place is not None)
    if edges:
        chart.y_axis("", range=_y_range(lines, edges))
    else:
        chart.caption = f"{chart.caption} {_why_no_interval(subject, name, parameter)}".strip()
    return chart


def _y_range(lines: list[Floats], edges: list[Floats]) -> list[float] | None:
    """The earliest intervals may leave the chart, since they can be wide enough to flatten the rest."""
    values = np.concatenate([*lines, *(edge[len(edge) // 10 :] for edge in edges)])
    values = values[np.isfinite(values)]
    margin = np.ptp(values) / 12 if len(values) else 0
    return [float(values.min() - margin), float(values.max() + margin)] if margin else None


def _why_no_interval(subject: Subject, name: str, parameter: str) -> str:
    settings = subject.settings(name)
    if settings is None:
        return "Its interval depends on the family, which is in the config."
    if parameter in settings.fixed:
        return "Fixed in the config."
    if (watch := subject.watch(name)) and watch.stages[-1].spreads:
        return "It has no interval, as it does not vary over the posterior."
    return "For its interval, report on this twin alone, with --config and --stream."


def _counts(subject: Subject, name: str) -> Floats:
    if (watch := subject.watch(name)) is None:
        return np.array([span.observations for span in subject.spans], dtype=float)
    periods, counts = [stage.period for stage in watch.stages], [stage.observations for stage in watch.stages]
    return np.interp([span.period for span in subject.spans], periods, counts)


def _interval(subject: Subject, entry: Entry, count: Floats) -> Interval | None:
    history, settings = subject.history, subject.settings(entry.input)
    siblings = [each for each in history.tracked.places if (each.input, each.place) == (entry.input, entry.place)]
    values = {each.parameter: history.estimates(each) for each in siblings}
    family = formula_family(settings) if settings else likely_family(set(values))
    return interval(family, entry.parameter, values, count)


def _from_draws(subject: Subject, entry: Entry, watch: Watch, count: Floats) -> Interval | None:
    stages = [stage for stage in watch.stages if entry in stage.spreads]
    if not any(stage.spreads[entry] for stage in stages):
        return None
    periods = [span.period for span in subject.spans]
    spread = np.interp(periods, [stage.period for stage in stages], [stage.spreads[entry] for stage in stages])
    values, half = subject.history.estimates(entry), Z * spread / np.sqrt(count)
    return np.maximum(values - half, 0 if entry.parameter in ("sd", "sigma", "scale") else -np.inf), values + half


def _clipped(subject: Subject, entry: Entry, ends: Interval) -> Interval:
    """An interval keeps within the bounds that the config puts on the estimate."""
    settings = subject.settings(entry.input)
    if settings is None or entry.parameter not in settings.bounds:
        return ends
    low, high = (_of_field(end, entry.place) for end in settings.bounds[entry.parameter])
    return ends[0].clip(low, high), ends[1].clip(low, high)


def _of_field(end: float | list[float], place: Place) -> float:
    return end[place if isinstance(place, int) and place < len(end) else 0] if isinstance(end, list) else end


def _name(subject: Subject, entry: Entry) -> str:
    place, settings = entry.place, subject.settings(entry.input)
    if place is None or isinstance(place, str):
        return entry.parameter if place is None else place
    if entry.parameter == "probabilities":
        return f"cell {place}"
    fields = settings.columns(entry.input) if settings else []
    return fields[place] if isinstance(place, int) and place < len(fields) else f"{entry.parameter}[{place}]"
