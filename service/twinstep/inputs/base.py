"""The contracts between an input family, the tracker that feeds it and the simulator that draws from it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from twinstep.arrays import Array, Floats
from twinstep.config.inputs import InputSettings
from twinstep.decision import Notice

LARGEST = 1e100
"""Sums of squares of larger values could overflow."""


@dataclass(frozen=True)
class Recipe:
    """How compiled code draws one row of k numbers from a fit.

    exponential: `location` times standard exponentials.
    normal: `location` plus `spread` times standard normals; `spread` is (k,), or a (k, k) Cholesky factor.
    lognormal: the exponential of a normal draw.
    rows: a row of `table` (n, k), picked by inverting `cumulative` (equal weights if None), plus `spread` times
        uniforms if given. With `block` > 1, the pick is followed by the next `block` - 1 rows, wrapping around.
    quantiles: each column of `table` (n, k) holds that field's quantiles at (i + 1/2) / n; a uniform picks one.
    """

    kind: Literal["exponential", "normal", "lognormal", "rows", "quantiles"]
    location: Floats | None = None
    spread: Floats | None = None
    table: Floats | None = None
    cumulative: Floats | None = None
    block: int = 1


class Fit(ABC):
    """One value of an input's parameters, and the distribution that it stands for. Immutable and picklable."""

    params: dict[str, Any]
    """Floats for one field, arrays for several. This is the decision record's `theta`."""
    block: int = 1
    """Draws come in runs of this length. To continue a run across calls, draw whole runs and hand them out."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draw shape (n,), or (n, k) for a list of k fields. The same `rng` state gives close draws for close fits."""

    @abstractmethod
    def recipe(self) -> Recipe:
        """The same distribution, for compiled simulators."""

    def cdf(self, values: Floats) -> Floats | None:
        """Each field's chance of at most `values` (m, k), for the misfit test. None if it cannot misfit."""
        return None


@dataclass(frozen=True)
class Spec:
    """What a family is built from. After each observation, the weights of all earlier ones shrink by `decay`."""

    name: str
    settings: InputSettings
    base: Path = Path()
    seed: int = 0
    decay: float = 1.0

    def subject(self, field: int) -> str:
        """How a message names one of its fields."""
        whole = f'input "{self.name}"'
        return f'field "{self.settings.columns(self.name)[field]}" of {whole}' if self.settings.vector else whole


@dataclass(frozen=True)
class Domain:
    """The numbers in a range, or the whole numbers in it."""

    rule: str = f"must lie between {-LARGEST:g} and {LARGEST:g}"
    low: float = -LARGEST
    high: float = LARGEST
    whole: bool = False
    flags: bool = False
    labels: bool = False

    def refusal(self, value: Sequence[Any]) -> str | None:
        for number in value:
            if not self.low <= number <= self.high or (self.whole and number % 1):
                return self.rule
        return None

    def accepts(self, values: Floats) -> Array:
        inside = (values >= self.low) & (values <= self.high)
        if self.whole:
            inside &= values == np.rint(values)
        return np.asarray(inside.all(axis=1))


class Family(ABC):
    """An estimator in constant memory. Picklable, since it travels to the workers with each job."""

    parameters: ClassVar[tuple[str, ...]] = ()
    """The names that `bounds` may hold."""
    keys: ClassVar[tuple[str, ...]] = ()
    """The settings it reads, besides those that every family has."""
    priors: ClassVar[tuple[str, ...]] = ()
    """The names that `prior` may hold."""
    domain: ClassVar[Domain] = Domain()
    independent_fields: ClassVar[bool] = False
    """It draws each field without regard to the others."""

    count: float
    """How many observations it holds; fewer than it has seen, if it forgets."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.clear()

    @classmethod  # noqa: B027
    def check(cls, settings: InputSettings) -> None:
        """Raise ValueError, with the rule and the remedy, for settings that it cannot work with."""

    @classmethod
    def names(cls, settings: InputSettings) -> tuple[str, ...] | None:
        """Its parameters under these settings, or None if only a fit can tell."""
        return cls.parameters

    def support(self) -> "Support":
        return self.domain

    @abstractmethod
    def clear(self) -> None:
        """Drop all data."""

    @abstractmethod
    def update(self, values: Floats) -> None:
        """Take in valid observations, shape (n, k). Any split of the rows over calls gives the same bits."""

    def close(self) -> None:  # noqa: B027
        """A period ends: take in whatever `update` has held back. Call it before `fit` and `draw`."""

    def lacks(self) -> str | None:
        """What it still needs before it can fit, such as "2 observations"."""
        return None if self.count else "1 observation"

    @abstractmethod
    def fit(self) -> Fit:
        """The estimate, projected into its bounds."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> Fit:
        """A plausible truth given the data: a draw from the posterior, or a Bayesian bootstrap.

        `spread` multiplies its deviation from the estimate, as if there were `count / spread**2` observations.
        """

    @abstractmethod
    def given(self, params: Mapping[str, Any]) -> Fit:
        """The distribution with these parameters, whatever the data and bounds. Raises ValueError if it has none."""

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
    doubt: str | None = None
    """Why the fit may be further from the truth than its sampling error says, as a short clause."""


class Support(Protocol):
    """Which values an input accepts. It has no state. `inputs.model.support` builds one."""

    @property
    def labels(self) -> bool:
        """Values are text labels, not numbers."""

    @property
    def flags(self) -> bool:
        """True and yes are read as 1, false and no as 0."""

    def refusal(self, value: Sequence[Any]) -> str | None:
        """Why one observation of k finite floats (or labels) is refused, as "must be ...", or None."""

    def accepts(self, values: Floats) -> Array:
        """The same test on (n, k) finite numbers at once: a mask of shape (n,)."""


class Evidence(Protocol):
    """One twin's data for one input. `inputs.model.InputModel` implements it."""

    def check(self, *values: Sequence[Any]) -> None:
        """Raise RecordError if the state cannot take these values (too many categories). Called for labels only."""

    def add(self, value: Sequence[Any]) -> None: ...

    def add_many(self, values: Array) -> None:
        """Exactly as `add` for each row of (n, k)."""

    def summarise(self) -> Summary:
        """Fold in what is buffered. Calling it again with no new data gives the same summary."""

    def acknowledge(self) -> None:
        """The summary was published: clear `restarted` and the notices that are given once."""

    def signature(self) -> dict[str, Any]:
        """The settings that the stored data depend on. A snapshot is refused where these differ."""

    def state(self) -> dict[str, Any]: ...

    def load(self, state: dict[str, Any]) -> None: ...
