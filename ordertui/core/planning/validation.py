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
from ordertui.core.orders.term import KEEP_STOPS, WORD, FilterError, Test, resembles, resembles_alias
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.open_orders import fetch_open_orders, fetch_titles, possible_unread_aliases, why_incomplete
from ordertui.core.planning.plan import Request, excludes_sales, may_be_a_sale
from ordertui.core.planning.routes import markets_reached
from ordertui.core.tasks import Tasks
from ordertui.core.text import count, plain, some
from ordertui.core.timing import NEVER

# How long a cancel or a preview waits for reads that only serve to check its filter.
_CHECK_SECONDS = 3.0
# How long the markets that a typo may hide are read for. It is longer, since each market may take a request.
_NEAR_MISS_SECONDS = 10.0
# The keys that can narrow a listing to some markets.
_MARKET_KEYS = ("market", "asset", WORD)


def check_scope(
    request: Request, accounts: Sequence[Account], ended: Iterable[Order] = (), as_if_open: Sequence[Order] = ()
) -> FilterCheck:
    """Check the request's filter for typos, against the order caches as they stand.

    `ended` are orders that the caches may have forgotten. Those `as_if_open` count as open, whether or not they are.
    """
    if not request.filter:
        return FilterCheck()

    def tester(scope: Filter) -> Test:
        if request.keep_stops:
            scope = scope.plus(KEEP_STOPS)
        return request.test(accounts, scope)

    names = _names(request, accounts, ended)
    if as_if_open:
        by_name = {(order.account, order.family, order.id): order for order in (*as_if_open, *names.orders)}
        names.orders = list(by_name.values())
    return _with_sales_shown_as_buys(typos.check(request.filter, names, tester), request, accounts)


def _with_sales_shown_as_buys(found: FilterCheck, request: Request, accounts: Sequence[Account]) -> FilterCheck:
    """The findings, with what a term on `side` gets wrong on an account whose sales show as buys."""
    scope = request.filter
    if not scope.admits("side", "buy") or excludes_sales(scope):
        # Such a filter leaves them all open. The outcome rules nothing out, since a sale shows under the other one.
        may_be_meant = request.test(accounts, scope.without("side", "outcome"))
        return found.doubting(_all_buys_warnings(accounts, lambda order: order.live and may_be_meant(order)))
    if not scope.admits("side", "sell"):
        notes = _all_buys_warnings(accounts, request.test(accounts, scope.without("state")))
        return dataclasses.replace(found, notes=[*found.notes, *notes])
    return found


def _all_buys_warnings(accounts: Sequence[Account], concerns: Test) -> list[str]:
    """A sentence for each account on which an order that passes the test may be a sale that shows as a buy."""
    warnings = []
    for account in accounts:
        if not any(family.only_buys for family in account.families):
            continue
        orders = [row.order for row in account.order_cache.rows.values()]
        if any(may_be_a_sale(order, account) and concerns(order) for order in orders):
            warnings.append(
                f"{account.name} shows a sale of one outcome as a purchase of the other, so its orders are all buys. "
                "Select them by outcome, as with outcome:no."
            )
    return warnings


def validated(request: Request, accounts: Sequence[Account]) -> tuple[Request, FilterCheck]:
    """The request with its filter made safe, and what the check found. Raises if a typo would take too much."""
    found = check_scope(request, accounts)
    if found.refusal:
        raise FilterError(found.refusal)
    return dataclasses.replace(request, filter=found.scope), found


def selected_too_late(request: Request, accounts: Sequence[Account], targets: Iterable[Order]) -> list[str]:
    """After a job, a doubt about open orders that it passed over because a name or a label came only later."""
    target_keys = {(order.account, order.family, order.id) for order in targets}
    missed = []
    for account in accounts:
        learnt_at = account.market_names.learnt_late_at
        if not learnt_at:
            continue
        for row in request.matching(account):
            order = row.order
            was_open_by_then = row.first_known < learnt_at.get(order.market, NEVER)
            if was_open_by_then and (order.account, order.family, order.id) not in target_keys:
                missed.append(order)
    if not missed:
        return []
    places = some(sorted({f"{order.place} on {order.account}" for order in missed}))
    return [plain(f"A market's name or label was read too late to cancel {count(len(missed), 'order')}: {places}.")]


