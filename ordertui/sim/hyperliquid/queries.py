"""What Hyperliquid's /info says of an address's orders and fills."""

import time
from typing import Any

from ordertui.sim.book import BOOK, Fill, Order, text
from ordertui.sim.calls import Call, Handler, Json
from ordertui.sim.hyperliquid.auth import Auth
from ordertui.sim.hyperliquid.markets import Catalogue, dex_of
from ordertui.sim.hyperliquid.wire import TWAP, Wire
from ordertui.sim.venue import Venue

REMEMBERED = 2000


class Queries:
    def __init__(self, venue: Venue, auth: Auth, wire: Wire, catalogue: Catalogue) -> None:
        self._venue, self._auth, self._wire, self._catalogue = venue, auth, wire, catalogue
        self.reads: dict[str, tuple[str, Handler]] = {
            "frontendOpenOrders": ("list", lambda call: wire.rows(self._open(call))),
            "openOrders": ("list", lambda call: list(map(wire.plain, self._open(call)))),
            "twapHistory": ("list", self._twaps),
            "orderStatus": ("lookup", self._status),
            "historicalOrders": ("lookup", self._history),
            "userFillsByTime": ("lookup", self._fills),
            "userTwapSliceFills": ("lookup", self._slices),
            "clearinghouseState": ("positions", self._perpetuals),
            "spotClearinghouseState": ("positions", self._balances),
        }

    def _open(self, call: Call) -> list[Order]:
        dex, orders = self._catalogue.dex(call), self._venue.listed(BOOK) if self._auth.holds(call) else []
        return [order for order in orders if dex_of(self._venue.shown_market(order)) == dex]

    def _twaps(self, call: Call) -> list[Json]:
        then = time.time() - self._venue.faults.setting("list_lag", "seconds", 0)
        twaps = self._venue.book.everything(TWAP) if self._auth.holds(call) else []
        as_they_were = (each.as_open_at(then) or each for each in twaps if each.created_at <= then)
        return [step for each in as_they_were for step in self._wire.twap_steps(each, self._auth.holder)]

    def _status(self, call: Call) -> Json:
        name, venue = call.take("oid", int | str), self._venue
        order = venue.find(BOOK, str(name)) if isinstance(name, int) else venue.by_client_id(BOOK).get(name)
        for found in venue.on_record([order]) if self._auth.holds(call) else ():
            if found.is_open or not venue.faults.variant("forgets_orders"):
                children = {child.id for child in found.children if child.is_open}
                return {"status": "order", "order": self._wire.record(found, self._wire.order(found, children))}
        return {"status": "unknownOid"}

    def _history(self, call: Call) -> list[Json]:
        remembers = self._auth.holds(call) and not self._venue.faults.variant("forgets_orders")
        orders = self._venue.on_record(self._venue.book.everything(BOOK)[:REMEMBERED]) if remembers else []
        return [self._wire.record(order, self._wire.order(order)) for order in orders]

    def _trades(self, call: Call, family: str | None) -> list[tuple[Order, Fill]]:
        return self._venue.trades(self._venue.book.everything(family)) if self._auth.holds(call) else []

    def _fills(self, call: Call) -> list[Json]:
        """Oldest first."""
        start, family = call.take("startTime", int), None if self._venue.faults.variant("slices_in_fills") else BOOK
        trades = [pair for pair in reversed(self._trades(call, family)) if self._venue.millis(pair[1].time) >= start]
        return [self._wire.fill(*pair) for pair in trades[:REMEMBERED]]

    def _slices(self, call: Call) -> list[dict[str, Any]]:
        trades = self._trades(call, TWAP)[:REMEMBERED]
        return [{"fill": self._wire.fill(order, fill), "twapId": int(order.id)} for order, fill in trades]

    def _perpetuals(self, call: Call) -> Json:
        dex, held = self._catalogue.dex(call), self._venue.positions if self._auth.holds(call) else ()
        rows = [
            {
                "coin": each.market.symbol,
                "szi": text(each.amount),
                "entryPx": text(each.entry_price),
                "positionValue": text(abs(each.amount) * each.mark),
                "liquidationPx": text(each.liquidation_price),
            }
            for each in held
            if dex_of(each.market) == dex and not each.market.is_paid_in_full
        ]
        return {"assetPositions": [{"type": "oneWay", "position": row} for row in rows], "time": self._venue.millis()}

    def _balances(self, call: Call) -> Json:
        rows = [
            {
                "coin": each.market.symbol.partition("/")[0].replace("#", "+"),
                "total": text(each.amount),
                "entryNtl": text(each.amount * each.entry_price),
            }
            for each in (self._venue.positions if self._auth.holds(call) else ())
            if each.market.is_paid_in_full
        ]
        return {"balances": [{"coin": "USDC", "token": 0, "total": "250000.0", "entryNtl": "0.0"}, *rows]}
