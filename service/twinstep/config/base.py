"""What every section of the config shares."""

import ast
import inspect
import re
import textwrap
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_UNITS = {
    "ms": 0.001,
    "s sec second seconds": 1.0,
    "m min minute minutes": 60.0,
    "h hour hours": 3600.0,
    "d day days": 86400.0,
    "w week weeks": 604800.0,
}
_SECONDS = {unit: length for units, length in _UNITS.items() for unit in units.split()}
_AMOUNT = r"\d+(?:\.\d+)?"
_PART = rf"({_AMOUNT})\s*([a-z]+)\s*"


def _describe_keys(schema: dict[str, Any], section: type[BaseModel]) -> None:
    """Each key's docstring is its description. pydantic would read them at every import, which slows each start."""
    for owner in reversed(section.__mro__[: section.__mro__.index(BaseModel)]):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
        for pair in pairwise(ast.iter_child_nodes(definition)):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    field = section.model_fields.get(name)
                    if field and (key := field.alias or name) in schema["properties"]:
                        schema["properties"][key]["description"] = inspect.cleandoc(text)


class Section(BaseModel):
    """A table of the config. A validator raises ValueError with the rule and the remedy; the loader adds the place."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        populate_by_name=True,
        json_schema_extra=_describe_keys,
        defer_build=True,
    )


def seconds(duration: Any) -> Any:
    """Turn "90s", "1h30m", "2 weeks" or a timedelta into seconds. A number is seconds already."""
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if getattr(getattr(duration, "dtype", None), "kind", None) == "m":  # numpy's
        return float(duration.astype("timedelta64[us]").astype(float)) / 1e6
    if not isinstance(duration, str):
        return duration
    if re.fullmatch(rf"\s*{_AMOUNT}\s*", duration):
        return float(duration)
    parts = re.findall(_PART, duration) if re.fullmatch(rf"\s*(?:{_PART})+", duration) else []
    if not parts or any(unit not in _SECONDS for _, unit in parts):
        remedy = 'Write it like "15m" or "1d"'
        if re.search(r"(?<![a-zA-Z])(M|mo|months?|monthly|y|years?)\b", duration):
            remedy = "Months differ in length: give days, or for periods use period.field on a column of months"
        raise ValueError(f"must be a number and a unit (ms, s, m, h, d or w). {remedy}")
    return sum(float(amount) * _SECONDS[unit] for amount, unit in parts)


Duration = Annotated[float, Field(gt=0), BeforeValidator(seconds, json_schema_input_type=str | float)]
