"""Which of an exchange's orders an account covers, and how to say what it leaves out."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ordertui.core.accounts.contract import Bulk
from ordertui.core.errors import UsageError
from ordertui.core.text import did_you_mean
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.profile import Source, View
from ordertui.venues.transport.wire import Json

_MOST_IDLE_MARKETS = 10
_MARGIN = "margin"
_ANY_CONTRACT = ("contract", "futures", "perpetual")
# Older names for a `defaultType`, as a type and a subtype.
_ALIASES = {"delivery": (None, "inverse"), "inverse": (None, "inverse"), "linear": (None, "linear")}


class Coverage:
    def __init__(self, sources: Sequence[Source], markets: Markets, options: Json, skip: Sequence[str]) -> None:
        """`options` are those of ccxt's own that the user set."""
        self._all, self._markets, self._options, self._skip = sources, markets, options, [s.lower() for s in skip]
        names = {name.lower() for each in sources for name in (each.name, *(view.name for view in each.views)) if name}
        known = sorted(names | {name.partition(" ")[0] for name in names})
        for name in set(self._skip) - set(known):
            raise UsageError(f"skip: '{name}' is none of {', '.join(known)}.{did_you_mean(name, known)}")
        kept = (
            replace(
                each, views=tuple(v for v in each.views if not v.name or self._wants(v.name, (v.market_type or "",)))
            )
            for each in sources
            if self._wants(each.name, each.types) and self._has_markets(each)
        )
        self.sources = {each.name: each for each in kept if each.views}
        if not self.sources and not skip and not any(each.types for each in sources):
            # A `defaultType` in the class's own words, such as "unified", is left for the class to understand.
            self.sources = {each.name: replace(each, views=(View(paging=each.views[0].paging),)) for each in sources}

    def _is_skipped(self, name: str) -> bool:
        return name.lower() in self._skip or name.lower().partition(" ")[0] in self._skip

    def _wants(self, name: str, types: Sequence[str]) -> bool:
        # `markets` is the more exact way to narrow an account, so it outranks ccxt's defaults.
        if self._is_skipped(name) or not types or self._markets.chosen:
            return not self._is_skipped(name)
        kind, settlement = self._options.get("defaultType"), self._options.get("defaultSubType")
        kind, settlement = _ALIASES.get(str(kind), (kind, settlement))
        if name.startswith(_MARGIN):
            by_mode = kind == "spot" and self._options.keys() & {"marginMode", "defaultMarginMode"}
            return bool(by_mode) or (kind, settlement) == (None, None) or kind == _MARGIN
        if kind == _MARGIN:
            return "spot" in types
        if kind in _ANY_CONTRACT:
            return any(" " in each for each in types)
        if kind is None and settlement and self._options.get("defaultType"):
            return any(settlement in each for each in types)
        return any(
            kind in (None, *each.split()) and (settlement is None or settlement in each or " " not in each)
            for each in types
        )

    def _has_markets(self, source: Source) -> bool:
        by_default = source.unloaded and not (self._markets.chosen or "fetchMarkets" in self._options)
        return not source.types or by_default or bool(self._markets.symbols_in(source))

    def bulk(self, source: Source) -> Bulk | None:
        """No call may reach orders that the account leaves out."""
        sweep, chosen = source.sweep, self._markets.chosen
        # A cancel-all may take the stops beside its own family, and ccxt's unified one may take anything.
        neighbours = [each for each in self._all if each.part == source.part or not source.types]
        if sweep is None or any(self._is_skipped(each.name) for each in neighbours):
            return None
        narrowed = chosen or (not source.endpoints and (self._left_out() or "fetchMarkets" in self._options))
        wide = sweep.account_wide and not narrowed
        if not (wide or sweep.market):
            return None
        markets = frozenset(self._markets.symbols_in(source) if sweep.market else ())
        # Most markets have no margin account, and a call for one of them is an error.
        idle = 0 if source.part == _MARGIN else _MOST_IDLE_MARKETS
        spares_stops = sweep.sparing_stops is not None
        return Bulk("cancel-all", account_wide=wide, markets=markets, most_idle_markets=idle, spares_stops=spares_stops)

    def _left_out(self) -> list[str]:
        covered = {name for each in self.sources.values() for name in each.types}
        names: list[str] = []
        for source in self._all:
            if kept := self.sources.get(source.name):
                names += [view.name for view in source.views if view not in kept.views]
            elif self._is_skipped(source.name) or source.part == _MARGIN or not source.types:
                names.append(source.name)
            else:
                names += [name for name in source.types if name not in covered] or [source.name]
        return list(dict.fromkeys(names))

    def caveats(self) -> Iterator[str]:
        chosen = self._markets.chosen_text()
        if chosen:
            yield f"only the markets in its `markets` setting are shown or cancelled: {chosen}"
        if left := self._skip if chosen else self._left_out():
            yield f"these orders are not shown or cancelled: {', '.join(left)}"

    def skipped_stops(self) -> str | None:
        """A sentence about the families of stops that `skip` leaves out of markets that are otherwise read."""
        covered_types = {source.types for source in self.sources.values()}
        skipped = [source for source in self._all if source.conditional and self._is_skipped(source.name)]
        names = [source.name for source in skipped if source.types in covered_types]
        if not names:
            return None
        return f"these orders are not read: {', '.join(names)}"

    def way_out(self, name: str) -> str:
        """The setting that would settle the failure of this family or view. Empty for the one main book."""
        names = {view.name or each.name for each in self.sources.values() for view in each.views}
        if len(names) < 2 or name == "orders":
            return ""
        return f". If the account has no such orders, add skip = {json.dumps([*self._skip, name.lower()])} to it"
