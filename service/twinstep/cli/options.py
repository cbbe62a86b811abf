"""The arguments and options that commands share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from twinstep.problem import Problem

config_argument = click.argument("config", type=click.Path(readable=False))

set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a config key, such as policy.name=resa. Repeatable.",
)

workers_option = click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Worker processes; the default is up to one for each CPU. The decisions do not depend on it.",
)


def load_problem(config: str, overrides: Iterable[str]) -> "Problem":
    from twinstep.config.loading import load_config
    from twinstep.problem import Problem

    return Problem(load_config(config, overrides))
