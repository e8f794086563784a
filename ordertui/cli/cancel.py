"""`ordertui cancel`, `sweep` and `kill`: their arguments."""

from collections.abc import Callable
from typing import Any

import click

from ordertui.cli import console, options
from ordertui.cli.arguments import further_ids, joined_at_comparisons
from ordertui.cli.intervene import Choices, intervene
from ordertui.cli.options import Run
from ordertui.cli.session import make_desk, read_config, run_to_end
from ordertui.core.errors import UsageError
from ordertui.core.orders.term import Term
from ordertui.core.planning.plan import Action, Request


def _shared_options(command: Callable[..., int]) -> Callable[..., int]:
    for option in (
        options.global_options,
        click.option("--json", "as_json", is_flag=True, help="Print the outcome as JSON."),
        click.option(
            "--timeout",
            type=options.seconds,
            metavar="SECONDS",
            help="Keep trying this long. Default: 30, plus rate-limit waits.",
        ),
        click.option("--reason", help="Why, for the journal."),
        click.option("--keep-stops", is_flag=True, help="Spare stop, take-profit, trigger and trailing orders."),
        click.option("--dry-run", is_flag=True, help="Show the plan and send nothing."),
        click.option("--yes", is_flag=True, help="Do not ask."),
    ):
        command = option(command)
    return command


_hold_option = click.option(
    "--hold",
    type=options.hold_seconds,
    metavar="DURATION",
    help="Then cancel each new order in the scope for this long: 90s, 10m, 2h.",
)


def _run(
    run: Run,
    action: Action,
    words: tuple[str, ...],
    ids: list[Term],
    keep_stops: bool,
    hold: float | None = None,
    **choices: Any,
) -> int:
    config = read_config(run)
    scope = run.filter(words, config.filters).plus(*ids)
    if action is Action.KILL and scope:
        raise UsageError("kill takes no filter. To clear part of the book, use `ordertui sweep`.")
    if action is not Action.KILL and not scope:
        raise UsageError(f"{action} needs a filter, such as market:BTC-USD. To clear everything, use `ordertui kill`.")
    # A bot may reuse a client id while a question waits, so it goes to the venue only when none is asked.
    by_client_id = choices["yes"] and any(term.key == "client" for term in ids)
    if config.read_only_typo and not choices["dry_run"]:
        raise config.read_only_typo
    desk = make_desk(config, run, scope, console.warn)
    if not choices["dry_run"]:
        desk.remember_places()
    request = Request(action, scope, keep_stops, by_client_id, answers_for_ids=action is Action.CANCEL, hold=hold)
    return run_to_end(intervene(desk, request, Choices(**choices)), desk)


@click.command(
    "cancel",
    context_settings=options.TAKES_FILTER,
    epilog="""\b
Examples:
  ordertui cancel market:BTC-USD side:buy
  ordertui cancel --account snx --client-id grid-1 --yes
  ordertui cancel 'age>1h' --keep-stops --dry-run
""",
)
@click.argument("words", nargs=-1, metavar="[FILTER]...")
@click.option("--id", "ids", multiple=True, metavar="ID...", help="These venue ids.")
@click.option("--client-id", "client_ids", multiple=True, metavar="ID...", help="These client ids.")
@options.filter_options
@_shared_options
@click.pass_obj
def cancel_command(
    run: Run, /, words: tuple[str, ...], ids: tuple[str, ...], client_ids: tuple[str, ...], **choices: Any
) -> int:
    """Cancel exactly the orders that match now."""
    if ids and client_ids:
        raise UsageError("Give --id or --client-id, not both.")
    terms = []
    if ids or client_ids:
        words = tuple(joined_at_comparisons(words))
        more = further_ids(words, run.arguments)
        values = tuple(value.strip() for text in (*ids, *client_ids, *more) for value in text.split(","))
        if any("*" in value for value in values):
            raise UsageError("An id is matched exactly. For a pattern, write a filter such as 'client:grid-*'.")
        terms, words = [Term("id" if ids else "client", values, exact=True)], tuple(w for w in words if w not in more)
    return _run(run, Action.CANCEL, words, terms, **choices)


@click.command(
    "sweep",
    context_settings=options.TAKES_FILTER,
    epilog="""\b
Examples:
  ordertui sweep 'market:BTC*' --keep-stops
  ordertui sweep market:CUP-FINAL side:sell outcome:0 --yes
  ordertui sweep --account nado --dry-run
  ordertui sweep 'client:grid-*' --hold 10m
""",
)
@click.argument("words", nargs=-1, metavar="[FILTER]...")
@options.filter_options
@_hold_option
@_shared_options
@click.pass_obj
def sweep_command(run: Run, /, words: tuple[str, ...], **choices: Any) -> int:
    """Remove whatever is open in a scope, then check that none is left."""
    return _run(run, Action.SWEEP, words, [], **choices)


@click.command(
    "kill",
    epilog="""\b
Examples:
  ordertui kill
  ordertui kill --yes --reason 'bot is looping'
  ordertui kill --yes --keep-stops --json
  ordertui kill --yes --hold 10m
""",
)
@_hold_option
@_shared_options
@click.pass_obj
def kill_command(run: Run, /, **choices: Any) -> int:
    """Sweep everything on every account at once."""
    return _run(run, Action.KILL, (), [], **choices)
