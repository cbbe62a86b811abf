"""The `[stream]` and `[period]` sections."""

from datetime import tzinfo
from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, PositiveInt, field_validator, model_validator

from twinstep.config.base import Duration, Section


class StreamSettings(Section):
    """What a record's own fields mean."""

    time: str | None = None
    """The field with the event time."""
    key: str | None = None
    """One twin for each value of this field. Without it there is one twin, named "default"."""
    timezone: str = "UTC"
    """The zone of times that name none, and of the clock that periods follow, such as "Europe/Berlin"."""
    decision: str | None = None
    """For data that depend on the decision: the field with the `period` of the decision in force; 0 is the start."""
    applied: dict[str, str | list[str]] = Field(default_factory=dict)
    """For such data: by variable, the field with the value that was in force, or a list of fields for a vector."""
    delay: Duration | None = None
    """For such data, when tied by event time: how long a decision takes to come into force."""
    history: PositiveInt = 256
    """For such data: how many decisions a twin remembers. A record made under an older one is rejected."""

    @field_validator("timezone", mode="before")
    @classmethod
    def _by_name(cls, zone: object) -> object:
        return str(zone) if isinstance(zone, tzinfo) else zone

    @field_validator("time", mode="before")
    @classmethod
    def _one_field(cls, field: object) -> object:
        if isinstance(field, list | tuple):
            raise ValueError("must be one field. Name the date here, and the time of day in file.time_of_day")
        return field

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('must be a name from the tz database. Write it like "Europe/Berlin"') from None
        return name


class PeriodSettings(Section):
    """When a twin decides. Give one key."""

    count: PositiveInt | None = None
    """After this many records."""
    every: Duration | None = None
    """When the event time enters the next window of this length, such as "15m" or "1d". Weeks start on Monday."""
    field: str | None = None
    """When this field's value changes."""

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if sum(rule is not None for rule in (self.count, self.every, self.field)) != 1:
            raise ValueError("must have exactly one of count, every and field. Keep one, such as count = 7")
        return self
