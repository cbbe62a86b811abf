"""`twinstep schema`."""

import json
from typing import Any

import click

_DIALECT = "https://json-schema.org/draft/2020-12/schema"


@click.command("schema")
@click.argument("kind", type=click.Choice(["config", "decision"]))
def command(kind: str) -> None:
    """Print the JSON Schema of the config or of the decision record.

    An editor with a TOML language server completes and checks a config whose first line is
    "#:schema ./config.schema.json".

    \b
    Examples:
      twinstep schema config > config.schema.json
      twinstep schema decision > decision.schema.json
    """
    schema = _config_schema() if kind == "config" else _decision_schema()
    click.echo(json.dumps({"$schema": _DIALECT} | schema, indent=2))


def _config_schema() -> dict[str, Any]:
    from twinstep.config.schema import Config

    schema = Config.model_json_schema()
    schema["required"].append("period")  # only Python's Twin may leave it out
    return schema


def _decision_schema() -> dict[str, Any]:
    import msgspec

    from twinstep.decision import Decision

    definitions = msgspec.json.schema(Decision)["$defs"]
    schema = definitions.pop("Decision")
    schema["required"] = list(schema["properties"])  # a field with a default is written all the same
    return schema | {"$defs": definitions}
