"""Polymarket's order reads, and its four cancels with the bucket that they draw on."""

import base64
import math
from typing import Annotated

import msgspec

from ordertui.sim.book import BOOK, Order
from ordertui.sim.calls import Call, Json, Problem, Refusal
from ordertui.sim.cancelling import Verdict
from ordertui.sim.limits import TokenBucket, charge
from ordertui.sim.polymarket.wire import Wire, token_id
from ordertui.sim.venue import Venue

_PAGE, _LARGEST_BATCH = 100, 1000
_CAPACITY, _REFILL_PER_SECOND = 120, 80
_END = "LTE="
_GONE = "order can't be found - already canceled or matched"
_DELAYED = "can't be canceled because it is pending/delayed"


class Trading:
    def __init__(self, venue: Venue, wire: Wire) -> None:
        self._venue, self._wire = venue, wire
        self.bucket = TokenBucket(_CAPACITY, _CAPACITY / _REFILL_PER_SECOND)

    def _scoped(self, call: Call, orders: list[Order]) -> list[Order]:
        """An empty filter is no filter."""
        market, token, shown = call.take("market", str, ""), call.take("asset_id", str, ""), self._venue.shown_market
        orders = [order for order in orders if market in ("", shown(order).symbol)]
        return [order for order in orders if not token or token == token_id(shown(order), order.outcome)]

    def _window(self, call: Call) -> tuple[int, int]:
        try:
            start = int(base64.b64decode(call.take("next_cursor", str, "") or "MA=="))
        except ValueError:
            start = -1
        if start < 0:
            raise Problem("malformed", "invalid next_cursor")
        return start, self._venue.page_size(_PAGE)

    def _page(self, rows: list[Json], end: int, more: bool) -> Json:
        last = _END if self._venue.faults.variant("last_cursor") == _END else None
        cursor = base64.b64encode(str(end).encode()).decode() if more else last
        return {"data": rows, "next_cursor": cursor, "limit": _PAGE, "count": len(rows)}

    def open_orders(self, call: Call) -> Json:
        wanted, (start, size) = call.take("id", str, ""), self._window(call)
        orders = [order for order in self._scoped(call, self._venue.listed(BOOK)) if wanted in ("", order.id)]
        page = self._venue.page_at(call, orders, start, size)
        return self._page(list(map(self._wire.order, page)), start + size, bool(page) and page[-1] is not orders[-1])

    def order(self, call: Call) -> Json | bytes | None:
        unknown = self._venue.faults.variant("closed_orders")
        for order in self._venue.on_record([self._venue.find(BOOK, call.args["orderID"])]):
            if order.is_open or unknown == "kept":
                return self._wire.order(order)
        if unknown == 404:
            raise Refusal(404, 404, "order not found")
        return b"" if unknown == "empty" else None

    def trades(self, call: Call) -> Json:
        after, (start, size), venue = call.take("after", int, 0), self._window(call), self._venue
        fills = venue.trades(self._scoped(call, venue.book.everything()))
        fills = [pair for pair in fills if venue.millis(pair[1].time) // 1000 > after]
        rows = [self._wire.trade(*pair) for pair in fills[start : start + size]]
        return self._page(rows, start + size, start + size < len(fills))

    def cancel(self, call: Call) -> Json:
        return self._by_id(call, [call.take("orderID", str)])

    def cancel_many(self, call: Call) -> Json:
        names = call.take("ids", Annotated[list[str], msgspec.Meta(min_length=1)])
        if len(names) > _LARGEST_BATCH:
            raise Problem("malformed", f"Too many orders in payload, max allowed: {_LARGEST_BATCH}")
        return self._by_id(call, names)

    def _by_id(self, call: Call, names: list[str]) -> Json:
        self._charge(call, len(names))
        targets = [(name, self._venue.find(BOOK, name)) for name in dict.fromkeys(names)]
        return self._reply(self._venue.canceller.cancel(call, targets))

    def sweep(self, call: Call) -> Json:
        """It starts for one token, and may end in debt."""
        self._charge(call, 1)
        verdicts = self._venue.canceller.sweep(call, BOOK, self._scoped(call, self._venue.book.resting()))
        self.bucket.spend(sum(verdict.accepted for verdict in verdicts))
        self._report(call)
        return self._reply(verdicts)

    def _charge(self, call: Call, tokens: int) -> None:
        try:
            charge(tokens, self.bucket)
        finally:
            self._report(call)

    def _report(self, call: Call) -> None:
        call.headers |= {
            "Poly-RateLimit-Remaining": str(math.floor(self.bucket.remaining())),
            "Poly-RateLimit-Reset": str(math.ceil(self._venue.now() + self.bucket.wait_for(_CAPACITY))),
        }

    def _reply(self, verdicts: list[Verdict]) -> Json:
        def reason(verdict: Verdict) -> str:
            return self._venue.say(str(verdict.reason or (_DELAYED if verdict.result == "refused" else _GONE)))

        return {
            "canceled": [verdict.name for verdict in verdicts if verdict.accepted],
            "not_canceled": {verdict.name: reason(verdict) for verdict in verdicts if not verdict.accepted},
        }
