"""A look over the whole feasible set, for the start and for a way off a flat penalty."""

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.context import Search
from twinstep.search.risk.sample import Sample
from twinstep.search.risk.stencil import nearest

_POINTS = 64
_ROUNDS = 8
_HALVINGS = 12
_FINALISTS = 4


def screen(search: Search, sample: Sample, width: Floats, limit: int) -> Floats:
    """The most promising few points, found before the lab has used `limit` runs. It goes on while all look alike."""
    shape, lab = search.feasible.shape, search.lab
    seen = []
    for _ in range(_ROUNDS):
        count = min(_POINTS, (limit - lab.used) // sample.size.runs)
        if count < 1:
            break
        shares = _shares(lab.rng, count, len(width))
        seen += sample.run(np.array([nearest(shape, shape.low + share * width, width) for share in shares]))
        if any(np.ptp(each.costs, axis=1).any() for each in seen):
            break
    seen.sort(key=lambda each: (each.risk, each.costs.mean()))
    return np.array([each.x for each in seen[:_FINALISTS]]).reshape(-1, len(width))


def _shares(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """Places in the unit box: a Latin hypercube, half of it drawn towards the faces and a quarter to two corners.

    The usable part of a generous box, such as where a queue is stable, often hugs a face or a corner.
    """
    even, faces, corners = (_latin(rng, size, dimension) for size in (count - count // 2, count // 4, count // 4))
    corners = corners[:, :1].repeat(dimension, axis=1)
    signed = 2 * np.concatenate([faces, corners]) - 1
    gaps = 2 ** -(1 + (_HALVINGS - 1) * np.abs(signed))
    return np.concatenate([even, np.where(signed < 0, gaps, 1 - gaps)])


def _latin(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    return (rng.random((count, dimension)).argsort(axis=0) + rng.random((count, dimension))) / max(count, 1)
