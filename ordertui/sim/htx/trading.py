"""HTX's private calls: the same four for each of the four order families, the order look-up, and fills."""

from functools import partial
from typing import Annotated, Literal

import msgspec

from ordertui.sim.book import BOOK, Market, Order, text
from ordertui.sim.calls import Call, Handler, Json
from ordertui.sim.cancelling import Verdict
from ordertui.sim.htx import wire
from ordertui.sim.htx.auth import failure
from ordertui.sim.venue import Venue

PREFIXES = {BOOK: "", wire.TRIGGER: "trigger_", wire.TPSL: "tpsl_", wire.TRAILING: "track_"}
DEFAULT_PAGE, LARGEST_PAGE = 20, 50
LARGEST_CANCEL, LARGEST_LOOKUP = 10, 50
TRADE_TYPES = {1: ("buy", "open"), 2: ("sell", "open"), 3: ("buy", "close"), 4: ("sell", "close")}
CANCEL_ERRORS = {
    1061: "This order doesn't exist.",
    1062: "Cancelling. Please be patient.",
    1063: "The order has been executed.",
    1071: "Repeated withdraw.",
}
CANCEL_RESTRICTED = 1088
SETTLING = (5, 6, 7, 8)
MATCH_RESULTS = "matchresults_exact"  # the one call here of version 3
LONGEST_PERIOD_MS = 48 * 3_600_000

_PageSize = Annotated[int, msgspec.Meta(ge=1, le=LARGEST_PAGE)]
_Ids = Annotated[str, msgspec.Meta(pattern="^[0-9]+(,[0-9]+)*$")]


def contract_of(venue: Venue, call: Call, *, required: bool = True) -> Market | None:
    code = call.take("contract_code", str, "")
    if not code and required:
        raise failure(1066, "contract_code cannot be empty.")
    market = venue.market_named(code.upper())
    if code and not market:
        raise failure(1014, "This contract doesn't exist.")
    return market


