"""The two ways in which the side panel divides the open orders: by market, and by who is quoting."""

import functools
import heapq
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ordertui.core.desk import Desk
from ordertui.core.orders.client_id_prefix import NO_PREFIX
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import is_opaque
from ordertui.core.orders.term import Term
from ordertui.ui.view import View
from ordertui.ui.widgets.header import account_glyph
from ordertui.ui.widgets.lines import Line, Span
from ordertui.wording import brief_dollars, market

_MOST_PREFIXES = 40
# Faster than this, and than all the others together, a bot is shown as running away.
_BUSY_PER_MINUTE = 30


class Choice(NamedTuple):
    """One line of the panel."""

    name: object
    label: Line
    orders: int
    figures: tuple[Span, Span]
    terms: Sequence[Term]


def _money(value: float) -> str:
    return brief_dollars(value) if value >= 0.5 else ""


@dataclass
class _Totals:
    orders: int = 0
    buy: float = 0.0
    sell: float = 0.0


class Markets:
    headings = ("Markets", "Buy", "Sell")

    def __init__(self, desk: Desk, view: View) -> None:
        self._desk, self._view = desk, view

    def widened(self, scope: Filter) -> Filter:
        return scope.without("account", "market", "asset")

    def choices(self) -> list[Choice]:
        totals: dict[tuple[str, ...], _Totals] = {(): _Totals(), **{(name,): _Totals() for name in self._desk.accounts}}
        for group in self._view.groups.values():
            order = group.sample
            for place in ((), (order.account,), (order.account, order.market)) if group.live else ():
                total = totals.get(place) or totals.setdefault(place, _Totals())
                total.orders += group.live
                total.buy += group.notional if order.side == "buy" else 0.0
                total.sell += group.notional if order.side == "sell" else 0.0
        return [
            Choice(
                place,
                self._label(place),
                total.orders,
                ((_money(total.buy), "buy"), (_money(total.sell), "sell")),
                terms_of(*place),
            )
            for place, total in sorted(totals.items(), key=lambda pair: pair[0])
        ]

    def _label(self, place: tuple[str, ...]) -> Line:
        if not place:
            return [("All", "text bold")]
        account = self._desk.accounts[place[0]]
        if len(place) == 1:
            return [account_glyph(account), (f" {account.name}", "text bold")]
        described = account.order_cache.markets.get(place[1]) if is_opaque(place[1]) else None
        return [(f"  {(described and described.title) or market(place[1])}", "text")]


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

        def weight(prefix: str) -> tuple[int, int, str]:
            return -placed[prefix], -shares[prefix].live if prefix in shares else 0, prefix

        def choice(name: object, label: str, prefixes: Collection[str], *terms: Term) -> Choice:
            known, rate = (
                [shares[prefix] for prefix in prefixes if prefix in shares],
                sum(placed[prefix] for prefix in prefixes),
            )
            look = "alarm bold" if rate >= max(_BUSY_PER_MINUTE, placed.total() - rate) else "text"
            figures = (_money(sum(each.notional for each in known)), "text"), (f"{rate:,}" * bool(rate), look)
            return Choice(name, [(label, look)], sum(each.live for each in known), figures, terms)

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
