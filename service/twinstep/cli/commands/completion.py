"""`twinstep completion`."""

import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

_SHELLS = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}


@click.command("completion")
@click.argument("shell", type=click.Choice(list(_SHELLS)))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script that completes twinstep's commands in a shell.

    \b
    Examples:
      eval "$(twinstep completion bash)"    # in ~/.bashrc
      eval "$(twinstep completion zsh)"     # in ~/.zshrc
      twinstep completion fish > ~/.config/fish/completions/twinstep.fish
    """
    click.echo(_SHELLS[shell](context.find_root().command, {}, "twinstep", "_TWINSTEP_COMPLETE").source())
