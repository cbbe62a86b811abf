"""How far the inputs have moved, measured without simulating."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twinstep.arrays import Floats
from twinstep.inputs.base import Fit
from twinstep.search.auto.bench import Bench


@dataclass
class Landmark:
    """The inputs at some moment, to tell later how far they have moved."""

    params: Floats
    seen: int

    @staticmethod
    def now(bench: Bench) -> "Landmark":
        return Landmark(flat_params(bench.lab.fits), bench.seen)

    def distances(self, now: "Landmark", spreads: Floats) -> Floats:
        """Each parameter's squared move, in today's posterior variances. `spreads` are the sds for one record."""
        if not len(self.params) == len(now.params) == len(spreads):
            return np.array([np.inf])
        moves = (now.params - self.params) ** 2 * now.seen
        if not spreads.any():
            return np.full(1, np.inf if moves.any() else 0.0)
        return moves[spreads > 0] / spreads[spreads > 0] ** 2


def parameter_spreads(bench: Bench) -> Floats:
    estimate = flat_params(bench.lab.fits)
    draws = [flat_params(bench.plausible_truth()) for _ in range(16)]
    deviations = np.array([draw - estimate for draw in draws if len(draw) == len(estimate)] or [0 * estimate])
    # A parameter that its bound holds in most draws shows too little of its spread to be judged by.
    return np.where((deviations != 0).mean(axis=0) > 0.4, np.sqrt((deviations**2).mean(axis=0) * bench.seen), 0.0)


def flat_params(fits: Mapping[str, Fit]) -> Floats:
    arrays = [np.asarray(value).ravel() for fit in fits.values() for value in fit.params.values()]
    numbers = np.concatenate([np.empty(0), *(array for array in arrays if array.dtype.kind in "biuf")])
    return np.nan_to_num(numbers[:: 1 + len(numbers) // 512], posinf=0, neginf=0)
