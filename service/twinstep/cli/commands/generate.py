"""`twinstep generate`."""

import sys
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any

import click

from twinstep.cli.options import config_argument, load_problem, set_option

_ROWS_THAT_SET_THE_WIDTHS = 200


@click.command("generate")
@config_argument
@click.option("--periods", type=click.IntRange(min=1), required=True, metavar="K", help="How many periods to draw.")
@click.option("--seed", type=int, metavar="N", help="Draw another stream. The default is the config's seed.")
@set_option
def command(config: str, periods: int, seed: int | None, overrides: tuple[str, ...]) -> None:
    """Draw a synthetic stream from the config's true parameters.

    It prints JSON Lines, or a table on a terminal. The parameters stand in the config's [truth] section.
    Where the data depend on the decision, it runs the config's policy and draws each period under the last decision.

    \b
    Examples:
      twinstep generate ems --periods 20 > calls.jsonl
      twinstep generate quadratic --periods 100 --set settings.dimension=100
    """
    import msgspec

    from twinstep.study.synthetic import stream

    problem = load_problem(config, overrides)
    records = stream(problem, periods, problem.config.seed if seed is None else seed)
    if sys.stdout.isatty():
        _print_table(problem.parser.fields, records)
    else:
        sys.stdout.buffer.writelines(msgspec.json.encode(record) + b"\n" for record in records)
    sys.stdout.flush()


def _print_table(fields: list[str], records: Iterable[dict[str, Any]]) -> None:
    rows = chain([list(map(_cell, fields))], ([_cell(record.get(field, "")) for field in fields] for record in records))
    first = list(islice(rows, _ROWS_THAT_SET_THE_WIDTHS))
    widths = [max(map(len, column)) for column in zip(*first, strict=True)]
    for row in chain(first, rows):
        click.echo("  ".join(map(str.rjust, row, widths)))


def _cell(value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if text.isprintable() else repr(text)
