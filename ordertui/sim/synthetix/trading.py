"""Synthetix's signed actions, which are the same over REST and the socket."""

from typing import Annotated, Any, Literal

import msgspec

from ordertui.sim.book import BOOK, Market, Order
from ordertui.sim.calls import ActionTable, Call, Json, Problem, Refusal
from ordertui.sim.cancelling import Target, Verdict
from ordertui.sim.synthetix import wire
from ordertui.sim.synthetix.auth import CANCEL, CANCEL_ALL, CANCEL_BY_CLIENT_ID, Auth, Id
from ordertui.sim.venue import Venue

DEFAULT_LIMIT = 50
LARGEST_HISTORY_LIMIT = 1000
WEEK_MS = 7 * 86_400_000
"""The longest period that a read of the history can cover."""

_Natural = Annotated[int, msgspec.Meta(ge=0)]
_ClientId = Annotated[str, msgspec.Meta(pattern="^(?!snx-system/)[A-Za-z0-9.=/+_-]{1,255}$")]
_Status = Literal[
    "started", "placed", "partially filled", "filled", "cancelling",
    "cancelled", "rejected", "modifying", "modified", "unknown",
]  # fmt: skip


def _invalid(message: str) -> Refusal:
    return Refusal(400, "INVALID_VALUE", message)


def _time_bound(call: Call, name: str, alias: str) -> int:
    """Return one end of a period in milliseconds, or zero if it is left open."""
    if name not in call.args:
        return int(call.take(alias, _Natural, 0))
    if alias in call.args:
        raise Problem("malformed", f"{name} and {alias} cannot be sent together")
    return int(call.take(name, _Natural, 0))


