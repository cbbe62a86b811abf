"""`twinstep report`."""

from pathlib import Path

import click

from twinstep.cli.options import load_problem, set_option
from twinstep.cli.output import say

_INPUT = click.Path(readable=False, allow_dash=True)


@click.command("report")
@click.argument("decisions", type=_INPUT)
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, readable=False, path_type=Path), help="The page to write."
)
@click.option("--config", type=click.Path(readable=False), help="Their config: adds the goal and the cost surface.")
@click.option("--stream", type=_INPUT, help="Their records: adds the data beside the model. Needs --config.")
@click.option("--twin", "twins", multiple=True, metavar="NAME", help="Show only this twin. Repeatable.")
@set_option
def command(
    decisions: str,
    out: Path,
    config: str | None,
    stream: str | None,
    twins: tuple[str, ...],
    overrides: tuple[str, ...],
) -> None:
    """Write decisions up as one HTML page that needs no network.

    DECISIONS is the JSON Lines of replay or of the decisions topic, or the output of study --json; - is standard input.

    \b
    Examples:
      twinstep report decisions.jsonl --out report.html
      twinstep report decisions.jsonl --config shop.toml --stream sales.csv --out report.html
    """
    from twinstep.files.saving import check_outputs
    from twinstep.report.reading import report

    if config is None and (stream or overrides):
        raise click.UsageError(f"{'--stream' if stream else '--set'} needs --config, the config of the decisions.")
    if decisions == stream == "-":
        raise click.UsageError("DECISIONS and --stream cannot both be standard input. Save one to a file.")
    inputs = {"DECISIONS": decisions, "--config": config, "--stream": stream}
    check_outputs({role: Path(name) for role, name in inputs.items() if name}, {"--out": out})
    problem = None if config is None else load_problem(config, overrides)
    for note in report(decisions, out, problem, stream, twins):
        say(note)
    say(f"The report is in {out}.")
