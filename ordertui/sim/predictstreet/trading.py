"""Predictstreet's order reads and its three cancels."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Generic, TypeVar

import msgspec

from ordertui.sim.book import BOOK, Order, Trade, by_fill_number, text
from ordertui.sim.calls import Call, Json, Problem, Refusal
from ordertui.sim.cancelling import Verdict
from ordertui.sim.positions import Position
from ordertui.sim.predictstreet.auth import Auth
from ordertui.sim.predictstreet.wire import Wire, status
from ordertui.sim.venue import Venue

T = TypeVar("T")

STATUSES = ("PENDING", "OPEN", "PARTIAL", "FILLED", "CANCELLED", "REJECTED", "EXPIRED", "SETTLEMENT_FAILED")
REASONS = {"unknown": "not_found", "finished": "already_terminal"}
"""The reasons for a cancel that finds nothing to cancel. Any other reason is a failure of the matcher."""

_Side = Annotated[str, msgspec.Meta(pattern="(?i)^(buy|sell)$")]
_Cursor = Annotated[str, msgspec.Meta(pattern="^k[0-9a-f]+$")]
_Batch = Annotated[list[str], msgspec.Meta(min_length=1, max_length=100)]


@dataclass(frozen=True)
class _Page(Generic[T]):
    """One page of a list, and the rows that earlier pages have served."""

    served: list[T]
    rows: list[T]
    next_cursor: str | None


def _order_number(order: Order) -> int:
    return order.sequence


def _trade_number(trade: Trade) -> int:
    _, fill = trade
    return fill.number


def _reason(verdict: Verdict) -> str:
    if verdict.reason:
        return str(verdict.reason)
    return REASONS.get(verdict.result, "lock_invariant")


def _batch_reply(verdicts: list[Verdict]) -> Json:
    return {
        "cancelled": [verdict.name for verdict in verdicts if verdict.accepted],
        "notCancelled": {verdict.name: _reason(verdict) for verdict in verdicts if not verdict.accepted},
    }


def _position(position: Position, market_field: str) -> Json:
    return {
        market_field: position.market.symbol,
        "outcome": str(position.outcome),
        "quantity": text(position.amount),
        "avgCost": text(position.entry_price),
    }


class Trading:
    """Answers the calls that need a key. Each handler is given the wallet that the call acts for."""

    def __init__(self, venue: Venue, auth: Auth, wire: Wire) -> None:
        self._venue = venue
        self._auth = auth
        self._wire = wire

    def _find(self, wallet: str, order_id: str) -> Order | None:
        if wallet != self._auth.holder:
            return None
        return self._venue.find(BOOK, order_id)

    def _look_up(self, wallet: str, order_id: str) -> Order | None:
        order = self._find(wallet, order_id)
        if order and self._venue.is_on_record(order):
            return order
        return None

    def _scoped(self, call: Call, wallet: str, orders: list[Order]) -> list[Order]:
        """Filter orders by the call's market, side and outcome. An unknown market matches nothing."""
        symbol = call.take("marketId", Annotated[str, msgspec.Meta(min_length=1)], None)
        side = call.take("side", _Side, "").lower()
        outcome = call.take("outcome", Annotated[int, msgspec.Meta(ge=0)], None)
        if wallet != self._auth.holder:
            return []
        if symbol:
            market = self._venue.market_named(symbol)
            if market is None:
                return []
            orders = self._venue.within(orders, market)
        if side:
            orders = [order for order in orders if order.side == side]
        if outcome is not None:
            orders = [order for order in orders if order.outcome == outcome]
        return orders

    def _page_size(self, call: Call, *, default: int, largest: int) -> int:
        limit = call.take("limit", int, default)
        if limit < 1:
            raise Refusal(400, "invalid_limit", "limit must be at least 1")
        return self._venue.page_size(min(limit, largest))

    def _page(
        self, call: Call, rows: list[T], number_of: Callable[[T], int], *, default: int, largest: int
    ) -> _Page[T]:
        """Page rows whose numbers fall. A cursor is "k" and, in hex, the number of the last row that was served."""
        size = self._page_size(call, default=default, largest=largest)
        start = 0
        if cursor := call.take("cursor", _Cursor, None):
            last_served = int(cursor.removeprefix("k"), 16)
            start = sum(1 for row in rows if number_of(row) >= last_served)
        end = start + size
        next_cursor = None
        if end < len(rows):
            next_cursor = f"k{number_of(rows[end - 1]):x}"
        return _Page(rows[:start], rows[start:end], next_cursor)

    def open_orders(self, call: Call, wallet: str) -> Json:
        orders = self._scoped(call, wallet, self._venue.listed(BOOK))
        page = self._page(call, orders, _order_number, default=500, largest=500)
        self._venue.close_served(call, page.served)
        rows = [self._wire.order(order, in_open_list=True) for order in page.rows]
        if self._venue.faults.variant("no_open_cursor"):
            return {"walletAddress": wallet, "orders": rows}
        return {"walletAddress": wallet, "orders": rows, "nextCursor": page.next_cursor}

    def history(self, call: Call, wallet: str) -> Json:
        wanted = call.take("status", str, None)
        if wanted is not None and wanted not in STATUSES:
            raise Refusal(400, "bad_request", f"unknown status {wanted}")
        orders = self._scoped(call, wallet, self._venue.on_record(self._venue.book.everything()))
        if wanted:
            orders = [order for order in orders if status(order) == wanted]
        page = self._page(call, orders, _order_number, default=100, largest=200)
        rows = [self._wire.order(order) for order in page.rows]
        return {"walletAddress": wallet, "orders": rows, "nextCursor": page.next_cursor}

    def order(self, call: Call, wallet: str) -> Json:
        order = self._look_up(wallet, call.args["orderId"])
        if order is None:
            raise Refusal(404, "order_not_found", "Order not found")
        return self._wire.order(order)

    def fills(self, call: Call, wallet: str) -> Json:
        order_id = call.args["orderId"]
        rows = []
        if order := self._look_up(wallet, order_id):
            rows = [self._wire.trade(order, fill) for fill in order.fills]
        return {"orderId": order_id, "trades": rows}

    def trades(self, call: Call, wallet: str) -> Json:
        orders = self._scoped(call, wallet, self._venue.book.everything())
        trades = by_fill_number(self._venue.trades(orders), newest_first=True)
        if self._venue.faults.variant("trades_paging") != "cursor":
            return {"walletAddress": wallet, "trades": self._trades_before(call, trades)}
        page = self._page(call, trades, _trade_number, default=50, largest=200)
        rows = [self._wire.trade(order, fill) for order, fill in page.rows]
        return {"walletAddress": wallet, "nextCursor": page.next_cursor, "trades": rows}

    def _trades_before(self, call: Call, trades: list[Trade]) -> list[Json]:
        """Return a page that has no cursor. It starts at the time in `before`, which is compared to the millisecond."""
        reading = self._venue.faults.variant("trades_paging")
        before = call.take("before", datetime, None)
        if before and reading != "none":
            latest_ms = round(before.timestamp() * 1000)
            if reading == "before":
                latest_ms -= 1
            trades = [(order, fill) for order, fill in trades if self._venue.millis(fill.time) <= latest_ms]
        size = self._page_size(call, default=50, largest=200)
        return [self._wire.trade(order, fill) for order, fill in trades[:size]]

    def positions(self, call: Call, wallet: str) -> Json | list[Json]:
        shape = self._venue.faults.variant("positions_shape")
        market_field = "conditionId" if shape == "unknown" else "marketId"
        rows = []
        if wallet == self._auth.holder:
            rows = [_position(position, market_field) for position in self._venue.listed_positions()]
        if self._venue.faults.variant("null_cost"):
            rows = [row | {"avgCost": None} for row in rows]
        if shape == "bare_array":
            return rows
        return {"walletAddress": wallet, "positions": rows}

    def cancel(self, call: Call, wallet: str) -> Json:
        order_id = call.take("orderId", str)
        verdicts = self._venue.canceller.cancel(call, [(order_id, self._find(wallet, order_id))])
        if not verdicts:
            # A fault has left the order out of the reply.
            return {}
        (verdict,) = verdicts
        if verdict.order and verdict.accepted:
            return self._cancelled(verdict.order)
        return self._not_cancelled(verdict)

    def _cancelled(self, order: Order) -> Json:
        if self._venue.faults.variant("single_reply") == "reference":
            return {"orderId": order.id, "status": "cancelled", "unfilledQty": text(order.remaining)}
        return {"orderId": order.id, "status": "CANCELLED", "remainingQty": text(order.remaining)}

    def _not_cancelled(self, verdict: Verdict) -> Json:
        reason = _reason(verdict)
        if reason not in REASONS.values():
            return {"code": "matcher_error", "message": self._venue.say(reason)}
        if self._venue.faults.variant("single_reply") != "http_errors":
            return {"orderId": verdict.name, "status": "not_found"}
        if reason == "not_found":
            raise Refusal(404, "order_not_found", "Order not found")
        raise Refusal(409, "not_cancellable", "The order is already terminal")

    def cancel_batch(self, call: Call, wallet: str) -> Json:
        distinct_names = dict.fromkeys(call.take("orderIds", _Batch))
        targets = [(name, self._find(wallet, name)) for name in distinct_names]
        call.status = self._venue.faults.variant("success_status")
        return _batch_reply(self._venue.canceller.cancel(call, targets))

    def cancel_all(self, call: Call, wallet: str) -> Json:
        venue = self._venue
        is_narrowed = "side" in call.args or "outcome" in call.args
        if is_narrowed and venue.faults.variant("refuse_scope"):
            raise Problem("malformed", "side and outcome are not accepted here")
        orders = self._scoped(call, wallet, venue.book.resting())
        reply = _batch_reply(venue.canceller.sweep(call, BOOK, orders))
        if venue.faults.variant("cancel_all_reply") == "count":
            reply = {"cancelled": len(reply["cancelled"])}
        if symbol := call.args.get("marketId"):
            reply["marketId"] = symbol
        call.status = venue.faults.variant("success_status")
        return reply
