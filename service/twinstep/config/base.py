"""What every section of the config shares."""

import ast
import inspect
import re
import textwrap
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}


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
    """Turn "90s", "15m", "1h", "1d" or "2w" into seconds. A number is seconds already."""
    if not isinstance(duration, str):
        return duration
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*", duration)
    if match is None or (match[2] or "s") not in _SECONDS:
        raise ValueError('must be a number and a unit (ms, s, m, h, d or w). Write it like "15m" or "1d"')
    return float(match[1]) * _SECONDS[match[2] or "s"]


Duration = Annotated[float, Field(gt=0), BeforeValidator(seconds, json_schema_input_type=str | float)]
