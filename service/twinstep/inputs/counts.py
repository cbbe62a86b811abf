"""What the families share that count how often each of a set of outcomes occurs."""

from abc import abstractmethod
from typing import Any

import numpy as np

from twinstep.arrays import Floats, Ints
from twinstep.config.inputs import InputSettings
from twinstep.inputs.base import Fit
from twinstep.inputs.batched import Batched
from twinstep.inputs.parameters import require_range


class Counts(Batched):
    """The estimate is each outcome's share, and the posterior a Dirichlet."""

    parameters = ("probabilities",)
    priors = ("concentration",)
    counts: Floats

    @abstractmethod
    def outcomes(self, values: Floats) -> Ints:
        """Each row's place in `counts`."""

    @abstractmethod
    def distribution(self, probabilities: Floats) -> Fit: ...

    @classmethod
    def check(cls, settings: InputSettings) -> None:
        numbers = [settings.prior.get("concentration", 0), *settings.bounds.get("probabilities", ())]
        if any(isinstance(number, list) for number in numbers):
            raise ValueError("must give its prior and bounds as single numbers, which apply to every outcome alike")
        require_range("prior.concentration", numbers[0], 0)

    @property
    def batch(self) -> int | None:
        return None if self.spec.decay == 1 else 256

    def fold(self, values: Floats, weights: Floats | None, fade: float) -> None:
        self.counts = fade * self.counts + np.bincount(self.outcomes(values), weights, len(self.counts))

    def fit(self) -> Fit:
        return self._within_bounds(self.counts)

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> Fit:
        """The default prior is worth one observation in all, so an outcome not yet seen stays possible."""
        concentration = self.spec.settings.prior.get("concentration", 1 / len(self.counts))
        return self._within_bounds(rng.standard_gamma((self.counts + concentration) / spread**2) + 1e-300)

    def _within_bounds(self, masses: Floats) -> Fit:
        shares = masses / masses.sum()
        if (bounds := self.spec.settings.bounds.get("probabilities")) is not None:
            shares = _project(shares, *np.clip(np.array(bounds), 0, 1))
        return self.distribution(shares)

    def state(self) -> dict[str, Any]:
        return super().state() | {"counts": self.counts}

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self.counts = np.array(state["counts"])


def _project(shares: Floats, low: float, high: float) -> Floats:
    """The nearest probabilities within the bounds, or equal ones if the bounds admit none."""
    from scipy.optimize import brentq

    if not low * len(shares) < 1 < high * len(shares):
        return np.full(len(shares), 1 / len(shares))
    shift = brentq(lambda shift: np.clip(shares + shift, low, high).sum() - 1, -1, 1, xtol=1e-15)
    return np.clip(shares + shift, low, high)


def given_shares(probabilities: Any, shape: tuple[int, ...]) -> Floats:
    """Check a user's probabilities or frequencies, and scale them to sum to 1."""
    masses = np.asarray(probabilities, dtype=float)
    if masses.shape not in (shape, (np.prod(shape),)) or not np.isfinite(masses).all():
        raise ValueError(f"must have finite probabilities of shape {shape}; got shape {masses.shape}")
    if (masses < 0).any() or not masses.any():
        raise ValueError("must have probabilities that are at least 0, and not all 0")
    return masses.ravel() / masses.sum()
