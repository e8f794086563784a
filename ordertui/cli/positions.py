"""`ordertui positions`."""

import asyncio
import re
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import click

from ordertui import wording
from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.position_filter import markets_named, read_names, select_positions
from ordertui.cli.reading import notes_on_age, only_reading, read_each
from ordertui.cli.session import make_desk, read_config, run_to_end
from ordertui.cli.tables import position_table
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Exit, account_json
from ordertui.core.errors import UsageError
from ordertui.core.journal import export
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import ZERO
from ordertui.core.orders.position import Position, Protection, position_json
from ordertui.core.orders.term import WORD
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Request
from ordertui.core.planning.stop_evidence import protected_positions
from ordertui.core.text import count

# Seconds for an account's replies, unless `--timeout` is given.
_USUAL_SECONDS = 60.0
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
    position: Position
    protection: Protection


class _Report(NamedTuple):
    """The positions that a filter selects, and what may be missing from them."""

    rows: list[_Row]
    incomplete_reasons: dict[Account, str | None]
    doubts: list[str]
    """Why the filter may hide a position that was read."""
    notes: list[str]
    caveats: list[str]

    @property
    def complete(self) -> bool:
        return not self.doubts and not any(self.incomplete_reasons.values())

    @property
    def warnings(self) -> list[str]:
        return [*self.doubts, *self.caveats]


@click.command("positions", context_settings=options.TAKES_FILTER, epilog=_EXAMPLES)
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
def positions_command(run: Run, words: tuple[str, ...], as_json: bool, as_csv: bool, timeout: float | None) -> int:
    """Print what is held, and how much of it has a stop. Exits with 3 if any of that could not be read."""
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


async def _show(desk: Desk, scope: Filter, as_json: bool, as_csv: bool, timeout: float | None) -> int:
    with only_reading(timeout):
        report = await _read_report(desk.accounts_in(scope), scope, timeout or _USUAL_SECONDS)
    if as_json:
        _print_json(report)
    elif as_csv:
        _print_csv(report.rows)
    elif report.rows:
        _print_table(report.rows)
    _say_what_is_not_shown(report, scope)
    return Exit.DONE if report.complete else Exit.INCOMPLETE


async def _read_report(accounts: Sequence[Account], scope: Filter, timeout: float) -> _Report:
    listing_problems = await read_each(accounts, lambda account: _read_account(account, scope, timeout))
    selection = select_positions(scope, accounts)
    rows: list[_Row] = []
    incomplete_reasons = {}
    for account, listing_problem in zip(accounts, listing_problems, strict=True):
        its_rows = [_Row(*pair) for pair in protected_positions(account)]
        its_rows = [row for row in its_rows if row.position in selection.positions]
        incomplete_reasons[account] = _incomplete_reason(account, scope, its_rows, listing_problem)
        rows += its_rows
    rows.sort(key=_place_in_table)
    notes = [*selection.notes, *notes_on_age(accounts)]
    return _Report(rows, incomplete_reasons, selection.doubts, notes, _caveats(accounts, rows))


async def _read_account(account: Account, scope: Filter, timeout: float) -> str | None:
    """Read the positions, and the orders in the markets that the filter can reach. Returns why a listing failed."""
    orders_in_scope = Request(Action.CANCEL, scope.on("market", "asset"))
    deadline = time.monotonic() + timeout
    listing_problem, _ = await asyncio.gather(
        fetch_open_orders(account, orders_in_scope, timeout), account.position_cache.load(timeout)
    )
    deadline = min(deadline + account.rate_limits.command_waited_seconds, current_purpose().waits_until)
    await read_names(account, scope, deadline - time.monotonic())
    return listing_problem


def _incomplete_reason(
    account: Account, scope: Filter, rows: Sequence[_Row], listing_problem: str | None
) -> str | None:
    """Why the account's positions that the filter asks for, or their stops, are not all known."""
    if doubt := account.position_cache.doubt_about(markets_named(account, scope)):
        return doubt
    if listing_problem and any(row.protection.doubt for row in rows):
        return f"its stops are not known: {listing_problem}"
    if listing_problem:
        return f"its orders could not all be listed: {listing_problem}"
    if any(row.position.notional is None for row in rows):
        return account.market_data.price_error
    return None


def _caveats(accounts: Sequence[Account], rows: Sequence[_Row]) -> list[str]:
    """What the venues do not say. No retry would change that, so it does not change the exit code."""
    caveats = duplicate_account_warnings(accounts)
    for account in accounts:
        unseen_stops = account.adapter.unseen_stops if account.adapter else None
        its_caveats = [account.position_cache.caveat, unseen_stops]
        if account.complete:
            its_caveats += [row.protection.doubt for row in rows if row.position.account == account.name]
        caveats += [f"{account.name}: {caveat}" for caveat in dict.fromkeys(its_caveats) if caveat]
    return caveats


def _place_in_table(row: _Row) -> tuple[str, str, int, str, str]:
    position = row.position
    return position.account, position.market, position.outcome or 0, position.side, position.margin_mode or ""


def _print_table(rows: Sequence[_Row]) -> None:
    console.out("\n".join(position_table(rows)) + "\n")
    worth = wording.positions.worth([row.position for row in rows])
    console.say(f"{count(len(rows), 'position')}, {worth}.")


def _print_json(report: _Report) -> None:
    document = {
        "complete": report.complete,
        "accounts": [account_json(account, reason) for account, reason in report.incomplete_reasons.items()],
        "positions": [position_json(row.position, row.protection) for row in report.rows],
    }
    warnings = [*report.warnings, *notes_on_age(list(report.incomplete_reasons))]
    if warnings:
        document["warnings"] = warnings
    console.out(export.as_json(document))


def _print_csv(rows: Sequence[_Row]) -> None:
    header = position_json(Position(market="", side="", size=ZERO), Protection(ZERO)).keys()
    lines = [position_json(row.position, row.protection).values() for row in rows]
    console.out(export.csv_lines([header, *lines]))


def _say_what_is_not_shown(report: _Report, scope: Filter) -> None:
    some_account_was_read = not all(report.incomplete_reasons.values())
    if scope and not report.rows and some_account_was_read:
        matches = "matches" if report.complete else "is known to match"
        console.say(f"No position {matches} '{scope}'.")
    for note in report.notes:
        console.say(note)
    for warning in report.warnings:
        console.warn(warning)
    for account, incomplete_reason in report.incomplete_reasons.items():
        if incomplete_reason:
            console.say(f"INCOMPLETE: {account.name}: {incomplete_reason}")
        elif not scope and not account.position_cache.positions:
            is_partly_read = account.caveats or account.position_cache.caveat
            place = f"what is read of {account.identity}" if is_partly_read else account.identity
            console.say(f"{account.name}: no positions in {place}.")
        for caveat in account.caveats:
            console.warn(f"{account.name}: {caveat}")
