"""`ordertui cancel`, `sweep` and `kill`: their arguments."""

from collections.abc import Sequence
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

_shared_options = options.combined(
    click.option("--yes", is_flag=True, help="Do not ask."),
    click.option("--dry-run", is_flag=True, help="Show the plan and send nothing."),
    click.option("--keep-stops", is_flag=True, help="Spare stop, take-profit, trigger and trailing orders."),
    click.option("--reason", help="Why, for the journal."),
    click.option(
        "--timeout",
        type=options.seconds,
        metavar="SECONDS",
        help="Keep trying this long. Default: 30, plus rate-limit waits.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the outcome as JSON."),
    options.global_options,
)
_hold_option = click.option(
    "--hold",
    type=options.hold_seconds,
    metavar="DURATION",
    help="Then cancel each new order in the scope for this long: 90s, 10m, 2h.",
)


def _run(
    run: Run,
    action: Action,
    choices: Choices,
    *,
    keep_stops: bool,
    words: Sequence[str] = (),
    ids: Term | None = None,
    hold: float | None = None,
) -> int:
    config = read_config(run)
    scope = run.filter(words, config.filters)
    if ids is not None:
        scope = scope.plus(ids)
    if action is Action.KILL and scope:
        raise UsageError("kill takes no filter. To clear part of the book, use `ordertui sweep`.")
    if action is not Action.KILL and not scope:
        raise UsageError(f"{action} needs a filter, such as market:BTC-USD. To clear everything, use `ordertui kill`.")
    if config.read_only_typo and not choices.dry_run:
        raise config.read_only_typo

    desk = make_desk(config, run, scope, console.warn, may_cancel=not choices.dry_run)
    if not choices.dry_run:
        desk.remember_places()
    # A bot may reuse a client id while a question waits, so it goes to the venue only when none is asked.
    by_client_id = choices.yes and ids is not None and ids.key == "client"
    request = Request(action, scope, keep_stops, by_client_id, answers_for_ids=action is Action.CANCEL, hold=hold)
    return run_to_end(intervene(desk, request, choices), desk)


def _id_term(key: str, texts: Sequence[str]) -> Term:
    """The term that matches exactly these ids. Each text may have several, with commas between."""
    values = tuple(value.strip() for text in texts for value in text.split(","))
    if any("*" in value for value in values):
        raise UsageError("An id is matched exactly. For a pattern, write a filter such as 'client:grid-*'.")
    return Term(key, values, exact=True)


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
    run: Run, /, words: Sequence[str], ids: Sequence[str], client_ids: Sequence[str], keep_stops: bool, **choices: Any
) -> int:
    """Cancel exactly the orders that match now."""
    if ids and client_ids:
        raise UsageError("Give --id or --client-id, not both.")
    id_term = None
    if ids or client_ids:
        words = joined_at_comparisons(words)
        more_ids = further_ids(words, run.arguments)
        words = [word for word in words if word not in more_ids]
        id_term = _id_term("id" if ids else "client", [*ids, *client_ids, *more_ids])
    return _run(run, Action.CANCEL, Choices(**choices), keep_stops=keep_stops, words=words, ids=id_term)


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
def sweep_command(run: Run, /, words: Sequence[str], keep_stops: bool, hold: float | None, **choices: Any) -> int:
    """Remove whatever is open in a scope, then check that none is left."""
    return _run(run, Action.SWEEP, Choices(**choices), keep_stops=keep_stops, words=words, hold=hold)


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
def kill_command(run: Run, /, keep_stops: bool, hold: float | None, **choices: Any) -> int:
    """Sweep everything on every account at once."""
    return _run(run, Action.KILL, Choices(**choices), keep_stops=keep_stops, hold=hold)
