"""Descending into a valley: Newton steps on a model measured at a scale that shrinks as the steps do."""

from math import hypot, sqrt

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto.bench import Bench, race
from twinstep.search.auto.stencil import RESERVE, Measurement, curvature_holds, measure
from twinstep.search.auto.valley import STRIDE, Valley, residuals_of

MOST_MOVES = 80
_FLATTEST = 1 / 64
"""The least curvature believed, as a share of the expected one: an arm grows eightfold at most."""
_SHORTEST_ARM = 1e-7
_COSTLY_RUNS = 8


def move(bench: Bench, valley: Valley) -> bool:
    """Measure the model and take its step. True once the minimum lies within the arms."""
    if valley.tracked and bench.own_gradient and len(valley.z) >= 3 and valley.runs < _COSTLY_RUNS:
        bench.need(min(bench.portion, 4 * valley.runs + 2 * len(valley.z) + RESERVE))
        if curvature_holds(bench, valley):
            valley.confirmed, valley.coarser = True, 0.0
            return True
    found = measure(bench, valley)
    valley.moves += 1
    valley.noisy = found.runs_needed(valley.level) > 2 * found.runs
    coarser, valley.coarser = valley.coarser, 0.0
    if valley.noisy and coarser:
        valley.level = coarser
        return True
    valley.runs, valley.cost = found.runs, found.cost
    if not valley.level and not found.natural_level:
        return True
    tracked_gradient = valley.gradient
    _adopt(valley, found)
    target = valley.target(bench.region, _cautious_hessian(valley, found))
    inverse = np.linalg.inv(found.arms)
    length = float(np.abs((target - valley.z) @ inverse).max())
    noise = found.gradient_noise / (2 * valley.level)
    if valley.tracked and length <= 1 + 3 * noise:
        valley.gradient = tracked_gradient
        return True
    valley.tracked = False
    return _step(bench, valley, found, target, length, noise) or valley.moves >= MOST_MOVES


def _adopt(valley: Valley, found: Measurement) -> None:
    """Take over the measurement, averaged with the old Hessian where the two agree."""
    known = bool(valley.level)
    valley.level = valley.level or found.natural_level
    rise = 2 * valley.level
    expected, hessian = found.arms @ valley.hessian @ found.arms.T, found.hessian
    scale = np.sqrt(expected.diagonal())
    mismatch = float(np.linalg.norm((hessian - expected) / scale / scale[:, None])) / sqrt(len(scale))
    blur = found.hessian_noise / rise
    valley.confirmed = known and mismatch < 0.35 + min(blur, 0.3)
    if known and mismatch < 2 * hypot(blur, min(valley.blur, 0.5)):
        weight = max(valley.blur, 0.2) ** 2 / (max(valley.blur, 0.2) ** 2 + blur**2)
        hessian, blur = expected + weight * (hessian - expected), blur * sqrt(weight)
    elif mismatch > 1.5:
        valley.tracked = False
    curvatures, axes = np.linalg.eigh(hessian)
    # Noise must not pass for flatness, which would send the step far out.
    floor = max(rise * _FLATTEST, min(blur, 1.0) * rise * 0.7)
    hessian = (axes * np.maximum(np.abs(curvatures), floor)) @ axes.T
    inverse = np.linalg.inv(found.arms)
    valley.hessian, valley.blur = inverse @ hessian @ inverse.T, blur
    valley.hessian = (valley.hessian + valley.hessian.T) / 2
    valley.hessian += np.diag(valley.hessian.diagonal()) * 1e-10
    valley.gradient = inverse @ (found.gradient + found.hessian @ ((valley.z - found.centre) @ inverse))
    if not valley.tracked:
        valley.residuals = residuals_of(found.gradients @ inverse.T)


def _cautious_hessian(valley: Valley, found: Measurement) -> Floats:
    """Stiffened along each arm whose slope would carry the step beyond STRIDE arms."""
    inverse = np.linalg.inv(found.arms)
    curvatures = ((found.arms @ valley.hessian) * found.arms).sum(axis=1)
    return valley.hessian + (inverse * np.maximum(np.abs(found.gradient) / STRIDE - curvatures, 0)) @ inverse.T


def _step(bench: Bench, valley: Valley, found: Measurement, target: Floats, length: float, noise: float) -> bool:
    """Go as far towards the target as the simulator bears out."""
    step = target - valley.z
    gain = -valley.rise(step)
    from_noise = valley.mean_regret(bench.region, valley.residuals / sqrt(len(found.gradients)))
    share = 1.0
    if valley.noisy:
        share = gain / (gain + 2 * from_noise) if gain > 0 else 0.0
    if length * share > 1e-3 and not (valley.confirmed and length <= 1):
        share = _checked_share(bench, valley, step, share, len(found.gradients))
    valley.move_to(target if share == 1 else valley.z + share * step)
    valley.error = from_noise + 0.1 * abs(gain) + 0.05 * valley.level
    if share == 1 and length > STRIDE / 2 and not valley.confirmed:
        valley.level *= 2
    if 0 < share < 0.5 and not valley.noisy:
        valley.level /= 2
    if share * length > 1:
        valley.blur = max(valley.blur, 0.5)
    return share * length <= 1 + (2 * noise if valley.noisy else 0)


def _checked_share(bench: Bench, valley: Valley, step: Floats, share: float, samples: int) -> float:
    for _ in range(3):
        if bench.left < RESERVE:
            break
        gaps, errors, runs = race(bench, valley.z + np.outer([0, share], step), max(4, 2 * samples))
        if gaps[1] <= errors[1] * (2 if runs < 4 else 1):
            return share
        share /= 4
    return 0.0


def refine(bench: Bench, valley: Valley, finest: float) -> bool:
    """Shorten the arms for another round, unless that can teach nothing more. `finest` is the data's own scale."""
    finest = max(finest, 1e-9 * abs(valley.cost))
    if not valley.level or valley.noisy or valley.moves >= MOST_MOVES or valley.level <= 2 * finest:
        return False
    if valley.confirmed and valley.runs >= _COSTLY_RUNS:
        return False
    if np.linalg.norm(valley.arms(bench.region), axis=1).min() < _SHORTEST_ARM:
        return False
    valley.coarser = valley.level
    valley.level = max(finest, valley.level / (64 if valley.confirmed else 8))
    return True
