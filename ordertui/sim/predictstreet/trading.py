"""Predictstreet's order reads and its three cancels. Each takes the call and the wallet it acts for."""

from collections.abc import Callable
from typing import Annotated, TypeVar

import msgspec

from ordertui.sim.book import BOOK, Order, text
from ordertui.sim.calls import Call, Json, Problem, Refusal
from ordertui.sim.cancelling import Verdict
from ordertui.sim.predictstreet.auth import Auth
from ordertui.sim.predictstreet.wire import Wire, status
from ordertui.sim.venue import Venue

T = TypeVar("T")
STATUSES = ("PENDING", "OPEN", "PARTIAL", "FILLED", "CANCELLED", "REJECTED", "EXPIRED", "SETTLEMENT_FAILED")
REASONS = {"unknown": "not_found", "finished": "already_terminal"}

_Side = Annotated[str, msgspec.Meta(pattern="(?i)^(buy|sell)$")]
_Cursor = Annotated[str, msgspec.Meta(pattern="^k[0-9a-f]+$")]
_Batch = Annotated[list[str], msgspec.Meta(min_length=1, max_length=100)]


def _reason(verdict: Verdict) -> str:
    return str(verdict.reason or REASONS.get(verdict.result, "lock_invariant"))


def _split(verdicts: list[Verdict]) -> Json:
    return {
        "cancelled": [verdict.name for verdict in verdicts if verdict.accepted],
        "notCancelled": {verdict.name: _reason(verdict) for verdict in verdicts if not verdict.accepted},
    }


class Trading:
    def __init__(self, venue: Venue, auth: Auth, wire: Wire) -> None:
        self._venue, self._auth, self._wire = venue, auth, wire

    def _find(self, wallet: str, order_id: str) -> Order | None:
        return self._venue.find(BOOK, order_id) if wallet == self._auth.holder else None

    def _scoped(self, call: Call, wallet: str, orders: list[Order]) -> list[Order]:
        symbol = call.take("marketId", Annotated[str, msgspec.Meta(min_length=1)], None)
        side = call.take("side", _Side, "").lower()
        outcome = call.take("outcome", Annotated[int, msgspec.Meta(ge=0)], None)
        market = self._venue.market_named(symbol)
        if wallet != self._auth.holder or (symbol and not market):
            return []
        orders = self._venue.within(orders, market)
        return [order for order in orders if side in ("", order.side) and outcome in (None, order.outcome)]

    def _page(
        self, call: Call, rows: list[T], position: Callable[[T], int], default: int, largest: int
    ) -> tuple[list[T], list[T], str | None]:
        """Keyset paging, newest first: the rows before the cursor, the page, and the next cursor."""
        limit = call.take("limit", int, default)
        if limit < 1:
            raise Refusal(400, "invalid_limit", "limit must be at least 1")
        cursor = call.take("cursor", _Cursor, None)
        start = sum(position(row) >= int(cursor[1:], 16) for row in rows) if cursor else 0
        end = start + self._venue.page_size(min(limit, largest))
        return rows[:start], rows[start:end], f"k{position(rows[end - 1]):x}" if end < len(rows) else None

    def open_orders(self, call: Call, wallet: str) -> Json:
        orders = self._scoped(call, wallet, self._venue.listed(BOOK))
        served, page, cursor = self._page(call, orders, lambda order: order.sequence, 500, 500)
        self._venue.close_served(call, served)
        rows = [self._wire.order(order, in_open_list=True) for order in page]
        return {"walletAddress": wallet, "orders": rows, "nextCursor": cursor}

    def history(self, call: Call, wallet: str) -> Json:
        wanted = call.take("status", str, None)
        if wanted not in (None, *STATUSES):
            raise Refusal(400, "bad_request", f"unknown status {wanted}")
        orders = self._scoped(call, wallet, self._venue.on_record(self._venue.book.everything()))
        orders = [order for order in orders if wanted in (None, status(order))]
        _, page, cursor = self._page(call, orders, lambda order: order.sequence, 100, 200)
        return {"walletAddress": wallet, "orders": list(map(self._wire.order, page)), "nextCursor": cursor}

    def order(self, call: Call, wallet: str) -> Json:
        for order in self._venue.on_record([self._find(wallet, call.args["orderId"])]):
            return self._wire.order(order)
        raise Refusal(404, "order_not_found", "Order not found")

    def fills(self, call: Call, wallet: str) -> Json:
        orders = self._venue.on_record([self._find(wallet, call.args["orderId"])])
        trades = [self._wire.trade(order, fill) for order in orders for fill in order.fills]
        return {"orderId": call.args["orderId"], "trades": trades}

    def trades(self, call: Call, wallet: str) -> Json:
        orders = self._scoped(call, wallet, self._venue.book.everything())
        fills = sorted(self._venue.trades(orders), key=lambda pair: -pair[1].number)
        _, page, cursor = self._page(call, fills, lambda pair: pair[1].number, 50, 200)
        return {
            "walletAddress": wallet,
            "nextCursor": cursor,
            "trades": [self._wire.trade(*pair) for pair in page],
        }

    def positions(self, call: Call, wallet: str) -> Json | list[Json]:
        shape = self._venue.faults.variant("positions_shape")
        rows = [
            {
                "conditionId" if shape == "unknown" else "marketId": each.market.symbol,
                "outcome": str(each.outcome),
                "quantity": text(each.amount),
                "avgCost": text(each.entry_price),
            }
            for each in self._venue.positions
            if wallet == self._auth.holder
        ]
        return rows if shape == "bare_array" else {"walletAddress": wallet, "positions": rows}

    def cancel(self, call: Call, wallet: str) -> Json:
        order_id, style = call.take("orderId", str), self._venue.faults.variant("single_reply")
        verdicts = self._venue.canceller.cancel(call, [(order_id, self._find(wallet, order_id))])
        if not verdicts:
            return {}
        (verdict,) = verdicts
        if verdict.order and verdict.accepted:
            word, field = ("cancelled", "unfilledQty") if style == "reference" else ("CANCELLED", "remainingQty")
            return {"orderId": order_id, "status": word, field: text(verdict.order.remaining)}
        reason = _reason(verdict)
        if reason not in REASONS.values():
            return {"code": "matcher_error", "message": self._venue.say(reason)}
        if style != "http_errors":
            return {"orderId": order_id, "status": "not_found"}
        if reason == "not_found":
            raise Refusal(404, "order_not_found", "Order not found")
        raise Refusal(409, "not_cancellable", "The order is already terminal")

    def cancel_batch(self, call: Call, wallet: str) -> Json:
        names = dict.fromkeys(call.take("orderIds", _Batch))
        call.status = self._venue.faults.variant("success_status")
        return _split(self._venue.canceller.cancel(call, [(name, self._find(wallet, name)) for name in names]))

    def cancel_all(self, call: Call, wallet: str) -> Json:
        venue = self._venue
        if venue.faults.variant("refuse_scope") and call.args.keys() & {"side", "outcome"}:
            raise Problem("malformed", "side and outcome are not accepted here")
        reply = _split(venue.canceller.sweep(call, BOOK, self._scoped(call, wallet, venue.book.resting())))
        if venue.faults.variant("cancel_all_reply") == "count":
            reply = {"cancelled": len(reply["cancelled"])}
        call.status = venue.faults.variant("success_status")
        return reply | {"marketId": call.args["marketId"]} if call.args.get("marketId") else reply
