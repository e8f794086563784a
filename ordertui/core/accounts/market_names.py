"""Every name that selects each of an account's markets."""

import re
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from ordertui.core.accounts.contract import Adapter
from ordertui.core.orders.order import Market
from ordertui.core.orders.term import NO_OTHER_NAMES, OtherNames


class _Declared(NamedTuple):
    """What an adapter says of its markets. It replaces the mappings to change them."""

    market_count: int
    aliases: Mapping[str, Sequence[str]]
    former_names: Mapping[str, str]


class MarketNames:
    """One account's index of market names, gathered from its adapter, from descriptions and from confirmations.

    Case is ignored. A name that is shown for one market never selects another market of the account.
    """

    def __init__(self) -> None:
        self.current_adapter: Callable[[], Adapter | None] = lambda: None
        self.neighbours: Collection[MarketNames] = ()
        """The indexes of the accounts that are used together with this one."""
        self.learnt_late_at: dict[str, float] = {}
        """By market: when a name or a label came that its first description had not given."""
        self._declared = _Declared(0, {}, {})
        self._declared_shown: set[str] | None = None
        self._declared_others: set[str] | None = None
        self._former_name_uses: Counter[str] = Counter()
        self._seen: set[str] = set()
        """In lower case, the markets that orders, positions and confirmations have shown to exist."""
        self._learnt: dict[str, tuple[str, ...]] = {}
        """By market: the aliases that came with its description or a confirmation."""
        self._learnt_aliases: set[str] = set()
        self._described: set[str] = set()
        self._answered: set[str] = set()
        """In lower case, the typed values of which the venue has said which markets they name, if any."""
        self._unanswered: set[str] = set()
        """In lower case, the possible aliases about which the venue was asked, and has not answered."""
        self._awaited_answers = False
        """Whether there were any of those at the last call of `take_changes`."""
        self._markets_by_title: dict[str, set[str]] = {}
        self._given: dict[str, OtherNames] = {}
        """By market: the names that were last handed out for its orders."""
        self._may_have_changed = False

    def of(self, market: str) -> OtherNames:
        """The other names of a market."""
        self._follow_adapter()
        declared = self._declared.aliases.get(market, ())
        learnt = self._learnt.get(market, ())
        former = self._declared.former_names.get(market)
        if not declared and not learnt and not former:
            return NO_OTHER_NAMES
        if former and self._is_shown(former):
            former = None
        aliases = (alias for alias in (*declared, *learnt) if alias and not self._is_shown(alias))
        former_is_shared = former is not None and self._former_name_uses[former.lower()] > 1
        return OtherNames(tuple(dict.fromkeys(aliases)), former, former_is_shared)

    def for_orders_in(self, market: str) -> OtherNames:
        """The other names to put on an order. `take_changes` tells when they are out of date."""
        if market not in self._given:
            self._note_market(market)
            self._given[market] = self.of(market)
        return self._given[market]

    def take_changes(self) -> set[str]:
        """The markets whose orders carry names, or a mark of unread aliases, that changed since the last call."""
        self._follow_adapter()
        awaits_answers = bool(self._unanswered)
        if awaits_answers != self._awaited_answers:
            self._awaited_answers = awaits_answers
            self._given = {market: self.of(market) for market in self._given}
            return set(self._given)
        if not self._may_have_changed:
            return set()
        self._may_have_changed = False
        current = {market: self.of(market) for market in self._given}
        changed = {market for market, names in current.items() if names != self._given[market]}
        self._given = current
        return changed

    def all(self) -> Iterator[tuple[str, OtherNames]]:
        """Each market that has other names, with them."""
        self._follow_adapter()
        for market in dict.fromkeys((*self._declared.aliases, *self._declared.former_names, *self._learnt)):
            yield market, self.of(market)

    def note_description(self, market: Market) -> None:
        self._learn(market.name, market.aliases)
        if market.title is not None or market.aliases:
            self._described.add(market.name)
        if market.title:
            self._markets_by_title.setdefault(market.title, set()).add(market.name)
        if market.name in self._given:
            self._given[market.name] = self.of(market.name)

    def note_question(self, typed: str) -> None:
        """Note that the venue is being asked what this names. Only its answer can rule out the name of a group."""
        if not self.was_answered(typed) and self.may_be_unread_alias(typed):
            self._unanswered.add(typed.lower())

    def note_answer(self, typed: str) -> None:
        self._answered.add(typed.lower())
        self._unanswered.discard(typed.lower())

    def was_answered(self, typed: str) -> bool:
        return typed.lower() in self._answered

    def awaits_answer(self, typed: str) -> bool:
        return typed.lower() in self._unanswered

    def note_confirmation(self, typed: str, market: str) -> None:
        """Keep the venue's answer that what was typed names this market."""
        self._note_market(market)
        names = self.of(market)
        if typed.lower() not in {name.lower() for name in (market, names.former or "", *names.aliases)}:
            self._learn(market, (typed,))
            self.learnt_late_at[market] = time.monotonic()
            self._may_have_changed = True

    def titled_like(self, market: Market) -> set[str]:
        """The described markets that have this one's title, with itself among them."""
        return self._markets_by_title.get(market.title or "", set())

    def is_described(self, market: str) -> bool:
        """Whether the aliases that come with the market's description have been read."""
        return market in self._described

    def has_all_aliases(self, market: str) -> bool:
        """Whether the market is described, and no answer that could give it another alias is awaited."""
        return self.is_described(market) and not self._unanswered

    def may_turn_out_to_name(self, value: str, market: str) -> bool:
        """Whether a description or an answer that has not come yet could make the value an alias of this market."""
        if self.is_described(market) and not self.awaits_answer(value):
            return False
        return self.may_be_unread_alias(value)

    def may_be_unread_alias(self, value: str) -> bool:
        """Whether the value has the form of an alias that must be read from the venue, and is no known name.

        A known name is ruled out because all the markets that share an alias are learnt at once.
        """
        adapter = self.current_adapter()
        form = adapter.described_alias_pattern if adapter else None
        if form is None or not re.fullmatch(form, value, re.IGNORECASE):
            return False
        if self._knows(value):
            return False
        # Otherwise a sweep of `BTC-USDT` would depend on the titles of every prediction market.
        return not any(neighbour._is_shown(value) for neighbour in self.neighbours)

    def _knows(self, name: str) -> bool:
        if self._is_shown(name) or name.lower() in self._learnt_aliases:
            return True
        if self._declared_others is None:
            aliases = [alias for aliases in self._declared.aliases.values() for alias in aliases]
            self._declared_others = {other.lower() for other in (*aliases, *self._declared.former_names.values())}
        return name.lower() in self._declared_others

    def _is_shown(self, name: str) -> bool:
        self._follow_adapter()
        if self._declared_shown is None:
            adapter = self.current_adapter()
            listed = adapter.markets if adapter else ()
            markets = (*listed, *self._declared.aliases, *self._declared.former_names)
            self._declared_shown = {market.lower() for market in markets}
        return name.lower() in self._declared_shown or name.lower() in self._seen

    def _learn(self, market: str, aliases: Sequence[str]) -> None:
        if aliases:
            self._learnt[market] = tuple(dict.fromkeys((*self._learnt.get(market, ()), *aliases)))
            self._learnt_aliases.update(alias.lower() for alias in aliases)

    def _note_market(self, market: str) -> None:
        if not self._is_shown(market) and self._knows(market):
            self._may_have_changed = True  # It was taken for another market's alias.
        self._seen.add(market.lower())

    def _follow_adapter(self) -> None:
        adapter = self.current_adapter()
        if adapter is None:
            return
        declared = _Declared(len(adapter.markets), adapter.market_aliases, adapter.former_market_names)
        is_unchanged = declared == self._declared
        # An equal one is kept too, since comparing a mapping with itself takes no time.
        self._declared = declared
        if is_unchanged:
            return
        self._former_name_uses = Counter(name.lower() for name in declared.former_names.values())
        self._declared_shown = None
        self._declared_others = None
        self._may_have_changed = True
