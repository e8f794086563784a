"""The two ways in which the side panel divides the open orders: by market, and by who is quoting."""

import functools
import heapq
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ordertui.core.accounts.account import Account
from ordertui.core.desk import Desk
from ordertui.core.orders.client_id_prefix import NO_PREFIX
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import is_opaque
from ordertui.core.orders.term import Term
from ordertui.ui.view import Group, Share, View
from ordertui.ui.widgets.header import account_glyph
from ordertui.ui.widgets.lines import Line, Span
from ordertui.wording import brief_total, market

COUNT_WIDTH = 6
_MOST_PREFIXES = 40
# Faster than this, and than all the others together, a bot is shown as running away.
_BUSY_PER_MINUTE = 30


class Choice(NamedTuple):
    """One line of the panel."""

    name: object
    label: Line
    orders: str
    """How many are open, as its cell shows that."""
    figures: tuple[Span, Span]
    terms: Sequence[Term]


def _count_in_cell(orders: int, *, is_all_read: bool) -> str:
    """A number of orders for a narrow cell. It is only a floor if an account has not been read."""
    if not is_all_read and not orders:
        return "?"
    mark = "" if is_all_read else "+"
    text = f"{orders:,}{mark}"
    if len(text) > COUNT_WIDTH:
        return f"{orders // 1000}k{mark}"
    return text


@dataclass
class _Total:
    """The number and value of some open orders."""

    orders: int = 0
    notional: float = 0.0
    unvalued: int = 0

    def add(self, part: Group | Share) -> None:
        self.orders += part.live
        self.notional += part.notional
        self.unvalued += part.unvalued

    def in_dollars(self, *, is_all_read: bool) -> str:
        """Empty if it is known to be nothing."""
        is_whole = is_all_read and not self.unvalued
        if is_whole and not self.orders:
            return ""
        return brief_total(self.notional, is_whole=is_whole)


@dataclass
class _Sides:
    """The open orders in one place. `both` also has any whose side is not known."""

    both: _Total = field(default_factory=_Total)
    buy: _Total = field(default_factory=_Total)
    sell: _Total = field(default_factory=_Total)

    def add(self, group: Group) -> None:
        self.both.add(group)
        if group.sample.side == "buy":
            self.buy.add(group)
        elif group.sample.side == "sell":
            self.sell.add(group)


class Markets:
    headings = ("Markets", "Buy", "Sell")

    def __init__(self, desk: Desk, view: View) -> None:
        self._desk, self._view = desk, view

    def widened(self, scope: Filter) -> Filter:
        return scope.without("account", "market", "asset")

    def choices(self) -> list[Choice]:
        """A line for everything, for each account, and for each market with open orders."""
        totals: defaultdict[tuple[str, ...], _Sides] = defaultdict(_Sides)
        for group in self._view.groups.values():
            if group.live:
                order = group.sample
                for place in ((), (order.account,), (order.account, order.market)):
                    totals[place].add(group)
        is_read: dict[tuple[str, ...], bool] = {
            (name,): account.is_fresh for name, account in self._desk.accounts.items()
        }
        is_read[()] = all(is_read.values())
        places = sorted(totals.keys() | is_read.keys())
        return [self._choice(place, totals[place], is_all_read=is_read[place[:1]]) for place in places]

    def _choice(self, place: tuple[str, ...], sides: _Sides, *, is_all_read: bool) -> Choice:
        buys = (sides.buy.in_dollars(is_all_read=is_all_read), "buy")
        sells = (sides.sell.in_dollars(is_all_read=is_all_read), "sell")
        orders = _count_in_cell(sides.both.orders, is_all_read=is_all_read)
        return Choice(place, self._label(place), orders, (buys, sells), terms_of(*place))

    def _label(self, place: tuple[str, ...]) -> Line:
        if not place:
            return [("All", "text bold")]
        account = self._desk.accounts[place[0]]
        if len(place) == 1:
            return [account_glyph(account), (f" {account.name}", "text bold")]
        return [(f"  {_market_label(account, place[1])}", "text")]


def _market_label(account: Account, name: str) -> str:
    """A title stands in for a hash, and follows it if another market has the same one."""
    described = account.order_cache.markets.get(name)
    if described is None or not described.title or not is_opaque(name):
        return market(name)
    if len(account.market_names.titled_like(described)) > 1:
        return f"{market(name, shares_title=True)} {described.title}"
    return described.title


@functools.lru_cache(maxsize=4096)
def terms_of(*place: str) -> tuple[Term, ...]:
    """For an account, and a market on it."""
    return tuple(Term(key, (name,)) for key, name in zip(("account", "market"), place, strict=False) if name)


class Clients:
    headings = ("Who is quoting", "Value", "New/m")

    def __init__(self, desk: Desk, view: View) -> None:
        self._desk, self._view = desk, view

    def widened(self, scope: Filter) -> Filter:
        """The figures are for every order, so nothing of the old filter stays."""
        return Filter()

    def choices(self) -> list[Choice]:
        """The busiest first. Prefixes that only one order has are probably chance, and share a line."""
        shares, placed = self._view.prefixes, self._desk.placements.by_prefix()
        is_all_read = all(account.is_fresh for account in self._desk.accounts.values())

        def weight(prefix: str) -> tuple[int, int, str]:
            return -placed[prefix], -shares[prefix].live if prefix in shares else 0, prefix

        def choice(name: object, label: str, prefixes: Collection[str], *terms: Term) -> Choice:
            total = _Total()
            for prefix in prefixes:
                if prefix in shares:
                    total.add(shares[prefix])
            rate = sum(placed[prefix] for prefix in prefixes)
            look = "alarm bold" if rate >= max(_BUSY_PER_MINUTE, placed.total() - rate) else "text"
            value = (total.in_dollars(is_all_read=is_all_read), "text")
            pace = (f"{rate:,}" if rate else "", look)
            orders = _count_in_cell(total.orders, is_all_read=is_all_read)
            return Choice(name, [(label, look)], orders, (value, pace), terms)

        every = (shares.keys() | placed.keys()) - {NO_PREFIX}
        common = (prefix for prefix in every if prefix != "*" and (placed[prefix] > 1 or -weight(prefix)[1] > 1))
        named = heapq.nsmallest(_MOST_PREFIXES, common, key=weight)
        lines = {prefix: choice(prefix, f"{prefix}*", [prefix], *_only(prefix, every)) for prefix in named}
        lines[NO_PREFIX] = choice(NO_PREFIX, "no client id", [NO_PREFIX], Term("has", ("client",), negated=True))
        rest = [Term("client", tuple(f"{prefix}*" for prefix in named), negated=True)] if named else []
        others = every.difference(named)
        return [
            *(lines[prefix] for prefix in sorted(lines, key=weight)),
            *[choice(None, "other ids", others, Term("has", ("client",)), *rest)] * bool(others),
        ]


def _only(prefix: str, every: Collection[str]) -> list[Term]:
    """`grid` must not reach the ids of `grid-`."""
    longer = (
        tuple(f"{other}*" for other in every if other != prefix and other.startswith(prefix))
        if prefix.isalpha()
        else ()
    )
    return [Term("client", (f"{prefix}*",)), *([Term("client", longer, negated=True)] if longer else [])]
