"""`twinstep record`."""

import sys
from typing import BinaryIO

import click

from twinstep.cli.options import config_argument, load_problem, set_option
from twinstep.cli.output import say
from twinstep.errors import FileError
from twinstep.wording import counted


@click.command("record")
@config_argument
@click.option("--out", type=click.File("wb", lazy=True), metavar="FILE", help="Write here, not to standard output.")
@click.option("--follow", is_flag=True, help="Keep recording new records until Ctrl-C.")
@click.option("--journal", is_flag=True, help="Record the run as the daemon had it, so that replay decides the same.")
@set_option
def command(config: str, out: BinaryIO | None, follow: bool, journal: bool, overrides: tuple[str, ...]) -> None:
    """Write the observations topic as JSON Lines.

    It reads from the first record that Kafka still has to the last committed one, and moves no offset.

    \b
    Examples:
      twinstep record shop.toml > history.jsonl
      twinstep record shop.toml --journal | twinstep replay shop.toml -
    """
    from twinstep.kafka import tasks
    from twinstep.kafka.recording import Recorder

    if follow and journal:
        raise click.UsageError("--follow cannot go with --journal, whose marks are known only afterwards.")
    recorder = Recorder(load_problem(config, overrides), out or sys.stdout.buffer)

    async def record() -> None:
        if follow:
            await tasks.first_done(tasks.stop_on_signals().wait(), recorder.observations(follow))
        else:
            await (recorder.journal() if journal else recorder.observations(follow))

    try:
        tasks.run(record())
    except FileError as error:
        raise error.__cause__ if isinstance(error.__cause__, BrokenPipeError) else error from None  # click ends quietly
    say(f"Recorded {counted(recorder.records, 'record')}.")
    if recorder.left_out:
        say(f"Left out {counted(recorder.left_out, 'record')} that the daemon rejects; its rejects topic has them.")
    if recorder.incomplete:
        say("Kafka has deleted the oldest records, so the recording does not start at the beginning.")
