"""Charts as plain Plotly figures. Users' text enters only through `label`, since Plotly reads tags in its labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from math import ceil, isfinite, log10
from typing import Any

import msgspec

from twinstep.report.words import shortened
from twinstep.wording import printable

BLUE, AMBER, GREEN, RED, PURPLE, GREY, INK = "#2563a8", "#d9822b", "#2e8b72", "#c2453d", "#7d5ba6", "#8793a1", "#1c2733"
PALETTE = (BLUE, AMBER, GREEN, PURPLE, RED, "#3aa0c4", "#8c6d46", "#c76aa0")
BLUES = [[0, "#f4f8fc"], [0.5, "#7fb0dc"], [1, "#17436f"]]
_MARKERS_UP_TO = 40

Numbers = Iterable[float | None]


def label(text: str, length: int = 60) -> str:
    return escape(shortened(printable(text), length), quote=False)


def rounded(values: Numbers, digits: int = 5) -> list[float | None]:
    return [float(f"{each:.{digits}g}") if each is not None and isfinite(each) else None for each in values]


def faint(colour: str, opacity: float) -> str:
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"


@dataclass
class Chart:
    title: str
    caption: str = ""
    size: str = ""
    """A CSS class: "strip" or "tall"."""
    traces: list[dict[str, Any]] = field(default_factory=list)
    layout: dict[str, Any] = field(default_factory=lambda: {"xaxis": {}, "yaxis": {}})
    legend: list[tuple[str, str, str]] = field(default_factory=list)
    """Name, colour and CSS class. The page sets it as text, so that it wraps on a phone."""

    @property
    def figure(self) -> str:
        return msgspec.json.encode({"data": self.traces, "layout": self.layout}).decode()

    def x_axis(self, title: str, *, whole: bool = False, **options: Any) -> None:
        self.layout["xaxis"] |= {"title": {"text": label(title, 40)}, **options}
        if whole and options["range"][1] - options["range"][0] < 8:
            self.layout["xaxis"]["dtick"] = 1

    def y_axis(self, title: str, **options: Any) -> None:
        self.layout["yaxis"] |= {"title": {"text": label(title, 30)}, **options}

    def name_ticks(self, axis: str, names: Sequence[str]) -> None:
        """Name the positions 0, 1, ... Names as categories would merge when shortened, or be read as numbers."""
        ticks = {"tickvals": list(range(len(names))), "ticktext": [label(name, 18) for name in names]}
        ends = [-0.6, len(names) - 0.4]
        self.layout[axis] |= ticks | {"showgrid": False, "range": ends if axis == "xaxis" else ends[::-1]}

    def log_axis(self, axis: str, *series: Numbers) -> bool:
        """Use a log scale where the values are positive, bar a few, and span more than a factor of 8."""
        known = [each for values in series for each in values if each is not None and isfinite(each)]
        positive = [each for each in known if each > 0]
        if not positive or len(positive) < 0.9 * len(known) or max(positive) < 8 * min(positive):
            self.layout[axis]["rangemode"] = "tozero"
            return False
        decades = log10(max(positive)) - log10(min(positive))
        self.layout[axis] |= {"type": "log", "dtick": "D2" if decades < 2.2 else ceil(decades / 6)}
        return True

    def add(self, name: str, colour: str, key: str | None, **trace: Any) -> None:
        self.traces.append({"name": label(name), **trace})
        if key is not None:
            self.legend.append((name, colour, key))

    def line(
        self, name: str, x: Sequence[Any], y: Numbers, colour: str, *, dash: str = "solid", key: bool = True
    ) -> None:
        values = rounded(y, 7)
        padded = [None, *values, None]
        lone = any(
            b is not None and a is None and c is None for a, b, c in zip(padded, values, padded[2:], strict=False)
        )
        dotted = lone or (len(values) <= _MARKERS_UP_TO and dash == "solid")
        style = {"color": colour, "width": 2 if dash == "solid" else 1.5, "dash": dash}
        mode = "lines+markers" if dotted else "lines"
        self.add(name, colour, dash if key else None, x=x, y=values, mode=mode, line=style, marker={"size": 4})

    def band(self, x: Sequence[Any], low: Numbers, high: Numbers, colour: str, opacity: float = 0.16) -> None:
        """One closed outline for each unbroken stretch, so that nothing is shaded across a gap."""
        stretches: list[list[tuple[Any, float, float]]] = [[]]
        for place, bottom, top in zip(x, rounded(low, 7), rounded(high, 7), strict=True):
            if bottom is None or top is None:
                stretches.append([])
            else:
                stretches[-1].append((place, bottom, top))
        outline: list[tuple[Any, Any]] = []
        for stretch in filter(None, stretches):
            outline += [(a, b) for a, b, _ in stretch] + [(a, c) for a, _, c in stretch[::-1]] + [(None, None)]
        if outline:
            xs, ys = zip(*outline[:-1], strict=True)
            shade = {"fill": "toself", "fillcolor": faint(colour, opacity), "mode": "none", "hoverinfo": "skip"}
            self.traces.insert(0, {"x": xs, "y": ys, **shade})

    def bars(self, name: str, x: Sequence[Any], y: Sequence[Any], colour: str, **options: Any) -> None:
        self.add(name, colour, "block", type="bar", x=x, y=y, marker={"color": colour}, **options)

    def rule(self, x: Any) -> None:
        line = {"color": RED, "width": 1, "dash": "dot"}
        shape = {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": line}
        self.layout.setdefault("shapes", []).append(shape)


@dataclass
class Table:
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    folded: str = ""
    """If given, the table is hidden behind this line."""


@dataclass
class Section:
    anchor: str
    title: str
    lead: str
    charts: list[Chart] = field(default_factory=list)
    table: Table | None = None
    notes: list[str] = field(default_factory=list)
