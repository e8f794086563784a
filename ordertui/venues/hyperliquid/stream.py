"""Hyperliquid's socket. Its order events are quick but thin, so the lists that it pushes fill them in."""

import asyncio
from collections.abc import Callable

from ordertui.core.accounts.contract import Feed
from ordertui.core.errors import Refused
from ordertui.venues.hyperliquid import parsing
from ordertui.venues.hyperliquid.client import GREETING, Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets, is_spot, is_unnamed_pair
from ordertui.venues.hyperliquid.parsing import TWAPS
from ordertui.venues.hyperliquid.reading import Reader, may_be_cut_short
from ordertui.venues.transport import wire
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# How long a pushed list gets to explain an event, before a look-up spends from the rate limit on it.
_LIST_SECONDS = 1.0


class Stream:
    """One connection's subscriptions to an account's orders, fills and TWAPs."""

    def __init__(self, link: Client, markets: Markets, reader: Reader, feed: Feed) -> None:
        self._link = link
        self._markets = markets
        self._reader = reader
        self._feed = feed
        self._rows_by_dex: dict[str, dict[str, Json]] = {}
        """The open orders that were last pushed for each dex, by id."""
        self._armed_by_dex: dict[str, dict[str, bool]] = {}
        """Whether each stop among those was armed, by id."""
        self._twap_ids_by_dex: dict[str, set[str]] = {}
        self._look_up_timers: dict[str, asyncio.TimerHandle] = {}
        self._handlers: dict[object, Callable[[object], None]] = {
            "orderUpdates": self._take_updates,
            "openOrders": self._take_list,
            "userFills": self._take_fills,
            "twapStates": self._take_twaps,
        }

    async def run(self) -> None:
        """Report to the feed until the connection fails."""
        dexes = [MAIN, *await self._markets.dexes()]
        try:
            async with self._link.socket(self._link.ws_url, self._route, words=(GREETING,)) as socket:
                await self._subscribe(socket, dexes)
                self._reader.snapshots.stream = socket
                self._feed.ready()
                await socket.stay_open(lambda opened: opened.request("pong", {"method": "ping"}))
        finally:
            self._reader.snapshots.stream = None
            for timer in self._look_up_timers.values():
                timer.cancel()

    async def _subscribe(self, socket: Socket, dexes: list[str]) -> None:
        def subscription(kind: str, **fields: object) -> Json:
            return {"method": "subscribe", "subscription": {"type": kind, "user": self._link.user, **fields}}

        reply = await socket.request("orderUpdates", subscription("orderUpdates"))
        if error := reply.get("error"):
            raise Refused(f"the stream refused the subscription: {error}")
        await socket.send(subscription("userFills"))
        for dex in dexes:
            await socket.send(subscription("openOrders", dex=dex))
            await socket.send(subscription("twapStates", dex=dex))

    def _route(self, socket: Socket, message: Json) -> None:
        self._reader.snapshots.route(socket, message)
        channel = message.get("channel")
        data = message.get("data")
        if channel == "subscriptionResponse":
            subscription = wire.mapping(wire.mapping(data).get("subscription"))
            socket.resolve(subscription.get("type"), {})
        elif channel == "pong":
            socket.resolve("pong", {})
        elif channel == "error":
            # An error does not name its subscription. Only the one to `orderUpdates` is waited for.
            is_harmless = "Already subscribed" in str(data)
            socket.resolve("orderUpdates", {} if is_harmless else {"error": data or "no reason"})
        elif isinstance(channel, str) and channel in self._handlers:
            self._handlers[channel](data)

    def _is_listed(self, oid: str) -> bool:
        return any(oid in rows for rows in self._rows_by_dex.values())

    def _take_updates(self, data: object) -> None:
        for event in wire.rows(data, "events"):
            row = wire.mapping(event.get("order"))
            status = event.get("status")
            coin = str(row.get("coin"))
            if not self._markets.covers(coin):
                continue
            update = parsing.update(row, self._markets.name, status)
            self._feed.report(update)

            # An event does not say what kind a new order is, nor what became of one that has triggered.
            is_new = status == "open" and not self._is_listed(update.id)
            if is_new or status == "triggered":
                self._reader.note_open_order(coin)
                self._look_up_soon(update.family, update.id)
            else:
                self._call_off_look_up(update.id)
            # A listing reads the names of spot pairs.
            if is_spot(coin) and is_unnamed_pair(self._markets.name(coin)):
                self._feed.relist(update.family)

    def _take_list(self, data: object) -> None:
        body = wire.mapping(data)
        dex = str(body.get("dex") or MAIN)
        rows_before = self._rows_by_dex.get(dex, {})
        armed_before = self._armed_by_dex.get(dex, {})
        rows = parsing.rows_by_id(body.get("orders"))
        armed = parsing.armed_by_id(rows.values(), may_be_cut_short=may_be_cut_short(rows))
        self._rows_by_dex[dex] = rows
        self._armed_by_dex[dex] = armed
        for oid, row in rows.items():
            # A stop's row stays the same when its entry fills.
            if row == rows_before.get(oid) and armed.get(oid) == armed_before.get(oid):
                continue
            coin = str(row.get("coin"))
            self._reader.note_open_order(coin)
            self._reader.main_list_coverage.note_pushed_order(coin)
            self._call_off_look_up(oid)
            if parsing.has_shrunk(row):
                # A listing reads the fills that show whether it traded.
                self._feed.relist(parsing.family_of(coin))
            else:
                self._feed.report(parsing.order(row, self._markets.name, armed=armed.get(oid)))

    def _take_fills(self, data: object) -> None:
        body = wire.mapping(data)
        if body.get("isSnapshot"):
            return  # These are old fills.
        for row in wire.rows(body.get("fills"), "fills"):
            self._feed.position_changed(self._markets.name(row.get("coin")))
            oid = wire.text(row.get("oid")) or ""
            is_of_market_order = row.get("crossed") and not self._is_listed(oid)
            # Neither a TWAP's slice nor a market order was ever open.
            if not row.get("twapId") and not is_of_market_order:
                self._look_up_soon(parsing.family_of(row.get("coin")), oid)

    def _take_twaps(self, data: object) -> None:
        body = wire.mapping(data)
        running = parsing.running_twaps(body, self._markets.name)
        for twap in running:
            self._reader.note_open_order(twap.market)
            self._feed.report(twap)

        dex = str(body.get("dex") or MAIN)
        running_ids = {twap.id for twap in running}
        ended_ids = self._twap_ids_by_dex.get(dex, set()) - running_ids
        self._twap_ids_by_dex[dex] = running_ids
        for twap_id in ended_ids:
            self._feed.recheck(TWAPS, twap_id)

    def _look_up_soon(self, family: str, oid: str) -> None:
        def look_up() -> None:
            del self._look_up_timers[oid]
            self._feed.recheck(family, oid)

        if oid not in self._look_up_timers:
            self._look_up_timers[oid] = asyncio.get_running_loop().call_later(_LIST_SECONDS, look_up)

    def _call_off_look_up(self, oid: str) -> None:
        if timer := self._look_up_timers.pop(oid, None):
            timer.cancel()
