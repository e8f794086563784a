"""Hyperliquid's dexes and markets: what each is called, and the number by which a cancel names it.

The venue calls a market a coin: `BTC` on the main dex, `xyz:GOLD` on another, `@107` for a spot pair, and `#1231` for
side 1 of outcome 123. The number that a cancel gives is the market's asset.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from typing import Any, NamedTuple

from ordertui.core.errors import UsageError
from ordertui.core.orders.order import Market
from ordertui.core.tasks import Tasks
from ordertui.core.text import did_you_mean
from ordertui.venues.hyperliquid import outcomes
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort

# The main dex has no name.
MAIN = ""

# Where each kind of market's assets begin. The main dex's begin at 0.
_FIRST_SPOT_ASSET = 10_000
_FIRST_HIP3_ASSET = 100_000
_FIRST_OUTCOME_ASSET = 100_000_000
_ASSETS_PER_DEX = 10_000

# The list of dexes is kept this long, since new ones are rare.
_DEXES_KEPT_SECONDS = 300.0
# A coin that is still unknown does not have its list read again sooner than this.
_RELOAD_SECONDS = 10.0
# Templates are added by a vote, so one that is missing is asked for less often than a market.
_TEMPLATES_RELOAD_SECONDS = 30.0


def is_outcome(coin: str) -> bool:
    return coin.startswith("#") and coin[1:].isdecimal()


def outcome_side(coin: str) -> int | None:
    """Which side of its outcome a coin is, or None for any other market."""
    return int(coin[-1]) if is_outcome(coin) else None


def market_of_shares(token: str) -> str | None:
    """The outcome market whose shares a token is: `+1231` is held in `#1231`. None for any other token."""
    if token.startswith("+") and token[1:].isdecimal():
        return f"#{token[1:]}"
    return None


def _shares_of(outcome_market: str) -> str:
    return f"+{outcome_market[1:]}"


def _outcome_number(coin: str) -> int:
    return int(coin[1:]) // 10


def is_spot(name: str) -> bool:
    return is_unnamed_pair(name) or "/" in name


def is_unnamed_pair(name: str) -> bool:
    """Whether this is a spot pair that is known only by its number."""
    return name.startswith("@")


def dex_of(coin: str) -> str:
    return coin.rpartition(":")[0]


def ignore_failure(task: asyncio.Task[Any]) -> None:
    """A callback for a shared read, whose callers may all have left. It keeps asyncio from logging the failure."""
    if not task.cancelled():
        task.exception()


class _Load(NamedTuple):
    """The latest read of one of the venue's lists."""

    began: float
    task: asyncio.Task[None]

    def is_usable(self, kept_seconds: float) -> bool:
        if not self.task.done():
            return True
        if self.task.cancelled() or self.task.exception():
            return False
        return time.monotonic() <= self.began + kept_seconds


