"""Orders, TWAPs and fills as Hyperliquid spells them."""

import time
from collections.abc import Container, Iterable
from decimal import Decimal

from ordertui.sim.book import BOOK, Fill, Order, text
from ordertui.sim.calls import Json
from ordertui.sim.hyperliquid.markets import coin, dex_of, is_isolated_only
from ordertui.sim.positions import Position
from ordertui.sim.trader import PROTECTIVE
from ordertui.sim.venue import Venue

TWAP = "twap"
# The most orders or fills that a history gives.
REMEMBERED = 2000
_STATUSES = {"open": "open", "filled": "filled", "cancelled": "canceled", "expired": "scheduledCancel"}
_TWAP_ENDS = {"filled": "finished", "expired": "finished", "cancelled": "terminated", "rejected": "error"}
_PLAIN_FIELDS = ("coin", "side", "limitPx", "sz", "oid", "timestamp", "origSz", "cloid", "reduceOnly")
# Where the detailed list stops, with the `capped_list` variant.
_CAPPED_LENGTH = 100


def _side(order: Order) -> str:
    return "B" if order.side == "buy" else "A"


def _number(amount: Decimal | None) -> str:
    """The venue writes "none" as zero."""
    return text(amount) if amount else "0.0"


def _order_type(order: Order) -> str:
    if order.kind == "limit":
        return "Limit"
    purpose = "Stop" if order.kind == "stop" else "Take Profit"
    execution = "Limit" if order.price else "Market"
    return f"{purpose} {execution}"


def has_fired(order: Order) -> bool:
    """Whether this is a stop or take-profit whose trigger has been reached. One that has traded has fired."""
    return order.trigger_price is not None and (order.placed_by is order or order.filled > 0)


def _trigger_fields(order: Order) -> Json:
    """An order that fires keeps its oid and its type, and loses its trigger."""
    if has_fired(order):
        return {"triggerCondition": "Triggered", "isTrigger": False, "triggerPx": "0.0", "tif": "Gtc"}
    if order.trigger_price is None:
        return {"triggerCondition": "N/A", "isTrigger": False, "triggerPx": "0.0", "tif": "Gtc"}
    trigger = text(order.trigger_price)
    direction = "above" if order.fires_on_rise else "below"
    return {"triggerCondition": f"Price {direction} {trigger}", "isTrigger": True, "triggerPx": trigger, "tif": None}


def _position(position: Position) -> Json:
    row = {
        "coin": position.market.symbol,
        "szi": text(position.amount),
        "leverage": {"type": "isolated" if is_isolated_only(position.market) else "cross", "value": 5},
        "entryPx": text(position.entry_price),
        "positionValue": text(abs(position.amount) * position.mark),
        "liquidationPx": text(position.liquidation_price),
    }
    return {"type": "oneWay", "position": row}


