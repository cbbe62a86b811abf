"""The `twinstep` command."""

import errno
import pkgutil
import sys
from difflib import get_close_matches
from importlib import import_module
from typing import Any

import click

from twinstep import __version__
from twinstep.cli import commands
from twinstep.cli.stdout import abandon_stdout, reserve_stdout
from twinstep.errors import TwinstepError


class Commands(click.Group):
    """Imports only the command that is asked for, and reports twinstep's own errors without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return import_module(f"{commands.__name__}.{cmd_name}").command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        known = self.list_commands(ctx)
        if args[0] not in known and not ctx.resilient_parsing and (nearest := get_close_matches(args[0], known, n=1)):
            ctx.fail(f'No such command {args[0]!r}. Did you mean "{nearest[0]}"?')
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        reserve_stdout()
        try:
            return super().invoke(ctx)
        except TwinstepError as error:
            click.echo(str(error), err=True)
            sys.exit(error.exit_status)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            place = error.filename or "the output, or a temporary file,"
            click.echo(f"{place} cannot be written: {error.strerror}. Make room, and run it again.", err=True)
            abandon_stdout()
            sys.exit(1)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="twinstep")
def main() -> None:
    """Keep a simulated system's setting near its optimum while the calibration data stream in.

    CONFIG is a TOML file or the name of a bundled example. Data go to standard output, messages to standard error.
    Exit status: 0 done, 1 the run failed, 2 the config, the arguments or a file are wrong.

    \b
    Examples:
      twinstep generate ems --periods 20 | twinstep replay ems -
      twinstep init shop --from sales.csv
      twinstep serve shop.toml
    """
