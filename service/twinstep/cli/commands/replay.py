"""`twinstep replay`."""

import gc
from pathlib import Path

import click

from twinstep.cli.options import config_argument, load_problem, set_option, workers_option
from twinstep.cli.output import FORMATS

_FILE = click.Path(dir_okay=False, readable=False, path_type=Path)


@click.command("replay")
@config_argument
@click.argument("stream", type=click.Path(readable=False, allow_dash=True))
@workers_option
@click.option("--state", type=_FILE, help="Continue from this file if it exists, and save to it at the end.")
@click.option("--rejects", type=_FILE, help="Write the rejected records here, as JSON Lines.")
@click.option("--report", type=_FILE, help="Also write an HTML page about the decisions here.")
@click.option("--format", "form", type=click.Choice(FORMATS), help="The default is table on a terminal, else jsonl.")
@set_option
def command(
    config: str,
    stream: str,
    workers: int | None,
    state: Path | None,
    rejects: Path | None,
    report: Path | None,
    form: str | None,
    overrides: tuple[str, ...],
) -> None:
    """Decide on a recorded stream.

    STREAM is CSV, JSON Lines, a JSON array, Parquet or xlsx, compressed or not, or - for standard input.
    The end of the stream closes the last period, unless --state keeps it open for the next file.

    \b
    Examples:
      twinstep replay shop.toml sales.csv --report report.html
      twinstep replay shop.toml sales.xlsx --format csv > orders.csv
      twinstep replay shop.toml monday.csv --state shop.state --rejects bad.jsonl
    """
    from twinstep.cli.replaying import run_replay
    from twinstep.files.saving import check_outputs

    gc.freeze()  # the libraries hold no garbage, and searching them for it takes a fifth of a short run
    problem = load_problem(config, overrides)
    outputs = {"--state": state, "--rejects": rejects, "--report": report}
    check_outputs({"CONFIG": Path(config), "STREAM": Path(stream)}, outputs)
    run_replay(problem, stream, workers, form, state, rejects, report)
