"""Synthetix's signed actions, which are the same over REST and the socket."""

from typing import Annotated, Any, Literal

import msgspec

from ordertui.sim.book import BOOK, Market, Order, text
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.cancelling import Verdict
from ordertui.sim.synthetix import wire
from ordertui.sim.synthetix.auth import CANCEL, CANCEL_ALL, CANCEL_BY_CLIENT_ID, Auth, Id
from ordertui.sim.venue import Venue

DEFAULT_LIMIT, LARGEST_HISTORY_LIMIT = 50, 1000
WEEK_MS = 7 * 86_400_000

_Natural = Annotated[int, msgspec.Meta(ge=0)]
_ClientId = Annotated[str, msgspec.Meta(pattern="^(?!snx-system/)[A-Za-z0-9.=/+_-]{1,255}$")]
_Status = Literal[
    "started", "placed", "partially filled", "filled", "cancelling",
    "cancelled", "rejected", "modifying", "modified", "unknown",
]  # fmt: skip


def _invalid(message: str) -> Refusal:
    return Refusal(400, "INVALID_VALUE", message)


class Trading:
    def __init__(self, venue: Venue, auth: Auth) -> None:
        self._venue, self._auth = venue, auth
        self.actions: dict[str, tuple[str, Handler]] = {
            "getOpenOrders": ("list", self._open_orders),
            "getOrderHistory": ("lookup", self._history),
            "getTrades": ("lookup", self._trades),
            "getPositions": ("positions", self._positions),
            "cancelOrders": ("cancel", self._cancel),
            "cancelAllOrders": ("sweep", self._cancel_all),
        }

    def _market(self, symbol: str) -> Market:
        if market := self._venue.market_named(symbol):
            return market
        raise _invalid(f"Invalid market symbol {symbol}")

    def _filtered(self, call: Call, orders: list[Order]) -> list[Order]:
        symbol, client_id = call.take("symbol", str, ""), call.take("clientOrderId", str, "")
        orders = self._venue.within(orders, self._market(symbol) if symbol else None)
        return [order for order in orders if order.client_id == client_id] if client_id else orders

    def _window(self, call: Call, largest: int | None) -> tuple[int, int]:
        limit = call.take("limit", _Natural, 0) or DEFAULT_LIMIT
        for cap in (largest, self._venue.faults.variant("max_limit")):
            if cap and limit > cap:
                raise _invalid(f"limit cannot exceed {cap}")
        return call.take("offset", _Natural, 0), self._venue.page_size(limit)

    def _open_orders(self, call: Call) -> list[Json]:
        start, size = self._window(call, None)
        self._auth.check_read(call)
        page = self._venue.page_at(call, self._filtered(call, self._venue.listed(BOOK)), start, size)
        return [wire.open_order(self._venue, order) for order in page]

    def _positions(self, call: Call) -> list[Json]:
        """The first row is of one that has closed, and still has its quantity."""
        start, size = self._window(call, None)
        self._auth.check_read(call)
        closed = {"positionId": "1", "symbol": "SOL-USDT", "side": "long", "quantity": "7", "status": "close"}
        held = [
            {
                "positionId": str(number),
                "symbol": each.market.symbol,
                "side": each.side.upper() if number % 2 else each.side,
                "quantity": text(abs(each.amount)),
                "entryPrice": text(each.entry_price),
                "liquidationPrice": text(each.liquidation_price),
                "status": "open",
            }
            for number, each in enumerate(self._venue.positions, 2)
        ]
        return [closed, *held][start : start + size]

    def _period(self, call: Call) -> range:
        bounds = []
        for name, alias in (("startTime", "fromTime"), ("endTime", "toTime")):
            if name in call.args and alias in call.args:
                raise Problem("malformed", f"{name} and {alias} cannot be sent together")
            bounds.append(call.take(name if name in call.args else alias, _Natural, 0))
        end = bounds[1] or self._venue.millis()
        start = bounds[0] or end - WEEK_MS
        if not 0 <= end - start <= WEEK_MS:
            raise _invalid("startTime must precede endTime by at most 7 days")
        return range(start, end + 1)

    def _history(self, call: Call) -> list[Json]:
        venue = self._venue
        (start, size), period = self._window(call, LARGEST_HISTORY_LIMIT), self._period(call)
        statuses, side = call.take("status", list[_Status], []), call.take("side", str, "")
        self._auth.check_read(call)
        by_update = venue.faults.variant("history_window") == "updated"
        orders = [
            order
            for order in self._filtered(call, venue.on_record(venue.book.everything()))
            if venue.millis(order.updated_at if by_update else order.created_at) in period
            and (not statuses or wire.status(order) in statuses)
            and side in ("", order.side)
        ]
        if venue.faults.variant("history_offset") == "ignored":
            start = 0
        return [wire.past_order(venue, order) for order in orders[start : start + size]]

    def _trades(self, call: Call) -> Json:
        venue = self._venue
        (start, size), order_id = self._window(call, LARGEST_HISTORY_LIMIT), call.take("orderId", Id, None)
        self._auth.check_read(call)
        orders = [order for order in self._filtered(call, venue.book.everything()) if order_id in (None, order.id)]
        period = self._period(call)
        fills = [(order, fill) for order, fill in venue.trades(orders) if venue.millis(fill.time) in period]
        return {
            "trades": [wire.trade(venue, order, fill) for order, fill in fills[start : start + size]],
            "hasMore": start + size < len(fills),
            "total": len(fills),
        }

    def _targets(self, call: Call) -> list[tuple[str, Order | None]]:
        ids, client_ids = (
            call.take("orderIds", list[Id], None),
            call.take("clientOrderIds", list[_ClientId], None),
        )
        if (ids is None) == (client_ids is None):
            raise Problem("malformed", "Exactly one of orderIds and clientOrderIds is required")
        count, cap = len(ids or client_ids or ()), self._venue.faults.variant("batch_cap")
        if not count:
            raise _invalid("At least one order is required")
        if cap and count > cap:
            raise Problem("malformed", f"At most {cap} orders can be cancelled at once")
        if ids:
            self._auth.check_write(call, CANCEL, {"orderIds": [int(name) for name in ids]})
            return [(name, self._venue.find(BOOK, name)) for name in ids]
        self._auth.check_write(call, CANCEL_BY_CLIENT_ID, {"clientOrderIds": client_ids})
        known = self._venue.by_client_id(BOOK)
        return [(name, known.get(name)) for name in client_ids]

    def _cancel(self, call: Call) -> Any:
        canceller, shape = self._venue.canceller, self._venue.faults.variant("cancel_reply")
        verdicts = canceller.judge(call, self._targets(call))
        if shape == "whole_404" and any(verdict.result in ("unknown", "finished") for verdict in verdicts):
            raise Refusal(404, "ORDER_NOT_FOUND", "Order not found")
        statuses = [self._status(verdict, shape) for verdict in canceller.apply(call, verdicts)]
        return statuses if shape == "bare_array" else {"statuses": statuses}

    def _status(self, verdict: Verdict, shape: str) -> Json:
        if verdict.order and verdict.accepted:
            if shape == "status_ok":
                return {"status": "ok"}
            if shape == "bare_array":
                return {"canceled": {"orderId": verdict.order.id}}
            return {"canceled": {"order": wire.names(verdict.order), "id": verdict.order.id}}
        code, message = "ORDER_NOT_FOUND", "Order not found"
        if verdict.result == "refused":
            code, message = str(verdict.reason or "CANCEL_FAILED"), "Failed to cancel order"
        elif verdict.result == "finished" and self._venue.faults.variant("finished_code") != code:
            code, message = "VALIDATION_ERROR", "Order already cancelled or filled"
        return {
            "error": self._venue.say(message),
            "errorCode": code,
            "order": {"venueId": "0", "clientId": ""},
        }

    def _cancel_all(self, call: Call) -> Any:
        venue = self._venue
        symbols = call.take("symbols", list[str])
        if not symbols:
            raise Problem("malformed", "Symbols must be non-empty")
        if "*" in symbols and len(symbols) > 1:
            raise Problem("malformed", "Invalid wildcard usage")
        markets = [None if symbol == "*" else self._market(symbol) for symbol in symbols]
        self._auth.check_write(call, CANCEL_ALL, {"symbols": symbols})
        resting = venue.book.resting()
        verdicts = venue.canceller.sweep(
            call, BOOK, [order for market in markets for order in venue.within(resting, market)]
        )
        if venue.faults.variant("cancel_reply") == "status_ok":
            return {"statuses": [{"status": "ok"}]}
        return [
            {
                "order": wire.names(verdict.order),
                "orderId": verdict.order.id,
                "symbol": venue.shown_market(verdict.order).symbol,
                "message": "" if verdict.accepted else venue.say(str(verdict.reason or "Failed to cancel order")),
            }
            for verdict in verdicts
            if verdict.order
        ]
