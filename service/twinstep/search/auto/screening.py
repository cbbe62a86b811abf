"""Looking over the whole set for valleys, and choosing among them."""

from dataclasses import dataclass, replace

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto.bench import Bench, race
from twinstep.search.auto.region import inside
from twinstep.search.auto.valley import Valley

_ZOOM = 0.1 * 0.4 ** np.arange(1, 7)
_SCANNED = np.sort([*_ZOOM, *np.linspace(0.1, 0.9, 9), *(1 - _ZOOM)])
"""Even in the middle and ever closer towards the ends, where the useful part of too wide a range tends to lie."""
_LONGEST_WALK = 1000
_CAUTION = 1.645
"""Valleys are ranked by their cost's one-sided 95% bound, so that one does not win on the data's noise alone."""


def screen(bench: Bench, known: Floats, size: int, runs: int, most: int) -> tuple[Floats, bool]:
    """Up to `most` points that beat their neighbours, best first; and whether most of the set is one plateau.

    The `known` points compete too.
    """
    points = np.vstack([known, _spread(bench, size)])
    costs = bench.costs(points, runs).mean(axis=1)
    plateau = bool((costs == costs.min()).sum() > max(len(known), len(points) / 2))
    if plateau and bench.left >= 4 * size * runs + len(known) * runs:
        points = np.vstack([known, _zoomed(bench, known[0], 4 * size)])
        costs = bench.costs(points, runs).mean(axis=1)
    order = np.argsort(costs, kind="stable")
    points = points[order]
    squares = (points**2).sum(axis=1)
    distances = (squares[:, None] + squares - 2 * points @ points.T).round(12)
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, : 1 + max(1, min(2 * points.shape[1], size // 4))]
    return points[neighbours.min(axis=1) == np.arange(len(points))][:most], plateau


def _spread(bench: Bench, size: int) -> Floats:
    points = bench.region.from_cube(_even_points(bench.rng, size, bench.region.variables))
    if bench.region.shape.is_box:
        return points
    # Projection piles points up on the boundary; draw them back in, as a uniform sample would lie.
    middle = points.mean(axis=0)
    return middle + (points - middle) * bench.rng.random((size, 1)) ** (1 / (2 + points.shape[1]))


def _even_points(rng: np.random.Generator, size: int, dimension: int) -> Floats:
    """A shifted golden-ratio lattice, which is even at any size; a Latin hypercube where that would line up.

    scipy.stats.qmc would do, but importing it costs each worker a second.
    """
    if dimension > 4:
        return (rng.random((size, dimension)).argsort(axis=0) + rng.random((size, dimension))) / size
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (rng.random(dimension) + np.outer(np.arange(size), ratio ** -np.arange(1.0, dimension + 1))) % 1


def _zoomed(bench: Bench, start: Floats, size: int) -> Floats:
    """Points at every scale around the two extreme corners and the start, for a useful part too small to hit."""
    corners = bench.region.from_cube(np.outer([0.0, 1.0], np.ones(bench.region.variables)))
    anchors = np.vstack([corners, start])[np.arange(size) % 3]
    return inside(bench.region.shape, anchors + (_spread(bench, size) - anchors) * 1e-4 ** bench.rng.random((size, 1)))


def scan(bench: Bench, valley: Valley, axis: int, runs: int, margin: float) -> Valley | None:
    """A fresh start at a clearly better point, which differs from the valley's bottom along one axis only."""
    z = valley.z
    way = np.eye(len(z))[axis] * np.array([[-1.0], [1.0]])
    before, after = np.minimum(bench.region.room(z, way), 1.0)
    places = (before + after) * _SCANNED - before
    points = inside(bench.region.shape, z + np.outer([0, *places], way[1]))
    found = int(bench.costs(points, runs).mean(axis=1).argmin())
    if not found:
        return None
    gaps, errors, _ = race(bench, points[[0, found]], 16 * runs, margin, first_runs=16 + 2 * runs)
    if gaps[0] <= margin + 3 * errors[0]:
        return None
    arms = np.where(way[1], np.gradient(places)[found - 1], 0.05)
    return replace(Valley.at(points[found], 0.05), hessian=np.diag(arms**-2), walls=valley.walls)


def leads_elsewhere(bench: Bench, bottom: Floats, there: Floats, runs: int, margin: float) -> bool:
    """Whether the straight way from a valley's bottom crosses a ridge, or ends more than `margin` below it."""
    count = min(7 if len(bottom) <= 3 else 4, bench.portion // 2)
    runs = max(2, min(runs, bench.portion // count))
    points = bottom + np.outer(np.linspace(0, 1, count), there - bottom)
    costs = bench.costs(points, runs)
    while True:
        rounding = 1e-9 * np.ptp(costs.mean(axis=1))
        evidence = max(_ridge(costs, rounding), _standard_errors(costs[0] - costs[-1] - margin, rounding) - 1)
        if not 1 < evidence < 3 + 12 / (costs.shape[1] - 1) or 16 * costs.size > min(bench.left, 16 * _LONGEST_WALK):
            return evidence > 1
        costs = np.hstack([costs, bench.costs(points, costs.shape[1])])  # noise alone often shows a faint ridge


def _ridge(costs: Floats, rounding: float) -> float:
    """By how many standard errors some point lies above one on either side, which none does in a single valley."""
    means, evidence = costs.mean(axis=1), 0.0
    for top in range(1, len(costs) - 1):
        lows = costs[[means[:top].argmin(), top + 1 + means[top + 1 :].argmin()]]
        evidence = max(evidence, min(_standard_errors(costs[top] - low, rounding) for low in lows))
    return evidence


def _standard_errors(differences: Floats, least_error: float) -> float:
    error = differences.std(ddof=1) / np.sqrt(len(differences)) + least_error
    return float(differences.mean() / error) if error else 0.0


@dataclass(frozen=True)
class Choice:
    ranking: list[int]
    losses: Floats
    """What the winner loses to the best valley, under each of some plausible truths."""
    contested: bool


def choose(bench: Bench, bottoms: Floats, indifference: float) -> Choice:
    """The first keeps its place unless another is better by more than `indifference` and the noise."""
    bench.need(min(bench.portion, 40 * len(bottoms)))
    most_runs = max(2, min(512, bench.left // (4 * len(bottoms))))
    gaps, errors, runs = race(bench, bottoms, most_runs, indifference, first_runs=8)
    swings = _swings(bench, bottoms, gaps, max(1, min(runs, 64, bench.left // (48 * len(bottoms)))))
    scores = gaps + _CAUTION * swings.std(axis=0)
    scores[0] -= indifference + errors[0] + errors[1:].min()
    ranking = np.argsort(scores, kind="stable").tolist()
    leads = np.delete((gaps + swings).T - (gaps + swings)[:, ranking[0]], ranking[0], axis=0)
    contested = bool((np.abs(leads.mean(axis=1)) < 4 * leads.std(axis=1) - indifference).any())
    return Choice(ranking, np.maximum(-leads.min(axis=0), 0), contested)


def _swings(bench: Bench, bottoms: Floats, gaps: Floats, runs: int) -> Floats:
    """How each bottom's cost varies over plausible truths; only a few of them, if they cannot change the winner."""
    draws = min(40, bench.left // (runs * len(bottoms)))
    if draws < 4:
        return np.zeros((1, len(bottoms)))
    streams, costs = bench.lab.fresh(runs), np.empty((0, len(bottoms)))
    for draw in range(1, draws + 1):
        costs = np.vstack([costs, bench.run(bottoms, streams, bench.plausible_truth())[0].mean(axis=1)])
        if draw == 8 and (gaps >= 6 * (costs.T - costs[:, gaps.argmin()]).std(axis=1)).all():
            break
    return costs - costs.mean(axis=0)
