"""`ordertui positions`."""

import asyncio
import re
from collections.abc import Sequence
from decimal import Decimal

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
_SIDES = {"long": "buy", "short": "sell"}
_EXAMPLES = """\b
Examples:
  ordertui positions
  ordertui positions asset:btc side:long
  ordertui positions --account htx --json
"""


def _as_order_sides(text: str) -> str:
    return re.sub(r"(?i)\b(long|short)\b", lambda found: _SIDES[found[0].lower()], text)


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
    if "side" in run.filter_flags:
        run.filter_flags["side"] = list(map(_as_order_sides, run.filter_flags["side"]))
    scope = run.filter(
        [re.sub(r"(?i)\bside:\S+", lambda term: _as_order_sides(term[0]), w) for w in words], config.filters
    )
    if odd := scope.without(*_KEYS, WORD):
        raise UsageError(f"'{odd.terms[0]}' is about orders. A position has: {', '.join(_KEYS)}.")
    desk = make_desk(config, run, scope, console.warn)
    return run_to_end(_show(desk, scope, as_json, as_csv, timeout), desk)


async def _show(desk: Desk, scope: Filter, as_json: bool, as_csv: bool, timeout: float) -> int:
    async def read(account: Account) -> str | None:
        """Returns why its stops are not known."""
        orders = Request(Action.CANCEL, scope.on("market", "asset"))
        return (
            await asyncio.gather(fetch_open_orders(account, orders, timeout), account.position_cache.load(timeout))
        )[0]

    accounts = desk.accounts_in(scope)
    unlisted = dict(zip(accounts, await read_each(accounts, read), strict=True))
    every = [
        (each.position, None if unlisted[a] else each.stop_size)
        for a in accounts
        for each in a.position_cache.exposures()
    ]
    doubts = _check(scope, accounts, [position for position, _ in every])
    selects = scope.predicate()
    shown = sorted((pair for pair in every if selects(pair[0].as_order())), key=lambda pair: _place(pair[0]))
    incomplete_reasons = {
        a: a.position_cache.doubt or (unlisted[a] and f"its stops are not known: {unlisted[a]}") for a in accounts
    }
    complete, warnings = (
        not (any(incomplete_reasons.values()) or doubts),
        [*doubts, *duplicate_account_warnings(accounts)],
    )
    rows = [position_json(*pair) for pair in shown]
    if as_json:
        document = {
            "complete": complete,
            "accounts": [account_json(*pair) for pair in incomplete_reasons.items()],
            "positions": rows,
        }
        console.out(export.as_json(document | {"warnings": warnings} if warnings else document))
    elif as_csv:
        header = position_json(Position(market="", side="", size=Decimal(0)), None)
        console.out(export.csv_lines([header, *(row.values() for row in rows)]))
    elif shown:
        console.out("\n".join(position_table(shown)) + "\n")
        console.say(
            f"{count(len(shown), 'position')}, worth {wording.brief_dollars(sum(p.notional or 0 for p, _ in shown))}."
        )
    if scope and not shown and not all(incomplete_reasons.values()):
        console.say(f"No position matches '{scope}'.")
    for warning in warnings:
        console.warn(warning)
    for account, incomplete_reason in incomplete_reasons.items():
        if incomplete_reason:
            console.say(f"INCOMPLETE: {account.name}: {incomplete_reason}")
        elif not scope and not account.position_cache.positions:
            console.say(f"{account.name}: no positions in {account.identity}.")
    return Exit.DONE if complete else Exit.INCOMPLETE


def _place(position: Position) -> tuple[str, str, int, str]:
    return position.account, position.market, position.outcome or 0, position.side


def _check(scope: Filter, accounts: Sequence[Account], positions: Sequence[Position]) -> list[str]:
    """A typo in the filter must not pass for flat."""
    names = Names(
        orders=[each.as_order() for each in positions],
        markets={name for account in accounts for name in account.known_markets()},
        titled=[market for account in accounts for market in account.order_cache.markets.values()],
        accounts={account.name: account.venue for account in accounts},
    )
    found = typos.check(scope, names, Filter.predicate)
    if found.refusal:
        raise FilterError(found.refusal)
    if found.doubts and found.suggestion:
        return [f"The filter may hide positions. Did you mean '{found.suggestion}'?"]
    return ["Some positions are left out, because a name, title or label could not be checked."] * bool(found.doubts)
