"""A local quadratic model of the cost, and the directions along which it is probed."""

from dataclasses import dataclass, field
from math import sqrt

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto.region import Region, independent, null_space, slack

LONGEST_ARM = 0.25
STRIDE = 4.0
"""The longest step, in arms."""
_ARM_TO_WALL, _STEP_TO_WALL = 0.4, 0.6
_KEPT_RESIDUALS = 24
_RAREST = 200
"""Runs without any noise say little against an event that comes once in this many."""


@dataclass
class Valley:
    z: Floats
    gradient: Floats
    hessian: Floats
    residuals: Floats
    """Recent samples of the gradient's noise, each as large as one replication's."""
    last_step: Floats
    measured_at: Floats
    level: float = 0.0
    """The rise in cost at the end of an arm, which sets every arm's length. 0 before the first measurement."""
    coarser: float = 0.0
    """The level before the last refinement, to go back to if noise drowns this one."""
    scatter: float = 1.0
    """How far along the arms the simulator's own gradient is sampled."""
    runs: int = 1
    """What the last measurement needed at each point."""
    blur: float = 1.0
    """The Hessian's relative error."""
    confirmed: bool = False
    """The last measurement found the Hessian that was expected."""
    noisy: bool = False
    """The last measurement could not afford the runs that it needed."""
    quiet: bool = False
    """The simulator has next to no noise here, so it pays to check every step and to smooth over nothing."""
    erratic: bool = False
    """Runs at one and the same point have given different slopes."""
    familiar: bool = False
    """An earlier survey has already reached its bottom."""
    moves: int = 0
    cost: float = 0.0
    error: float = 0.0
    """The expected regret of z for the inputs under which it was last updated."""
    tracked: bool = False
    """The gradient is an average over time, and better than a single measurement."""
    walls: list[Floats] = field(default_factory=list)
    """Limits at which the cost soars. Arms and steps go only part of the way to them."""

    @staticmethod
    def at(z: Floats, arm: float) -> "Valley":
        size = len(z)
        return Valley(z, np.zeros(size), np.eye(size) / min(arm, LONGEST_ARM) ** 2, np.empty((0, size)), 0 * z, z)

    def arms(self, region: Region) -> Floats:
        """A basis of displacements that each change the cost by about `level`.

        They run along the limits that z touches, or leave just one of them, so that probing either way stays feasible.
        """
        normals = region.normals(self.z)
        along: Floats = np.eye(len(self.z))
        across = normals
        if len(normals):
            leaving = np.linalg.pinv(normals[independent(normals)[0]]).T.astype(np.float64)
            along, across = null_space(normals), leaving / np.linalg.norm(leaving, axis=1, keepdims=True)
        curvatures, axes = np.linalg.eigh(along @ self.hessian @ along.T)
        # The symmetric root, unlike the eigenvectors, does not jump when two curvatures are nearly equal.
        root = (axes * self._lengths(curvatures)) @ axes.T
        across = across * self._lengths(((across @ self.hessian) * across).sum(axis=1))[:, None]
        arms = np.vstack([root @ along, across])
        if self.level:
            arms = arms / np.maximum(1, np.abs(arms @ self.gradient) / (2 * STRIDE * self.level))[:, None]
        for normal, distance in self._walls_apart():
            arms = arms / np.maximum(1, np.abs(arms @ normal) / (_ARM_TO_WALL * distance))[:, None]
        return arms

    def _walls_apart(self) -> list[tuple[Floats, float]]:
        """The outward normal of each wall that z does not touch, and the distance to it."""
        return [(wall[:-1], distance) for wall in self.walls if (distance := float(slack(wall, self.z))) > 1e-10]

    def _lengths(self, curvatures: Floats) -> Floats:
        rise = 2 * self.level or 1.0
        return np.sqrt(rise / np.maximum(curvatures, rise / LONGEST_ARM**2))

    @property
    def travelled(self) -> float:
        """How many arms z lies from where the Hessian was measured."""
        way = self.z - self.measured_at
        return sqrt(float(way @ self.hessian @ way) / (2 * self.level)) if self.level else 0.0

    def target(self, region: Region) -> Floats:
        """The model's minimiser."""
        hessian = self.hessian
        for normal, distance in self._walls_apart():
            lacking = float(-(self.gradient @ normal) / (_STEP_TO_WALL * distance) - normal @ hessian @ normal)
            hessian = hessian + max(lacking, 0.0) * np.outer(normal, normal)
        return region.shape.minimise(hessian, self.gradient, self.z)

    def rise(self, step: Floats) -> float:
        """The model's change in cost."""
        return float(self.rises(step[None])[0])

    def rises(self, steps: Floats) -> Floats:
        return ((self.gradient + steps @ self.hessian / 2) * steps).sum(axis=1)

    def noise_along(self, step: Floats) -> float:
        """The standard deviation of one run's change in cost."""
        return sqrt(float(((self.residuals @ step) ** 2).mean())) if len(self.residuals) else 0.0

    def learn_noise(self, fresh: Floats, samples: int, afresh: bool = False) -> None:
        """Add residuals. A small batch can miss a rare event, so it lowers the noise only by its share of the runs."""
        before = self._size(self.residuals)
        if self.erratic and self._size(fresh) < 1e-14 * before:
            self.residuals = self.residuals * sqrt(_RAREST / (_RAREST + samples))
            return
        if afresh:
            self.residuals = fresh
            return
        self.residuals = np.vstack([self.residuals, fresh])[-_KEPT_RESIDUALS:]
        after, least = self._size(self.residuals), before * self.runs / (self.runs + samples)
        if self.erratic and 0 < after < least:
            self.residuals = self.residuals * sqrt(least / after)

    def _size(self, residuals: Floats) -> float:
        return float((residuals**2 / self.hessian.diagonal()).mean()) if len(residuals) else 0.0

    def move_to(self, z: Floats) -> None:
        self.z, self.last_step = z, z - self.z
        self.gradient = self.gradient + self.hessian @ self.last_step

    def stiffen(self, innovation: Floats) -> None:
        """If the slope shows that the last step overshot, raise the curvature along it."""
        pull = self.hessian @ self.last_step
        bend = float(pull @ self.last_step)
        if bend > 0 and (overshoot := float(innovation @ self.last_step) / bend) > 0.5:
            self.hessian = self.hessian + min(overshoot, 2.0) * np.outer(pull, pull) / bend

    def regrets(self, region: Region, errors: Floats) -> Floats:
        """The regret of the model's minimiser, if its gradient is wrong by each row. Limits absorb part of it."""
        if not len(errors):
            return np.empty(0)
        best = self.target(region)
        gradients = self.gradient + self.hessian @ (best - self.z) + errors
        steps = -np.linalg.solve(self.hessian, gradients.T).T
        for row in np.flatnonzero(~region.shape.holds(best + steps)):
            steps[row] = region.shape.minimise(self.hessian, gradients[row], best) - best
        return np.maximum(-((gradients + steps @ self.hessian / 2) * steps).sum(axis=1), 0)

    def mean_regret(self, region: Region, errors: Floats) -> float:
        return float(self.regrets(region, errors).mean()) if len(errors) else 0.0

    def noise_price(self, region: Region, scale: float) -> float:
        """The regret that one sample's noise causes, judged near a regret of `scale`, where limits bend it least."""
        whole = self.mean_regret(region, self.residuals) if self.residuals.any() else 0.0
        if whole <= scale:
            return whole
        shrink = max(sqrt(scale / whole), 1e-3)
        return self.mean_regret(region, self.residuals * shrink) / shrink**2


def residuals_of(samples: Floats, groups: int = 8) -> Floats:
    """Deviations of group means, scaled up to one sample's. Groups catch rare events that single samples would miss."""
    groups = min(groups, len(samples))
    if groups < 2:
        return samples[:0]
    size = len(samples) // groups
    means = samples[: size * groups].reshape(groups, size, -1).mean(axis=1)
    return (means - means.mean(axis=0)) * np.sqrt(size * groups / (groups - 1))