class Markets:
    """The markets that are known so far.

    Each list weighs 20 of the 1,200 a minute, so a dex's markets are read only once it is seen to hold an order.
    """

    def __init__(self, link: Client, chosen_dexes: Collection[str] | None) -> None:
        self.ids: dict[str, int] = {}
        """The asset of each market, by the name that is shown."""
        self.aliases: Mapping[str, tuple[str, ...]] = {}
        """The venue's other names for a market, by the name that is shown. Other threads read it, so it is replaced."""
        self.tasks = Tasks()
        self._link = link
        self._chosen_dexes = chosen_dexes
        self._dex_positions: dict[str, int] = {}
        self._pair_names: dict[str, str] = {}
        self._outcomes: dict[int, outcomes.Outcome] = {}
        self._templates: dict[str, str] = {}
        self._descriptions: dict[int, outcomes.Description] = {}
        self._loads: dict[str, _Load] = {}

    def name(self, coin: object) -> str:
        """The name that is shown for a coin. A spot pair is spelt out: `@107` is HYPE/USDC."""
        written = wire.text(coin) or ""
        # Every row's coin passes here, so an outcome market has its alias without waiting for any list.
        if is_outcome(written) and written not in self.aliases:
            self.aliases = {**self.aliases, written: (_shares_of(written),)}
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
        return self._chosen_dexes is None or dex_of(coin) in (MAIN, *self._chosen_dexes)

    def asset(self, name: str) -> int | None:
        if is_outcome(name):
            return _FIRST_OUTCOME_ASSET + int(name[1:])
        if is_unnamed_pair(name) and name[1:].isdecimal():
            return _FIRST_SPOT_ASSET + int(name[1:])
        return self.ids.get(name)

    async def dexes(self) -> list[str]:
        """The dexes to read, apart from the main one."""
        await self._load_dexes(_DEXES_KEPT_SECONDS)
        if self._chosen_dexes is None:
            return list(self._dex_positions)
        for name in self._chosen_dexes:
            if name not in self._dex_positions:
                raise UsageError(f"dexes: Hyperliquid has no dex '{name}'.{did_you_mean(name, self._dex_positions)}")
        return [name for name in self._dex_positions if name in self._chosen_dexes]

    async def learn(self, name: str) -> None:
        """Read the list that should hold this market, if it is not known."""
        if name in self.ids or is_outcome(name):
            return
        if is_spot(name):
            await self.load_spot()
        else:
            await self.load_perps(dex_of(name))

    async def load_spot(self) -> None:
        await self._load("spotMeta", self._read_spot)

    async def load_perps(self, dex: str) -> None:
        # Until the dexes are known, a dex's markets are asked for beside them, which saves a round trip.
        if dex != MAIN and self._dex_positions:
            await self._load_dexes(_DEXES_KEPT_SECONDS if dex in self._dex_positions else _RELOAD_SECONDS)
            if dex not in self._dex_positions:
                return
        await self._load(f"meta {dex}", lambda: self._read_perps(dex))

    async def find(self, typed: str) -> str | None:
        """The name that is shown for the market which has this name or alias, in any case."""
        outcome_market = market_of_shares(typed) or typed
        if is_outcome(outcome_market):
            is_listed = await self._lists_outcome(_outcome_number(outcome_market))
            return self.name(outcome_market) if is_listed else None

        if is_spot(typed) and self.name(typed) not in self.ids:
            await self.load_spot()
        elif dex := dex_of(typed).lower():
            await self.load_perps(dex)
        for name in self.ids:
            if name.lower() == typed.lower() or typed in self.aliases.get(name, ()):
                return name
        return None

    async def describe(self, coin: str) -> Market:
        """What is known of an outcome market so far. The core asks again while its title or a label is missing."""
        number = _outcome_number(coin)
        if await self._lists_outcome(number) and self._descriptions[number].title is None:
            # The labels need no template, so they are given even if this fails.
            await best_effort(self._load("outcomeTemplates", self._read_templates, _TEMPLATES_RELOAD_SECONDS))
        known = self._descriptions.get(number)
        if known is None:
            return Market(coin)
        return Market(coin, known.title, known.labels)

    async def _lists_outcome(self, number: int) -> bool:
        if number not in self._outcomes:
            await self._load("outcomeMeta", self._read_outcomes)
        return number in self._outcomes

    async def _load_dexes(self, kept_seconds: float) -> None:
        await self._load("perpDexs", self._read_dexes, kept_seconds)

    async def _load(self, key: str, read: Callable[[], Awaitable[None]], kept_seconds: float = _RELOAD_SECONDS) -> None:
        """One read serves all who ask while it runs, and for `kept_seconds` from its start."""

        async def run() -> None:
            await read()

        load = self._loads.get(key)
        if load is None or not load.is_usable(kept_seconds):
            load = _Load(time.monotonic(), self.tasks.spawn(run()))
            load.task.add_done_callback(ignore_failure)
            self._loads[key] = load
        await asyncio.shield(load.task)

    async def _read_dexes(self) -> None:
        rows = await self._link.info("perpDexs")
        if not isinstance(rows, list) or not rows:
            raise wire.not_understood("the venue named no dexes")
        positions = {}
        for position, row in enumerate(rows):
            if name := wire.text(wire.mapping(row).get("name")):
                positions[name] = position
        self._dex_positions = positions

    async def _read_perps(self, dex: str) -> None:
        reply = wire.mapping(await self._link.info("meta", dex=dex))
        rows = wire.rows(reply.get("universe"), "markets")
        first_asset = 0
        if dex != MAIN:
            await self._load_dexes(_DEXES_KEPT_SECONDS)
            if dex not in self._dex_positions:
                return
            first_asset = _FIRST_HIP3_ASSET + _ASSETS_PER_DEX * self._dex_positions[dex]
        for position, row in enumerate(rows):
            if name := wire.text(row.get("name")):
                self.ids[name] = first_asset + position

    async def _read_spot(self) -> None:
        reply = wire.mapping(await self._link.info("spotMeta"))
        token_names = {row.get("index"): row.get("name") for row in wire.rows(reply.get("tokens"), "tokens")}
        names_taken: set[str] = set()
        aliases = dict(self.aliases)
        for row in wire.rows(reply.get("universe"), "pairs"):
            coin = wire.text(row.get("name"))
            # A pair's index is not its place in the list.
            index = wire.integer(row.get("index"))
            if not coin or index is None:
                continue
            numbered = f"@{index}"
            name = _pair_name(row.get("tokens"), token_names) or coin
            # The older pair keeps a name that two would share. Filters ignore case, so this does too.
            if name.lower() in names_taken:
                name += numbered
            names_taken.add(name.lower())
            self._pair_names[coin] = name
            self.ids[name] = _FIRST_SPOT_ASSET + index
            if name != numbered:
                aliases[name] = (numbered,)
        self.aliases = aliases

    async def _read_outcomes(self) -> None:
        self._outcomes = outcomes.by_number(await self._link.info("outcomeMeta"))
        self._descriptions = outcomes.describe_all(self._outcomes, self._templates)

    async def _read_templates(self) -> None:
        self._templates |= outcomes.template_names(await self._link.info("outcomeTemplates"))
        self._descriptions = outcomes.describe_all(self._outcomes, self._templates)


def _pair_name(tokens: object, token_names: Mapping[Any, object]) -> str | None:
    if not isinstance(tokens, list) or len(tokens) != 2:
        return None
    base, quote = (wire.text(token_names.get(token)) for token in tokens)
    return f"{base}/{quote}" if base and quote else None