class Trading:
    """Answers the signed actions. Each handler returns the `response` of its reply."""

    def __init__(self, venue: Venue, auth: Auth) -> None:
        self._venue = venue
        self._auth = auth
        self.actions: ActionTable = {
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
        symbol = call.take("symbol", str, "")
        client_id = call.take("clientOrderId", str, "")
        if symbol:
            orders = self._venue.within(orders, self._market(symbol))
        if client_id:
            orders = [order for order in orders if order.client_id == client_id]
        return orders

    def _paging(self, call: Call, largest: int | None = None) -> tuple[int, int]:
        """Return the start and the size of the page that the call asks for."""
        limit = call.take("limit", _Natural, 0) or DEFAULT_LIMIT
        for cap in (largest, self._venue.faults.variant("max_limit")):
            if cap and limit > cap:
                raise _invalid(f"limit cannot exceed {cap}")
        return call.take("offset", _Natural, 0), self._venue.page_size(limit)

    def _open_orders(self, call: Call) -> list[Json]:
        venue = self._venue
        start, size = self._paging(call)
        self._auth.check_read(call)
        orders = self._filtered(call, venue.listed(BOOK))
        orders = [order for order in orders if not wire.is_hidden(venue, order)]
        page = venue.page_at(call, orders, start, size)
        return [wire.open_order(venue, order) for order in page]

    def _positions(self, call: Call) -> list[Json]:
        start, size = self._paging(call)
        status = call.take("status", Literal["open", "close", "update"], None)
        treatment = self._venue.faults.variant("position_filter")
        if status and treatment == "refused":
            raise _invalid("Invalid status filter")
        self._auth.check_read(call)
        rows = wire.positions(self._venue)
        if status and treatment == "honoured":
            rows = [row for row in rows if row["status"] == status]
        return rows[start : start + size]

    def _period(self, call: Call) -> range:
        """Return the milliseconds that the call asks about, which by default are the last week."""
        start = _time_bound(call, "startTime", "fromTime")
        end = _time_bound(call, "endTime", "toTime")
        if end == 0:
            end = self._venue.millis()
        if start == 0:
            start = end - WEEK_MS
        if not 0 <= end - start <= WEEK_MS:
            raise _invalid("startTime must precede endTime by at most 7 days")
        return range(start, end + 1)

    def _history(self, call: Call) -> list[Json]:
        venue = self._venue
        start, size = self._paging(call, LARGEST_HISTORY_LIMIT)
        period = self._period(call)
        statuses = call.take("status", list[_Status], [])
        side = call.take("side", str, "")
        self._auth.check_read(call)

        orders = self._filtered(call, venue.on_record(venue.book.everything()))
        if venue.faults.variant("history_window") == "updated":
            orders = [order for order in orders if venue.millis(order.updated_at) in period]
        else:
            orders = [order for order in orders if venue.millis(order.created_at) in period]
        if statuses:
            orders = [order for order in orders if wire.status(order) in statuses]
        if side:
            orders = [order for order in orders if order.side == side]
        if venue.faults.variant("history_offset") == "ignored":
            start = 0
        return [wire.past_order(venue, order) for order in orders[start : start + size]]

    def _trades(self, call: Call) -> Json:
        venue = self._venue
        start, size = self._paging(call, LARGEST_HISTORY_LIMIT)
        order_id = call.take("orderId", Id, None)
        self._auth.check_read(call)

        orders = self._filtered(call, venue.book.everything())
        if order_id is not None:
            orders = [order for order in orders if order.id == order_id]
        period = self._period(call)
        trades = [(order, fill) for order, fill in venue.trades(orders) if venue.millis(fill.time) in period]
        page = [wire.trade(venue, order, fill) for order, fill in trades[start : start + size]]
        if venue.faults.variant("omits_has_more"):
            return {"trades": page}
        return {"trades": page, "hasMore": start + size < len(trades), "total": len(trades)}

    def _targets(self, call: Call) -> list[Target]:
        """Check a cancel, and find the orders that it names by id or by client id."""
        ids = call.take("orderIds", list[Id], None)
        client_ids = call.take("clientOrderIds", list[_ClientId], None)
        if ids is not None and client_ids is None:
            self._check_batch_size(len(ids))
            self._auth.check_write(call, CANCEL, {"orderIds": [int(name) for name in ids]})
            return [(name, self._venue.find(BOOK, name)) for name in ids]
        if client_ids is not None and ids is None:
            self._check_batch_size(len(client_ids))
            self._auth.check_write(call, CANCEL_BY_CLIENT_ID, {"clientOrderIds": client_ids})
            known = self._venue.by_client_id(BOOK)
            return [(name, known.get(name)) for name in client_ids]
        raise Problem("malformed", "Exactly one of orderIds and clientOrderIds is required")

    def _check_batch_size(self, count: int) -> None:
        if count == 0:
            raise _invalid("At least one order is required")
        cap = self._venue.faults.variant("batch_cap")
        if cap and count > cap:
            raise Problem("malformed", f"At most {cap} orders can be cancelled at once")

    def _cancel(self, call: Call) -> Any:
        canceller = self._venue.canceller
        shape = self._venue.faults.variant("cancel_reply")
        verdicts = canceller.judge(call, self._targets(call))
        if shape == "whole_404" and any(verdict.result in ("unknown", "finished") for verdict in verdicts):
            raise Refusal(404, "ORDER_NOT_FOUND", "Order not found")
        canceller.apply(call, verdicts)
        statuses = [self._status(verdict, shape) for verdict in verdicts]
        if shape == "bare_array":
            return statuses
        return {"statuses": statuses}

    def _status(self, verdict: Verdict, shape: str) -> Json:
        if verdict.order is None or not verdict.accepted:
            code, message = self._error(verdict)
            return {"error": self._venue.say(message), "errorCode": code, "order": {"venueId": "0", "clientId": ""}}
        if shape == "status_ok":
            return {"status": "ok"}
        if shape == "bare_array":
            return {"canceled": {"orderId": verdict.order.id}}
        return {"canceled": {"order": wire.names(verdict.order), "id": verdict.order.id}}

    def _error(self, verdict: Verdict) -> tuple[str, str]:
        """Return the code and the message for an order that was not cancelled."""
        if verdict.result == "refused":
            return str(verdict.reason or "CANCEL_FAILED"), "Failed to cancel order"
        if verdict.result == "finished" and self._venue.faults.variant("finished_code") == "VALIDATION_ERROR":
            return "VALIDATION_ERROR", "Order already cancelled or filled"
        return "ORDER_NOT_FOUND", "Order not found"

    def _cancel_all(self, call: Call) -> Any:
        venue = self._venue
        symbols = call.take("symbols", list[str])
        markets = self._markets_to_sweep(symbols)
        self._auth.check_write(call, CANCEL_ALL, {"symbols": symbols})
        orders = venue.within_any(venue.book.resting(), markets)
        verdicts = venue.canceller.sweep(call, BOOK, orders)
        if venue.faults.variant("cancel_reply") == "status_ok":
            return {"statuses": [{"status": "ok"}]}
        return [self._swept(verdict) for verdict in verdicts]

    def _markets_to_sweep(self, symbols: list[str]) -> list[Market | None]:
        """Return the markets that the symbols name. The wildcard gives None, which stands for all."""
        if not symbols:
            raise Problem("malformed", "Symbols must be non-empty")
        if symbols == ["*"]:
            return [None]
        if "*" in symbols:
            raise Problem("malformed", "Invalid wildcard usage")
        return [self._market(symbol) for symbol in symbols]

    def _swept(self, verdict: Verdict) -> Json:
        """Return one order's row in the reply to a cancel-all. Only its message shows that it was refused."""
        order = verdict.order
        assert order
        message = ""
        if not verdict.accepted:
            message = self._venue.say(str(verdict.reason or "Failed to cancel order"))
        return {
            "order": wire.names(order),
            "orderId": order.id,
            "symbol": self._venue.shown_market(order).symbol,
            "message": message,
        }
