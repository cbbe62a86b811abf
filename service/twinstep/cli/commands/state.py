"""`twinstep state`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from twinstep.cli.options import config_argument, load_problem, set_option
from twinstep.cli.output import say
from twinstep.errors import StateError
from twinstep.wording import counted, printable

if TYPE_CHECKING:
    from twinstep.kafka.maintenance import SavedTwins

_FILE = click.Path(dir_okay=False, readable=False, path_type=Path)
twins_argument = click.argument("twins", nargs=-1, metavar="[TWIN]...")


def _saved(config: str, overrides: tuple[str, ...]) -> "SavedTwins":
    from twinstep.kafka.maintenance import SavedTwins

    return SavedTwins(load_problem(config, overrides))


@click.group("state")
def command() -> None:
    """Show, export, import or reset the daemon's twins.

    These work on the state in Kafka, whether or not the daemon is running.

    \b
    Examples:
      twinstep state show shop.toml
      twinstep state export shop.toml --out backup.state
      twinstep replay shop.toml history.csv --state shop.state && twinstep state import shop.toml shop.state
      twinstep state reset shop.toml default
    """


@command.command()
@config_argument
@twins_argument
@set_option
def show(config: str, twins: tuple[str, ...], overrides: tuple[str, ...]) -> None:
    """Print each twin's decision, estimates and offsets as JSON."""
    import msgspec

    from twinstep.decision import plain
    from twinstep.kafka import tasks

    summaries = tasks.run(_saved(config, overrides).show(twins))
    for summary in summaries:
        text = msgspec.json.encode(summary, enc_hook=plain)
        click.echo(printable(msgspec.json.format(text, indent=0).decode()) if sys.stdout.isatty() else text)
    if broken := sum("error" in summary for summary in summaries):
        raise StateError(f"{counted(broken, 'twin')} cannot be restored; the error fields say why.")
    if not summaries:
        say("The group has no twin yet.")


@command.command()
@config_argument
@twins_argument
@click.option("--out", type=_FILE, required=True, help="The file, for replay --state or state import.")
@set_option
def export(config: str, twins: tuple[str, ...], out: Path, overrides: tuple[str, ...]) -> None:
    """Save these twins, or all, to a file."""
    from twinstep.files.saving import write_atomically
    from twinstep.kafka import tasks

    snapshot, count = tasks.run(_saved(config, overrides).export(twins))
    write_atomically(out, snapshot)
    say(f"Saved {counted(count, 'twin')} to {out}.")


@command.command("import")
@config_argument
@click.argument("file", type=_FILE)
@click.option("--replace", is_flag=True, help="Overwrite twins that the group already has.")
@set_option
def load(config: str, file: Path, replace: bool, overrides: tuple[str, ...]) -> None:
    """Start the daemon's twins from a file of replay --state or state export."""
    from twinstep.files.saving import restore_from
    from twinstep.fleet import Fleet
    from twinstep.kafka import tasks
    from twinstep.kafka.maintenance import SavedTwins

    problem = load_problem(config, overrides)
    fleet = Fleet(problem)
    restore_from(file, fleet)
    tasks.run(SavedTwins(problem).load(fleet, replace))
    say(f"Imported {counted(len(fleet.trackers), 'twin')} into the group {problem.config.kafka.group}.")


@command.command()
@config_argument
@twins_argument
@click.option("--all", "everything", is_flag=True, help="Reset every twin.")
@set_option
def reset(config: str, twins: tuple[str, ...], everything: bool, overrides: tuple[str, ...]) -> None:
    """Make twins forget their data and decision. They start again at period 1."""
    from twinstep.kafka import tasks

    if bool(twins) == everything:
        raise click.UsageError('Name the twins to reset, or give --all. Without stream.key, the twin is "default".')
    say(f"Reset {counted(tasks.run(_saved(config, overrides).reset(twins)), 'twin')}.")
