"""Checks a request's filter against its accounts, and reads from them what that takes."""

import asyncio
import contextlib
import dataclasses
from collections.abc import Awaitable, Iterable, Sequence

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Family
from ordertui.core.orders import likeness, typos
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.names import OPEN_KEYS, Names
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import KEEP_STOPS, WORD, FilterError, Term, Test, resembles
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.open_orders import fetch_open_orders, fetch_titles, why_incomplete
from ordertui.core.planning.plan import Request
from ordertui.core.planning.routes import markets_reached
from ordertui.core.tasks import Tasks
from ordertui.core.text import plain, some

_SECONDS = 3.0
_NEAR_SECONDS = 10.0
_BY_MARKET = ("market", "asset", WORD)


def check_scope(
    request: Request, accounts: Sequence[Account], ended: Iterable[Order] = (), as_if_open: Sequence[Order] = ()
) -> FilterCheck:
    """From the books as they stand. `ended` are orders that they may have forgotten."""
    if not request.filter:
        return FilterCheck()

    def tester(scope: Filter) -> Test:
        return request.test(accounts, scope.plus(KEEP_STOPS) if request.keep_stops else scope)

    names = _names(request, accounts, ended)
    if as_if_open:
        by_name = {(order.account, order.family, order.id): order for order in (*as_if_open, *names.orders)}
        names.orders = list(by_name.values())
    return typos.check(request.filter, names, tester)


def validated(request: Request, accounts: Sequence[Account]) -> tuple[Request, FilterCheck]:
    """Raises if a typo would take more than was meant."""
    found = check_scope(request, accounts)
    if found.refusal:
        raise FilterError(found.refusal)
    return dataclasses.replace(request, filter=found.scope), found


async def read_for_exclusions(request: Request, accounts: Sequence[Account]) -> None:
    """Before anything is sent unseen. It ends as soon as each excluded value is known to name something."""
    exclusions = [term for term in request.filter.terms if term.negated]
    tasks, news = Tasks(), asyncio.Event()

    def idle() -> list[Term]:
        names = _names(request, accounts)
        return [term for term in exclusions if names.unnamed(term)]

    async def read(account: Account) -> None:
        with contextlib.suppress(Exception):
            await account.open()
            news.set()
            if idle():
                await fetch_open_orders(account, request, _SECONDS)
                news.set()
                await _read_names(request, account, _names(request, accounts))

    reads = [tasks.spawn(read(account)) for account in accounts if idle()]
    for each in reads:
        each.add_done_callback(lambda done: news.set())
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_SECONDS):
            while not all(each.done() for each in reads) and idle():
                await news.wait()
                news.clear()
    for each in reads:
        each.cancel()


async def read_near_misses(
    request: Request, accounts: Sequence[Account], ended: Sequence[Order] = (), seconds: float = _NEAR_SECONDS
) -> list[str]:
    """A filter's own listing leaves out the markets that a typo in it hides. Returns doubts, where that read fails."""
    if not request.filter.on(*OPEN_KEYS):
        return []
    names, selects = _names(request, accounts, ended), request.test(accounts)
    found_nothing = not any(map(selects, (*names.orders, *names.ended)))
    unread: dict[tuple[str, str], set[str]] = {}

    async def read(account: Account, family: Family, markets: set[str]) -> None:
        if not (await account.fetch_snapshot(family, markets)).error:
            unread.pop((account.name, family.name), None)

    reads: list[Awaitable[None]] = []
    for account in (each for each in accounts if each.adapter and not why_incomplete(each, request)):
        reads.append(_read_names(request, account, names))
        suspect, related = _near_markets(request, account, names, found_nothing)
        for family in (each for each in request.families(account) if each.listed_per_market):
            reached = markets_reached(request.scope, family, suspect | related)
            if reached is not None and (markets := (suspect | related).difference(reached)):
                reads.append(read(account, family, markets))
                unread |= {(account.name, family.name): markets & suspect} if markets & suspect else {}
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(min(seconds, _NEAR_SECONDS)):
            await asyncio.gather(*reads, return_exceptions=True)
    places = sorted({f"{market} on {account}" for (account, _), markets in unread.items() for market in markets})
    return [plain(f"A value names no market, and what is close to it could not be read: {some(places)}.")] * bool(
        places
    )


async def read_around(request: Request, accounts: Sequence[Account]) -> list[str]:
    """For a preview or a listing, once it has read what matches. Returns doubts."""
    doubts, _ = await asyncio.gather(read_near_misses(request, accounts), _read_those_left_out(request, accounts))
    return doubts


async def _read_those_left_out(request: Request, accounts: Sequence[Account]) -> None:
    """The orders of families that lack a field on which the filter excludes, so that they can be counted."""
    kept = (term for term in request.filter.terms if not (term.negated and term.key in ("outcome", "offset")))
    wider = dataclasses.replace(request, filter=Filter(tuple(kept)))
    unread = [each for each in accounts if len(wider.families(each)) > len(request.families(each))]
    await asyncio.gather(*(fetch_open_orders(account, wider, _SECONDS) for account in unread))


def _names(request: Request, accounts: Sequence[Account], ended: Iterable[Order] = ()) -> Names:
    rows = [row for account in accounts for row in account.order_cache.rows.values()]
    unread = [account for account in accounts if why_incomplete(account, request)]
    all_named = all(account.adapter and account.adapter.markets for account in unread)
    listed = [each.adapter.markets for each in accounts if each.adapter]
    return Names(
        orders=[row.order for row in rows if row.ended is None],
        ended=[*(row.order for row in rows if row.ended is not None), *ended],
        markets={name for markets in listed for name in markets},
        confirmed={name for account in accounts for name in account.confirmed_markets},
        titled=[market for account in accounts for market in account.order_cache.markets.values()],
        accounts={account.name: account.venue for account in accounts},
        unchecked=[key for key in OPEN_KEYS if unread and not (all_named and key in ("market", "asset"))],
    )


def _near_markets(request: Request, account: Account, names: Names, found_nothing: bool) -> tuple[set[str], set[str]]:
    """The markets that are close to a value which names nothing, and others that may explain an empty result."""
    known, suspect, related = account.known_markets(), set[str](), set[str]()
    for term in request.filter.on(*_BY_MARKET).terms:
        if term.key == WORD and not term.negated and (found_nothing or names.unnamed(term)):
            related |= known  # The word may stand for any other term.
        elif found_nothing and not term.negated:
            related.update(filter(term.admits_market, known))
        for value in term.doubted if term.negated else names.unnamed(term):
            suspect.update(name for name in known if likeness.market_distance(value, name) is not None)
            suspect.update(name for name in known if term.negated and resembles(term.key, value, name))
    return suspect, related


async def _read_names(request: Request, account: Account, names: Names) -> None:
    """A market or an outcome may exist although it holds no order, and is then no typo."""
    adapter = await account.open()
    if any(names.unnamed(term) for term in request.filter.on("outcome").terms):
        await fetch_titles(account)
    for term in request.filter.on("market").terms:
        for value in (value for value in names.unnamed(term) if "*" not in value):
            if isinstance(spelling := await adapter.confirm_market(value), str):
                account.confirmed_markets.add(spelling)
