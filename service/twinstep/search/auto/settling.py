"""Descending into a valley: Newton steps on a model measured at a scale that shrinks as the steps do."""

from dataclasses import replace
from math import hypot, sqrt

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto.bench import Bench, race
from twinstep.search.auto.region import Region, null_space
from twinstep.search.auto.stencil import CONFIRMING, RESERVE, Measurement, measure, smallest_stencil, spot_check
from twinstep.search.auto.tracking import advance
from twinstep.search.auto.valley import LONGEST_ARM, STRIDE, Valley, residuals_of

MOST_MOVES = 80
_FLATTEST = 1 / 64
"""The least curvature believed, as a share of the expected one: an arm grows eightfold at most."""
_SHORTEST_ARM = 1e-7
_COSTLY_RUNS = 8
_TELLING_RUNS = 128
"""Enough to show their own noise, rare events included."""


def move(bench: Bench, valley: Valley, finest: float, hold: bool = False) -> bool:
    """Measure the model and take its step. True once the minimum lies within the arms.

    With `hold`, a tracked valley only learns its curvature: its gradient rests on far more runs than this can afford.
    """
    found = _checked_or_measured(bench, valley)
    valley.moves += 1
    valley.noisy = found.runs_needed(valley.level, with_gradient=not valley.tracked) > 1.5 * found.runs
    coarser, valley.coarser = valley.coarser, 0.0
    if valley.noisy and coarser:
        valley.level = coarser
        return True
    if valley.level and found.hessian_noise > 1.4 * valley.level and _can_widen(bench, valley):
        valley.level *= 4
        return False
    on_plateau = not found.natural_level and (not valley.level or found.cost > valley.cost + 10 * valley.level)
    valley.runs, valley.cost, valley.quiet = found.runs, found.cost, found.quiet and found.natural_level > 0
    if on_plateau:
        valley.level, valley.tracked = 0.0, False
        return True
    # An arm that ran up a steep side says little about the floor; the next ones will be shorter.
    steepest = found.hessian.diagonal().max() - 2 * found.hessian_noise
    overreached = steepest > 16 * valley.level > 0 and valley.moves < MOST_MOVES // 4
    tracked_gradient, hold = valley.gradient, valley.tracked and (hold or valley.noisy)
    _adopt(bench.region, valley, found, hold)
    cautious = replace(valley, hessian=_cautious_hessian(valley, found))
    target = cautious.target(bench.region)
    inverse = np.linalg.inv(found.arms)
    length = float(np.abs((target - valley.z) @ inverse).max())
    noise = found.gradient_noise / (2 * valley.level)
    if hold or (valley.tracked and length <= 1 + 3 * noise):
        # A measurement is blurred over the arms, so it counts for less than its runs alone would say.
        doubt = valley.mean_regret(bench.region, valley.residuals / sqrt(len(found.gradients))) + 0.1 * valley.level
        gain = hold * valley.error / (valley.error + doubt)
        valley.gradient = tracked_gradient + gain * (valley.gradient - tracked_gradient)
        valley.error *= 1 - gain
        if gain:
            advance(bench, valley)
        return True
    valley.tracked = False
    arrived = _step(bench, valley, cautious, found, target, length, finest)
    return (arrived and not overreached) or valley.moves >= MOST_MOVES


def _checked_or_measured(bench: Bench, valley: Valley) -> Measurement:
    size = len(valley.z)
    if valley.level and bench.own_gradient and size >= 4 and valley.blur <= 0.2 and 8 * valley.runs <= bench.portion:
        bench.need(min(bench.portion, 4 * valley.runs + smallest_stencil(True, size)))
        if (found := spot_check(bench, valley)) is not None:
            return found
        valley.blur = 0.25  # so that a measurement which does not fit now is not checked again first
    return measure(bench, valley)


def _adopt(region: Region, valley: Valley, found: Measurement, hold: bool) -> None:
    """Take over the measurement, averaged with the old Hessian where the two agree."""
    known = bool(valley.level)
    valley.level = valley.level or found.natural_level
    rise = 2 * valley.level
    expected, hessian = found.arms @ valley.hessian @ found.arms.T, found.hessian
    scale = np.sqrt(expected.diagonal())
    mismatch = float(np.linalg.norm((hessian - expected) / scale / scale[:, None])) / sqrt(len(scale))
    blur = found.hessian_noise / rise
    valley.confirmed = known and mismatch < CONFIRMING + min(blur, 0.3)
    old_blur = max(valley.blur, 0.2 if valley.tracked else 0.4, min(valley.travelled, 1.0) * hold)
    way, old_hessian, valley.measured_at = valley.z - valley.measured_at, valley.hessian, valley.z
    if known and (hold or mismatch < 2 * hypot(blur, old_blur)):
        blur = max(blur, min(mismatch / 2, 0.5)) if hold else blur  # few runs understate their own noise
        weight = old_blur**2 / (old_blur**2 + blur**2)
        hessian, blur = expected + weight * (hessian - expected), blur * sqrt(weight)
    elif mismatch > 1.5 and not hold:
        valley.tracked = False
    curvatures, axes = np.linalg.eigh(hessian)
    # Noise must not pass for flatness, which would send the step far out.
    least_expected = min(rise, float(expected.diagonal().min())) if known else rise
    if any(each.excess(valley.z) > -1e-3 for each in region.shape.ellipsoids):
        least_expected = 0.0  # a ball's surface has curvature of its own, and any made up here would only mislead
    floor = max(least_expected * _FLATTEST, rise * np.clip(blur, 1e-7, 1.5))
    hessian = (axes * np.maximum(np.abs(curvatures), floor)) @ axes.T
    inverse = np.linalg.inv(found.arms)
    valley.hessian, valley.blur = inverse @ hessian @ inverse.T, blur
    valley.hessian = (valley.hessian + valley.hessian.T) / 2
    valley.hessian += np.diag(valley.hessian.diagonal()) * 1e-10
    valley.gradient = inverse @ (found.gradient + found.hessian @ ((valley.z - found.centre) @ inverse))
    if valley.tracked:  # the early samples were carried here by the old Hessian
        valley.error += 0.1 * valley.mean_regret(region, ((valley.hessian - old_hessian) @ way)[None])
    else:
        valley.learn_noise(residuals_of(found.gradients @ inverse.T), len(found.gradients), afresh=True)


