"""From the config's bounds and constraints to one convex set."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.config.constraints import ConstraintSettings
from twinstep.config.validation import suggestion
from twinstep.errors import ConfigError
from twinstep.search.convex import ConvexSet, Ellipsoid, EmptySetError
from twinstep.simulation.layout import Layout


def constrained(box: ConvexSet, constraints: Mapping[str, ConstraintSettings], layout: Layout) -> ConvexSet:
    """The part of the box that meets every constraint. If none does, the error names the fewest that conflict."""
    shape = _intersection(box, constraints, layout)
    if not _is_empty(shape):
        return _with_plain_equalities(shape)
    culprits = dict(constraints)
    for name in constraints:
        others = {other: each for other, each in culprits.items() if other != name}
        if _is_empty(_intersection(box, others, layout)):
            culprits = others
    names = " and ".join(f"constraints.{name}" for name in culprits)
    raise ConfigError(
        f"the feasible set is empty: no point within the bounds of [decision] meets {names}. "
        "Loosen a constraint, or widen the bounds."
    )


def _intersection(shape: ConvexSet, constraints: Mapping[str, ConstraintSettings], layout: Layout) -> ConvexSet:
    for name, each in constraints.items():
        add = {"linear": _with_linear, "simplex": _with_simplex, "ball": _with_ball}[each.kind]
        shape = add(shape, each, f"constraints.{name}", layout)
    return shape


def _with_linear(shape: ConvexSet, settings: ConstraintSettings, key: str, layout: Layout) -> ConvexSet:
    row = np.zeros(layout.dimension)
    for name, weights in (settings.coefficients or {}).items():
        entries = _entries([name], f"{key}.coefficients", layout)
        row[entries] = _spread(weights, len(entries), f"{key}.coefficients.{name}")
    if not row.any():
        raise ConfigError(f"{key}.coefficients must not all be 0. Change one, or remove the constraint.")
    return _with_row(shape, row, settings)


def _with_simplex(shape: ConvexSet, settings: ConstraintSettings, key: str, layout: Layout) -> ConvexSet:
    row = np.zeros(layout.dimension)
    row[_entries(settings.variables, f"{key}.variables", layout)] = 1.0
    return _with_row(replace(shape, low=np.where(row > 0, np.maximum(shape.low, 0.0), shape.low)), row, settings)


def _with_ball(shape: ConvexSet, settings: ConstraintSettings, key: str, layout: Layout) -> ConvexSet:
    entries = _entries(settings.variables, f"{key}.variables", layout)
    centre = _spread(settings.center or 0.0, len(entries), f"{key}.center")
    ball = Ellipsoid(np.eye(layout.dimension)[entries], centre, settings.radius or 0.0)
    return replace(shape, ellipsoids=(*shape.ellipsoids, ball))


def _with_row(shape: ConvexSet, row: Floats, settings: ConstraintSettings) -> ConvexSet:
    if settings.at_least is None and settings.at_most is None:
        lower = upper = 1.0 if settings.equals is None else settings.equals
    else:
        lower = -np.inf if settings.at_least is None else settings.at_least
        upper = np.inf if settings.at_most is None else settings.at_most
    rows = np.vstack([shape.rows, row])
    return replace(shape, rows=rows, lower=np.append(shape.lower, lower), upper=np.append(shape.upper, upper))


def _entries(names: list[str] | None, key: str, layout: Layout) -> Ints:
    known, everything = list(layout.places), np.arange(layout.dimension)
    for name in names or ():
        if name not in known:
            raise ConfigError(f'{key} must name variables of [decision]; got "{name}". {suggestion(name, known)}')
    return np.hstack([everything[layout.places[name]] for name in dict.fromkeys(names or known)])


def _spread(values: float | list[float], size: int, key: str) -> Floats:
    if isinstance(values, list) and len(values) != size:
        raise ConfigError(f"{key} must be one number, or a list of {size}; got {len(values)}. Give one for each entry.")
    return np.broadcast_to(np.asarray(values, dtype=float), size).copy()


def _is_empty(shape: ConvexSet) -> bool:
    if (shape.low > shape.high).any():
        return True
    try:
        shape.nearest((shape.low + shape.high) / 2)
    except EmptySetError:
        return True
    return False


def _with_plain_equalities(shape: ConvexSet) -> ConvexSet:
    """The same set, with every limit that all its points touch written as an equality, and no equality said twice."""
    if not len(shape.rows):
        return shape
    size = len(shape.low)
    rows = np.vstack([shape.rows, np.eye(size)])
    lower, upper = np.append(shape.lower, shape.low), np.append(shape.upper, shape.high)
    at_lower, at_upper = _always_touched(shape, rows, lower, upper)
    flat = at_lower | at_upper
    lower, upper = np.where(at_upper, upper, lower), np.where(at_lower & ~at_upper, lower, upper)
    scaled = rows * np.where(shape.high > shape.low, shape.high - shape.low, 1.0)
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    equalities: list[int] = []
    for index in np.flatnonzero(flat).tolist():
        if np.linalg.matrix_rank(scaled[[*equalities, index]], tol=1e-9) > len(equalities):
            equalities.append(index)
    kept = equalities + [
        index
        for index in np.flatnonzero(~flat[:-size]).tolist()
        if np.linalg.matrix_rank(scaled[[*equalities, index]], tol=1e-9) > len(equalities)
    ]
    return replace(shape, rows=rows[kept], lower=lower[kept], upper=upper[kept])


def _always_touched(shape: ConvexSet, rows: Floats, lower: Floats, upper: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Which lower and upper limits have no slack anywhere, by one linear program.

    Freund, Roundy and Todd's: in the cone over the polytope, every limit that can have slack can have a slack of 1.
    """
    from scipy.optimize import linprog

    unit = np.where(shape.high > shape.low, shape.high - shape.low, 1.0)
    sides = np.vstack([-rows, rows])
    limits = np.append(-lower, upper) - sides @ shape.low
    finite = np.isfinite(limits)
    cone = np.column_stack([sides * unit, -limits])[finite]
    cone /= np.linalg.norm(cone[:, :-1], axis=1, keepdims=True)
    count, size = len(cone), len(unit)
    bounds = [(None, None)] * size + [(1, 1e9)] + [(0, 1)] * count
    gains = np.append(np.zeros(size + 1), -np.ones(count))
    solved = linprog(gains, np.hstack([cone, np.eye(count)]), np.zeros(count), bounds=bounds)
    touched = np.tile(lower == upper, 2)
    if solved.success:
        touched[finite] |= solved.x[size + 1 :] < 1e-3
    return touched[: len(rows)], touched[len(rows) :]
