"""`twinstep init`."""

import shlex
from pathlib import Path

import click


@click.command("init")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--example", metavar="NAME", help="Copy a bundled example, such as ems or newsvendor.")
@click.option("--from", "source", type=click.Path(readable=False), metavar="FILE", help="Fit the config to this file.")
@click.option("--set", "overrides", multiple=True, metavar="file.KEY=VALUE", help="With --from: how to read the file.")
def command(folder: Path, example: str | None, source: str | None, overrides: tuple[str, ...]) -> None:
    """Write a simulator, a config and a sample stream that run as they are.

    With --from it reads your own file instead, proposes the time field and a family for each column, and says why.
    No existing file is overwritten.

    \b
    Examples:
      twinstep init shop
      twinstep init ambulances --example ems
      twinstep init shop --from sales.csv --set file.decimal=comma
    """
    if example is not None and source is not None:
        raise click.UsageError("--example and --from exclude each other. Give one.")
    if overrides and (source is None or not all(each.startswith("file.") and "=" in each for each in overrides)):
        raise click.UsageError("--set goes with --from, and takes keys of [file], as in --set file.decimal=comma.")
    from twinstep.cli.output import say
    from twinstep.config.validation import validate
    from twinstep.starter.project import CONFIG, STREAM, example_starter, plain_starter, starter_from

    if source is not None:
        reading = dict(each.removeprefix("file.").split("=", 1) for each in overrides)
        tables = {"simulator": "", "file": {key: _setting(key, text) for key, text in reading.items()}}
        starter = starter_from(source, validate(tables, "--set", Path.cwd()).file)
    else:
        starter = plain_starter() if example is None else example_starter(example)
    starter.write(folder)
    for line in starter.reasons:
        say(line)
    say(f"Wrote {', '.join(starter.files)} in {folder}. Next:")
    arguments = shlex.join([str(folder / CONFIG), source or str(folder / STREAM)])
    say(f"  twinstep check {arguments}")
    say(f"  twinstep replay {arguments}")


def _setting(key: str, text: str) -> object:
    """Only `missing` takes a list. The other keys take text, even where it looks like a number."""
    from twinstep.config.loading import toml_value

    return toml_value(text) if key == "missing" else text.strip('"')
