"""`ordertui completion`."""

import click
from click.shell_completion import get_completion_class

from ordertui.cli import console

_EXAMPLES = """\b
Examples:
  eval "$(ordertui completion bash)"     in ~/.bashrc
  eval "$(ordertui completion zsh)"      in ~/.zshrc
  ordertui completion fish | source      in config.fish
"""


@click.command("completion", epilog=_EXAMPLES)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion_command(context: click.Context, shell: str) -> None:
    """Print a shell's completion script."""
    completer_class = get_completion_class(shell)
    if completer_class is not None:
        completer = completer_class(context.find_root().command, {}, "ordertui", "_ORDERTUI_COMPLETE")
        console.out(completer.source() + "\n")
