"""What Hyperliquid's /info says of an address's orders, fills and positions."""

import math

from ordertui.sim.book import BOOK, Fill, Order, text
from ordertui.sim.calls import Call, Handler, Json
from ordertui.sim.hyperliquid.auth import Auth
from ordertui.sim.hyperliquid.markets import TOKEN_INDEXES, Catalogue, dex_of
from ordertui.sim.hyperliquid.wire import REMEMBERED, TWAP, Wire, has_fired
from ordertui.sim.positions import Position
from ordertui.sim.venue import Venue

# Paging by time reaches back over this many of the latest fills.
REACHABLE_FILLS = 10_000


class Queries:
    """The handlers of the reads that name a user. Any address but the holder's has nothing."""

    def __init__(self, venue: Venue, auth: Auth, wire: Wire, catalogue: Catalogue) -> None:
        self._venue = venue
        self._auth = auth
        self._wire = wire
        self._catalogue = catalogue
        self.reads: dict[str, tuple[str, Handler]] = {
            "frontendOpenOrders": ("list", self._detailed_list),
            "openOrders": ("list", self._plain_list),
            "twapHistory": ("list", self._twap_history),
            "orderStatus": ("lookup", self._status),
            "historicalOrders": ("lookup", self._history),
            "userFills": ("lookup", self._latest_fills),
            "userFillsByTime": ("lookup", self._fills),
            "userTwapSliceFills": ("lookup", self._slices),
            "clearinghouseState": ("positions", self._perpetuals),
            "spotClearinghouseState": ("positions", self._balances),
        }

    def _open_orders(self, call: Call) -> list[Order]:
        dex = self._catalogue.dex(call)
        if not self._auth.names_holder(call):
            return []
        return [order for order in self._venue.listed(BOOK) if dex_of(self._venue.shown_market(order)) == dex]

    def _detailed_list(self, call: Call) -> list[Json]:
        return self._wire.rows(self._open_orders(call))

    def _plain_list(self, call: Call) -> list[Json]:
        return [self._wire.plain(order) for order in self._open_orders(call)]

    def _twap_history(self, call: Call) -> list[Json]:
        return self._wire.twap_history(self._auth.holder) if self._auth.names_holder(call) else []

    def _status(self, call: Call) -> Json:
        venue = self._venue
        oid_or_cloid = call.take("oid", int | str)
        if isinstance(oid_or_cloid, int):
            order = venue.find(BOOK, str(oid_or_cloid))
        else:
            order = venue.by_client_id(BOOK).get(oid_or_cloid)

        on_record = venue.on_record([order]) if self._auth.names_holder(call) else []
        for found in on_record:
            if found.is_open or not venue.faults.variant("forgets_orders"):
                return {"status": "order", "order": self._record(found)}
        return {"status": "unknownOid"}

    def _record(self, order: Order) -> Json:
        open_children = {child.id for child in order.children if child.is_open}
        row = self._wire.order(order, open_children)
        if order.is_open and has_fired(order) and self._venue.faults.variant("fired_status") == "triggered":
            return self._wire.triggered(order, row)
        return self._wire.record(order, row)

    def _history(self, call: Call) -> list[Json]:
        if not self._auth.names_holder(call) or self._venue.faults.variant("forgets_orders"):
            return []
        orders = self._venue.on_record(self._venue.book.everything(BOOK)[:REMEMBERED])
        return [self._wire.record(order, self._wire.order(order)) for order in orders]

    def _trades(self, call: Call, family: str | None) -> list[tuple[Order, Fill]]:
        """The fills of one family, or of all, the latest first."""
        if not self._auth.names_holder(call):
            return []
        return self._venue.trades(self._venue.book.everything(family))

    def _ordinary_trades(self, call: Call) -> list[tuple[Order, Fill]]:
        family = None if self._venue.faults.variant("slices_in_fills") else BOOK
        return self._trades(call, family)[:REACHABLE_FILLS]

    def _latest_fills(self, call: Call) -> list[Json]:
        return [self._wire.fill(order, fill) for order, fill in self._ordinary_trades(call)[:REMEMBERED]]

    def _fills(self, call: Call) -> list[Json]:
        """The fills between two times, both included, the oldest first."""
        start_ms = call.take("startTime", int)
        end_ms = call.take("endTime", int, math.inf)
        oldest_first = reversed(self._ordinary_trades(call))
        trades = [(order, fill) for order, fill in oldest_first if start_ms <= self._venue.millis(fill.time) <= end_ms]
        return [self._wire.fill(order, fill) for order, fill in trades[:REMEMBERED]]

    def _slices(self, call: Call) -> list[Json]:
        trades = self._trades(call, TWAP)[:REMEMBERED]
        return [{"fill": self._wire.fill(order, fill), "twapId": int(order.id)} for order, fill in trades]

    def _perpetuals(self, call: Call) -> Json:
        dex = self._catalogue.dex(call)
        positions = self._venue.listed_positions() if self._auth.names_holder(call) else ()
        return self._wire.clearinghouse_state(positions, dex)

    def _balances(self, call: Call) -> Json:
        positions = self._venue.listed_positions() if self._auth.names_holder(call) else ()
        balances: list[Json] = [{"coin": "USDC", "token": 0, "total": "250000.0", "entryNtl": "0.0"}]
        balances += [_balance(position) for position in positions if position.market.is_paid_in_full]
        if self._venue.faults.variant("settled_outcome"):
            balances.append({"coin": "o2638", "total": "150.0", "entryNtl": "57.0"})
        return {"balances": balances}


def _balance(position: Position) -> Json:
    """A balance is named by its token: `HYPE` for HYPE/USDC, and `+1231` for the outcome `#1231`."""
    market = position.market
    amounts = {"total": text(position.amount), "entryNtl": text(position.amount * position.entry_price)}
    if market.outcomes:
        return {"coin": f"+{market.number}", **amounts}
    token = market.symbol.partition("/")[0]
    return {"coin": token, "token": TOKEN_INDEXES[token], **amounts}
