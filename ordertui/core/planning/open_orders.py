"""Reads as much of an account as a request needs, and no more."""

import asyncio
import contextlib
from collections.abc import Collection, Sequence

from ordertui.core.accounts.account import Account, OnPage, OpenOrdersSnapshot
from ordertui.core.accounts.contract import Family
from ordertui.core.errors import VenueError, explain
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.term import WORD
from ordertui.core.planning.plan import Request
from ordertui.core.planning.routes import markets_reached

# How long a listing waits for titles that it only shows. Without them it has the markets' names.
_TITLE_SECONDS = 3.0
# How long a listing waits to hear which market an alias names, before it reads every market's description instead.
_CONFIRM_SECONDS = 1.0
# How long it waits for orders that do not match, and are only linked to those that do.
_LINKS_SECONDS = 3.0


async def fetch_family(
    account: Account, request: Request, family: Family, on_page: OnPage | None = None
) -> OpenOrdersSnapshot:
    """List one family's open orders, with the titles and prices that the request's filter needs to judge them."""
    markets = None
    # Until the venue has named its markets, none can be ruled out.
    if account.adapter and account.adapter.markets:
        markets = markets_reached(request.scope, family, account.known_markets(), account.market_names)
    snapshot = await account.fetch_snapshot(family, markets, on_page)
    if snapshot.error is None and _lacks_names(request, snapshot):
        snapshot.failure = VenueError("the names of some markets could not be read, so the filter may miss them")
    if snapshot.error is None and _needs_titles(request, family):
        cause = await account.market_data.load_titles()
        if cause:
            snapshot.failure = VenueError(cause)
    if snapshot.error is None and family.has_outcomes:
        cause = await fetch_aliases(account, request.scope)
        if cause:
            snapshot.failure = VenueError(cause)
    if snapshot.error is None and request.scope.needs_prices:
        cause = await account.market_data.load_prices()
        if cause:
            snapshot.failure = VenueError(cause)
    return snapshot


async def fetch_aliases(account: Account, scope: Filter, also: Collection[str] = ()) -> str | None:
    """Read what it takes to tell which markets the filter's values name. Returns the cause of a failure.

    It reads nothing if each value is known to be a market's name, or cannot be an alias that is still unread. The
    markets in question are those with open orders, and those given in `also`.
    """
    values = _values_to_ask_about(account, scope, also)
    if not values:
        return None
    questions = asyncio.gather(*map(account.confirm_market, values), return_exceptions=True)
    try:
        # One request for each value can save one for each market.
        await asyncio.wait([questions], timeout=_CONFIRM_SECONDS)
        if not possible_unread_aliases(account, scope, also):
            return None
        cause = await account.market_data.load_titles(also)
        if not possible_unread_aliases(account, scope, also):
            return None
        # No description has the name of a group of markets, such as an event.
        replies = await questions
    finally:
        questions.cancel()

    if not possible_unread_aliases(account, scope, also):
        return None
    for value, reply in zip(values, replies, strict=True):
        if cause is None and isinstance(reply, Exception):
            cause = f"'{value}' could not be looked up: {explain(reply)}"
    return cause


def _values_to_ask_about(account: Account, scope: Filter, also: Collection[str]) -> list[str]:
    """Each possible alias is asked about at least once, even with nothing open, since a hold meets later orders."""
    in_doubt = possible_unread_aliases(account, scope, also)
    names = account.market_names
    values = []
    for value in _whole_market_values(scope):
        # Where capitals mark a value as no alias, it may still be one that was typed in the wrong case.
        is_new = names.may_be_unread_alias(value.lower()) and not names.was_answered(value)
        if is_new or value in in_doubt:
            values.append(value)
    return values


def _whole_market_values(scope: Filter) -> list[str]:
    return [value for term in scope.terms for value in term.possible_aliases]


