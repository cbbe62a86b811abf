"""`twinstep study`."""

import sys
from pathlib import Path

import click

from twinstep.cli.options import config_argument, load_problem, set_option, workers_option
from twinstep.cli.output import progress_bar, say
from twinstep.wording import printable


@click.command("study")
@config_argument
@click.option(
    "--policies", metavar="A,B", help="Policies, or entries of [study.policies]. The default is the config's."
)
@click.option("--runs", type=click.IntRange(min=1), default=20, show_default=True, metavar="R", help="Streams to draw.")
@click.option("--periods", type=click.IntRange(min=1), default=50, show_default=True, metavar="K", help="Their length.")
@click.option(
    "--json/--table",
    "as_json",
    default=None,
    help="Every period's figures as JSON, or a summary. The default is the table on a terminal, and JSON elsewhere.",
)
@click.option(
    "--report", type=click.Path(dir_okay=False, readable=False, path_type=Path), help="Also write an HTML page here."
)
@workers_option
@set_option
def command(
    config: str,
    policies: str | None,
    runs: int,
    periods: int,
    as_json: bool | None,
    report: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
) -> None:
    """Compare policies on synthetic streams, against the true optimum.

    Every policy gets the same streams, drawn from the config's [truth] section. It prints regret and effort with
    standard errors, beside the best that any policy could do with those data.

    \b
    Examples:
      twinstep study quadratic --policies auto,wasa --runs 50 --periods 100
      twinstep study san --policies resa,wasa --runs 20 --periods 100 --json
    """
    import msgspec

    from twinstep.files.saving import check_outputs
    from twinstep.study.forecast import forecast
    from twinstep.study.running import check_study, run_study
    from twinstep.study.table import table
    from twinstep.workers import open_workers

    problem = load_problem(config, overrides)
    names = [name.strip() for name in (policies or "").split(",") if name.strip()] or [problem.config.policy.name]
    check_study(problem, names)
    check_outputs({"CONFIG": Path(config)}, {"--report": report})
    done: list[int] = []

    def progress() -> tuple[float | None, str]:
        return (done[-1] / runs, f"{done[-1]} of {runs} runs") if done else (None, "finding the true optimum")

    with open_workers(problem, workers) as pool:
        for sentence in pool.call(forecast, (names, runs, periods, pool.size)).result():
            say(sentence)
        with progress_bar(progress):
            summary = run_study(problem, names, runs, periods, workers=pool, progress=done.append).to_dict()
    if as_json or (as_json is None and not sys.stdout.isatty()):
        sys.stdout.buffer.write(msgspec.json.encode(summary) + b"\n")
    else:
        text = "".join(printable(line) + "\n" for line in table(summary))
        sys.stdout.buffer.write(text.encode(sys.stdout.encoding, "replace"))
    sys.stdout.flush()
    if report is not None:
        from twinstep.report.study import write_study

        write_study(report, summary, problem.config.origin)
        say(f"The report is in {report}.")
