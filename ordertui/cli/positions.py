"""`ordertui positions`."""

import asyncio
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import click

from ordertui import wording
from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.session import make_desk, read_config, read_each, run_to_end
from ordertui.cli.tables import position_table
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Exit, account_json
from ordertui.core.errors import UsageError
from ordertui.core.journal import export
from ordertui.core.orders import typos
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.names import Names
from ordertui.core.orders.position import Position, position_json
from ordertui.core.orders.term import WORD, FilterError
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Request
from ordertui.core.text import count

_KEYS = ("account", "venue", "market", "asset", "side", "outcome", "size", "notional")
_ORDER_SIDES = {"long": "buy", "short": "sell"}
_POSITION_SIDE = re.compile(r"\b(long|short)\b", re.IGNORECASE)
_SIDE_TERM = re.compile(r"\bside:\S+", re.IGNORECASE)
_EXAMPLES = """\b
Examples:
  ordertui positions
  ordertui positions asset:btc side:long
  ordertui positions --account htx --json
"""


class _Row(NamedTuple):
    """A position, with the size that stops protect if that is known."""

    position: Position
    stop_size: Decimal | None


@click.command("positions", context_settings=options.TAKES_FILTER, epilog=_EXAMPLES)
@click.argument("words", nargs=-1, metavar="[FILTER]...")
@options.filter_options
@options.format_options
@click.option(
    "--timeout", type=options.seconds, metavar="SECONDS", default=60.0, help="Give up on an account after this long."
)
@options.global_options
@click.pass_obj
def positions_command(run: Run, words: tuple[str, ...], as_json: bool, as_csv: bool, timeout: float) -> int:
    """Print what is held, and how much of it has a stop. Exits with 3 if an account could not be read."""
    options.check_one_format(as_json, as_csv)
    config = read_config(run)
    scope = _position_filter(run, words, config.filters)
    desk = make_desk(config, run, scope, console.warn)
    return run_to_end(_show(desk, scope, as_json, as_csv, timeout), desk)


def _position_filter(run: Run, words: Sequence[str], named: Mapping[str, str]) -> Filter:
    """The filter language is that of orders, so long and short are turned into buy and sell."""
    if "side" in run.filter_flags:
        run.filter_flags["side"] = [_as_order_sides(side) for side in run.filter_flags["side"]]
    words = [_SIDE_TERM.sub(lambda term: _as_order_sides(term[0]), word) for word in words]
    scope = run.filter(words, named)
    about_orders = scope.without(*_KEYS, WORD)
    if about_orders:
        raise UsageError(f"'{about_orders.terms[0]}' is about orders. A position has: {', '.join(_KEYS)}.")
    return scope


def _as_order_sides(text: str) -> str:
    return _POSITION_SIDE.sub(lambda side: _ORDER_SIDES[side[0].lower()], text)


async def _show(desk: Desk, scope: Filter, as_json: bool, as_csv: bool, timeout: float) -> int:
    accounts = desk.accounts_in(scope)
    all_rows, incomplete_reasons = await _read(accounts, scope, timeout)
    doubts = _check_for_typos(scope, accounts, [row.position for row in all_rows])
    selects = scope.predicate()
    rows = [row for row in all_rows if selects(row.position.as_order())]
    rows.sort(key=_place_in_table)
    complete = not any(incomplete_reasons.values()) and not doubts
    warnings = [*doubts, *duplicate_account_warnings(accounts)]

    if as_json:
        _print_json(rows, incomplete_reasons, warnings, complete=complete)
    elif as_csv:
        _print_csv(rows)
    elif rows:
        console.out("\n".join(position_table(rows)) + "\n")
        worth = sum(row.position.notional or 0 for row in rows)
        console.say(f"{count(len(rows), 'position')}, worth {wording.brief_dollars(worth)}.")

    some_account_was_read = not all(incomplete_reasons.values())
    if scope and not rows and some_account_was_read:
        console.say(f"No position matches '{scope}'.")
    for warning in warnings:
        console.warn(warning)
    for account, incomplete_reason in incomplete_reasons.items():
        if incomplete_reason:
            console.say(f"INCOMPLETE: {account.name}: {incomplete_reason}")
        elif not scope and not account.position_cache.positions:
            console.say(f"{account.name}: no positions in {account.identity}.")
    return Exit.DONE if complete else Exit.INCOMPLETE


async def _read(
    accounts: Sequence[Account], scope: Filter, timeout: float
) -> tuple[list[_Row], dict[Account, str | None]]:
    """Return every position, and for each account why its positions or their stops are not all known."""
    orders_in_scope = Request(Action.CANCEL, scope.on("market", "asset"))

    async def read(account: Account) -> str | None:
        listing_problem, _ = await asyncio.gather(
            fetch_open_orders(account, orders_in_scope, timeout), account.position_cache.load(timeout)
        )
        return listing_problem

    rows = []
    incomplete_reasons = {}
    for account, listing_problem in zip(accounts, await read_each(accounts, read), strict=True):
        for exposure in account.position_cache.exposures():
            stop_size = None if listing_problem else exposure.stop_size
            rows.append(_Row(exposure.position, stop_size))
        incomplete_reasons[account] = _incomplete_reason(account, listing_problem)
    return rows, incomplete_reasons


def _incomplete_reason(account: Account, listing_problem: str | None) -> str | None:
    if doubt := account.position_cache.doubt:
        return doubt
    if listing_problem:
        return f"its stops are not known: {listing_problem}"
    return None


def _place_in_table(row: _Row) -> tuple[str, str, int, str]:
    position = row.position
    return position.account, position.market, position.outcome or 0, position.side


def _check_for_typos(scope: Filter, accounts: Sequence[Account], positions: Sequence[Position]) -> list[str]:
    """Return warnings if the filter may hide positions, because a typo must not pass for flat."""
    names = Names(
        orders=[position.as_order() for position in positions],
        markets={name for account in accounts for name in account.known_markets()},
        titled=[market for account in accounts for market in account.order_cache.markets.values()],
        accounts={account.name: account.venue for account in accounts},
    )
    check = typos.check(scope, names, Filter.predicate)
    if check.refusal:
        raise FilterError(check.refusal)
    if not check.doubts:
        return []
    if check.suggestion:
        return [f"The filter may hide positions. Did you mean '{check.suggestion}'?"]
    return ["Some positions are left out, because a name, title or label could not be checked."]


def _print_json(
    rows: Sequence[_Row], incomplete_reasons: Mapping[Account, str | None], warnings: list[str], *, complete: bool
) -> None:
    document = {
        "complete": complete,
        "accounts": [account_json(account, reason) for account, reason in incomplete_reasons.items()],
        "positions": [position_json(row.position, row.stop_size) for row in rows],
    }
    if warnings:
        document["warnings"] = warnings
    console.out(export.as_json(document))


def _print_csv(rows: Sequence[_Row]) -> None:
    header = position_json(Position(market="", side="", size=Decimal(0)), None).keys()
    lines = [position_json(row.position, row.stop_size).values() for row in rows]
    console.out(export.csv_lines([header, *lines]))