def _cautious_hessian(valley: Valley, found: Measurement) -> Floats:
    """Stiffened along each arm whose slope would carry the step beyond STRIDE arms."""
    inverse = np.linalg.inv(found.arms)
    curvatures = ((found.arms @ valley.hessian) * found.arms).sum(axis=1)
    return valley.hessian + (inverse * np.maximum(np.abs(found.gradient) / STRIDE - curvatures, 0)) @ inverse.T


def _step(
    bench: Bench, valley: Valley, cautious: Valley, found: Measurement, target: Floats, length: float, finest: float
) -> bool:
    """Go as far towards the target as the simulator bears out."""
    step = target - valley.z
    gain = max(-valley.rise(step), 0.0)
    from_noise = cautious.mean_regret(bench.region, valley.residuals / sqrt(len(found.gradients)))
    # The old point is evidence too: a noisy gradient is shrunk towards zero, as James and Stein would.
    trust = max(1 - from_noise / gain, 0.25) if from_noise > 0.1 * gain > 0 else 1.0
    share = trust
    long_arms = valley.level > 8 * finest > 0 and (not bench.own_gradient or valley.runs >= _COSTLY_RUNS)
    if length * share > 1e-3 and (valley.quiet or not valley.confirmed or length > 1 or long_arms):
        share = _checked_share(bench, valley, step, share, len(found.gradients), min(valley.level, finest or np.inf))
    if trust < 1:  # but not the part that presses on a limit
        free = null_space(bench.region.normals(target))
        valley.gradient = valley.gradient - (1 - trust) * (free @ valley.gradient) @ free
    valley.move_to(target if share == 1 else valley.z + share * step)
    valley.confirmed &= share == trust or length < 0.3
    valley.error = trust * from_noise + 0.1 * gain + 0.05 * valley.level
    refuted = share < trust and length > 0.3
    if trust < 0.5 or (length <= 1 + found.gradient_noise / (2 * valley.level) and not refuted):
        return True
    if refuted and valley.level <= finest / (1000 if valley.quiet else 8):
        return True
    if share == trust and length > STRIDE / 2:
        valley.level *= 4 if valley.quiet else 2
    elif refuted:
        valley.coarser = 0.0 if share else valley.level
        valley.level /= 2 if share else 8
    return refuted and _at_resolution(bench, valley)


def _can_widen(bench: Bench, valley: Valley) -> bool:
    widest = np.linalg.norm(valley.arms(bench.region), axis=1).min() >= LONGEST_ARM / 2
    return valley.noisy and valley.moves < MOST_MOVES and not widest


def _at_resolution(bench: Bench, valley: Valley) -> bool:
    """Shorter arms would measure rounding."""
    shortest = np.linalg.norm(valley.arms(bench.region), axis=1).min()
    return bool(shortest < _SHORTEST_ARM or valley.level < 1e-9 * abs(valley.cost))


def _checked_share(bench: Bench, valley: Valley, step: Floats, share: float, samples: int, harmless: float) -> float:
    """A step that seems to cost more than `harmless`, though noise could explain it, is tried on many runs."""
    for _ in range(3):
        if bench.left < RESERVE:
            return share
        ends = valley.z + np.outer([0, share], step)
        # Under a tight cap no further runs could settle a doubt, and a bad step costs more than a short one.
        noise = valley.noise_along(share * step) if bench.portion >= _TELLING_RUNS else 0.0
        gaps, errors, runs = race(bench, ends, max(4, 2 * samples), least_sd=noise)
        if harmless < gaps[1] <= 3 * errors[1] and bench.left >= 4 * _TELLING_RUNS:
            gaps, errors, runs = race(bench, ends, _TELLING_RUNS, first_runs=_TELLING_RUNS)
        if gaps[1] <= errors[1] * (3 if runs < 4 else 1.5):
            return share
        share /= 4
    return 0.0


def refine(bench: Bench, valley: Valley, finest: float) -> bool:
    """Shorten the arms for another round, unless that can teach nothing more. `finest` is the data's own scale."""
    if valley.quiet and not valley.confirmed:
        finest /= 1000  # arms across a cliff make the data's error look as large as they are
    finest = max(finest, 2e-9 * abs(valley.cost))
    if not valley.level or valley.noisy or valley.moves >= MOST_MOVES or valley.level <= 2 * finest:
        return False
    # Long chords miss the slope, most of all near a limit, so they are shortened for as long as that is affordable.
    affordable = not bench.own_gradient and 4 * valley.runs * smallest_stencil(False, len(valley.z)) <= bench.portion
    if (valley.confirmed and valley.runs >= _COSTLY_RUNS and not affordable) or _at_resolution(bench, valley):
        return False
    valley.coarser = valley.level
    valley.level = max(finest, valley.level / (64 if valley.confirmed and valley.runs < _COSTLY_RUNS else 8))
    return True
