"""Turning plain tables into a Config, with errors that name the file, the key, the rule and the value."""

import json
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from twinstep.config.schema import Config
from twinstep.errors import ConfigError

_SECRET = re.compile("pass|secret|token|credential", re.IGNORECASE)


def validate(tables: Mapping[str, Any], origin: str, base: Path) -> Config:
    try:
        config = Config.model_validate(tables)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            key = _key(tables, fault)
            # A union reports once for each member; the one about a list is the least helpful.
            if key not in faults or "valid list" in faults[key]:
                faults[key] = f"{origin}: {_describe(key, fault)}"
        raise ConfigError("\n".join(faults.values())) from None
    config._origin, config._base = origin, base
    return config


def suggestion(word: str, known: list[str]) -> str:
    close = get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f'Did you mean "{close[0]}"?' if close else f"Use one of: {', '.join(known)}."


def _key(tables: Any, fault: Any) -> str:
    """The dotted key, without the names that pydantic adds for the members of a union."""
    parts = []
    for part in fault["loc"]:
        if (isinstance(tables, Mapping) and part in tables) or (isinstance(tables, list) and isinstance(part, int)):
            parts.append(f"[{part}]" if isinstance(part, int) else f".{part}")
            tables = tables[part]
    if fault["type"] == "missing":
        parts.append(f".{fault['loc'][-1]}")
    return "".join(parts).lstrip(".")


def _describe(key: str, fault: Any) -> str:
    kind, value = fault["type"], fault["input"]
    if kind == "extra_forbidden":
        return f"{key} is not a known key. {suggestion(str(fault['loc'][-1]), _known_keys(fault['loc'][:-1]))}"
    if kind == "missing":
        return f"{key} is required but missing. Add it."
    rule, remedy = fault["msg"].removeprefix("Value error, "), ""
    if kind == "value_error":
        rule, _, remedy = rule.partition(". ")
    elif kind in ("model_type", "dict_type"):
        rule = "must be a table of keys"
        remedy = f"Its keys are {', '.join(_known_keys(fault['loc']))}" if kind == "model_type" else ""
    else:
        rule = re.sub(r"^\w+ should", "must", rule)
    if kind == "literal_error" and isinstance(value, str):
        close = get_close_matches(value, re.findall("'([^']*)'", rule), n=1)
        remedy = f'Did you mean "{close[0]}"?' if close else ""
    shown = f"; got {_shown(key, value)}" if key and "; got" not in rule else ""
    remedy += "." if remedy and remedy[-1] not in ".?" else ""
    return f"{key} {rule.rstrip('.')}{shown}. {remedy}".strip()


def _shown(key: str, value: Any) -> str:
    text = json.dumps(_masked(key, value), default=str, ensure_ascii=False)
    return text if len(text) <= 160 else text[:160] + "…"


def _masked(key: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _masked(str(name), inner) for name, inner in value.items()}
    if isinstance(value, list):
        return [_masked(key, inner) for inner in value]
    if _SECRET.search(key.rpartition(".")[2]):
        return "***"
    return re.sub(r"//[^/]*@", "//***@", value) if isinstance(value, str) else value


def _known_keys(location: tuple[Any, ...]) -> list[str]:
    section: type[BaseModel] = Config
    named_by_user = False
    for part in location:
        if named_by_user or part not in section.model_fields:
            named_by_user = False
            continue
        annotation = section.model_fields[part].annotation
        named_by_user = getattr(annotation, "__origin__", None) is dict
        section = next(_sections_in(annotation), section)
    return [field.alias or name for name, field in section.model_fields.items()]


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)
