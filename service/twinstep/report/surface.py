"""For two variables: the expected cost over the plane, and the decision's path across it.

These replications come after the last decision, on streams of their own, so no decision or effort includes them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.problem import Problem
from twinstep.report.charts import AMBER, BLUE, INK, Chart, rounded
from twinstep.report.subject import Subject
from twinstep.simulation.contract import Fits
from twinstep.simulation.streams import stream_key
from twinstep.wording import counted
from twinstep.workers import Workers

SECONDS = 4.0
"""About how long all the surfaces of one page may take."""
_LONGEST_WAIT = 60.0
_SIDES = (21, 17, 13, 9, 7, 5)
_FEWEST_RUNS, _MOST_RUNS = 24, 200
_LEVELS = 14
_INFEASIBLE = "#d5d7da"
_SHADES = [[0, "#fbfdff"], [0.35, "#c9def1"], [1, "#4f86ba"]]


@dataclass(frozen=True)
class Surface:
    axes: tuple[Floats, Floats]
    costs: Floats
    """A row for each value of the second variable; NaN where a constraint is broken."""
    runs: int | None
    """Replications at each point, or None for the simulator's exact objective."""


@dataclass(frozen=True)
class _Order:
    fits: Fits
    x: Floats
    low: Floats
    high: Floats
    seconds: float


def measure(subject: Subject, workers: Workers | None, seconds: float) -> Surface | str:
    """The surface, or why there is none."""
    problem = subject.problem
    if problem is None or workers is None:
        return "Give twinstep report --config to see the cost surface under it."
    fits = {name: fit for name in problem.config.inputs if (fit := subject.fit(name)) is not None}
    if len(fits) < len(problem.config.inputs):
        return "The cost surface needs every input's fitted model" + ("." if subject.watches else ": give --stream.")
    path = np.array([span.x for span in subject.spans])
    x = problem.feasible.project(path[-1])
    reach = 3 * np.maximum(np.ptp(path, axis=0), np.abs(x))
    reach = np.where(reach > 0, reach, np.inf)  # a box far wider than the answer would shrink the path to a dot
    low, high = np.maximum(problem.feasible.low, x - reach), np.minimum(problem.feasible.high, x + reach)
    try:
        return workers.call(_simulate, _Order(fits, x, low, high, seconds)).result(_LONGEST_WAIT)
    except TimeoutError:
        return "The simulator is too slow to map the cost surface."
    except Exception as error:  # the map goes where the search never went, and a user's formula may raise anything
        first_line = (str(error) or type(error).__name__).splitlines()[0]
        return f"The cost surface is left out, as the simulator failed on it: {first_line}"


def _simulate(problem: Problem, order: _Order) -> Surface | str:
    exact = problem.simulator.objective(order.fits)
    session = problem.simulator.session(order.fits, stream_key(problem.config.seed, "", "report"), 0)

    def once(points: Floats, stream: int) -> Floats:
        if exact is not None:
            return np.array([exact(point)[0] for point in points], dtype=float)
        return session.many(points, np.full(len(points), stream)).costs

    pace = min(_seconds(once, order.x[None]) for _ in range(2))  # the first run may compile
    if pace * _SIDES[-1] ** 2 > 4 * order.seconds:
        return "The simulator is too slow to map the cost surface."
    pace = min(pace, _seconds(once, np.tile(order.x, (8, 1))) / 8)
    wanted = pace * (1 if exact else _FEWEST_RUNS)
    side = next((side for side in _SIDES if wanted * side**2 < order.seconds), _SIDES[-1])
    across, up = np.linspace(order.low, order.high, side).T
    points = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
    feasible = problem.feasible.shape.holds(points)
    if feasible.sum() <= 2 * side:
        return "The constraints leave no area to map the cost over."
    rounds, deadline = list[Floats](), perf_counter() + order.seconds
    while not rounds or (exact is None and len(rounds) < _MOST_RUNS and perf_counter() < deadline):
        rounds.append(once(points[feasible], len(rounds)))
    costs = np.full(len(points), np.nan)
    costs[feasible] = np.mean(rounds, axis=0)
    if not np.isfinite(costs).any():
        return "The cost is not finite anywhere on the map."
    return Surface((across, up), costs.reshape(side, side), None if exact else len(rounds))


def _seconds(once: Callable[[Floats, int], Floats], points: Floats) -> float:
    start = perf_counter()
    once(points, 0)
    return perf_counter() - start


def path_chart(subject: Subject, surface: Surface | str) -> Chart:
    names, spans = subject.history.labels, subject.spans
    chart = Chart("Path of the decision", surface if isinstance(surface, str) else "", "tall")
    chart.x_axis(names[0], showgrid=True)
    chart.y_axis(names[1])
    chart.layout["hovermode"] = "closest"
    if isinstance(surface, Surface):
        _add_surface(chart, subject, surface)
    path = {f"period {span.period:,}": span.x for span in spans}
    if subject.problem and spans[0].period == 1 and isinstance(surface, Surface):
        path = {"start": tuple(subject.problem.start.tolist())} | path
    periods, (across, up) = list(path), (rounded(values, 7) for values in zip(*path.values(), strict=True))
    marks: list[tuple[str, str, str, slice, dict[str, Any]]] = [
        ("path", INK, "solid", slice(None), {"mode": "lines+markers", "marker": {"size": 3}}),
        (periods[0], INK, "ring", slice(1), _dot("#ffffff", INK, 9)),
        ("now", AMBER, "dot", slice(-1, None), _dot(AMBER, "#ffffff", 11)),
    ]
    for name, colour, key, part, style in marks:
        line = {"color": colour, "width": 1.2}
        chart.add(name, colour, key, x=across[part], y=up[part], text=periods[part], line=line, **style)
    return chart


def _dot(fill: str, edge: str, size: int) -> dict[str, Any]:
    marker = {"color": fill, "size": size, "line": {"color": edge, "width": 1.5}}
    return {"mode": "markers", "marker": marker, "cliponaxis": False}


def _add_surface(chart: Chart, subject: Subject, surface: Surface) -> None:
    """The colours are spent on the better values, or steep walls would leave the valley one flat shade."""
    known = surface.costs[np.isfinite(surface.costs)]
    low, high = np.quantile(known, (0.15, 1) if subject.maximizes else (0, 0.85)).tolist()
    step = float(f"{(high - low) / _LEVELS:.0e}") or 1.0
    style = {
        "contours": {"start": (low // step + 1) * step, "end": high, "size": step},
        "colorscale": _SHADES,
        "reversescale": subject.maximizes,
        "line": {"color": "rgba(255,255,255,0.7)", "width": 0.6, "smoothing": 1},
        "colorbar": {"nticks": 8},
        "hoverinfo": "x+y+z",
    }
    across, up = (rounded(axis, 9) for axis in surface.axes)
    costs = [rounded(row, 7) for row in surface.costs]
    chart.add(subject.output, BLUE, None, type="contour", x=across, y=up, z=costs, **style)
    for axis, values in (("xaxis", across), ("yaxis", up)):
        chart.layout[axis] |= {"range": [values[0], values[-1]], "showgrid": False}
    how = "by its formula" if surface.runs is None else f"from {counted(surface.runs, 'replication')} a point"
    chart.title = f"Path over the {subject.output} surface"
    chart.caption = f"Lighter is better: the expected {subject.output} under the latest estimates, {how}."
    if len(known) < surface.costs.size:
        chart.layout["plot_bgcolor"] = _INFEASIBLE
        chart.caption += " Grey is roughly what the constraints rule out."
