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
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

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


def is_outcome(coin: str) -> bool:
    return coin.startswith("#") and coin[1:].isdecimal()


def outcome_side(coin: str) -> int | None:
    """Which side of its outcome a coin is, or None for any other market."""
    return int(coin[-1]) if is_outcome(coin) else None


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
        self.tasks = Tasks()
        self._link = link
        self._chosen_dexes = chosen_dexes
        self._dex_positions: dict[str, int] = {}
        self._pair_names: dict[str, str] = {}
        self._outcomes: dict[int, Market] = {}
        self._loads: dict[str, _Load] = {}

    def name(self, coin: object) -> str:
        """The name that is shown for a coin. A spot pair is spelt out: `@107` is HYPE/USDC."""
        written = wire.text(coin) or ""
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

    async def describe(self, coin: str) -> Market:
        number = int(coin[1:]) // 10
        if number not in self._outcomes:
            await self._load("outcomeMeta", self._read_outcomes)
        known = self._outcomes.get(number)
        return Market(coin, known.title, known.outcomes) if known else Market(coin)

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
        for row in wire.rows(reply.get("universe"), "pairs"):
            coin = wire.text(row.get("name"))
            # A pair's index is not its place in the list.
            index = wire.integer(row.get("index"))
            if not coin or index is None:
                continue
            asset = _FIRST_SPOT_ASSET + index
            name = _pair_name(row.get("tokens"), token_names) or coin
            # Two pairs with one name would have a cancel name the wrong one.
            if self.ids.get(name, asset) != asset:
                name = coin
            self._pair_names[coin] = name
            self.ids[name] = asset

    async def _read_outcomes(self) -> None:
        reply = wire.mapping(await self._link.info("outcomeMeta"))
        question_of = {}
        for question in wire.rows(reply.get("questions") or [], "questions"):
            for outcome in question.get("namedOutcomes") or ():
                question_of[outcome] = wire.text(question.get("name"))

        for row in wire.rows(reply.get("outcomes"), "outcomes"):
            number = wire.integer(row.get("outcome"))
            if number is None:
                continue
            sides = wire.rows(row.get("sideSpecs"), "sides")
            labels = tuple(wire.text(side.get("name")) or "" for side in sides)
            title_parts = [part for part in (question_of.get(number), _outcome_title(row)) if part]
            self._outcomes[number] = Market("", ": ".join(title_parts), labels)


def _pair_name(tokens: object, token_names: Mapping[Any, object]) -> str | None:
    if not isinstance(tokens, list) or len(tokens) != 2:
        return None
    base, quote = (wire.text(token_names.get(token)) for token in tokens)
    return f"{base}/{quote}" if base and quote else None


def _outcome_title(outcome: Json) -> str | None:
    """Recurring outcomes all have one name, and their terms in a description such as `underlying:BTC|expiry:...`."""
    terms = {}
    for part in (wire.text(outcome.get("description")) or "").split("|"):
        name, _, value = part.partition(":")
        terms[name] = value
    if terms.keys() >= {"underlying", "targetPrice", "expiry"}:
        return f"{terms['underlying']} above {terms['targetPrice']} at {terms['expiry']}?"
    return wire.text(outcome.get("name"))
