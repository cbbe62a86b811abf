"""Measuring gradient and curvature around a point, in the basis of its arms."""

from dataclasses import dataclass, replace
from math import ceil, sqrt

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.search.auto.bench import Bench
from twinstep.search.auto.valley import STRIDE, Valley
from twinstep.search.auto.walls import PRICE, find_wall
from twinstep.search.convex import EmptySetError

MOST_RUNS = 256
WANTED_BLUR = 0.25
CONFIRMING = 0.35
"""A Hessian measured within this share of the expected one confirms it."""
_QUIET = 0.2
_KINK = 4.0
"""The jump in slope at a run's kink, in standard deviations of the slope, if one run in 15 lies beyond it."""
RESERVE = 4
"""Replications kept back to check the step that follows."""


@dataclass(frozen=True)
class Measurement:
    """In arm coordinates, so all in the cost's units. The gradients are those at `centre`."""

    arms: Floats
    centre: Floats
    gradients: Floats
    hessian: Floats
    hessian_noise: float
    cost: float
    runs: int
    quiet: bool = False
    """Every run gave about the same differences in cost."""

    @property
    def gradient(self) -> Floats:
        return self.gradients.mean(axis=0)

    @property
    def gradient_noise(self) -> float:
        return sqrt(self.gradients.var(axis=0, ddof=1).mean() / len(self.gradients))

    @property
    def natural_level(self) -> float:
        return max(np.abs(self.hessian.diagonal()).max() / 2, np.abs(self.gradient).max() / (2 * STRIDE))

    def runs_needed(self, level: float, with_gradient: bool = True) -> int:
        rise = 2 * (level or self.natural_level)
        if not rise:
            return self.runs
        size = max(rise, sqrt((self.gradient**2).mean()) / 2, sqrt((self.hessian.diagonal() ** 2).mean()) / 4)
        noise = max(self.hessian_noise, with_gradient * self.gradient_noise / 2)
        return ceil(self.runs * (noise / size / WANTED_BLUR) ** 2)


def smallest_stencil(own_gradient: bool, dimension: int) -> int:
    """The fewest replications that one measurement and its step can do with."""
    return (2 * dimension * _fewest_runs(own_gradient, dimension) + 2 * (not own_gradient)) + RESERVE


def _fewest_runs(own_gradient: bool, dimension: int) -> int:
    return 1 if own_gradient and dimension >= 3 else 2


