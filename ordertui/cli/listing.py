"""`ordertui list`."""

import click

from ordertui import wording
from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.session import make_desk, read_config, read_each, report_unfinished, run_to_end
from ordertui.cli.tables import order_table
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Exit, account_json
from ordertui.core.journal import export
from ordertui.core.orders.order import Order, order_json, usual_place
from ordertui.core.planning.open_orders import fetch_open_orders, fetch_titles
from ordertui.core.planning.plan import Action, Request
from ordertui.core.planning.validation import read_around, validated
from ordertui.core.text import count

_RECOVERY_SECONDS = 2.5
_EXAMPLES = """\b
Examples:
  ordertui list
  ordertui list 'market:BTC*' side:buy
  ordertui list --account htx -kind:limit --json
"""


@click.command("list", context_settings=options.TAKES_FILTER, epilog=_EXAMPLES)
@click.argument("words", nargs=-1, metavar="[FILTER]...")
@options.filter_options
@options.format_options
@click.option(
    "--timeout", type=options.seconds, metavar="SECONDS", default=120.0, help="Give up on an account after this long."
)
@options.global_options
@click.pass_obj
def list_command(run: Run, words: tuple[str, ...], as_json: bool, as_csv: bool, timeout: float) -> int:
    """Print open orders. Exits with 3 if an account could not be read in full."""
    options.check_one_format(as_json, as_csv)
    config = read_config(run)
    # A listing reaches the same orders as a cancel with its filter would.
    request = Request(Action.CANCEL, run.filter(words, config.filters))
    desk = make_desk(config, run, request.filter, console.warn)
    desk.remember_places()
    return run_to_end(_list(desk, request, as_json, as_csv, timeout), desk)


async def _list(desk: Desk, request: Request, as_json: bool, as_csv: bool, timeout: float) -> int:
    async def read(account: Account) -> str | None:
        incomplete_reason = await fetch_open_orders(account, request, timeout)
        await fetch_titles(account)
        return incomplete_reason

    accounts = desk.accounts_in(request.filter)
    incomplete_reasons = await read_each(accounts, read)
    unread = await read_around(request, accounts)
    request, check = validated(request, accounts)
    check = check.doubting(unread)
    complete, warnings = (
        not (any(incomplete_reasons) or check.doubts),
        [*check.doubts, *duplicate_account_warnings(accounts)],
    )
    orders = [row.order for account in accounts for row in request.matching(account)]
    orders.sort(key=usual_place)
    if as_json:
        summaries = [
            account_json(account, incomplete_reason)
            for account, incomplete_reason in zip(accounts, incomplete_reasons, strict=True)
        ]
        document = {"complete": complete, "accounts": summaries, "orders": list(map(order_json, orders))}
        console.out(export.as_json(document | {"warnings": warnings} if warnings else document))
    elif as_csv:
        header = order_json(Order(id="", family="", market=""))
        console.out(export.csv_lines([header, *(order_json(order).values() for order in orders)]))
    elif orders:
        console.out("\n".join(order_table(orders)) + "\n")
        console.say(f"{count(len(orders), 'open order')}.")

    if not orders and request.filter and not all(incomplete_reasons):
        console.say(wording.no_match(request.filter, check))
    for note in check.notes:
        console.say(note)
    for warning in warnings:
        console.warn(warning)
    for account, incomplete_reason in zip(accounts, incomplete_reasons, strict=True):
        if incomplete_reason:
            console.say(f"INCOMPLETE: {account.name}: {incomplete_reason}")
        elif not request.filter and not account.order_cache.rows:
            console.say(
                f"{account.name}: no open orders in {'what is read of ' * bool(account.caveats)}{account.identity}."
            )
        for caveat in account.caveats:
            console.warn(f"{account.name}: {caveat}")
    await report_unfinished(desk, _RECOVERY_SECONDS)
    return Exit.DONE if complete else Exit.INCOMPLETE
