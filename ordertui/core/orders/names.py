"""The names that a filter's values can be checked against."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ordertui.core.orders.assets import assets_of
from ordertui.core.orders.order import Market, Order, is_opaque
from ordertui.core.orders.term import WORD, OtherNames, Term, canonical_id, spellings_of

# The keys whose values cannot be checked until a venue has been read.
OPEN_KEYS = ("market", "asset", "outcome", "client", "id", WORD)


@dataclass
class Names:
    """What the accounts have shown to exist. A value that names none of it may be a typo."""

    orders: Sequence[Order] = ()
    """The orders that are open."""
    ended: Sequence[Order] = ()
    markets: Collection[str] = ()
    """The markets that the venues name, with or without orders."""
    confirmed: Collection[str] = ()
    """Prediction markets that hold no order, and were asked for by name."""
    titled: Collection[Market] = ()
    accounts: Mapping[str, str] = field(default_factory=dict)
    """Each account's venue, by the account's name."""
    unchecked: Collection[str] = ()
    """The keys for which an account that has not answered may hold more names."""
    aliases: Mapping[str, Collection[str]] = field(default_factory=dict)
    """By market, the other names that select it when they are typed in full."""
    _names_by_key: dict[str, list[str]] = field(default_factory=dict, init=False)
    _indexes: dict[tuple[str, bool], set[str]] = field(default_factory=dict, init=False)

    def of(self, key: str) -> list[str]:
        """Every name that a term on this key could match, each once."""
        if key not in self._names_by_key:
            orders = (*self.orders, *self.ended)
            from_orders = (name for order in orders for name in spellings_of(key, order))
            self._names_by_key[key] = list(dict.fromkeys((*from_orders, *self._apart_from_orders(key))))
        return self._names_by_key[key]

    def has(self, key: str, value: str, *, exact: bool = False) -> bool:
        """Whether the value names something."""
        if key == WORD or "*" in value:
            return any(map(Term(key, (value,)).admits, self.of(key)))
        if key == "market" and value.lower() in self._lower_case_aliases:
            return True
        # Thousands of ids may be given, so each is found without a search.
        normalise = canonical_id if exact else str.lower
        if (key, exact) not in self._indexes:
            self._indexes[key, exact] = set(map(normalise, self.of(key)))
        return normalise(value) in self._indexes[key, exact]

    @cached_property
    def aliases_by_market(self) -> dict[str, list[str]]:
        """The `aliases`, with any more that the orders carry."""
        found = {market: dict.fromkeys(aliases) for market, aliases in self.aliases.items()}
        for order in (*self.orders, *self.ended):
            if order.market_aliases:
                found.setdefault(order.market, {}).update(dict.fromkeys(order.market_aliases))
        return {market: list(aliases) for market, aliases in found.items()}

    def other_names_of(self, market: str) -> OtherNames:
        return OtherNames(tuple(self.aliases_by_market.get(market, ())))

    @cached_property
    def _lower_case_aliases(self) -> set[str]:
        return {alias.lower() for aliases in self.aliases_by_market.values() for alias in aliases}

    def unnamed(self, term: Term) -> list[str]:
        """The term's values that name nothing."""
        if term.key not in OPEN_KEYS:
            return []
        return [value for value in term.values if not self.has(term.key, value, exact=term.exact)]

    def _apart_from_orders(self, key: str) -> Iterator[str]:
        if key == "market":
            yield from self._market_names()
        elif key == WORD:
            yield from (name for name in self._market_names() if not is_opaque(name))
            yield from (market.title for market in self.titled if market.title)
        elif key == "asset":
            for name in sorted(self.markets):
                yield from assets_of(name)
        elif key == "outcome":
            yield from self._outcome_names()
        elif key == "account":
            yield from self.accounts
        elif key == "venue":
            yield from self.accounts.values()

    def _market_names(self) -> list[str]:
        return [*sorted(self.markets), *self.confirmed, *(market.name for market in self.titled)]

    def _outcome_names(self) -> Iterator[str]:
        # Every prediction market has at least two outcomes.
        yield from ("0", "1")
        for market in self.titled:
            for index, label in enumerate(market.outcomes):
                yield str(index)
                yield label
