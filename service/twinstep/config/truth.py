"""The `[truth]` section: the world that `generate` and `study` draw their streams from."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from twinstep.config.base import Section


class TruthSettings(Section):
    """True input parameters, and how many records each period brings."""

    inputs: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each input's true parameters, by name. A `family` among them draws from another family than the one fitted."""
    share: dict[str, Annotated[float, Field(gt=0, le=1)]] = Field(default_factory=dict)
    """By input name, the share of the records that observe it. The default is all."""
    records: PositiveInt | list[PositiveInt] = 10
    """Records in a period, or [fewest, most] for a uniform draw. Unused where `period.count` or gaps decide that."""
    schedule: Literal["steady", "geometric", "growing"] = "steady"
    """geometric draws each period's size with mean `records`; growing gives period k k times as many."""
    first: PositiveInt | None = None
    """Records in the first period, if it differs."""
    twins: list[str] = Field(["a", "b"], min_length=1)
    """The values of `stream.key`, if that is set."""
    start: datetime = datetime(2024, 1, 1)
    """The event time at which the stream starts."""

    @field_validator("records")
    @classmethod
    def _ordered_range(cls, records: int | list[int]) -> int | list[int]:
        if isinstance(records, list) and (len(records) != 2 or records[0] > records[1]):
            raise ValueError("must be a number, or [fewest, most]. Write it like 7 or [5, 15]")
        return records

    @model_validator(mode="after")
    def _geometric_has_a_mean(self) -> Self:
        if self.schedule == "geometric" and isinstance(self.records, list):
            raise ValueError('must have a mean size for schedule = "geometric". Set records to one number')
        return self