class Wire:
    """Builds the rows of replies and pushes, with the oddities that faults ask for."""

    def __init__(self, venue: Venue) -> None:
        self._venue = venue

    def order(self, order: Order, beside: Container[str] = ()) -> Json:
        """An order's detailed row. Those of its children that are `beside` it in the list appear under it as well."""
        venue = self._venue
        # With the `odd_order` fault, a whole-position order has no size even once it has fired.
        is_odd_size = venue.is_odd(order, "size")
        has_no_size = is_odd_size or (order.closes_position and not has_fired(order))
        return {
            "coin": coin(venue.shown_market(order)),
            "side": _side(order),
            "limitPx": None if venue.is_odd(order, "price") else text(order.execution_price),
            "sz": _number(None if has_no_size else order.remaining),
            "oid": int(order.id),
            "timestamp": venue.millis(order.created_at),
            **_trigger_fields(order),
            "children": [self.order(child) for child in order.children if child.id in beside],
            "isPositionTpsl": is_odd_size or order.closes_position,
            "reduceOnly": order.kind in PROTECTIVE or order.shrunk_by > 0,
            "orderType": "Pegged" if venue.is_odd(order, "type") else _order_type(order),
            "origSz": _number(None if has_no_size else order.size + order.shrunk_by),
            "cloid": order.client_id,
        }

    def rows(self, orders: list[Order]) -> list[Json]:
        """The detailed list of these orders."""
        ids = {order.id for order in orders}
        if self._venue.faults.variant("children") == "under_the_entry":
            orders = [order for order in orders if not (order.parent and order.parent.id in ids)]
        if self._venue.faults.variant("capped_list"):
            orders = orders[:_CAPPED_LENGTH]
        return [self.order(order, ids) for order in orders]

    def plain(self, order: Order) -> Json:
        """An order's row in events and in the plain list, where a stop looks like a reduce-only limit."""
        row = self.order(order)
        return {name: row[name] for name in _PLAIN_FIELDS if row[name]}

    def record(self, order: Order, row: Json) -> Json:
        """An order's row with its status, as events and look-ups give it."""
        if order.is_open and self._venue.is_odd(order, "status"):
            status = "quarantined"
        elif order.reason:
            status = "marginCanceled"
        else:
            status = _STATUSES[order.state]
        return {"order": row, "status": status, "statusTimestamp": self._venue.millis(order.updated_at)}

    def triggered(self, order: Order, row: Json) -> Json:
        """The record that the venue writes as an order fires."""
        return self.record(order, row) | {"status": "triggered"}

    def twap(self, order: Order, user: str, executed: Decimal) -> Json:
        return {
            "coin": coin(self._venue.shown_market(order)),
            "user": user,
            "side": _side(order),
            "sz": text(order.size),
            "executedSz": _number(executed),
            "executedNtl": _number(executed * order.execution_price),
            "minutes": 720,
            "reduceOnly": False,
            "randomize": False,
            "timestamp": self._venue.millis(order.created_at),
        }

    def twap_steps(self, order: Order, user: str) -> list[Json]:
        """A TWAP's rows in the history, the latest first."""

        def step(moment: float, status: str, executed: Decimal) -> Json:
            state = self.twap(order, user, executed)
            seconds = self._venue.millis(moment) // 1000
            return {"time": seconds, "twapId": int(order.id), "status": {"status": status}, "state": state}

        last = step(order.updated_at, _TWAP_ENDS.get(order.state, "activated"), order.filled)
        if self._venue.faults.variant("twap_rows") == "latest":
            return [last]
        first = step(order.created_at, "activated", Decimal(0))
        return [first] if order.is_open else [last, first]

    def twap_history(self, user: str) -> list[Json]:
        """The steps of all of the account's TWAPs, the latest first."""
        faults = self._venue.faults
        as_of = time.time() - faults.setting("list_lag", "seconds", 0)
        steps = []
        for twap in self._venue.book.everything(TWAP):
            if twap.created_at <= as_of:
                steps += self.twap_steps(twap.as_open_at(as_of) or twap, user)
        most_rows = faults.variant("twap_history_rows") or REMEMBERED
        return steps[:most_rows]

    def clearinghouse_state(self, positions: Iterable[Position], dex: str) -> Json:
        """The state of one dex, which has those of the positions that are in its perpetuals."""
        perpetuals = [position for position in positions if not position.market.is_paid_in_full]
        rows = [_position(position) for position in perpetuals if dex_of(position.market) == dex]
        return {"assetPositions": rows, "time": self._venue.millis()}

    def fill(self, order: Order, fill: Fill) -> Json:
        return {
            "coin": coin(self._venue.shown_market(order)),
            "px": text(fill.price),
            "sz": text(fill.size),
            "side": _side(order),
            "time": self._venue.millis(fill.time),
            # Each slice of a TWAP is an order of its own.
            "oid": int(order.id) if order.family == BOOK else fill.number,
            "tid": fill.number,
            "crossed": order.kind != "limit",
            "fee": "0.0",
            "feeToken": "USDC",
            "twapId": int(order.id) if order.family == TWAP else None,
        }
