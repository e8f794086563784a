"""HTX's private calls: the same four for each of the four order families, the order look-up, and fills."""

import math
from functools import partial
from typing import Annotated, Literal

import msgspec

from ordertui.sim.book import BOOK, Market, Order, by_fill_number
from ordertui.sim.calls import ActionTable, Call, Json
from ordertui.sim.cancelling import Target, Verdict
from ordertui.sim.htx import wire
from ordertui.sim.htx.auth import failure
from ordertui.sim.venue import Venue

PREFIXES = {BOOK: "", wire.TRIGGER: "trigger_", wire.TPSL: "tpsl_", wire.TRAILING: "track_"}
"""What the names of each family's actions begin with."""
MATCH_RESULTS = "matchresults_exact"
"""The action that lists fills. It is the only one here from version 3 of the API, which has its own envelope."""

DEFAULT_PAGE = 20
LARGEST_PAGE = 50
LARGEST_CANCEL = 10
LARGEST_LOOKUP = 50
LONGEST_PERIOD_MS = 48 * 3_600_000
DAY_SECONDS = 86_400

TRADE_TYPES = {1: ("buy", "open"), 2: ("sell", "open"), 3: ("buy", "close"), 4: ("sell", "close")}
"""The side and offset that each `trade_type` selects. Zero selects all orders."""
SETTLING = (5, 6, 7, 8)
"""The statuses of a contract during and after its settlement or delivery."""

NO_SUCH_ORDER = 1061
ALREADY_CANCELLING = 1062
ALREADY_EXECUTED = 1063
ALREADY_CANCELLED = 1071
CANCEL_RESTRICTED = 1088
NOT_IN_EFFECT = 1408
CANCEL_ERRORS = {
    NOT_IN_EFFECT: "The take-profit or stop-loss order is not in effect yet, and cannot be cancelled.",
    NO_SUCH_ORDER: "This order doesn't exist.",
    ALREADY_CANCELLING: "Cancelling. Please be patient.",
    ALREADY_EXECUTED: "The order has been executed.",
    ALREADY_CANCELLED: "Repeated withdraw.",
}

_PageSize = Annotated[int, msgspec.Meta(ge=1, le=LARGEST_PAGE)]
_Ids = Annotated[str, msgspec.Meta(pattern="^[0-9]+(,[0-9]+)*$")]


def contract_of(venue: Venue, call: Call) -> Market:
    """Return the contract that the call has to name."""
    market = optional_contract_of(venue, call)
    if market is None:
        raise failure(1066, "contract_code cannot be empty.")
    return market


def optional_contract_of(venue: Venue, call: Call) -> Market | None:
    code = call.take("contract_code", str, "")
    if not code:
        return None
    return _contract_named(venue, code)


def _contract_named(venue: Venue, code: str) -> Market:
    market = venue.market_named(code.upper())
    if market is None:
        raise failure(1014, "This contract doesn't exist.")
    return market


