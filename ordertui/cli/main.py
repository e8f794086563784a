"""The entry point. Each command is imported only when it is the one being run."""

import errno
import gc
import importlib
import os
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

_MODULES = {
    "list": "listing",
    "positions": "positions",
    "cancel": "cancel",
    "sweep": "cancel",
    "kill": "cancel",
    "log": "log",
    "demo": "demo",
    "init": "init",
    "login": "login",
    "logout": "login",
    "doctor": "doctor",
    "sim": "sim",
    "completion": "completion",
}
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
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = getattr(
            importlib.import_module(f"ordertui.cli.{_MODULES[cmd_name]}"), f"{cmd_name}_command"
        )
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            check_values(self, args, takes_filter=False)
        return super().parse_args(ctx, args)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = self._resolve(ctx, args)
        if command and not ctx.resilient_parsing:
            takes_filter = command.context_settings == TAKES_FILTER
            check_values(command, ctx.ensure_object(Run).arguments, takes_filter=takes_filter)
        return name, command, rest

    def _resolve(self, ctx: click.Context, args: list[str]) -> tuple[str | None, click.Command | None, list[str]]:
        if re.search("[:<>=@]", args[0]):
            from ordertui.cli.dashboard import dashboard_command

            return "dashboard", dashboard_command, args
        if args[0] not in _MODULES and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command '{args[0]}'.{did_you_mean(args[0], _MODULES)}")
        return super().resolve_command(ctx, args)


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
    arguments = ["--help" if argument == "-h" else argument for argument in arguments]
    try:
        return int(cli.main(arguments, "ordertui", standalone_mode=False, obj=Run(arguments=arguments)) or 0)
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        console.say(error.format_message(), f"See '{context.command_path if context else 'ordertui'} --help'.")
        return error.exit_code
    except OrdertuiError as error:
        console.say(*str(error).split("\n"))
        return Exit.USAGE if isinstance(error, UsageError) else Exit.REFUSED
    except (click.Abort, KeyboardInterrupt):
        console.say("", "Interrupted.")
        return 1
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            console.say(f"Cannot write: {error.strerror}.")
            return 1
        console.report_crash(error)
        return 1


def tune_interpreter() -> None:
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
    console.reserve_descriptors()
    code = run(sys.argv[1:])
    if failure := console.finish():
        code = gravest([Exit(code), Exit.REFUSED])
        console.say(f"The output is cut short: {failure}. `ordertui log` has the result of any cancel.")
        console.drain()
    # A hung keyring, plug-in or terminal may have left a thread that an orderly exit would wait for.
    os._exit(code)
