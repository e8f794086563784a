"""Turns a filter or a selection into the quickest calls that remove exactly that."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TypeVar

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.budget import total_wait
from ordertui.core.accounts.contract import Adapter, Bulk, Call, Family, Scope
from ordertui.core.orders.filter import GROUP_KEYS, WORD, Filter, Term
from ordertui.core.orders.order import SIDES, Order

T = TypeVar("T")

# A difference this small is not worth giving up the venue's own bulk call for.
_TIE_SECONDS = 0.05


def batches(items: Sequence[T], size: int) -> Iterator[tuple[T, ...]]:
    return (tuple(items[start : start + size]) for start in range(0, len(items), size))


def calls_by_id(
    family: Family, orders: Iterable[Order], *, batch: int | None = None, by_client_id: bool = False
) -> list[Call]:
    groups: dict[str, list[Order]] = {}
    for order in orders:
        groups.setdefault(order.market if family.one_market_per_cancel else "", []).append(order)
    return [
        Call(family, part, by_client_id=by_client_id)
        for group in groups.values()
        for part in batches(group, batch or family.batch)
    ]


def reaches(scope: Filter, family: Family) -> bool:
    """Whether any order of this family could match."""
    return (
        any(scope.admits("kind", kind) for kind in family.kinds)
        and any(scope.admits("side", side) for side in SIDES)
        and (not scope.on("offset") or any(scope.admits("offset", offset) for offset in family.offsets))
        and (not scope.on("outcome") or family.has_outcomes)
    )


def markets_reached(scope: Filter, family: Family, known: Collection[str]) -> list[str] | None:
    """The known markets whose orders could match, or None if the filter does not narrow by name."""
    # Where markets have titles, a word may match through the title alone.
    keys = ("market",) if family.has_outcomes else ("market", WORD)
    terms = [term for term in scope.on(*keys).terms if term.negated or "*" not in term.values]
    return sorted(name for name in known if all(term.admits(name) for term in terms)) if terms else None


def has_bulk_form(scope: Filter, family: Family) -> bool:
    return family.bulk is not None and _narrowings(scope, family, family.bulk) is not None


def sweep_calls(
    account: Account,
    family: Family,
    scope: Filter,
    targets: Sequence[Order],
    *,
    thorough: bool,
    retry: bool = False,
    earlier: Sequence[Call] = (),
) -> list[Call]:
    """Calls that clear `scope` in one family, of which `targets` are the orders known to be there.

    `thorough` keeps the calls for markets that look empty even when rate limits make them slow.
    A `retry` leaves them out, since the listing just made shows where the orders are.
    """
    adapter = account.adapter
    by_id = calls_by_id(family, targets)
    narrowings = _narrowings(scope, family, family.bulk) if family.bulk else None
    if adapter is None or family.bulk is None or narrowings is None:
        return by_id

    # A name is sent only if the venue itself gave it, so a misspelling cannot reach the wire.
    known = set(adapter.markets) or account.book.live_markets()
    named = markets_reached(scope, family, known)
    occupied = sorted({order.market for order in targets} & known)
    nameable = named is not None or not family.bulk.account_wide
    strays = calls_by_id(family, [order for order in targets if order.market not in known])

    def in_bulk(markets: Sequence[str], bulk: Bulk = family.bulk) -> list[Call]:
        return [
            Call(family, scope=Scope(part, *narrowing))
            for part in batches(markets, bulk.markets_per_call)
            for narrowing in narrowings
        ] + strays

    if nameable:
        everywhere = in_bulk(sorted(known if named is None else named, key=lambda name: name not in occupied))
    else:
        everywhere = [Call(family, scope=Scope(None, *narrowing)) for narrowing in narrowings]
    if thorough or not account.knows(family):
        return everywhere
    choices = [in_bulk(occupied), by_id]
    return _quickest(adapter, earlier, choices if retry and nameable else [everywhere, *choices])


def wait_for(adapter: Adapter, calls: Iterable[Call]) -> float:
    return total_wait(map(adapter.cost, calls))


def _quickest(adapter: Adapter, earlier: Sequence[Call], choices: list[list[Call]]) -> list[Call]:
    waits = [wait_for(adapter, [*earlier, *calls]) for calls in choices]
    return next(calls for calls, wait in zip(choices, waits, strict=True) if wait <= min(waits) + _TIE_SECONDS)


def _narrowings(scope: Filter, family: Family, bulk: Bulk) -> list[tuple[str | None, str | None, int | None]] | None:
    """The (side, offset, outcome) of each bulk call needed, or None if no bulk call is exact."""
    if scope.without(*GROUP_KEYS) or (family.has_outcomes and scope.on(WORD)):
        return None
    if not all(scope.admits("kind", kind) for kind in family.kinds):
        return None
    outcomes = _outcomes(scope.on("outcome").terms)
    if outcomes is None:
        return None
    sides, offsets = _allowed(scope, "side", SIDES), _allowed(scope, "offset", family.offsets)
    narrowed = {"side": sides != [None], "offset": offsets != [None], "outcome": outcomes != [None]}
    fields = frozenset(name for name, used in narrowed.items() if used)
    if fields and fields not in bulk.narrows_by:
        return None
    return list(itertools.product(sides, offsets, outcomes))


def _allowed(scope: Filter, key: str, values: Sequence[str]) -> list[str | None]:
    allowed: list[str | None] = [value for value in values if scope.admits(key, value)]
    return [None] if len(allowed) == len(values) else allowed


def _outcomes(terms: Sequence[Term]) -> list[int | None] | None:
    if not terms:
        return [None]
    named = {int(value) for term in terms if not term.negated and not term.uses_labels for value in term.values}
    # A label means a different index in each market, and "not 0" has no end.
    if not named or any(term.uses_labels for term in terms):
        return None
    return [index for index in sorted(named) if all(term.admits(str(index)) for term in terms)]
