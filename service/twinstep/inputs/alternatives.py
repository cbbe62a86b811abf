"""Naming the family that suits some data, from a few points of their distribution function."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from twinstep.arrays import Array, Floats

_CLOSE_ENOUGH = 0.025


def better_family(edges: Floats, levels: Floats, count: int) -> str | None:
    """The closest built-in family, or None if none is close. `levels` are the data's shares up to the `edges`."""
    inside = (levels > 0) & (levels < 1)
    if inside.sum() < 2:
        return None
    error = 1 / sqrt(count)
    scores = {}
    with np.errstate(all="ignore"):
        for name, parameters, fitted in _candidates(edges, levels, inside):
            distance = np.nan_to_num(abs(fitted - levels), nan=1).max(axis=-1).min()
            if distance < _CLOSE_ENOUGH + error:
                scores[name] = distance + parameters * (error / 2 + 0.005)
    return min(scores, key=scores.__getitem__, default=None)


def _candidates(edges: Floats, levels: Floats, inside: Array) -> Iterator[tuple[str, int, Floats]]:
    """Each family's name, number of parameters, and distribution function at the edges when matched to the levels."""
    from scipy.special import gammainc, gammaincinv, ndtr, ndtri, pdtr, pdtri

    points, shares = edges[inside], levels[inside]
    weights = shares * (1 - shares)

    def normal(transformed: Floats) -> Floats:
        scores = ndtri(shares)
        centre = np.average(transformed[inside], weights=weights)
        offsets = transformed[inside] - centre
        slope = (weights * offsets * scores).sum() / (weights * offsets**2).sum()
        return ndtr(np.average(scores, weights=weights) + slope * (transformed - centre))

    def gamma(shapes: Floats) -> Floats:
        log_scales = np.average(np.log(points / gammaincinv(shapes, shares)), axis=1, weights=weights)
        return gammainc(shapes, np.maximum(edges, 0) / np.exp(log_scales)[:, None])

    yield "normal", 2, normal(edges)
    if (points <= 0).any():
        return
    steps = np.diff(edges[1:])
    whole = np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6) and steps.min() > 0.5
    if whole:
        mean = np.average(pdtri(np.floor(points), shares), weights=weights)
        yield "poisson", 1, np.where(edges < 0, 0, pdtr(np.floor(edges.clip(0)), mean))
    yield "exponential", 1, gamma(np.ones((1, 1)))
    if not whole or (edges[0] > 0 and levels[0] == 0):  # these two refuse zeros
        yield "lognormal", 2, normal(np.log(np.maximum(edges, 1e-300)))
        yield "gamma", 2, gamma(np.geomspace(0.1, 50, 60)[:, None])
