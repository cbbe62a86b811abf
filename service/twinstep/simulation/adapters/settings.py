"""Checking an adapter's own keys of `[settings]`."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from twinstep.errors import ConfigError

Model = TypeVar("Model", bound=BaseModel)


def read_settings(model: type[Model], settings: Mapping[str, Any], example: str) -> Model:
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"][:2]))
        got = "" if fault["type"] == "missing" else f"; got {fault['input']!r:.80}"
        rule = fault["msg"].removeprefix("Value error, ")
        raise ConfigError(f"settings.{key}: {rule}{got}. This simulator takes settings such as {example}.") from None