def measure(bench: Bench, valley: Valley) -> Measurement:
    """Add runs until the noise is small beside the valley's level, or until that is out of reach."""
    size = len(valley.z)
    arms, pattern = valley.arms(bench.region), _pattern(bench)
    centre, arms = _placed(bench, valley, arms, pattern)
    points = centre + np.vstack([pattern @ arms, -pattern @ arms, np.zeros((int(not bench.own_gradient), size))])
    fewest = _fewest_runs(bench.own_gradient, size)
    wanted = max(fewest, valley.runs // 2, (4 if bench.own_gradient else 3) if size <= 2 else 0)
    if not bench.own_gradient and not valley.quiet:  # fewer runs often understate a skewed noise
        wanted = max(wanted, min(8, bench.portion // (16 * len(points))))
    runs = max(fewest, min(wanted, (bench.portion - RESERVE) // len(points)))
    bench.need(runs * len(points) + RESERVE)
    costs, gradients = _run(bench, points, runs)
    if bench.left >= PRICE + RESERVE and (wall := find_wall(bench, valley, points, costs, gradients)) is not None:
        valley.walls = [*valley.walls, wall]
        return measure(bench, valley)
    most = max(MOST_RUNS, min(8 * MOST_RUNS, bench.portion // (6 * len(points))))
    while True:
        valley.erratic |= _varies(gradients if bench.own_gradient else costs - costs[-1])
        found = _from_slopes(arms, centre, costs, gradients, valley) if bench.own_gradient else None
        found = found or _from_costs(arms, centre, costs, pattern, valley)
        needed = found.runs_needed(valley.level, with_gradient=not valley.tracked)
        more = min(min(max(needed, 2 * found.runs), 4 * found.runs, most) - found.runs, _room(bench, len(points)))
        out_of_reach = valley.coarser and found.runs >= 8 and needed > 2 * most
        if needed <= found.runs or more < 1 or out_of_reach:
            return found
        more_costs, more_gradients = _run(bench, points, more)
        costs, gradients = np.hstack([costs, more_costs]), np.hstack([gradients, more_gradients])


def _room(bench: Bench, points: int) -> int:
    return (bench.left - RESERVE) // points


def _pattern(bench: Bench) -> Floats:
    """Each arm, and without a gradient each sum of two arms too, if the allowance can bear them."""
    size = bench.region.dimension
    single = np.eye(size)
    if bench.own_gradient or 2 * (size * size + size + 1) + RESERVE > bench.portion:
        return single
    first, second = np.triu_indices(size, 1)
    return np.vstack([single, single[first] + single[second]])


def _placed(bench: Bench, valley: Valley, arms: Floats, pattern: Floats) -> tuple[Floats, Floats]:
    """The centre nearest to z around which the whole pattern is feasible, with the arms shortened if they must be."""
    for _ in range(60):
        try:
            inset = bench.region.shape.inset(pattern @ arms)
            if not inset.holds(valley.z):
                inverse = np.linalg.inv(arms)
                return inset.minimise(inverse @ inverse.T, np.zeros(len(arms)), valley.z), arms
            return valley.z, arms
        except EmptySetError:
            arms = arms / 2
    return valley.z, arms


def _run(bench: Bench, points: Floats, runs: int) -> tuple[Floats, Floats]:
    if not bench.own_gradient:
        return bench.run(points, bench.lab.fresh(runs))
    # Only the two ends of an arm are compared, so each arm has its own streams and the gradient averages over all.
    return bench.run(points, np.tile(bench.lab.fresh(runs * len(points) // 2).reshape(-1, runs), (2, 1)))


def _from_slopes(arms: Floats, centre: Floats, costs: Floats, gradients: Floats, valley: Valley) -> Measurement:
    ahead, behind = np.split(gradients @ arms.T, 2)
    samples = (ahead - behind) / 2
    size, runs = len(arms), costs.shape[1]
    hessian = samples.mean(axis=1)
    # One run shows its noise only in how far the Hessian is from symmetric.
    variances = samples.var(axis=1, ddof=1) / runs if runs > 1 else (hessian - hessian.T) ** 2 / 2
    middles = ((ahead + behind) / 2).reshape(-1, size)
    # A gradient that jumps now and then has curvature which a few runs can miss altogether; many arms seldom all do.
    spreads, too_alike = _spreads(middles, arms, valley)
    unseen = (spreads**2).mean() / runs**2 / max(1, size / 6) * (_KINK**2 if too_alike.any() else 1)
    noise = sqrt((variances.sum() + variances.trace()) / 2 / size + unseen / 2)
    quiet = _is_quiet(np.subtract(*np.split(costs, 2))) and spreads[too_alike].sum() <= _QUIET * valley.level
    return Measurement(arms, centre, middles, (hessian + hessian.T) / 2, noise, float(costs.mean()), runs, quiet)


def _from_costs(arms: Floats, centre: Floats, costs: Floats, pattern: Floats, valley: Valley) -> Measurement:
    size, runs = len(arms), costs.shape[1]
    ahead, behind = np.split(costs[:-1] - costs[-1], 2)
    bends = ahead + behind
    hessian, variance = np.diag(bends[:size].mean(axis=1)), bends[:size].var(axis=1, ddof=1).sum()
    if len(pattern) > size:
        first, second = np.triu_indices(size, 1)
        twists = (bends[size:] - bends[first] - bends[second]) / 2
        hessian[first, second] = hessian[second, first] = twists.mean(axis=1)
        variance += 2 * twists.var(axis=1, ddof=1).sum()
    gradients = ((ahead - behind)[:size] / 2).T
    # Where each run is kinked, the curvature comes from the few kinks between the arms, and there may be none.
    missing = np.maximum(((arms @ valley.hessian) * arms).sum(axis=1) * bool(valley.level) - hessian.diagonal(), 0)
    spreads, too_alike = _spreads(gradients, arms, valley)
    unseen = np.minimum(missing, _KINK * spreads / runs)
    noise = sqrt((variance / runs + unseen @ unseen) / size)
    quiet = _is_quiet(costs[:-1] - costs[-1], valley.quiet) and unseen[too_alike].sum() <= _QUIET * valley.level
    return Measurement(arms, centre, gradients, hessian, noise, float(costs[-1].mean()), runs, quiet)


def _spreads(slopes: Floats, arms: Floats, valley: Valley) -> tuple[Floats, Array]:
    """How much the slope along each arm varies, and where the runs all agree though they are known to vary.

    They do when none has met the rare event that balances the cost.
    """
    spreads, known = slopes.std(axis=0, ddof=1), np.array([valley.noise_along(arm) for arm in arms])
    too_alike = (spreads < 1e-7 * known) & valley.erratic
    return np.where(too_alike, known, spreads), too_alike


def _varies(results: Floats) -> bool:
    """Whether the runs at some point differ by more than rounding."""
    return bool(np.ptp(results, axis=1).max() > 1e-6 * np.abs(results).max())


def _is_quiet(differences: Floats, was_quiet: bool = False) -> bool:
    """A few runs judge the noise roughly, so it takes more to end the verdict than to reach it."""
    if differences.shape[1] < 2:
        return False
    most = _QUIET * (1.5 if was_quiet else 1.0)
    return bool(differences.std(axis=1, ddof=1).sum() <= most * np.abs(differences.mean(axis=1)).sum())


def spot_check(bench: Bench, valley: Valley) -> Measurement | None:
    """Test the known Hessian along two random mixtures of the arms, for far less than measuring it again."""
    arms, runs, size = valley.arms(bench.region), valley.runs, len(valley.z)
    bench.need(4 * runs + RESERVE)
    centre, arms = _placed(bench, valley, arms, np.eye(size))
    mixtures = bench.rng.choice([-1.0, 1.0], (2, size)) / sqrt(size) @ arms
    if not bench.region.shape.holds(centre + np.vstack([mixtures, -mixtures])).all():
        mixtures /= sqrt(size)
    costs, gradients = _run(bench, centre + np.vstack([mixtures, -mixtures]), runs)
    ahead, behind = np.split(gradients @ arms.T, 2)
    expected = mixtures @ valley.hessian @ arms.T
    if np.linalg.norm((ahead - behind).mean(axis=1) / 2 - expected) > CONFIRMING * np.linalg.norm(expected):
        return None
    middles, hessian = ((ahead + behind) / 2).reshape(-1, size), arms @ valley.hessian @ arms.T
    found = Measurement(arms, centre, middles, hessian, 2 * valley.level * valley.blur, float(costs.mean()), runs)
    more = min(2 * (min(found.runs_needed(valley.level), MOST_RUNS) - runs), _room(bench, 1))
    if more > 0 and not valley.tracked:
        gradients = bench.run(centre[None], bench.lab.fresh(more))[1][0]
        return replace(found, gradients=np.vstack([middles, gradients @ arms.T]))
    return found
