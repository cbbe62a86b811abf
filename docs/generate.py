"""Rewrites the parts of config.md and commands.md that follow from the code: `python -m docs.generate`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from twinstep.cli.main import main
from twinstep.config.schema import Config

Schema = dict[str, Any]

_GENERATED = re.compile(r"(?<=<!-- Written by python -m docs.generate -->\n).*(?=<!-- End of what it writes -->)", re.S)
_TYPES = {"string": "text", "integer": "integer", "number": "number", "boolean": "true or false"}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_DURATION = [{"type": "string"}, {"type": "number"}]
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_EXPLAINED_IN = {
    "constraints.NAME": "[Feasible sets](policies.md#feasible-sets)",
    "inputs.NAME": "[Inputs](inputs.md)",
    "inputs.NAME.depends": "[Risk](risk.md#data-that-depend-on-the-decision)",
    "period": "[Periods](periods.md)",
    "policy": "[Policies](policies.md)",
    "gradient": "[Gradients](policies.md#gradients)",
    "objective": "[Risk objectives](risk.md#risk-objectives)",
    "drift": "[Drift](inputs.md#drift)",
    "truth": "[True parameters](simulators.md#true-parameters)",
    "study": "[Comparing policies](study.md)",
    "file": "[Files](files.md#files-with-two-readings)",
    "workers": "[Workers](workers.md)",
    "kafka": "[Running on Kafka](operations.md)",
    "metrics": "[Metrics](metrics.md)",
}


def config_reference() -> Iterator[str]:
    schema = Config.model_json_schema()
    return _section("", schema, schema["$defs"])


def _section(path: str, table: Schema, definitions: Schema) -> Iterator[str]:
    rows, inner = [], []
    for key, field in table["properties"].items():
        entries = field.get("additionalProperties")
        if reference := _reference(field):
            inner.append((f"{path}.{key}", reference))
        elif isinstance(entries, dict) and (reference := _reference(entries)):
            inner.append((f"{path}.{key}.NAME", reference))
        else:
            default = "required" if key in table.get("required", ()) else _default(field)
            rows.append((f"`{key}`", _type(field), default, _prose(field["description"])))
    yield f"### `[{path}]`" if path else "### Top level"
    if path:
        yield _prose(table["description"]) + (f" See {_EXPLAINED_IN[path]}." if path in _EXPLAINED_IN else "")
    yield _table(("Key", "Type", "Default", "Meaning"), rows)
    for name, reference in inner:
        yield from _section(name.lstrip("."), definitions[reference], definitions)


def _reference(field: Schema) -> str | None:
    return next((each["$ref"].rpartition("/")[2] for each in field.get("anyOf", [field]) if "$ref" in each), None)


def _choices(field: Schema) -> list[Schema]:
    """The members of a union, flattened and without null, which TOML cannot write."""
    if "anyOf" in field:
        return [choice for member in field["anyOf"] for choice in _choices(member)]
    return [] if field.get("type") == "null" else [field]


def _type(field: Schema) -> str:
    if _choices(field) == _DURATION:
        return "duration"
    if field.get("format") == "date-time":
        return "date or time"
    return " or ".join(dict.fromkeys(map(_one_type, _choices(field))))


def _one_type(field: Schema) -> str:
    if "enum" in field:
        return ", ".join(f"`{json.dumps(value)}`" for value in field["enum"])
    if field["type"] in ("array", "object"):
        return "list" if field["type"] == "array" else "table"
    limits = [f"{sign} {field[key]:,g}" for key, sign in _LIMITS.items() if key in field]
    return f"{_TYPES[field['type']]} {', '.join(limits)}".replace("integer > 0", "integer ≥ 1").strip()


def _default(field: Schema) -> str:
    value = field.get("default")
    if value is None or value == []:
        return ""
    if _choices(field) == _DURATION:
        value = next(f"{value // size:g}{unit}" for unit, size in _UNITS.items() if value % size == 0)
    return f"`{json.dumps(value).removesuffix('.0')}`"


def command_reference() -> Iterator[str]:
    return _subcommands(click.Context(main, info_name="twinstep"))


def _subcommands(parent: click.Context) -> Iterator[str]:
    assert isinstance(parent.command, click.Group)
    for name in parent.command.list_commands(parent):
        command = parent.command.get_command(parent, name)
        assert command is not None
        context = click.Context(command, parent, info_name=name)
        arguments = [piece for piece in command.collect_usage_pieces(context) if piece != "[OPTIONS]"]
        yield f"{'#' * (len(context.command_path.split()) + 1)} `{context.command_path.removeprefix('twinstep ')}`"
        if not isinstance(command, click.Group):
            yield f"`{' '.join([context.command_path, *arguments])}`"
        yield _prose((command.help or "").partition("\b")[0])
        flags = [_flag(each, context) for each in command.params if isinstance(each, click.Option)]
        if own := [row for row in flags if row[0] != "`--set KEY=VALUE`"]:
            yield _table(("Flag", "Meaning"), own)
        if isinstance(command, click.Group):
            yield from _subcommands(context)


def _flag(option: click.Option, context: click.Context) -> tuple[str, str]:
    usage, _ = option.get_help_record(context) or ("", "")
    note = " Required." if option.required else f" The default is {option.default:g}." if option.show_default else ""
    return f"`{usage}`", f"{option.help}{note}"


def _prose(text: str) -> str:
    return " ".join(text.split())


def _table(header: tuple[str, ...], rows: list[Any]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


PAGES = {"config.md": config_reference, "commands.md": command_reference}


def current(page: Path) -> str:
    """The page as it should read."""
    parts = "\n" + "\n\n".join(PAGES[page.name]()) + "\n\n"
    text, found = _GENERATED.subn(lambda _: parts, page.read_text(encoding="utf-8"))
    assert found, f"{page.name} has lost the comments that mark its generated part"
    return text


if __name__ == "__main__":
    for path in map(Path(__file__).with_name, PAGES):
        path.write_text(current(path), encoding="utf-8")
