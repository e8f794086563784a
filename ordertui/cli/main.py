"""The entry point. Each command is imported only when it is the one being run."""

import errno
import gc
import os
import pkgutil
import re
import sys

import click

from ordertui import __version__
from ordertui.cli import console
from ordertui.cli.arguments import check_values
from ordertui.cli.options import TAKES_FILTER, Run, dashboard_options, global_options
from ordertui.core.engine.result import Exit, gravest
from ordertui.core.errors import OrdertuiError, UsageError
from ordertui.core.text import did_you_mean
from ordertui.venues.transport import open_files

# Each command by the name of its function, in the order that `--help` lists them.
_COMMANDS = {
    "list": "ordertui.cli.listing:list_command",
    "positions": "ordertui.cli.positions:positions_command",
    "cancel": "ordertui.cli.cancel:cancel_command",
    "sweep": "ordertui.cli.cancel:sweep_command",
    "kill": "ordertui.cli.cancel:kill_command",
    "log": "ordertui.cli.log:log_command",
    "demo": "ordertui.cli.demo:demo_command",
    "init": "ordertui.cli.init:init_command",
    "login": "ordertui.cli.login:login_command",
    "logout": "ordertui.cli.login:logout_command",
    "doctor": "ordertui.cli.doctor:doctor_command",
    "sim": "ordertui.cli.sim:sim_command",
    "completion": "ordertui.cli.completion:completion_command",
}
# A first argument with one of these marks is a filter for the dashboard, and not a command.
_FILTER_MARKS = re.compile("[:<>=@]")
_DISK_FULL_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_EXAMPLES = """\b
Examples:
  ordertui demo                      try it on simulated venues
  ordertui --market 'BTC*'           the dashboard, filtered
  ordertui list side:buy --json      open orders, for a script
  ordertui positions                 what is held, and how much has a stop
  ordertui cancel account:htx 'age>1h'
  ordertui kill --yes                everything off the book, now
"""


class _Commands(click.Group):
    """The group of commands. It imports each on demand, and checks the arguments before click parses them."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = pkgutil.resolve_name(_COMMANDS[cmd_name])
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not _is_completing(ctx):
            check_values(self, args, takes_filter=False)
        return super().parse_args(ctx, args)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = self._find_command(ctx, args)
        if command and not _is_completing(ctx):
            takes_filter = command.context_settings == TAKES_FILTER
            check_values(command, ctx.ensure_object(Run).arguments, takes_filter=takes_filter)
        return name, command, rest

    def _find_command(self, ctx: click.Context, args: list[str]) -> tuple[str | None, click.Command | None, list[str]]:
        first = args[0]
        if _FILTER_MARKS.search(first):
            from ordertui.cli.dashboard import dashboard_command

            return "dashboard", dashboard_command, args
        if first not in _COMMANDS and not first.startswith("-") and not _is_completing(ctx):
            ctx.fail(f"No such command '{first}'.{did_you_mean(first, _COMMANDS)}")
        return super().resolve_command(ctx, args)


def _is_completing(context: click.Context) -> bool:
    """Whether a shell is asking for completions, in which case an unfinished command is no mistake."""
    return context.resilient_parsing


@click.group("ordertui", cls=_Commands, invoke_without_command=True, epilog=_EXAMPLES)
@click.version_option(__version__, message="ordertui %(version)s")
@dashboard_options
@global_options
@click.pass_context
def cli(context: click.Context) -> None:
    """See every open order on every venue, and take any of them off the book.

    With no command, it opens the dashboard. It places no orders.
    """
    if context.invoked_subcommand is None:
        from ordertui.cli.dashboard import open_dashboard

        context.exit(open_dashboard(context.ensure_object(Run), ()))


def run(arguments: list[str]) -> int:
    """Run one command, print any error, and return the exit code."""
    # No option has one letter, or a negated filter term could be read as one. `-h` is the exception that people expect.
    arguments = ["--help" if argument == "-h" else argument for argument in arguments]
    try:
        code = cli.main(arguments, "ordertui", standalone_mode=False, obj=Run(arguments=arguments))
        return int(code or Exit.DONE)
    except click.ClickException as error:
        console.say(error.format_message(), f"See '{_command_that_raised(error)} --help'.")
        return error.exit_code
    except OrdertuiError as error:
        console.say(*str(error).split("\n"))
        return Exit.USAGE if isinstance(error, UsageError) else Exit.REFUSED
    except (click.Abort, KeyboardInterrupt):
        console.say("", "Interrupted.")
        return Exit.REFUSED
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _DISK_FULL_ERRORS:
            console.say(f"Cannot write: {error.strerror}.")
        elif isinstance(error, OSError) and open_files.ran_out(error):
            console.say(f"Cannot go on: {open_files.advice()}.")
        else:
            console.report_crash(error)
        return Exit.REFUSED


def _command_that_raised(error: click.ClickException) -> str:
    if isinstance(error, click.UsageError) and error.ctx:
        return error.ctx.command_path
    return "ordertui"


def tune_interpreter() -> None:
    """Trade some memory and throughput for short pauses."""
    # Orders hold no cycles, and a full collection over a large book would stall keys and cancels.
    gc.set_threshold(50_000, 20, 100)
    gc.freeze()
    gc.enable()
    # The threads that read keys and write frames wait this long for a busy event loop.
    sys.setswitchinterval(0.001)


def main() -> None:
    # httpx would import its own command line, and with it Rich and Pygments.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    tune_interpreter()
    open_files.raise_limit()
    console.reserve_descriptors()
    code = run(sys.argv[1:])
    if failure := console.finish():
        code = gravest([Exit(code), Exit.REFUSED])
        console.say(f"The output is cut short: {failure}. `ordertui log` has the result of any cancel.")
        console.drain()
    # A hung keyring, plug-in or terminal may have left a thread that an orderly exit would wait for.
    os._exit(code)
