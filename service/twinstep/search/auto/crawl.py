"""The fallback for a cap too small to measure curvature: steps of a fixed length that shrinks where they turn back."""

from typing import Any

import numpy as np

from twinstep.arrays import Floats
from twinstep.search.auto.bench import Bench
from twinstep.search.auto.region import inside


def crawl(bench: Bench, z: Floats, memory: dict[str, Any]) -> Floats:
    """One step, on a gradient that takes the whole allowance."""
    lengths = memory.get("lengths", np.full(len(z), 0.1))
    if bench.own_gradient:
        gradient = bench.run(z[None], bench.lab.fresh(bench.left))[1][0].mean(axis=0)
    else:
        pairs = bench.left // 2
        shifts = bench.rng.choice([-1.0, 1.0], (pairs, len(z))) * lengths
        points = inside(bench.region.shape, z + np.vstack([shifts, -shifts]))
        ahead, behind = np.split(bench.run(points, np.tile(bench.lab.fresh(pairs), 2)[:, None])[0][:, 0], 2)
        gradient = (ahead - behind) @ shifts
    heading = -np.sign(gradient)
    turned = heading * memory.get("heading", 0)
    memory["lengths"] = np.clip(lengths * np.where(turned < 0, 0.7, np.where(turned > 0, 1.2, 1.0)), 1e-6, 0.25)
    memory["heading"] = heading
    return inside(bench.region.shape, (z + heading * memory["lengths"])[None])[0]
