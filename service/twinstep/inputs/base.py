"""The contracts between an input family, the tracker that feeds it and the simulator that draws from it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.decision import Notice


@dataclass(frozen=True)
class Recipe:
    """How compiled code draws one row of k numbers from a fit.

    exponential: `location` times standard exponentials.
    normal: `location` plus `spread` times standard normals; `spread` is (k,), or a (k, k) Cholesky factor.
    rows: a row of `table` (n, k), picked by inverting `cumulative` (equal weights if None), plus `spread` times
        uniforms if given. With `block` > 1, the pick is followed by the next `block` - 1 rows, wrapping around.
    quantiles: each column of `table` (n, k) holds that field's quantiles at (i + 1/2) / n; a uniform picks one.
    """

    kind: Literal["exponential", "normal", "rows", "quantiles"]
    location: Floats | None = None
    spread: Floats | None = None
    table: Floats | None = None
    cumulative: Floats | None = None
    block: int = 1


class Fit(ABC):
    """One value of an input's parameters, and the distribution that it stands for. Immutable and picklable."""

    params: dict[str, Any]
    """Floats for one field, arrays for several. This is the decision record's `theta`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draw shape (n,), or (n, k) for a list of k fields. The same `rng` state gives close draws for close fits."""

    @abstractmethod
    def recipe(self) -> Recipe:
        """The same distribution, for compiled simulators."""


class Family(ABC):
    """An estimator in constant memory. Picklable, since it travels to the workers with each job."""

    count: float
    """How many observations it holds; fewer than it has seen, if it forgets."""

    @abstractmethod
    def update(self, values: Array) -> None:
        """Take in a block of valid observations, shape (n, k)."""

    @abstractmethod
    def fit(self) -> Fit:
        """The estimate, projected into its bounds."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Fit:
        """A plausible truth given the data: a draw from the posterior, or a Bayesian bootstrap."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Plain numbers, strings, lists, dicts and numpy arrays, for a snapshot."""

    @abstractmethod
    def load(self, state: dict[str, Any]) -> None: ...


@dataclass(frozen=True)
class Summary:
    """What one input knows at the end of a period."""

    family: Family
    fit: Fit | None
    """None while there is too little data; `notices` then holds one with the code "waiting"."""
    notices: tuple[Notice, ...] = ()
    restarted: bool = False
    """The family dropped its data from before a change point during this period."""


class Support(Protocol):
    """Which values an input accepts. It has no state. `inputs.model.support(name, settings)` builds one."""

    labels: bool
    """Values are text labels, not numbers."""

    def refusal(self, value: Sequence[Any]) -> str | None:
        """Why one observation of k finite floats (or labels) is refused, as "must be ...", or None."""

    def accepts(self, values: Floats) -> Array:
        """The same test on (n, k) finite numbers at once: a mask of shape (n,)."""


class Evidence(Protocol):
    """One twin's data for one input. `inputs.model.InputModel(name, settings, drift, limits, seed)` implements it."""

    def check(self, value: Sequence[Any]) -> None:
        """Raise RecordError if the state cannot take this value (too many categories). Called for labels only."""

    def add(self, value: Sequence[Any]) -> None: ...

    def add_many(self, values: Floats) -> None:
        """Exactly as `add` for each row of (n, k)."""

    def summarise(self) -> Summary:
        """Fold in what is buffered. Calling it again with no new data gives the same summary."""

    def acknowledge(self) -> None:
        """The summary was published: clear `restarted` and the notices that are given once."""

    def signature(self) -> dict[str, Any]:
        """The settings that the stored data depend on. A snapshot is refused where these differ."""

    def state(self) -> dict[str, Any]: ...

    def load(self, state: dict[str, Any]) -> None: ...
