"""The `[inputs.NAME]` and `[drift]` sections."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, field_validator, model_validator

from twinstep.config.base import Section
from twinstep.config.dependence import DependenceSettings

End = Annotated[float, Field(allow_inf_nan=True)]
PerField = float | list[float]


class InputSettings(Section):
    """One uncertain input of the simulator, and how it is learnt from the records."""

    family: str
    """The distribution to fit: a built-in name, "scipy:NAME" or "file.py:Class"."""
    field: str | Annotated[list[str], Field(min_length=1)] | None = None
    """The record's field; a list gives a vector. The default is the input's name."""
    size: PositiveInt | None = None
    """Makes the input a vector whose fields are NAME_1 to NAME_size, NAME being `field` or the input's name."""
    gaps: bool = False
    """Observe the seconds between a twin's consecutive records instead of a field. It needs `stream.time`."""
    bounds: dict[str, tuple[End | list[End], End | list[End]]] = Field(default_factory=dict)
    """By parameter, the [low, high] that the estimate and each posterior draw are projected into. An end may be `inf`,
    or list one number for each field."""
    fixed: dict[str, PerField] = Field(default_factory=dict)
    """Parameters that are known, and so not estimated, such as `{ sd = 4 }`."""
    prior: dict[str, PerField | list[list[float]]] = Field(default_factory=dict)
    """The parameters of the family's conjugate prior, or `weights` for the candidates. The default is vague."""
    candidates: dict[str, Annotated[list[float], Field(min_length=1)]] = Field(default_factory=dict)
    """By parameter, the only values that it can have. The posterior is then kept on their grid."""
    block: PositiveInt = 1
    """empirical: draw runs of this many consecutive observations, which keeps bursts."""
    capacity: Annotated[int, Field(ge=64)] | None = None
    """For a family that keeps a sample, how many values it holds: 4,096, or with `block` at least 16,384."""
    categories: Annotated[list[str | int], Field(min_length=1)] | None = None
    """categorical: the values allowed. Without it they are learnt from the records."""
    low: PerField | None = None
    """grid: the smallest position, for each field."""
    high: PerField | None = None
    """grid: the largest position, for each field."""
    cells: PositiveInt | list[PositiveInt] = 8
    """grid: the number of cells along each field."""
    options: dict[str, Any] = Field(default_factory=dict)
    """file.py:Class: keyword arguments for the class."""
    depends: DependenceSettings | None = None
    """For data that depend on the decision: the function that gives the parameters, and its unknowns."""
    misfit: bool = True
    """False turns off this input's `misfit` warning."""

    @property
    def vector(self) -> bool:
        return isinstance(self.field, list) or self.size is not None

    @property
    def width(self) -> int:
        return len(self.field) if isinstance(self.field, list) else self.size or 1

    def columns(self, name: str) -> list[str]:
        """The record fields that make one observation."""
        if self.gaps:
            return []
        if isinstance(self.field, list):
            return list(self.field)
        stem = self.field or name
        return [f"{stem}_{index}" for index in range(1, self.size + 1)] if self.size else [stem]

    @field_validator("family")
    @classmethod
    def _known_family(cls, family: str) -> str:
        from twinstep.inputs.registry import family_class

        family_class(family)
        return family

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        from twinstep.inputs.registry import check_settings

        if self.gaps and (self.field is not None or self.size is not None):
            raise ValueError("must not have both gaps and a field or size. Make the gaps an input of their own")
        if isinstance(self.field, list) and self.size not in (None, len(self.field)):
            raise ValueError(f"must have a size equal to its number of fields, {len(self.field)}. Remove size")
        self._check_lengths()
        for key, (low, high) in self.bounds.items():
            if not np.all(np.asarray(low) <= np.asarray(high)):
                raise ValueError(f"must have bounds.{key} as [low, high]; got {[low, high]}. Put the smaller first")
        check_settings(self)
        return self

    def _check_lengths(self) -> None:
        given: list[tuple[str, Any]] = [("low", self.low), ("high", self.high), ("cells", self.cells)]
        given += [(f"fixed.{key}", value) for key, value in self.fixed.items()]
        given += [(f"prior.{key}", value) for key, value in self.prior.items() if key != "weights"]
        given += [(f"bounds.{key}", end) for key, ends in self.bounds.items() for end in ends]
        for key, value in given:
            if isinstance(value, list) and len(value) != self.width:
                raise ValueError(
                    f"must give {key} as one number, or one for each of its {self.width} fields; got {value}. "
                    "Change the list or the fields"
                )


class DriftSettings(Section):
    """What to do when an input's distribution changes."""

    mode: Literal["warn", "detect", "forget", "off"] = "warn"
    """`warn` keeps all data, `detect` relearns from the change, `forget` fades old data, `off` does not look."""
    half_life: float = Field(200.0, ge=2)
    """forget: an observation's weight halves after this many later ones of the same input."""
    false_alarm_every: float = Field(20_000.0, ge=100)
    """warn, detect: a twin's steady records from one false alarm to the next, on average, at least."""
