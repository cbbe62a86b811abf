"""`twinstep check`."""

import shutil
import sys
import textwrap
from collections import Counter
from typing import TYPE_CHECKING

import click

from twinstep.cli.options import config_argument, load_problem, set_option

if TYPE_CHECKING:
    from twinstep.check.finding import Finding

_COLOURS = {"ok": "green", "warning": "yellow", "error": "red"}
_INDENT = 23


@click.command("check")
@config_argument
@click.argument("stream", required=False, type=click.Path(readable=False, allow_dash=True))
@click.option("--kafka", is_flag=True, help="Also check the broker and the topics.")
@click.option(
    "--seconds",
    type=click.FloatRange(min=0),
    default=5.0,
    show_default=True,
    metavar="S",
    help="About how long to simulate. A slow simulator still runs about 20 times.",
)
@click.option("--strict", is_flag=True, help="Exit with status 1 on a warning too.")
@click.option("--format", "form", type=click.Choice(["jsonl", "table"]), help="The default is table on a terminal.")
@set_option
def command(
    config: str,
    stream: str | None,
    kafka: bool,
    seconds: float,
    strict: bool,
    form: str | None,
    overrides: tuple[str, ...],
) -> None:
    """Diagnose a config, its simulator and a stream.

    It reports how the fields map and fit, the time and the noise of a replication, whether the simulator is
    reproducible, whether common random numbers help, whether its gradient agrees with differences, and the time that
    a period will take. Each warning or error comes with a remedy. An error gives exit status 1.

    \b
    Examples:
      twinstep check shop.toml sales.csv
      twinstep check shop.toml --kafka
    """
    import msgspec

    from twinstep.check.diagnosis import diagnose
    from twinstep.cli.output import say
    from twinstep.wording import counted

    as_table = form == "table" if form else sys.stdout.isatty()
    statuses: Counter[str] = Counter()
    for finding in diagnose(load_problem(config, overrides), stream, seconds, kafka=kafka):
        statuses[finding.status] += 1
        click.echo(_row(finding) if as_table else msgspec.json.encode(finding))
    say(f"{counted(statuses['error'], 'error')}, {counted(statuses['warning'], 'warning')}.")
    if statuses["error"] or (strict and statuses["warning"]):
        sys.exit(1)


def _row(finding: "Finding") -> str:
    from twinstep.wording import printable

    width = max(40, min(shutil.get_terminal_size((120, 24)).columns, 120) - _INDENT)
    paragraphs = finding.message.split("\n") + ([f"Remedy: {finding.remedy}"] if finding.remedy else [])
    lines = [line for text in paragraphs for line in textwrap.wrap(printable(text), width, break_on_hyphens=False)]
    status = click.style(f"{finding.status:9}", fg=_COLOURS[finding.status])
    return f"{status}{finding.topic:14}" + ("\n" + " " * _INDENT).join(lines)
