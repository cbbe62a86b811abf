"""Reading a config file, and laying the environment and `--set` over it."""

import codecs
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from twinstep.config.schema import Config
from twinstep.config.validation import validate
from twinstep.errors import ConfigError
from twinstep.simulation.loading import BUNDLED_PACKAGE

ENVIRONMENT_PREFIX = "TWINSTEP_"
_SCALAR_KEYS = ("simulator", "seed", "goal")
_OTHER_KINDS = (".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx", ".gz", ".bz2", ".xz", ".py")


def examples() -> dict[str, Path]:
    """The bundled configs, by name."""
    folder = Path(str(files(BUNDLED_PACKAGE)))
    return {path.stem.replace("_", "-"): path for path in sorted(folder.glob("*.toml"))}


def load_config(source: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Config:
    """Load a file or a bundled example. Each override reads "section.key=value", and wins over the environment."""
    origin = os.fspath(source)
    path = Path(origin) if Path(origin).exists() and not Path(origin).is_dir() else examples().get(origin)
    if path is None:
        raise ConfigError(f"{origin}: no such config file. {_instead_of(origin)}")
    tables = _read(path, origin)
    if isinstance(overrides, Mapping):
        raise ConfigError(f'overrides must be a list of texts; got {overrides!r:.60}. Write ["policy.name=resa"].')
    flags = [overrides] if isinstance(overrides, str) else overrides
    texts = dict([*_from_environment(tables), *map(_from_flag, flags)])
    for keys, text in texts.items():
        _assign(tables, keys, toml_value(text), origin)
    for keys in _wanting_text(tables) & texts.keys():
        _assign(tables, keys, texts[keys], origin)
    config = validate(tables, origin, path.resolve().parent)
    if config.period is None:
        raise ConfigError(f'{origin}: [period] is required but missing. Add it, with count = 7 or every = "1d".')
    return config


def _instead_of(origin: str) -> str:
    near = [*Path(origin).glob("*.toml"), *filter(Path.is_file, [Path(f"{origin}.toml")])]
    if len(near) == 1:
        return f'Did you mean "{near[0]}"?'
    return f"Give a path, or an example: {', '.join(examples())}."


def _read(path: Path, origin: str) -> dict[str, Any]:
    mistaken = "Give the TOML config first, and the stream after it" if path.suffix.lower() in _OTHER_KINDS else None
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise ConfigError(f"{origin}: cannot be read: {error.strerror}. Check its path and permissions.") from None
    except UnicodeDecodeError as error:
        remedy = mistaken or "Save the file as UTF-8"
        raise ConfigError(f"{origin}: byte {error.start} is not valid text. {remedy}.") from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        remedy = "Correct that line"
        if any(quote in text for quote in "“”‘’"):
            remedy = 'Use straight quotes (") in place of curly ones'
        elif "\xa0" in text:
            remedy = "Replace the file's no-break spaces, which come from copying a web page, with plain ones"
        elif "\\" in text:
            remedy = "Correct that line; a Windows path needs 'single quotes' or forward slashes"
        raise ConfigError(f"{origin}: not valid TOML: {error}. {mistaken or remedy}.") from None


def _decode(raw: bytes) -> str:
    """Every encoding in Notepad's list: UTF-8 with or without a mark, UTF-16 of either order, and "ANSI"."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")


def _from_environment(tables: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], str]]:
    for variable, text in sorted(os.environ.items()):
        words = variable.removeprefix(ENVIRONMENT_PREFIX).lower().split("__")
        # Other TWINSTEP_ variables are not ours to refuse: Kubernetes makes TWINSTEP_PORT for a service of that name.
        if not variable.startswith(ENVIRONMENT_PREFIX) or (len(words) == 1 and words[0] not in _SCALAR_KEYS):
            continue
        keys: list[str] = []
        table: Any = tables
        for word in words:
            table = table if isinstance(table, dict) else {}
            keys.append(next((key for key in table if key.lower() == word), word))
            table = table.get(keys[-1])
        yield tuple(keys), text


def _from_flag(override: str) -> tuple[tuple[str, ...], str]:
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise ConfigError(f'--set must read KEY=VALUE; got "{key}". Write it like --set policy.name=resa.')
    return tuple(key.strip().split(".")), text.strip()


def toml_value(text: str) -> Any:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def _assign(tables: dict[str, Any], keys: tuple[str, ...], value: Any, origin: str) -> None:
    if len(keys) == 2 and keys[0] == "period":
        tables["period"] = {}  # its keys are alternatives, so an override replaces the file's rule
    for depth, key in enumerate(keys[:-1], 1):
        tables = tables.setdefault(key, {})
        if not isinstance(tables, dict):
            whole = ".".join(keys[:depth])
            raise ConfigError(f"{origin}: {'.'.join(keys)} cannot be set, as {whole} is not a table. Set {whole}.")
    tables[keys[-1]] = value


def _wanting_text(tables: dict[str, Any]) -> set[tuple[Any, ...]]:
    """The keys that must be strings and are not: an override such as kafka.group=2024 only looks like a number."""
    try:
        Config.model_validate(tables)
    except ValidationError as error:
        return {fault["loc"] for fault in error.errors() if fault["type"] == "string_type"}
    return set()