class Trading:
    """Answers the calls that need a key. Each handler returns the `data` of its reply."""

    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.actions: ActionTable = {
            "order_info": ("lookup", self._order_info),
            "relation_tpsl_order": ("lookup", self._entry_with_exits),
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
        venue = self._venue
        market = optional_contract_of(venue, call)
        if venue.faults.setting("contract_status", "code", wire.CONTRACT_TRADING) in SETTLING:
            if market is None:
                raise failure(1080, "In settlement or delivery. Unable to get positions of some contracts.")
            if market.symbol == venue.faults.setting("contract_status", "market", None):
                raise failure(1079, "In settlement. Unable to get the positions of this contract.")
        return [wire.position(held) for held in venue.listed_positions() if market is None or held.market is market]

    def _page(self, call: Call, orders: list[Order]) -> Json:
        """Filter, sort and page a list of open or past orders as the call asks."""
        venue = self._venue
        trade_type = call.take("trade_type", Literal[0, 1, 2, 3, 4], 0)
        if trade_type:
            orders = [order for order in orders if (order.side, order.offset) == TRADE_TYPES[trade_type]]
        sort_by = call.take("sort_by", Literal["created_at", "create_date", "update_time"], "")
        if sort_by == "update_time":
            orders = sorted(orders, key=lambda order: order.updated_at, reverse=True)

        index = call.take("page_index", Annotated[int, msgspec.Meta(ge=1)], 1)
        size = venue.page_size(call.take("page_size", _PageSize, DEFAULT_PAGE))
        page = venue.page_at(call, orders, (index - 1) * size, size)
        if call.kind == "list":
            rows = [wire.open_order(venue, order) for order in page]
            # A fault may have closed some between pages.
            total = sum(1 for order in orders if order.is_open)
        else:
            rows = [wire.past_order(venue, order) for order in page]
            total = len(orders)
        total_pages = math.ceil(total / size) if total else venue.faults.variant("empty_total_page")
        return {"orders": rows, "total_page": total_pages, "current_page": index, "total_size": total}

    def _open_orders(self, family: str, call: Call) -> Json:
        venue = self._venue
        if family == wire.TRAILING and venue.faults.variant("track_needs_trade"):
            raise failure(403, "This API key lacks the Trade permission")
        if family == BOOK and not venue.faults.variant("contract_code_required"):
            market = optional_contract_of(venue, call)
        else:
            market = contract_of(venue, call)
        return self._page(call, venue.within(venue.listed(family), market))

    def _history(self, family: str, call: Call) -> Json:
        venue = self._venue
        market = contract_of(venue, call)
        statuses = str(call.take("status", _Ids | int)).split(",")
        days = call.take("create_date", Annotated[int, msgspec.Meta(ge=1, le=90)])
        if family != wire.TPSL:
            # This only checks that it is there. The page filters by it.
            call.take("trade_type", int)

        earliest = venue.now() - days * DAY_SECONDS
        orders = venue.within(venue.on_record(venue.book.everything(family)), market)
        orders = [order for order in orders if venue.clock(order.created_at) > earliest]
        if family != BOOK:
            # The statuses that a history documents do not include that of an order which never took effect.
            orders = [order for order in orders if not order.is_open and not wire.awaits_entry(order)]
        if statuses != ["0"]:
            orders = [order for order in orders if str(wire.status(order)) in statuses]
        return self._page(call, orders)

    def _targets(self, family: str, call: Call, largest: int) -> list[Target]:
        """Find the orders that the call names. Ordinary orders can be named by client id, if no order id is given."""
        market = contract_of(self._venue, call)
        if family == BOOK and "client_order_id" in call.args and not call.args.get("order_id"):
            names = _id_list(call, "client_order_id", largest)
            known = self._venue.by_client_id(family, market)
            return [(name, known.get(name)) for name in names]
        names = _id_list(call, "order_id", largest)
        return [(name, self._venue.find(family, name, market)) for name in names]

    def _order_info(self, call: Call) -> list[Json]:
        venue = self._venue
        targets = self._targets(BOOK, call, LARGEST_LOOKUP)
        orders = venue.on_record(order for _, order in targets)
        may_omit_some = venue.faults.variant("unknown_lookup") == "omit"
        fewest = 1 if may_omit_some else len(targets)
        if len(orders) < fewest:
            raise failure(1017, "Order doesn't exist.")
        return [wire.order_info(venue, order) for order in orders]

    def _entry_with_exits(self, call: Call) -> Json:
        venue = self._venue
        order = venue.find(BOOK, str(call.take("order_id", int)), contract_of(venue, call))
        entries = venue.on_record([order])
        if not entries:
            raise failure(1017, "Order doesn't exist.")
        return wire.entry_with_exits(venue, entries[0])

    def _match_results(self, call: Call) -> list[Json] | None:
        """List the fills that came after `from_id`, oldest first."""
        venue = self._venue
        market = _contract_named(venue, call.take("contract", str))
        # Only these values are simulated.
        call.take("trade_type", Literal[0])
        call.take("direct", Literal["next"], "next")
        end = call.take("end_time", int, venue.millis())
        start = call.take("start_time", int, end - LONGEST_PERIOD_MS)
        after = call.take("from_id", int, 0)
        if not 0 <= end - start <= LONGEST_PERIOD_MS:
            raise failure(1067, "The period must be at most 48 hours.")

        orders = venue.within(venue.book.everything(BOOK), market)
        trades = by_fill_number(venue.trades(orders), newest_first=False)
        trades = [(order, fill) for order, fill in trades if fill.number > after]
        trades = [(order, fill) for order, fill in trades if start <= venue.millis(fill.time) <= end]
        page = trades[: venue.page_size(LARGEST_PAGE)]
        if not page and venue.faults.variant("null_fills"):
            return None
        return [wire.match_result(venue, order, fill) for order, fill in page]

    def _cancel(self, family: str, call: Call) -> Json:
        targets = self._targets(family, call, LARGEST_CANCEL)
        canceller = self._venue.canceller
        verdicts = [_unless_dormant(verdict) for verdict in canceller.judge(call, targets)]
        return self._receipt(canceller.apply(call, verdicts))

    def _cancel_all(self, family: str, call: Call) -> Json:
        orders = self._in_scope(family, call)
        in_effect = [order for order in orders if not wire.awaits_entry(order)]
        verdicts = self._venue.canceller.sweep(call, family, in_effect)
        verdicts += [_not_in_effect(order.id, order) for order in orders if wire.awaits_entry(order)]
        if not verdicts and not any(order.is_open for order in orders):
            raise failure(1051, "No orders to cancel.")
        return self._receipt(verdicts)

    def _in_scope(self, family: str, call: Call) -> list[Order]:
        """Return the orders that a cancel-all selects, apart from those that are being cancelled already."""
        venue = self._venue
        market = contract_of(venue, call)
        direction = call.take("direction", Literal["buy", "sell"], None)
        offset = call.take("offset", Literal["open", "close"], None)
        if family == wire.TPSL:
            # This call has no such field, and unknown fields are ignored.
            offset = None
        if direction and offset and venue.faults.variant("both_filters") == "refuse":
            raise failure(1067, "Only one of direction and offset may be given.")

        orders = venue.within(venue.book.resting(family), market)
        if direction:
            orders = [order for order in orders if order.side == direction]
        elif offset:
            orders = [order for order in orders if order.offset == offset]
        return [order for order in orders if not order.cancel_accepted]

    def _receipt(self, verdicts: list[Verdict]) -> Json:
        return {
            "errors": [self._error(verdict) for verdict in verdicts if not verdict.accepted],
            "successes": ",".join(verdict.name for verdict in verdicts if verdict.accepted),
        }

    def _error(self, verdict: Verdict) -> Json:
        code = self._error_code(verdict)
        message = CANCEL_ERRORS.get(code, "This order cannot be cancelled now.")
        return {"order_id": verdict.name, "err_code": code, "err_msg": self._venue.say(message)}

    def _error_code(self, verdict: Verdict) -> int:
        if verdict.result == "refused":
            return verdict.error_code(CANCEL_RESTRICTED)
        if verdict.result == "pending":
            return ALREADY_CANCELLING
        if verdict.order is None or self._venue.faults.variant("finished_code") != "specific":
            return NO_SUCH_ORDER
        if verdict.order.state in ("filled", "closed"):
            return ALREADY_EXECUTED
        return ALREADY_CANCELLED


def _not_in_effect(name: str, order: Order) -> Verdict:
    return Verdict(name, order, "refused", NOT_IN_EFFECT)


def _unless_dormant(verdict: Verdict) -> Verdict:
    """Return the verdict, or a refusal for a TP/SL order that waits for its entry."""
    if verdict.order and verdict.accepted and wire.awaits_entry(verdict.order):
        return _not_in_effect(verdict.name, verdict.order)
    return verdict


def _id_list(call: Call, field: str, largest: int) -> list[str]:
    """Return the ids in a field that holds one number, or several with commas between them."""
    names = str(call.take(field, _Ids | int)).split(",")
    if len(names) > largest:
        raise failure(1052, f"The number exceeds the batch limit of {largest}.")
    return names
