"""Hyperliquid's dexes and markets: what each is called, and the number by which a cancel names it."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection

from ordertui.core.errors import UsageError, VenueError
from ordertui.core.orders.order import Market
from ordertui.core.tasks import Tasks
from ordertui.core.text import did_you_mean
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

MAIN = ""
_SPOT_FROM, _HIP3_FROM, _PER_DEX, _OUTCOMES_FROM = 10_000, 100_000, 10_000, 100_000_000
_DEXES_LAST = 300.0
# A coin that is still unknown does not have its list read again sooner than this.
_RELOAD_AFTER = 10.0


def is_outcome(coin: str) -> bool:
    return coin.startswith("#") and coin[1:].isdecimal()


def is_spot(name: str) -> bool:
    return name.startswith("@") or "/" in name


def dex_of(coin: str) -> str:
    return coin.rpartition(":")[0]


class Markets:
    """Each list weighs 20 of the 1,200 a minute, so a dex's markets are read only once it is seen to hold an order."""

    def __init__(self, link: Client, chosen: Collection[str] | None) -> None:
        self.ids: dict[str, int] = {}
        self._link, self._chosen = link, chosen
        self._dexes: dict[str, int] = {}
        self._pairs: dict[str, str] = {}
        self._outcomes: dict[int, Market] = {}
        self._loads: dict[str, tuple[float, asyncio.Task[None]]] = {}
        self.tasks = Tasks()

    def name(self, coin: object) -> str:
        """A spot pair is spelt out: `@107` is HYPE/USDC."""
        written = wire.text(coin) or ""
        return self._pairs.get(written, written)

    def coin(self, name: str) -> str:
        return next((coin for coin, pair in self._pairs.items() if pair == name), name) if "/" in name else name

    def covers(self, coin: str) -> bool:
        return self._chosen is None or dex_of(coin) in (MAIN, *self._chosen)

    def asset(self, name: str) -> int | None:
        if is_outcome(name):
            return _OUTCOMES_FROM + int(name[1:])
        return _SPOT_FROM + int(name[1:]) if name[:1] == "@" and name[1:].isdecimal() else self.ids.get(name)

    async def dexes(self) -> list[str]:
        """Apart from the main one."""
        await self._load("perpDexs", self._read_dexes, _DEXES_LAST)
        for name in self._chosen or ():
            if name not in self._dexes:
                raise UsageError(f"dexes: Hyperliquid has no dex '{name}'.{did_you_mean(name, self._dexes)}")
        return [name for name in self._dexes if self._chosen is None or name in self._chosen]

    async def learn(self, name: str) -> None:
        """Read the list that should hold this market, if it is not known."""
        if name not in self.ids and not is_outcome(name):
            await (self.load_spot() if is_spot(name) else self.load_perps(dex_of(name)))

    async def load_spot(self) -> None:
        await self._load("spotMeta", self._read_spot)

    async def load_perps(self, dex: str) -> None:
        if dex and self._dexes:
            await self._load("perpDexs", self._read_dexes, _DEXES_LAST if dex in self._dexes else _RELOAD_AFTER)
        if not (dex and self._dexes) or dex in self._dexes:
            await self._load(f"meta {dex}", lambda: self._read_perps(dex))

    async def describe(self, coin: str) -> Market:
        if (number := int(coin[1:]) // 10) not in self._outcomes:
            await self._load("outcomeMeta", self._read_outcomes)
        known = self._outcomes.get(number)
        return Market(coin, known.title, known.outcomes) if known else Market(coin)

    async def _load(self, what: str, read: Callable[[], Awaitable[None]], lasts: float = _RELOAD_AFTER) -> None:
        """One read serves all who ask while it runs."""

        async def run() -> None:
            await read()

        began, task = self._loads.get(what, (0.0, None))
        if task is None or (task.done() and (task.cancelled() or task.exception() or time.monotonic() > began + lasts)):
            task = self.tasks.spawn(run())
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
            self._loads[what] = (time.monotonic(), task)
        await asyncio.shield(task)

    async def _read_dexes(self) -> None:
        listed = await self._link.info("perpDexs")
        if not isinstance(listed, list) or not listed:
            raise VenueError("the venue named no dexes")
        self._dexes = {name: at for at, row in enumerate(listed) if (name := wire.text(wire.mapping(row).get("name")))}

    async def _read_perps(self, dex: str) -> None:
        universe = wire.rows(wire.mapping(await self._link.info("meta", dex=dex)).get("universe"), "markets")
        if dex:
            await self._load("perpDexs", self._read_dexes, _DEXES_LAST)
        if dex and dex not in self._dexes:
            return
        first = _HIP3_FROM + _PER_DEX * self._dexes[dex] if dex else 0
        self.ids |= {name: first + at for at, row in enumerate(universe) if (name := wire.text(row.get("name")))}

    async def _read_spot(self) -> None:
        reply = wire.mapping(await self._link.info("spotMeta"))
        tokens = {row.get("index"): row.get("name") for row in wire.rows(reply.get("tokens"), "tokens")}
        for row in wire.rows(reply.get("universe"), "pairs"):
            # Its `index`, which is not its place in the list.
            coin, index, parts = wire.text(row.get("name")), wire.integer(row.get("index")), row.get("tokens")
            if coin and index is not None:
                names = [wire.text(tokens.get(each)) for each in parts] if isinstance(parts, list) else []
                pair = "/".join(filter(None, names)) if len(names) == 2 and all(names) else coin
                # Two pairs with one name would have a cancel name the wrong one.
                pair = pair if self.ids.get(pair, _SPOT_FROM + index) == _SPOT_FROM + index else coin
                self._pairs[coin], self.ids[pair] = pair, _SPOT_FROM + index

    async def _read_outcomes(self) -> None:
        reply = wire.mapping(await self._link.info("outcomeMeta"))
        questions = wire.rows(reply.get("questions") or [], "questions")
        asked = {number: wire.text(row.get("name")) for row in questions for number in row.get("namedOutcomes") or ()}
        for row in wire.rows(reply.get("outcomes"), "outcomes"):
            if (number := wire.integer(row.get("outcome"))) is not None:
                labels = tuple(wire.text(side.get("name")) or "" for side in wire.rows(row.get("sideSpecs"), "sides"))
                self._outcomes[number] = Market("", ": ".join(filter(None, (asked.get(number), _title(row)))), labels)


def _title(outcome: Json) -> str | None:
    """Recurring outcomes all have one name, and their terms in the description."""
    parts = (part.partition(":") for part in (wire.text(outcome.get("description")) or "").split("|"))
    terms = {name: value for name, _, value in parts}
    if terms.keys() >= {"underlying", "targetPrice", "expiry"}:
        return f"{terms['underlying']} above {terms['targetPrice']} at {terms['expiry']}?"
    return wire.text(outcome.get("name"))
