"""`twinstep send`."""

import click

from twinstep.cli.options import config_argument, load_problem, set_option
from twinstep.cli.output import progress_bar, say
from twinstep.wording import counted


@click.command("send")
@config_argument
@click.argument("stream", type=click.Path(readable=False, allow_dash=True))
@click.option("--rate", type=click.FloatRange(min=0, min_open=True), metavar="N", help="Send N records a second.")
@set_option
def command(config: str, stream: str, rate: float | None, overrides: tuple[str, ...]) -> None:
    """Send a file to the observations topic.

    STREAM is any file that replay reads, or - for standard input. Each record goes as JSON, keyed by its twin.
    Rows that cannot be read go to the rejects topic.

    \b
    Examples:
      twinstep send shop.toml sales.csv
      twinstep generate ems --periods 100 | twinstep send ems - --rate 20
    """
    from twinstep.errors import TwinstepError
    from twinstep.files.reader import open_stream
    from twinstep.kafka import tasks
    from twinstep.kafka.sending import Sender

    problem = load_problem(config, overrides)
    topics = problem.config.kafka
    with open_stream(stream, problem, keep_all=True) as records:
        sender = Sender(problem, records, rate)
        sent = sender.sent
        try:
            with progress_bar(lambda: (None, counted(sent.records, "record"))):
                tasks.run(sender.run())
        except TwinstepError:
            if sent.records:
                say(f"At least {counted(sent.records, 'record')} reached {topics.observations} before this error:")
            raise
    for note in records.notes:
        say(note)
    say(f"Sent {counted(sent.records, 'record')} to {topics.observations}.")
    if sent.invalid:
        say(f"The daemon will reject {sent.invalid:,} of them.")
    if sent.unreadable:
        say(f"Sent {counted(sent.unreadable, 'unreadable row')} to {topics.rejects}.")
    if (first := sent.first_rejected) is not None:
        say(f"The first bad one, {records.reading.unit} {first.line}: {first.message}")