class Trading:
    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.actions: dict[str, tuple[str, Handler]] = {
            "order_info": ("lookup", self._order_info),
            MATCH_RESULTS: ("lookup", self._match_results),
            "position_info": ("positions", self._positions),
        }
        for family, prefix in PREFIXES.items():
            self.actions |= {
                f"{prefix}openorders": ("list", partial(self._open_orders, family)),
                f"{prefix}hisorders": ("lookup", partial(self._history, family)),
                f"{prefix}cancel": ("cancel", partial(self._cancel, family)),
                f"{prefix}cancelall": ("sweep", partial(self._cancel_all, family)),
            }

    def _positions(self, call: Call) -> list[Json]:
        venue, market = self._venue, contract_of(self._venue, call, required=False)
        if venue.faults.setting("contract_status", "code", 1) in SETTLING:
            if market is None:
                raise failure(1080, "In settlement or delivery. Unable to get positions of some contracts.")
            if market.symbol == venue.faults.setting("contract_status", "market", None):
                raise failure(1079, "In settlement. Unable to get the positions of this contract.")
        return [
            {
                "contract_code": each.market.symbol,
                "direction": "buy" if each.amount > 0 else "sell",
                "volume": abs(each.amount),
                "cost_open": each.entry_price,
                "last_price": each.mark,
                "liq_px": text(each.liquidation_price),
            }
            for each in venue.positions
            if market in (None, each.market)
        ]

    def _page(self, call: Call, orders: list[Order]) -> Json:
        venue = self._venue
        if trade_type := call.take("trade_type", Literal[0, 1, 2, 3, 4], 0):
            orders = [order for order in orders if (order.side, order.offset) == TRADE_TYPES[trade_type]]
        if call.take("sort_by", Literal["created_at", "create_date", "update_time"], "") == "update_time":
            orders.sort(key=lambda order: -order.updated_at)
        index = call.take("page_index", Annotated[int, msgspec.Meta(ge=1)], 1)
        size = venue.page_size(call.take("page_size", _PageSize, DEFAULT_PAGE))
        page = venue.page_at(call, orders, (index - 1) * size, size)
        listing = call.kind == "list"
        total = sum(order.is_open for order in orders) if listing else len(orders)
        return {
            "orders": [(wire.open_order if listing else wire.past_order)(venue, order) for order in page],
            "total_page": -(-total // size) or venue.faults.variant("empty_total_page"),
            "current_page": index,
            "total_size": total,
        }

    def _open_orders(self, family: str, call: Call) -> Json:
        venue = self._venue
        if family == wire.TRAILING and venue.faults.variant("track_needs_trade"):
            raise failure(403, "This API key lacks the Trade permission")
        market = contract_of(venue, call, required=family != BOOK or venue.faults.variant("contract_code_required"))
        return self._page(call, venue.within(venue.listed(family), market))

    def _history(self, family: str, call: Call) -> Json:
        venue = self._venue
        market = contract_of(venue, call)
        statuses = str(call.take("status", _Ids | int)).split(",")
        days = call.take("create_date", Annotated[int, msgspec.Meta(ge=1, le=90)])
        if family != wire.TPSL:
            call.take("trade_type", int)
        orders = [
            order
            for order in venue.within(venue.on_record(venue.book.everything(family)), market)
            if (family == BOOK or not order.is_open)
            and (statuses == ["0"] or str(wire.status(order)) in statuses)
            and venue.clock(order.created_at) > venue.now() - days * 86_400
        ]
        return self._page(call, orders)

    def _targets(self, family: str, call: Call, largest: int) -> list[tuple[str, Order | None]]:
        market = contract_of(self._venue, call)
        by_client_id = family == BOOK and not call.args.get("order_id") and "client_order_id" in call.args
        names = str(call.take("client_order_id" if by_client_id else "order_id", _Ids | int)).split(",")
        if len(names) > largest:
            raise failure(1052, f"The number exceeds the batch limit of {largest}.")
        if by_client_id:
            known = self._venue.by_client_id(family, market)
            return [(name, known.get(name)) for name in names]
        return [(name, self._venue.find(family, name, market)) for name in names]

    def _order_info(self, call: Call) -> list[Json]:
        venue = self._venue
        targets = self._targets(BOOK, call, LARGEST_LOOKUP)
        orders = venue.on_record(order for _, order in targets)
        if not orders or (len(orders) < len(targets) and venue.faults.variant("unknown_lookup") != "omit"):
            raise failure(1017, "Order doesn't exist.")
        return [wire.order_info(venue, order) for order in orders]

    def _match_results(self, call: Call) -> list[Json]:
        """Oldest first, from after `from_id`."""
        venue = self._venue
        market = venue.market_named(call.take("contract", str).upper())
        if market is None:
            raise failure(1014, "This contract doesn't exist.")
        call.take("trade_type", Literal[0])
        call.take("direct", Literal["next"], "next")
        end = call.take("end_time", int, venue.millis())
        start, after = call.take("start_time", int, end - LONGEST_PERIOD_MS), call.take("from_id", int, 0)
        if not 0 <= end - start <= LONGEST_PERIOD_MS:
            raise failure(1067, "The period must be at most 48 hours.")
        fills = sorted(venue.trades(venue.within(venue.book.everything(BOOK), market)), key=lambda pair: pair[1].number)
        rows = [
            (order, fill) for order, fill in fills if fill.number > after and start <= venue.millis(fill.time) <= end
        ]
        return [wire.match_result(venue, *row) for row in rows[: venue.page_size(LARGEST_PAGE)]]

    def _cancel(self, family: str, call: Call) -> Json:
        return self._receipt(self._venue.canceller.cancel(call, self._targets(family, call, LARGEST_CANCEL)))

    def _cancel_all(self, family: str, call: Call) -> Json:
        venue = self._venue
        market = contract_of(venue, call)
        direction = call.take("direction", Literal["buy", "sell"], None)
        offset = call.take("offset", Literal["open", "close"], None)
        if family == wire.TPSL:
            # This call has no such field, and unknown fields are ignored.
            offset = None
        if direction and offset:
            if venue.faults.variant("both_filters") == "refuse":
                raise failure(1067, "Only one of direction and offset may be given.")
            offset = None
        orders = [
            order
            for order in venue.within(venue.book.resting(family), market)
            if direction in (None, order.side) and offset in (None, order.offset) and not order.cancel_accepted
        ]
        verdicts = venue.canceller.sweep(call, family, orders)
        if not verdicts and not any(order.is_open for order in orders):
            raise failure(1051, "No orders to cancel.")
        return self._receipt(verdicts)

    def _receipt(self, verdicts: list[Verdict]) -> Json:
        return {
            "errors": [self._error(verdict) for verdict in verdicts if not verdict.accepted],
            "successes": ",".join(verdict.name for verdict in verdicts if verdict.accepted),
        }

    def _error(self, verdict: Verdict) -> Json:
        specific = self._venue.faults.variant("finished_code") == "specific"
        code = 1062 if verdict.result == "pending" else 1061
        if verdict.result == "refused":
            code = int(str(verdict.reason)) if str(verdict.reason).isdecimal() else CANCEL_RESTRICTED
        elif verdict.order and verdict.result == "finished" and specific:
            code = 1063 if verdict.order.state in ("filled", "closed") else 1071
        message = CANCEL_ERRORS.get(code, "This order cannot be cancelled now.")
        return {"order_id": verdict.name, "err_code": code, "err_msg": self._venue.say(message)}
