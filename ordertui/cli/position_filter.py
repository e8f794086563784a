"""Applies a filter to positions, and says which of them it could not judge. A typo or a gap must not pass for flat."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from ordertui import wording
from ordertui.core.accounts.account import Account
from ordertui.core.orders import typos
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.names import Names
from ordertui.core.orders.order import Order
from ordertui.core.orders.position import Position
from ordertui.core.orders.term import FilterError, Term, Test
from ordertui.core.planning.open_orders import fetch_aliases
from ordertui.core.planning.plan import Action, Request
from ordertui.core.planning.validation import aliases_in
from ordertui.core.text import count, plain, some

# Positions that a warning names before it counts the rest.
_MOST_NAMED = 6


class Selection(NamedTuple):
    """What a filter makes of the accounts' positions."""

    positions: set[Position]
    doubts: list[str]
    """Why the filter may hide a position that was meant."""
    notes: list[str]
    """How many positions are left out only because a term does not apply to them."""


async def read_names(account: Account, scope: Filter, seconds: float) -> None:
    """Read the titles, labels and aliases by which the filter may name a position. A failure shows as a doubt."""
    with_outcomes = {position.market for position in account.position_cache.positions if position.outcome is not None}
    with contextlib.suppress(TimeoutError):
        async with account.rate_limits.time_limit(seconds):
            if scope.needs_titles:
                await account.market_data.load_titles()
            await fetch_aliases(account, scope, also=with_outcomes)


def markets_named(account: Account, scope: Filter) -> list[str]:
    """The account's markets that the filter asks for by a whole name."""
    values = [value for term in scope.terms if not term.negated for value in term.possible_aliases]
    if not values:
        return []
    named = Term("market", tuple(values))
    markets = account.known_markets()
    return [market for market in markets if named.admits_market(market, account.market_names.of(market))]


def select_positions(scope: Filter, accounts: Sequence[Account]) -> Selection:
    """Raises if an exclusion is a typo."""
    as_orders = {}
    for account in accounts:
        for position in account.position_cache.positions:
            as_orders[position] = _as_order(account, position)

    def tester(terms: Filter) -> Test:
        return Request(Action.CANCEL, terms).test(accounts)

    check = typos.check(scope, _names(accounts, list(as_orders.values())), tester)
    if check.refusal:
        raise FilterError(check.refusal)

    selects = tester(scope)
    tests = {term: tester(Filter((term,))) for term in scope.terms}
    selected = set()
    unjudged: defaultdict[Term, list[Position]] = defaultdict(list)
    inapplicable: defaultdict[Term, list[Position]] = defaultdict(list)
    for position, order in as_orders.items():
        verdict = selects(order)
        if verdict:
            selected.add(position)
        elif verdict is None:
            open_terms = [term for term, test in tests.items() if test(order) is None]
            foreign_terms = [term for term in open_terms if _does_not_apply(term, position)]
            if foreign_terms:
                inapplicable[foreign_terms[0]].append(position)
            else:
                unjudged[open_terms[0]].append(position)

    doubts = [_not_judged(term, positions) for term, positions in unjudged.items()]
    if check.doubts and check.suggestion:
        doubts.append(plain(f"The filter may hide positions. Did you mean '{check.suggestion}'?"))
    elif check.doubts and not doubts:
        doubts.append("Some positions are left out, because a name, title or label could not be checked.")
    notes = [_left_out(term, positions) for term, positions in inapplicable.items()]
    return Selection(selected, doubts, notes)


def _as_order(account: Account, position: Position) -> Order:
    """The position as an order that has every name of its market."""
    order = account.order_cache.labelled(position.as_order())
    described = account.order_cache.markets.get(position.market)
    # An empty title is the venue's word that the market has none.
    has_answered = described is not None and described.title is not None
    return replace(order, title_unread=position.outcome is not None and not order.title and not has_answered)


def _names(accounts: Sequence[Account], orders: Sequence[Order]) -> Names:
    return Names(
        orders=orders,
        markets={name for account in accounts for name in account.known_markets()},
        confirmed={name for account in accounts for name in account.confirmed_markets},
        titled=[market for account in accounts for market in account.order_cache.markets.values()],
        accounts={account.name: account.venue for account in accounts},
        aliases=aliases_in(accounts),
    )


def _does_not_apply(term: Term, position: Position) -> bool:
    """Only a prediction market has outcomes, and only another kind has a base asset."""
    is_prediction = position.outcome is not None
    if term.key == "outcome":
        return not is_prediction
    return term.key == "asset" and is_prediction


def _not_judged(term: Term, positions: Sequence[Position]) -> str:
    missing = "a dollar value" if term.key == "notional" else "a name, title or label"
    names = some(map(wording.positions.position, positions), _MOST_NAMED)
    return plain(f"'{term}' could not be judged, since {missing} is not known. Left out: {names}.")


def _left_out(term: Term, positions: Sequence[Position]) -> str:
    return plain(f"Left out only because '{term}' does not apply: {count(len(positions), 'position')}.")
