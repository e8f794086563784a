"""Follows ccxt's watchOrders, which never says that it has subscribed."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from typing import Any

from ordertui.core.accounts.contract import Feed
from ordertui.core.errors import Refused, VenueError
from ordertui.core.orders.order import Order, Update
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.orders import read_event, read_order
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_CONFIRMATION_SECONDS = 5.0
# Seconds between the listings that events in unknown markets ask for. A bot may quote in one that ccxt never loads.
_RELIST_SECONDS = 5.0


class Stream:
    """Ready once every watch is confirmed by the exchange's own frame, or has delivered an event."""

    def __init__(
        self, exchange: Any, profile: ExchangeProfile, markets: Markets, sources: Sequence[Source], feed: Feed
    ) -> None:
        self._exchange = exchange
        self._profile = profile
        self._markets = markets
        self._sources = sources
        self._feed = feed
        self._watches = list({repr(source.watch): source.watch or {} for source in sources}.values())
        self._confirmations = 0
        self._delivering: set[str] = set()
        self._ready = False
        self._may_relist_at = 0.0

    async def run(self) -> None:
        self._exchange.frame_listener = self._see_frame
        tasks = [asyncio.ensure_future(self._watch(params)) for params in self._watches]
        try:
            await asyncio.wait(tasks, timeout=_CONFIRMATION_SECONDS, return_when=asyncio.FIRST_COMPLETED)
            if not self._ready and not any(task.done() for task in tasks):
                self._feed.limited("the stream is unconfirmed until its first event, so the account is polled too")
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            failures = [task.exception() for task in done if not task.cancelled()]
            raise next(filter(None, failures), VenueError("the socket was closed"))
        finally:
            for task in tasks:
                task.cancel()
            # A socket left open would count as subscribed, and confirm nothing the next time.
            await self._exchange.close_ws_clients()

    async def _watch(self, params: Mapping[str, Any]) -> None:
        try:
            await self._follow(None, params)
        except ccxt.ArgumentsRequired:
            if not self._markets.chosen:
                raise Refused("ccxt streams this exchange only for the symbols in `markets`") from None
            async with asyncio.TaskGroup() as group:
                for symbol in self._markets.chosen:
                    group.create_task(self._follow(symbol, params))

    async def _follow(self, symbol: str | None, params: Mapping[str, Any]) -> None:
        while True:
            for unified in await self._exchange.watch_orders(symbol, None, None, dict(params)):
                self._report(unified)
            # One market's event says nothing of the other markets' subscriptions.
            if symbol is None:
                self._delivering.add(repr(params))
                self._check_ready()

    def _report(self, unified: Json) -> None:
        name, _ = self._markets.place(unified)
        if self._markets.is_worth_asking(name):
            self._ask_for_listings()
            return
        for source in self._sources:
            if self._markets.includes(source, name) and (update := self._read(unified, source, name)):
                self._feed.report(update)

    def _ask_for_listings(self) -> None:
        """An event has named a market that is not loaded. A listing loads it, and shows the order under its name."""
        now = time.monotonic()
        if now < self._may_relist_at:
            return
        self._may_relist_at = now + _RELIST_SECONDS
        for source in self._sources:
            self._feed.relist(source.name)

    def _read(self, unified: Json, source: Source, name: str) -> Order | Update | None:
        if self._profile.event:
            return self._profile.event(wire.mapping(unified.get("info")), name)
        if source.whole_events:
            return read_order(unified, source, self._markets)
        return read_event(unified, source, name)

    def _see_frame(self, client: Any, frame: object) -> None:
        if self._profile.confirms and self._profile.confirms(client, wire.mapping(frame)):
            self._confirmations += 1
            self._check_ready()

    def _check_ready(self) -> None:
        if not self._ready and max(self._confirmations, len(self._delivering)) >= len(self._watches):
            self._ready = True
            self._feed.ready()
