"""Polymarket's order reads, and its four cancels with the bucket that they draw on."""

import base64
import math
from typing import Annotated

import msgspec

from ordertui.sim.book import BOOK, Order
from ordertui.sim.calls import Call, Json, Problem, Refusal
from ordertui.sim.cancelling import Verdict
from ordertui.sim.limits import Scope, TokenBucket, charge
from ordertui.sim.polymarket.wire import Wire
from ordertui.sim.venue import Venue

_PAGE = 100
_LARGEST_BATCH = 1000
_TIER = "standard"
_CAPACITY = 120
_REFILL_PER_SECOND = 80
"""The bucket for cancels has a token for each order."""
_END = "LTE="
"""The cursor that follows the last page. Cursors are offsets in base 64, and this one is -1."""
_GONE = "order can't be found - already canceled or matched"
_MATCHED = "matched orders can't be canceled"
_DELAYED = "can't be canceled because it is pending/delayed"


def _page_start(call: Call) -> int:
    cursor = call.take("next_cursor", str, "")
    if not cursor:
        return 0
    try:
        start = int(base64.b64decode(cursor))
    except ValueError:
        raise Problem("malformed", "invalid next_cursor") from None
    if start < 0:
        raise Problem("malformed", "invalid next_cursor")
    return start


class Trading:
    """Answers the calls that read or cancel orders."""

    def __init__(self, venue: Venue, wire: Wire) -> None:
        self._venue = venue
        self._wire = wire
        by_signer = Scope("signer", venue.account)
        seconds_to_refill = _CAPACITY / _REFILL_PER_SECOND
        self.bucket = venue.site.limit(TokenBucket("cancels", by_signer, _CAPACITY, seconds_to_refill))

    def _scoped(self, call: Call, orders: list[Order]) -> list[Order]:
        """Filter orders by the call's market and token. An empty filter is no filter."""
        market = call.take("market", str, "")
        token = call.take("asset_id", str, "")
        shown_market = self._venue.shown_market
        if market:
            orders = [order for order in orders if self._wire.condition_id(shown_market(order)) == market]
        if token:
            orders = [order for order in orders if self._wire.token_id(shown_market(order), order.outcome) == token]
        return orders

    def _page(self, rows: list[Json], end: int, *, has_more: bool) -> Json:
        if has_more:
            cursor = base64.b64encode(str(end).encode()).decode()
        elif self._venue.faults.variant("last_cursor") == _END:
            cursor = _END
        else:
            cursor = None
        return {"data": rows, "next_cursor": cursor, "limit": _PAGE, "count": len(rows)}

    def open_orders(self, call: Call) -> Json:
        venue = self._venue
        order_id = call.take("id", str, "")
        start = _page_start(call)
        size = venue.page_size(_PAGE)
        orders = self._scoped(call, venue.listed(BOOK))
        if order_id:
            orders = [order for order in orders if order.id == order_id]
        page = venue.page_at(call, orders, start, size)
        has_more = bool(page) and page[-1] is not orders[-1]
        rows = [self._wire.order(order) for order in page]
        return self._page(rows, start + size, has_more=has_more)

    def order(self, call: Call) -> Json | bytes | None:
        """Look up one order. A variant says whether closed ones are kept, and what an unknown one gets."""
        closed_orders = self._venue.faults.variant("closed_orders")
        order = self._venue.find(BOOK, call.args["orderID"])
        if order and self._venue.is_on_record(order) and (order.is_open or closed_orders == "kept"):
            return self._wire.order(order)
        if closed_orders == 404:
            raise Refusal(404, 404, "order not found")
        if closed_orders == "empty":
            return b""
        return None

    def trades(self, call: Call) -> Json:
        venue = self._venue
        after_seconds = call.take("after", int, 0)
        start = _page_start(call)
        end = start + venue.page_size(_PAGE)
        trades = venue.trades(self._scoped(call, venue.book.everything()))
        trades = [(order, fill) for order, fill in trades if self._wire.seconds(fill.time) > after_seconds]
        rows = [self._wire.trade(order, fill) for order, fill in trades[start:end]]
        return self._page(rows, end, has_more=end < len(trades))

    def cancel(self, call: Call) -> Json:
        return self._by_id(call, [call.take("orderID", str)])

    def cancel_many(self, call: Call) -> Json:
        names = call.take("ids", Annotated[list[str], msgspec.Meta(min_length=1)])
        if len(names) > _LARGEST_BATCH:
            raise Problem("malformed", f"Too many orders in payload, max allowed: {_LARGEST_BATCH}")
        return self._by_id(call, names)

    def _by_id(self, call: Call, names: list[str]) -> Json:
        self._charge(call, len(names))
        distinct_names = dict.fromkeys(names)
        targets = [(name, self._venue.find(BOOK, name)) for name in distinct_names]
        return self._reply(self._venue.canceller.cancel(call, targets))

    def sweep(self, call: Call) -> Json:
        """Cancel in bulk. It needs one token to start, and then pays for each order, even if that means debt."""
        self._charge(call, 1)
        orders = self._scoped(call, self._venue.book.resting())
        verdicts = self._venue.canceller.sweep(call, BOOK, orders)
        self.bucket.spend(sum(1 for verdict in verdicts if verdict.accepted))
        self._report_limit(call)
        return self._reply(verdicts)

    def _charge(self, call: Call, tokens: int) -> None:
        try:
            charge(tokens, self.bucket)
        finally:
            self._report_limit(call)

    def _report_limit(self, call: Call) -> None:
        call.headers |= {
            "Poly-RateLimit-Remaining": str(math.floor(self.bucket.remaining())),
            "Poly-RateLimit-Reset": str(math.ceil(self._venue.now() + self.bucket.wait_for(_CAPACITY))),
            "Poly-RateLimit-Tier": _TIER,
        }

    def _reply(self, verdicts: list[Verdict]) -> Json:
        return {
            "canceled": [verdict.name for verdict in verdicts if verdict.accepted],
            "not_canceled": {verdict.name: self._reason(verdict) for verdict in verdicts if not verdict.accepted},
        }

    def _reason(self, verdict: Verdict) -> str:
        if verdict.result == "refused":
            return self._venue.say(str(verdict.reason or _DELAYED))
        order = self._venue.find(BOOK, verdict.name)
        if order and order.state == "filled" and self._venue.faults.variant("filled_refusal") == "matched":
            return self._venue.say(_MATCHED)
        return self._venue.say(_GONE)