async def read_for_exclusions(request: Request, accounts: Sequence[Account]) -> None:
    """Read enough to check the exclusions, before a cancel that has no preview.

    It ends as soon as each excluded value is known to name something.
    """
    exclusions = [term for term in request.filter.terms if term.negated]
    progress = asyncio.Event()

    def has_unnamed_value() -> bool:
        names = _names(request, accounts)
        return any(names.unnamed(term) for term in exclusions)

    async def read(account: Account) -> None:
        with contextlib.suppress(Exception):
            await account.open()
            progress.set()
            if has_unnamed_value():
                await fetch_open_orders(account, request, _CHECK_SECONDS)
                progress.set()
                await _read_names(request, account, _names(request, accounts))

    if not has_unnamed_value():
        return
    tasks = Tasks()
    reads = [tasks.spawn(read(account)) for account in accounts]
    for task in reads:
        task.add_done_callback(lambda _: progress.set())
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_CHECK_SECONDS):
            while not all(task.done() for task in reads) and has_unnamed_value():
                await progress.wait()
                progress.clear()
    for task in reads:
        task.cancel()


async def read_near_misses(
    request: Request, accounts: Sequence[Account], ended: Sequence[Order] = (), seconds: float = _NEAR_MISS_SECONDS
) -> list[str]:
    """Read the markets that a typo may hide, which the filter's own listing left out. Returns doubts, if that fails."""
    if not request.filter.on(*OPEN_KEYS):
        return []
    names = _names(request, accounts, ended)
    selects = request.test(accounts)
    found_nothing = not any(map(selects, (*names.orders, *names.ended)))
    # By account and family. Each is removed once it has been read.
    unread_suspects: dict[tuple[str, str], set[str]] = {}

    async def read(account: Account, family: Family, markets: set[str]) -> None:
        snapshot = await account.fetch_snapshot(family, markets)
        if not snapshot.error:
            unread_suspects.pop((account.name, family.name), None)

    async def in_time(account: Account, reading: Awaitable[None]) -> None:
        async with account.rate_limits.time_limit(min(seconds, _NEAR_MISS_SECONDS)):
            await reading

    reads: list[Awaitable[None]] = []
    for account in accounts:
        if why_incomplete(account, request):
            continue
        reads.append(in_time(account, _read_names(request, account, names)))
        suspect = _suspect_markets(request, account, names)
        nearby = suspect | _related_markets(request, account, names, found_nothing=found_nothing)
        for family in request.families(account):
            if markets := _left_unlisted(request, account, family, nearby):
                reads.append(in_time(account, read(account, family, markets)))
                unread_suspects[account.name, family.name] = markets & suspect
    await asyncio.gather(*reads, return_exceptions=True)

    places = {f"{market} on {name}" for (name, _), markets in unread_suspects.items() for market in markets}
    if not places:
        return []
    return [plain(f"A value names no market, and what is close to it could not be read: {some(sorted(places))}.")]


def _suspect_markets(request: Request, account: Account, names: Names) -> set[str]:
    """The markets that are close to a value which names nothing."""
    known = account.known_markets()
    suspect: set[str] = set()
    for term in request.filter.on(*_MARKET_KEYS).terms:
        values = term.doubted if term.negated else names.unnamed(term)
        for value in values:
            suspect.update(name for name in known if likeness.market_distance(value, name) is not None)
            if term.key == "market":
                suspect.update(name for name in known if _has_alias_like(account, name, value))
            if term.negated:
                suspect.update(name for name in known if resembles(term.key, value, name))
    return suspect


def _has_alias_like(account: Account, market: str, value: str) -> bool:
    aliases = account.market_names.of(market).aliases
    return any(resembles_alias(value, alias) for alias in aliases if not alias.isdecimal())


def _related_markets(request: Request, account: Account, names: Names, *, found_nothing: bool) -> set[str]:
    """Other markets whose orders may show what the filter was meant to be."""
    known = account.known_markets()
    related: set[str] = set()
    for term in request.filter.on(*_MARKET_KEYS).terms:
        if term.negated:
            continue
        if term.key == WORD and (found_nothing or names.unnamed(term)):
            related.update(known)  # The word may stand for any other term.
        elif found_nothing:
            related.update(name for name in known if term.admits_market(name, account.market_names.of(name)))
    return related


