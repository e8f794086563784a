"""Hyperliquid's dexes and markets: what each is called, and the number by which a cancel names it, its asset.

Each list weighs 20 of the 1,200 a minute, so it comes from the host's market cache. The venue only adds to its lists,
so a copy of any age serves for what it has. A list is fetched when something is missing from it.
"""

import math
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

from ordertui.core.accounts.market_cache import Copy
from ordertui.core.errors import RateLimited, UsageError, VenueError
from ordertui.core.orders.order import Market
from ordertui.core.tasks import all_of
from ordertui.core.text import did_you_mean
from ordertui.core.timing import NEVER
from ordertui.venues.hyperliquid import outcomes
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.coins import (
    MAIN,
    dex_of,
    is_outcome,
    is_spot,
    is_unnamed_pair,
    market_of_shares,
    outcome_number,
    shares_of,
)
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort

# Where each kind of market's assets begin. The main dex's begin at 0.
_FIRST_SPOT_ASSET = 10_000
_FIRST_HIP3_ASSET = 100_000
_FIRST_OUTCOME_ASSET = 100_000_000
_ASSETS_PER_DEX = 10_000

# The names against which a filter is checked for typos may be this old. A name that it gives in full is looked up.
_NAMES_KEPT_SECONDS = 3600.0
# Something that is still missing does not have its list read again sooner than this.
_RELOAD_SECONDS = 10.0
# Templates are added by a vote, so one that is missing is asked for less often than a market.
_TEMPLATES_RELOAD_SECONDS = 30.0


_Loader = Callable[[float], Awaitable[None]]
"""Makes sure of a copy of one list whose fetch began at this monotonic time or later."""


class _List(NamedTuple):
    """One of the venue's lists, by the type of the request for it."""

    kind: str
    dex: str | None = None

    @property
    def name(self) -> str:
        return self.kind if self.dex is None else f"{self.kind} {self.dex}"


class _Pair(NamedTuple):
    """A spot pair."""

    coin: str
    name: str
    number: int


_DEXES = _List("perpDexs")
_PERPETUALS = _List("allPerpMetas")
_SPOT = _List("spotMeta")
_OUTCOMES = _List("outcomeMeta")
_TEMPLATES = _List("outcomeTemplates")


