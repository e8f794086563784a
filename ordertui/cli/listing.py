"""`ordertui list`."""

from collections.abc import Mapping, Sequence

import click

from ordertui import wording
from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.reading import notes_on_age, only_reading, read_each, renew_prices, wait_for_all, why_prices_lack
from ordertui.cli.session import make_desk, read_config, report_unfinished, run_to_end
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

# Seconds for an account's replies, unless `--timeout` is given.
_USUAL_SECONDS = 120.0
# Seconds, after the listing, for settling the jobs of a process that crashed.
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
    "--timeout",
    type=options.seconds,
    metavar="SECONDS",
    help=f"Give up on an account after this long. Default: {_USUAL_SECONDS:g}, plus rate-limit waits.",
)
@options.global_options
@click.pass_obj
def list_command(run: Run, words: tuple[str, ...], as_json: bool, as_csv: bool, timeout: float | None) -> int:
    """Print open orders. Exits with 3 if an account could not be read in full."""
    options.check_one_format(as_json, as_csv)
    config = read_config(run)
    # A listing reaches the same orders as a cancel with its filter would.
    request = Request(Action.CANCEL, run.filter(words, config.filters))
    desk = make_desk(config, run, request.filter, console.warn)
    desk.remember_places()
    return run_to_end(_list(desk, request, as_json, as_csv, timeout), desk)


async def _list(desk: Desk, request: Request, as_json: bool, as_csv: bool, timeout: float | None) -> int:
    async def read(account: Account) -> str | None:
        incomplete_reason = await fetch_open_orders(account, request, timeout or _USUAL_SECONDS)
        await fetch_titles(account)
        return incomplete_reason

    accounts = desk.accounts_in(request.filter)
    with only_reading(timeout):
        listing_problems = await read_each(accounts, read)
        unread = await wait_for_all(accounts, read_around(request, accounts))
        await renew_prices(request, accounts)
    incomplete_reasons = {
        account: problem or why_prices_lack(request, account)
        for account, problem in zip(accounts, listing_problems, strict=True)
    }
    request, check = validated(request, accounts)
    check = check.doubting(unread)
    is_all_read = not any(incomplete_reasons.values())
    complete = is_all_read and not check.doubts
    warnings = [*check.doubts, *duplicate_account_warnings(accounts)]
    about_age = notes_on_age(accounts)
    orders = [row.order for account in accounts for row in request.matching(account)]
    orders.sort(key=usual_place)

    if as_json:
        _print_json(orders, incomplete_reasons, [*warnings, *about_age], complete=complete)
    elif as_csv:
        _print_csv(orders)
    elif orders:
        console.out("\n".join(order_table(orders)) + "\n")
        where = "" if is_all_read else " in what could be read"
        console.say(f"{count(len(orders), 'open order')}{where}.")

    some_account_was_read = not all(incomplete_reasons.values())
    if request.filter and not orders and some_account_was_read:
        console.say(wording.no_match(request.filter, check, is_all_read=is_all_read))
    for note in (*check.notes, *about_age):
        console.say(note)
    for warning in warnings:
        console.warn(warning)
    for account, incomplete_reason in incomplete_reasons.items():
        _say_how_much_was_read(account, incomplete_reason, is_filtered=bool(request.filter))
    await report_unfinished(desk, _RECOVERY_SECONDS)
    return Exit.DONE if complete else Exit.INCOMPLETE


def _print_json(
    orders: Sequence[Order], incomplete_reasons: Mapping[Account, str | None], warnings: list[str], *, complete: bool
) -> None:
    document = {
        "complete": complete,
        "accounts": [account_json(account, reason) for account, reason in incomplete_reasons.items()],
        "orders": [order_json(order) for order in orders],
    }
    if warnings:
        document["warnings"] = warnings
    console.out(export.as_json(document))


def _print_csv(orders: Sequence[Order]) -> None:
    header = order_json(Order(id="", family="", market="")).keys()
    rows = [order_json(order).values() for order in orders]
    console.out(export.csv_lines([header, *rows]))


def _say_how_much_was_read(account: Account, incomplete_reason: str | None, *, is_filtered: bool) -> None:
    if incomplete_reason:
        console.say(f"INCOMPLETE: {account.name}: {incomplete_reason}")
    elif not is_filtered and not account.order_cache.rows:
        # Naming the account shows up a wrong address, which also has no orders.
        place = f"what is read of {account.identity}" if account.caveats else account.identity
        console.say(f"{account.name}: no open orders in {place}.")
    for caveat in account.caveats:
        console.warn(f"{account.name}: {caveat}")
