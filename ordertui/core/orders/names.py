"""The names that a filter's values can be checked against."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ordertui.core.orders.assets import assets_of
from ordertui.core.orders.order import Market, Order, is_opaque
from ordertui.core.orders.term import WORD, Term, canonical_id, spellings_of

# The keys whose values cannot be checked until a venue has been read.
OPEN_KEYS = ("market", "asset", "outcome", "client", "id", WORD)


@dataclass
class Names:
    orders: Sequence[Order] = ()
    """Those that are open."""
    ended: Sequence[Order] = ()
    markets: Collection[str] = ()
    """Those that the venues name, with or without orders."""
    confirmed: Collection[str] = ()
    """Prediction markets that hold no order, and were asked for by name."""
    titled: Collection[Market] = ()
    accounts: Mapping[str, str] = field(default_factory=dict)
    """Each one's venue."""
    unchecked: Collection[str] = ()
    """The keys for which an account that has not answered may hold more names."""
    _known: dict[str, list[str]] = field(default_factory=dict, init=False)
    _spelt: dict[tuple[str, bool], set[str]] = field(default_factory=dict, init=False)

    def of(self, key: str) -> list[str]:
        if key not in self._known:
            of_orders = (name for order in (*self.orders, *self.ended) for name in spellings_of(key, order))
            self._known[key] = list(dict.fromkeys((*of_orders, *self._apart_from_orders(key))))
        return self._known[key]

    def has(self, key: str, value: str, *, exact: bool = False) -> bool:
        if key == WORD or "*" in value:
            return any(map(Term(key, (value,)).admits, self.of(key)))
        # Thousands of ids may be given, so each is found without a search.
        spelling = canonical_id if exact else str.lower
        if (key, exact) not in self._spelt:
            self._spelt[key, exact] = set(map(spelling, self.of(key)))
        return spelling(value) in self._spelt[key, exact]

    def unnamed(self, term: Term) -> list[str]:
        """Those of its values that name nothing."""
        return [v for v in term.values if term.key in OPEN_KEYS and not self.has(term.key, v, exact=term.exact)]

    def _apart_from_orders(self, key: str) -> Iterator[str]:
        if key in ("market", WORD):
            every = (*sorted(self.markets), *self.confirmed, *(market.name for market in self.titled))
            yield from (name for name in every if key != WORD or not is_opaque(name))
        if key == WORD:
            yield from (market.title for market in self.titled if market.title)
        elif key == "asset":
            yield from (asset for name in sorted(self.markets) for asset in assets_of(name))
        elif key == "outcome":
            yield from ("0", "1")
            yield from (name for m in self.titled for i, label in enumerate(m.outcomes) for name in (str(i), label))
        elif key in ("account", "venue"):
            yield from self.accounts if key == "account" else self.accounts.values()