class Markets:
    """The markets that one account knows so far."""

    def __init__(self, link: Client, chosen_dexes: Collection[str] | None) -> None:
        self.names: set[str] = set()
        """The name that is shown for each perpetual and spot pair."""
        self.aliases: Mapping[str, tuple[str, ...]] = {}
        """The venue's other names for a market, by the name that is shown. Other threads read it, so it is replaced."""
        self._link = link
        self._chosen_dexes = chosen_dexes
        self._fetched_at: dict[_List, float] = {}
        self._missed_at: dict[str, float] = {}
        """When each thing that its list lacked was first looked for, or last looked for again."""
        self._dex_positions: dict[str, int] = {}
        self._places: dict[str, int] = {}
        """Each perpetual's place among those of its dex."""
        self._pair_names: dict[str, str] = {}
        self._pair_assets: dict[str, int] = {}
        self._outcomes: dict[int, outcomes.Outcome] = {}
        self._templates: dict[str, str] = {}
        self._descriptions: dict[int, outcomes.Description] = {}

    def name(self, coin: object) -> str:
        """The name that is shown for a coin. A spot pair is spelt out: `@107` is HYPE/USDC."""
        written = wire.text(coin) or ""
        # Every row's coin passes here, so an outcome market has its alias without waiting for any list.
        if is_outcome(written) and written not in self.aliases:
            self.aliases = {**self.aliases, written: (shares_of(written),)}
        return self._pair_names.get(written, written)

    def coin(self, name: str) -> str:
        """The venue's own name for a market."""
        if "/" in name:
            for coin, pair_name in self._pair_names.items():
                if pair_name == name:
                    return coin
        return name

    def covers(self, coin: str) -> bool:
        """Whether the `dexes` setting lets this market in."""
        return self.covers_dex(dex_of(coin))

    def covers_dex(self, dex: str) -> bool:
        return self._chosen_dexes is None or dex == MAIN or dex in self._chosen_dexes

    def asset(self, name: str) -> int | None:
        """The number by which a cancel names a market, if that is known."""
        if is_outcome(name):
            return _FIRST_OUTCOME_ASSET + int(name[1:])
        if is_unnamed_pair(name) and name[1:].isdecimal():
            return _FIRST_SPOT_ASSET + int(name[1:])
        if is_spot(name):
            return self._pair_assets.get(name)
        dex = dex_of(name)
        place = self._places.get(name)
        if place is None or dex == MAIN:
            return place
        if dex not in self._dex_positions:
            return None
        return _FIRST_HIP3_ASSET + _ASSETS_PER_DEX * self._dex_positions[dex] + place

    # Dexes.

    @property
    def known_dexes(self) -> list[str] | None:
        """The dexes to read, apart from the main one, by a list of any age. None if there is no list yet."""
        if self._chosen_dexes is not None and not self._chosen_dexes:
            return []
        if _DEXES not in self._fetched_at:
            return None
        return [dex for dex in self._dex_positions if self.covers_dex(dex)]

    async def dexes(self, since: float) -> list[str]:
        """The dexes to read, apart from the main one. It has each that existed at this monotonic time."""
        if self._chosen_dexes is None:
            await self._load(_DEXES, since)
        await self.check_chosen_dexes()
        return self.known_dexes or []

    async def check_chosen_dexes(self) -> None:
        """Raise if the `dexes` setting names one that does not exist."""
        for dex in self._chosen_dexes or ():
            await self._load_dex(dex)
            if dex not in self._dex_positions:
                raise UsageError(f"dexes: Hyperliquid has no dex '{dex}'.{did_you_mean(dex, self._dex_positions)}")

    async def _load_dex(self, dex: str) -> None:
        await self._load_until(partial(self._load, _DEXES), f"dex {dex}", lambda: dex in self._dex_positions)

    # Markets.

    async def recall(self) -> None:
        """Take what the host has stored about the dexes, the perpetuals and the spot pairs."""

        async def recall_one(wanted: _List) -> None:
            copy = await self._link.market_cache.stored(self._link.url, wanted.name, _PARSERS[wanted.kind])
            if copy:
                self._adopt(wanted, copy.value, copy.fetched_at)

        await all_of(map(recall_one, (_DEXES, _PERPETUALS, _SPOT)))

    @property
    def knows_perpetuals(self) -> bool:
        return bool(self._places)

    @property
    def has_recent_names(self) -> bool:
        oldest = time.monotonic() - _NAMES_KEPT_SECONDS
        return all(self._is_loaded(wanted, oldest) for wanted in (_PERPETUALS, _SPOT))

    async def load_names(self) -> None:
        """Read the perpetuals and the spot pairs, against which filters are checked."""
        oldest = time.monotonic() - _NAMES_KEPT_SECONDS
        await all_of([self.load_perpetuals(MAIN, oldest), self._load(_SPOT, oldest)])

    async def load_perpetuals(self, dex: str, since: float = NEVER) -> None:
        """One list has those of every dex. The venue's docs are unsure of its form, so this dex's own stands by."""
        try:
            await self._load(_PERPETUALS, since)
        except RateLimited:
            raise
        except VenueError:
            await self._load(_List("meta", dex), since)

    async def learn_asset(self, name: str) -> None:
        """Read what it takes to cancel in this market."""
        if self.asset(name) is not None:
            return
        dex = dex_of(name)
        reads = [self._load_until(self._loader_of(name), name, lambda: name in self._places or name in self.names)]
        if dex != MAIN:
            reads.append(self._load_dex(dex))
        await all_of(reads)

    async def check_asset(self, name: str) -> None:
        """Fetch the lists behind a market's asset, unless this process has. A testnet's can be numbered afresh."""
        if is_outcome(name) or is_unnamed_pair(name):
            return
        since = self._link.common.started_at
        reads = [self._loader_of(name)(since)]
        if dex_of(name) != MAIN:
            reads.append(self._load(_DEXES, since))
        await all_of(reads)

    def _loader_of(self, market: str) -> _Loader:
        if is_spot(market):
            return partial(self._load, _SPOT)
        return partial(self.load_perpetuals, dex_of(market).lower())

    async def name_pair(self, coin: str) -> None:
        """Read the name of a spot pair."""
        await self._load_until(partial(self._load, _SPOT), coin, lambda: coin in self._pair_names)

    async def load_pairs_of(self, token: str) -> None:
        """Read the spot pairs that trade a token. Some tokens have none, so this does not ask again and again."""
        if not any(name.startswith(f"{token}/") for name in self._pair_assets):
            await self._load(_SPOT, time.monotonic() - _NAMES_KEPT_SECONDS)

    async def find(self, typed: str) -> str | None:
        """The name that is shown for the market which has this name or alias, in any case."""
        outcome_market = market_of_shares(typed) or typed
        if is_outcome(outcome_market):
            is_listed = await self._lists_outcome(outcome_number(outcome_market))
            return self.name(outcome_market) if is_listed else None

        dex = dex_of(typed).lower()
        if dex != MAIN:
            await self._load_dex(dex)
            if dex not in self._dex_positions:
                return None
        await self._load_until(self._loader_of(typed), typed, lambda: self._known_name(typed) is not None)
        return self._known_name(typed)

    def _known_name(self, typed: str) -> str | None:
        if typed in self.names:
            return typed
        for name in self.names:
            if name.lower() == typed.lower() or typed in self.aliases.get(name, ()):
                return name
        return None

    # Outcomes.

    async def describe(self, coin: str) -> Market:
        """What is known of an outcome market so far. The core asks again while its title or a label is missing."""
        number = outcome_number(coin)

        def has_title() -> bool:
            return number in self._descriptions and self._descriptions[number].title is not None

        if await self._lists_outcome(number):
            # The labels need no template, so they are given even if this fails.
            await best_effort(
                self._load_until(partial(self._load, _TEMPLATES), "a template", has_title, _TEMPLATES_RELOAD_SECONDS)
            )
        known = self._descriptions.get(number)
        if known is None:
            return Market(coin)
        return Market(coin, known.title, known.labels)

    async def _lists_outcome(self, number: int) -> bool:
        await self._load_until(partial(self._load, _OUTCOMES), f"outcome {number}", lambda: number in self._outcomes)
        return number in self._outcomes

    # Reading the lists.

    async def _load_until(
        self, load: _Loader, thing: str, is_known: Callable[[], bool], reload_seconds: float = _RELOAD_SECONDS
    ) -> None:
        """Look for something in any copy of a list, and then in one that is newer than the question."""
        if is_known():
            return
        now = time.monotonic()
        if now > self._missed_at.get(thing, NEVER) + reload_seconds:
            self._missed_at[thing] = now
        await load(NEVER)
        if not is_known():
            await load(self._missed_at[thing])

    def _is_loaded(self, wanted: _List, since: float) -> bool:
        return wanted in self._fetched_at and self._fetched_at[wanted] >= since

    async def _load(self, wanted: _List, since: float = NEVER) -> None:
        """Make sure of a copy whose fetch began at this monotonic time or later."""
        link = self._link
        fields = {} if wanted.dex is None else {"dex": wanted.dex}

        async def fetch() -> Any:
            return await link.info(wanted.kind, patient=True, **fields)

        async def read() -> Copy[Any]:
            parse = _PARSERS[wanted.kind]
            return await link.market_cache.read(link.url, wanted.name, fetch, parse, max_age=math.inf, since=since)

        if self._is_loaded(wanted, since):
            return
        # The accounts share a failure too. Each trying for itself would turn one 429 into ten.
        copy = await link.common.reads.read(wanted, read, since=since)
        if copy.fetched_at < since:
            # The read that was shared was content with an older copy.
            copy = await read()
        self._adopt(wanted, copy.value, copy.fetched_at)

    def _adopt(self, wanted: _List, value: Any, fetched_at: float) -> None:
        if self._is_loaded(wanted, fetched_at):
            return
        self._fetched_at[wanted] = fetched_at
        if wanted == _DEXES:
            self._dex_positions = value
        elif wanted == _SPOT:
            self._adopt_pairs(value)
        elif wanted == _OUTCOMES:
            self._outcomes = value
            self._descriptions = outcomes.describe_all(self._outcomes, self._templates)
        elif wanted == _TEMPLATES:
            self._templates |= value
            self._descriptions = outcomes.describe_all(self._outcomes, self._templates)
        else:
            self._places.update(value)
            self.names.update(filter(self.covers, value))

    def _adopt_pairs(self, pairs: list[_Pair]) -> None:
        aliases = dict(self.aliases)
        for pair in pairs:
            self._pair_names[pair.coin] = pair.name
            self._pair_assets[pair.name] = _FIRST_SPOT_ASSET + pair.number
            self.names.add(pair.name)
            numbered = f"@{pair.number}"
            if pair.name != numbered:
                aliases[pair.name] = (numbered,)
        self.aliases = aliases


