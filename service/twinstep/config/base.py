"""What every section of the config shares."""

import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}


class Section(BaseModel):
    """A table of the config. A validator raises ValueError with the rule and the remedy; the loader adds the place."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        populate_by_name=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def seconds(duration: Any) -> Any:
    """Turn "90s", "15m", "1h", "1d" or "2w" into seconds. A number is seconds already."""
    if not isinstance(duration, str):
        return duration
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*", duration)
    if match is None or (match[2] or "s") not in _SECONDS:
        raise ValueError('must be a number and a unit (ms, s, m, h, d or w). Write it like "15m" or "1d"')
    return float(match[1]) * _SECONDS[match[2] or "s"]


Duration = Annotated[float, Field(gt=0), BeforeValidator(seconds, json_schema_input_type=str | float)]
