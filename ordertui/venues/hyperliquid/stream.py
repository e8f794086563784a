"""Hyperliquid's socket. Its order events are quick but thin, so the lists that it pushes fill them in."""

import asyncio
from collections.abc import Callable

from ordertui.core.accounts.contract import Feed
from ordertui.core.errors import Refused
from ordertui.venues.hyperliquid import parsing
from ordertui.venues.hyperliquid.client import GREETING, Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets, is_spot
from ordertui.venues.hyperliquid.parsing import TWAPS
from ordertui.venues.hyperliquid.reading import Reader
from ordertui.venues.transport import wire
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# How long a pushed list gets to explain an event, before a look-up spends from the rate limit on it.
_LIST_SECONDS = 1.0


class Stream:
    def __init__(self, link: Client, markets: Markets, reader: Reader, feed: Feed) -> None:
        self._link, self._markets, self._reader, self._feed = link, markets, reader, feed
        self._lists: dict[str, dict[str, Json]] = {}
        self._twaps: dict[str, set[str]] = {}
        self._unexplained: dict[str, asyncio.TimerHandle] = {}
        self._handlers: dict[object, Callable[[object], None]] = {
            "orderUpdates": self._take_updates,
            "openOrders": self._take_list,
            "userFills": self._take_fills,
            "twapStates": self._take_twaps,
        }

    async def run(self) -> None:
        def subscription(kind: str, **fields: object) -> Json:
            return {"method": "subscribe", "subscription": {"type": kind, "user": self._link.user, **fields}}

        dexes = [MAIN, *await self._markets.dexes()]
        try:
            async with self._link.socket(self._link.ws_url, self._route, words=(GREETING,)) as socket:
                if error := (await socket.request("orderUpdates", subscription("orderUpdates"))).get("error"):
                    raise Refused(f"the stream refused the subscription: {error}")
                await socket.send(subscription("userFills"))
                for kind, dex in ((kind, dex) for dex in dexes for kind in ("openOrders", "twapStates")):
                    await socket.send(subscription(kind, dex=dex))
                self._reader.snapshots.stream = socket
                self._feed.ready()
                await socket.stay_open(lambda opened: opened.request("pong", {"method": "ping"}))
        finally:
            self._reader.snapshots.stream = None
            for timer in self._unexplained.values():
                timer.cancel()

    def _route(self, socket: Socket, message: Json) -> None:
        self._reader.snapshots.route(socket, message)
        channel, data = message.get("channel"), message.get("data")
        if channel == "subscriptionResponse":
            socket.resolve(wire.mapping(wire.mapping(data).get("subscription")).get("type"), {})
        elif channel == "pong":
            socket.resolve("pong", {})
        elif channel == "error":
            socket.resolve("orderUpdates", {} if "Already subscribed" in str(data) else {"error": data or "no reason"})
        elif isinstance(channel, str) and channel in self._handlers:
            self._handlers[channel](data)

    def _take_updates(self, data: object) -> None:
        for event in wire.rows(data, "events"):
            row, status = wire.mapping(event.get("order")), event.get("status")
            if not self._markets.covers(coin := str(row.get("coin"))):
                continue
            self._feed.report(update := parsing.update(row, self._markets.name, status))
            is_listed = any(update.id in rows for rows in self._lists.values())
            if status == "triggered" or (status == "open" and not is_listed):
                self._reader.note(coin)
                self._look_up_soon(update.family, update.id)
            else:
                self._explained(update.id)
            if is_spot(coin) and self._markets.name(coin).startswith("@"):
                self._feed.relist(update.family)

    def _take_list(self, data: object) -> None:
        body = wire.mapping(data)
        before = self._lists.get(dex := str(body.get("dex") or MAIN), {})
        rows = self._lists[dex] = {wire.order_id(row.get("oid")): row for row in parsing.every_row(body.get("orders"))}
        for oid, row in rows.items():
            if row != before.get(oid):
                self._reader.note(str(row.get("coin")))
                self._explained(oid)
                if parsing.has_shrunk(row):
                    self._feed.relist(parsing.family_of(row.get("coin")))
                else:
                    self._feed.report(parsing.order(row, self._markets.name))

    def _take_fills(self, data: object) -> None:
        body = wire.mapping(data)
        for row in () if body.get("isSnapshot") else wire.rows(body.get("fills"), "fills"):
            oid = wire.text(row.get("oid")) or ""
            # A market order's fill is of no order that was ever open.
            if not row.get("twapId") and (not row.get("crossed") or any(oid in rows for rows in self._lists.values())):
                self._look_up_soon(parsing.family_of(row.get("coin")), oid)

    def _take_twaps(self, data: object) -> None:
        running = parsing.running_twaps(body := wire.mapping(data), self._markets.name)
        for twap in running:
            self._reader.note(twap.market)
            self._feed.report(twap)
        before = self._twaps.get(dex := str(body.get("dex") or MAIN), set())
        self._twaps[dex] = {twap.id for twap in running}
        for ended in before - self._twaps[dex]:
            self._feed.recheck(TWAPS, ended)

    def _look_up_soon(self, family: str, oid: str) -> None:
        def ask() -> None:
            del self._unexplained[oid]
            self._feed.recheck(family, oid)

        if oid not in self._unexplained:
            self._unexplained[oid] = asyncio.get_running_loop().call_later(_LIST_SECONDS, ask)

    def _explained(self, oid: str) -> None:
        if timer := self._unexplained.pop(oid, None):
            timer.cancel()