def _left_unlisted(request: Request, account: Account, family: Family, markets: set[str]) -> set[str]:
    """Those of these markets that the request's own listing of this family left out."""
    if not family.listed_per_market:
        return set()
    listed = markets_reached(request.scope, family, markets, account.market_names)
    if listed is None:
        return set()
    return markets.difference(listed)


async def read_around(request: Request, accounts: Sequence[Account]) -> list[str]:
    """Read what lies just outside the filter, for a preview or a listing that has read what matches. Returns doubts."""
    doubts, _ = await asyncio.gather(read_near_misses(request, accounts), _read_those_left_out(request, accounts))
    return doubts


async def _read_those_left_out(request: Request, accounts: Sequence[Account]) -> None:
    """Read the families that lack a field on which the filter excludes, so that their orders can be counted."""
    kept_terms = [term for term in request.filter.terms if not (term.negated and term.key in ("outcome", "offset"))]
    wider = dataclasses.replace(request, filter=Filter(tuple(kept_terms)))
    unread = [account for account in accounts if len(wider.families(account)) > len(request.families(account))]
    await asyncio.gather(*(fetch_open_orders(account, wider, _CHECK_SECONDS) for account in unread))


async def _read_names(request: Request, account: Account, names: Names) -> None:
    """Ask the venue about values that name nothing. A market or an outcome may exist although it holds no order."""
    adapter = await account.open()
    if any(names.unnamed(term) for term in request.filter.on("outcome").terms):
        await fetch_titles(account)
    market_terms = request.filter.on("market").terms
    unnamed = [value for term in market_terms for value in names.unnamed(term)]
    for value in unnamed:
        if "*" not in value:
            await account.confirm_market(value)
    if adapter.markets:
        await _renew_markets(request, account, names)
    # A value that is still unknown may misspell an alias that comes with a title, or be a wildcard that fits one.
    without_stars = [value.replace("*", "") for value in unnamed]
    if any(map(account.market_names.may_be_unread_alias, without_stars)):
        await fetch_titles(account)


async def _renew_markets(request: Request, account: Account, names: Names) -> None:
    """An asset or a wildcard may fit a market that a stored list lacks. Asking about it has the list read again."""
    for term in request.filter.on("market", "asset").terms:
        for value in names.unnamed(term):
            if term.key == "asset" or "*" in value:
                await account.confirm_market(value)
                return


def _names(request: Request, accounts: Sequence[Account], ended: Iterable[Order] = ()) -> Names:
    rows = [row for account in accounts for row in account.order_cache.rows.values()]
    recently_ended = [row.order for row in rows if row.ended is not None]
    adapters = [account.adapter for account in accounts if account.adapter]
    return Names(
        orders=[row.order for row in rows if row.ended is None],
        ended=[*recently_ended, *ended],
        markets={name for adapter in adapters for name in adapter.markets},
        confirmed={name for account in accounts for name in account.confirmed_markets},
        titled=[market for account in accounts for market in account.order_cache.markets.values()],
        accounts={account.name: account.venue for account in accounts},
        unchecked=_unchecked_keys(request, accounts),
        aliases=aliases_in(accounts) if request.filter.on(*OPEN_KEYS) else {},
    )


def aliases_in(accounts: Sequence[Account]) -> dict[str, list[str]]:
    """By market, the other names that it has on any of these accounts."""
    aliases: dict[str, list[str]] = {}
    for account in accounts:
        for market, other_names in account.market_names.all():
            aliases.setdefault(market, []).extend(other_names.aliases)
            if other_names.former:
                aliases[market].append(other_names.former)
    return aliases


def _unchecked_keys(request: Request, accounts: Sequence[Account]) -> Sequence[str]:
    """The keys for which an account that has not been read may know more names."""
    unread = [account for account in accounts if why_incomplete(account, request)]
    if not all(account.adapter and account.adapter.markets for account in unread):
        return OPEN_KEYS
    keys = []
    if unread:
        # Their venues have named their markets, so only what comes with an order is unknown.
        keys += [key for key in OPEN_KEYS if key not in ("market", "asset")]
    if any(possible_unread_aliases(account, request.filter) for account in accounts):
        keys.append("market")
    return keys
