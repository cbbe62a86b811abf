"""From a table of runs to one number. Everything here works along the last axes, so on many points at once."""

from functools import lru_cache

import numpy as np

from twinstep.arrays import Floats
from twinstep.config.objective import ObjectiveSettings

_FAR_OUT = 50
_DRAWS_A_TERM = 8


def risk(objective: ObjectiveSettings, runs: Floats, basis: Floats) -> Floats:
    """The objective, from runs (..., layers, m, n): n of them under each of m draws of θ."""
    if objective.risk in ("var", "cvar"):
        weights = (_quantile_weights if objective.risk == "var" else _tail_weights)(runs.shape[-2], objective.level)
        return (np.sort(expected_costs(runs, basis), axis=-1) * weights).sum(axis=-1)
    mean = runs[..., 0, :, :].mean(axis=(-2, -1))
    return mean + objective.weight * variances(residuals(runs))[0] if objective.risk == "mean-variance" else mean


@lru_cache(maxsize=32)
def _tail_weights(draws: int, level: float) -> Floats:
    weights = np.clip(np.arange(1, draws + 1) - level * draws, 0, 1)
    return weights / weights.sum()


@lru_cache(maxsize=32)
def _quantile_weights(draws: int, level: float) -> Floats:
    """A triangle over the ranks within one standard error of the quantile: one draw alone gives a jagged objective."""
    rank = min(max(level * (draws + 1) - 1, 0), draws - 1)
    reach = max(1, min((draws * level * (1 - level)) ** 0.5, rank + 1, draws - rank))
    weights = np.maximum(reach - np.abs(np.arange(draws) - rank), 0)
    return weights / weights.sum()


def residuals(runs: Floats) -> Floats:
    """Runs (..., layers, m, n) without the noise that they share with layer 1, the same streams under the estimate."""
    own = runs[..., 0, :, :]
    if runs.shape[-3] == 1:
        return own
    control = runs[..., 1, :, :] - runs[..., 1, :, :].mean(axis=(-2, -1), keepdims=True)
    within = control - control.mean(axis=-1, keepdims=True)
    spread = (within * within).sum(axis=(-2, -1), keepdims=True)
    shared = (within * (own - own.mean(axis=-1, keepdims=True))).sum(axis=(-2, -1), keepdims=True)
    return own - np.clip(shared / np.where(spread > 0, spread, np.inf), 0, 1) * control


def variances(table: Floats) -> tuple[Floats, Floats]:
    """Split the variance of a table (..., m, n) into that of the draws' true means, and the noise of one run.

    Both are unbiased, so the first may be negative.
    """
    inner = table.shape[-1]
    noise = table.var(axis=-1, ddof=1).mean(axis=-1) if inner > 1 else np.zeros(table.shape[:-2])
    return table.mean(axis=-1).var(axis=-1, ddof=1) - noise / inner, noise


def smooth_basis(parameters: Floats) -> Floats:
    """Orthonormal columns (m, r) for a constant, a plane or a quadric in the draws' parameters, as m allows."""
    draws = len(parameters)
    varying = parameters[:, np.ptp(parameters, axis=0) > 0]
    varying = varying / np.abs(varying).max(axis=0)
    scores = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    count, room = scores.shape[1], draws // _DRAWS_A_TERM
    terms = [np.ones((draws, 1))]
    if count <= room:
        terms.append(scores)
    if count * (count + 3) // 2 <= room:
        terms += [scores[:, [column]] * scores[:, column:] for column in range(count)]
    columns, sizes, _ = np.linalg.svd(np.hstack(terms), full_matrices=False)
    return columns[:, sizes > 1e-8 * sizes[0]]


def split_means(table: Floats, basis: Floats) -> tuple[Floats, Floats, Floats]:
    """The draws' means (..., m) as a smooth part and a rest, and the variance in the rest that is clearly not noise."""
    means, (draws, terms) = table.mean(axis=-1), basis.shape
    smooth = np.einsum("...r,mr->...m", np.einsum("...m,mr->...r", means, basis), basis)
    freedom, noise = max(draws - terms, 1), variances(table)[1] / table.shape[-1]
    excess = np.square(means - smooth).sum(axis=-1) / freedom - noise * (1 + (2 / freedom) ** 0.5)
    return smooth, means - smooth, np.maximum(excess, 0)


def expected_costs(runs: Floats, basis: Floats) -> Floats:
    """Each draw's expected cost (..., m). Noise would widen their spread, and so overstate a tail.

    What is smooth in θ is averaged over all the draws. The rest is scaled down to the variance that it truly has.
    """
    table = residuals(runs)
    if table.shape[-1] == 1:
        return table[..., 0]
    smooth, rest, signal = split_means(table, basis)
    total = np.square(rest).mean(axis=-1)
    share = np.minimum(signal / np.where(total > 0, total, 1), 1)
    return smooth + (share / np.sqrt(0.9 * share + 0.1))[..., None] * rest  # its root, without the cusp at 0


def penalised(runs: Floats) -> bool:
    """Whether some draws sit on a penalty: the worst lies far beyond the rest, or most have one and the same cost."""
    costs = residuals(runs).mean(axis=-1)
    middle = np.median(costs)
    return bool(costs.max() - middle >= _FAR_OUT * np.median(np.abs(costs - middle)))