def _dex_positions(reply: object) -> dict[str, int]:
    if not isinstance(reply, list) or not reply:
        raise wire.not_understood("the venue named no dexes")
    return _places_by_name([wire.mapping(row) for row in reply])


def _perpetual_places(reply: object) -> dict[str, int]:
    return _places_by_name(wire.rows(wire.mapping(reply).get("universe"), "markets"))


def _all_perpetual_places(reply: object) -> dict[str, int]:
    """Each dex has an entry. That is its `meta`, or by the venue's example a pair of that and its prices."""
    if not isinstance(reply, list) or not reply:
        raise wire.not_understood("the venue named no markets")
    places: dict[str, int] = {}
    for entry in reply:
        is_pair = isinstance(entry, list) and len(entry) == 2
        places |= _perpetual_places(entry[0] if is_pair else entry)
    return places


def _places_by_name(rows: list[wire.Json]) -> dict[str, int]:
    places = {}
    for place, row in enumerate(rows):
        if name := wire.text(row.get("name")):
            places[name] = place
    return places


def _pairs(reply: object) -> list[_Pair]:
    body = wire.mapping(reply)
    token_names = {row.get("index"): row.get("name") for row in wire.rows(body.get("tokens"), "tokens")}
    names_taken: set[str] = set()
    pairs = []
    for row in wire.rows(body.get("universe"), "pairs"):
        coin = wire.text(row.get("name"))
        # A pair's index is not its place in the list.
        index = wire.integer(row.get("index"))
        if not coin or index is None:
            continue
        name = _pair_name(row.get("tokens"), token_names) or coin
        # The older pair keeps a name that two would share. Filters ignore case, so this does too.
        if name.lower() in names_taken:
            name += f"@{index}"
        names_taken.add(name.lower())
        pairs.append(_Pair(coin, name, index))
    return pairs


def _pair_name(tokens: object, token_names: Mapping[Any, object]) -> str | None:
    if not isinstance(tokens, list) or len(tokens) != 2:
        return None
    base, quote = (wire.text(token_names.get(token)) for token in tokens)
    return f"{base}/{quote}" if base and quote else None


_PARSERS: Mapping[str, Callable[[object], Any]] = {
    "perpDexs": _dex_positions,
    "allPerpMetas": _all_perpetual_places,
    "meta": _perpetual_places,
    "spotMeta": _pairs,
    "outcomeMeta": outcomes.by_number,
    "outcomeTemplates": outcomes.template_names,
}