def possible_unread_aliases(account: Account, scope: Filter, also: Collection[str] = ()) -> list[str]:
    """The filter's values that may yet turn out to name a market with open orders, or one of those in `also`."""
    names = account.market_names
    values = [value for value in _whole_market_values(scope) if names.may_be_unread_alias(value)]
    if not values:
        return []
    markets = account.market_data.markets_with_outcomes().union(also)
    return [value for value in values if any(names.may_turn_out_to_name(value, market) for market in markets)]


def _lacks_names(request: Request, snapshot: OpenOrdersSnapshot) -> bool:
    """Whether the filter goes by names, and a listed order's market is known only by its number."""
    if not request.scope.on("market", "asset", WORD):
        return False
    return any(order.name_unread for order in snapshot.orders.values())


def _needs_titles(request: Request, family: Family) -> bool:
    if not family.has_outcomes:
        return False
    if request.scope.needs_titles:
        return True
    # Where orders name their outcome by an id, even its index comes with the title.
    return family.outcomes_by_id and bool(request.scope.on("outcome"))


def _needs_descriptions(account: Account, request: Request, families: Sequence[Family]) -> bool:
    if any(_needs_titles(request, family) for family in families):
        return True
    has_outcomes = any(family.has_outcomes for family in families)
    return has_outcomes and bool(possible_unread_aliases(account, request.scope))


def why_incomplete(account: Account, request: Request) -> str | None:
    """Why the order cache, as it stands, may not show all that the request matches."""
    families = request.families(account)
    if account.adapter is None or not all(account.knows(family) for family in families):
        return account.error or "not listed yet"
    if _needs_descriptions(account, request, families) and account.market_data.untitled:
        return "market titles could not be read"
    if request.scope.needs_prices:
        return account.market_data.why_orders_lack_prices()
    return None


async def fetch_open_orders(account: Account, request: Request, seconds: float) -> str | None:
    """List what the request could match. Returns why some of it may be missing."""
    unread: list[Family] = []

    async def read(family: Family) -> str | None:
        snapshot = await fetch_family(account, request, family)
        unread.remove(family)
        return snapshot.error

    try:
        async with account.rate_limits.time_limit(seconds) as limit:
            await account.open()
            unread += request.families(account)
            errors = await asyncio.gather(*map(read, list(unread)))
    except TimeoutError:
        cause = limit.explain("not read")
        for family in unread:
            account.record_snapshot(family, OpenOrdersSnapshot(family.name, failure=VenueError(cause)))
        return cause
    except Exception as error:
        return explain(error)
    for failure in errors:
        if failure:
            return account.error or failure
    await _fetch_linked_orders(account, request, min(seconds, _LINKS_SECONDS))
    return None


async def _fetch_linked_orders(account: Account, request: Request, seconds: float) -> None:
    """List what may go with the matching orders, and the kept stops that may have placed one.

    A failure hides no match, so it is only recorded on the account, where a plan finds it.
    """
    listed = request.families(account)
    unread = {family.name: family for family in account.families if family not in listed}
    if not unread:
        return
    sparing = request.sparing(account)
    markets_by_family: dict[str, set[str]] = {}
    for row in request.matching(account, stops_too=True):
        for name in (*sparing.families_to_read(row.order), *sparing.families_that_may_have_placed(row.order)):
            if name in unread:
                markets_by_family.setdefault(name, set()).add(row.order.market)

    async def read(name: str) -> None:
        try:
            async with account.rate_limits.time_limit(seconds) as limit:
                await account.fetch_snapshot(unread[name], markets_by_family[name])
        except TimeoutError:
            failure = VenueError(limit.explain("not read"))
            account.record_snapshot(unread[name], OpenOrdersSnapshot(name, failure=failure))

    await asyncio.gather(*map(read, markets_by_family))


async def fetch_titles(account: Account) -> None:
    """Read titles for display. They are only a comfort, so they get a moment and their failure is no error."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_TITLE_SECONDS):
            await account.market_data.load_titles()
