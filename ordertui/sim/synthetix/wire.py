"""Markets, orders and events as Synthetix spells them."""

from decimal import Decimal

from ordertui.sim.book import Event, Fill, Market, Order, text
from ordertui.sim.calls import Json
from ordertui.sim.positions import Position
from ordertui.sim.venue import Venue

FEE_RATE = Decimal("0.0002")
_STATUS_EVENTS = {
    "placed": ("orderPlaced", "OrderStatePlaced"),
    "partially filled": ("orderPartiallyFilled", "OrderStatePartiallyFilled"),
    "filled": ("orderFilled", "OrderStateFilled"),
    "cancelled": ("orderCancelled", "OrderStateCancelled"),
}
"""The type of event and the name of the state that a push gives for each status."""


def names(order: Order) -> Json:
    return {"venueId": order.id, "clientId": order.client_id or ""}


def status(order: Order) -> str:
    if order.is_open:
        return "partially filled" if order.filled else "placed"
    return "filled" if order.state == "filled" else "cancelled"


def is_hidden(venue: Venue, order: Order) -> bool:
    """Whether it is an exit that waits for its entry, where a variant has only that entry's row name it."""
    return not order.armed and venue.faults.variant("dormant_exits") == "hidden"


def _has_become_a_limit(venue: Venue, order: Order) -> bool:
    return order.placed_by is order and venue.faults.variant("fired_stop") == "becomes_limit"


def order_type(venue: Venue, order: Order) -> str:
    """Return the type in the spelling that a variant chooses: "Stop Market", "stopMarket" or "STOP_MARKET"."""
    if venue.is_odd(order, "type"):
        return "CHASE"
    if _has_become_a_limit(venue, order):
        return "LIMIT"
    words = order.kind.split("-")
    if order.trigger_price:
        words.append("limit" if order.price else "market")
    spelling = venue.faults.variant("type_spelling")
    if spelling == "camel":
        return words[0] + "".join(word.title() for word in words[1:])
    if spelling == "upper" or len(words) == 1:
        return "_".join(words).upper()
    return " ".join(words).title()


def _price(order: Order) -> str:
    if order.price:
        return text(order.price)
    if order.kind == "twap":
        return "0"
    return ""


def _cancel_reason(order: Order) -> str:
    if order.state == "expired":
        return "expired"
    return order.reason or "user requested"


def _common(venue: Venue, order: Order) -> Json:
    """Return the fields that an order has both in lists and in pushes."""
    row = {
        "order": names(order),
        "orderId": order.id,
        "symbol": venue.shown_market(order).symbol,
        "side": order.side,
        "quantity": text(order.size),
        "filledQuantity": text(order.filled),
        "triggerPrice": text(order.trigger_price) if order.trigger_price else "",
        "triggerPriceType": "mark" if order.trigger_price else "",
        "reduceOnly": order.trigger_price is not None,
        "postOnly": False,
        "closePosition": False,
    }
    if _has_become_a_limit(venue, order):
        row["triggerPrice"] = ""
        row["triggerPriceType"] = ""
    if order.closes_position or venue.is_odd(order, "size"):
        row["quantity"] = "0"
        row["closePosition"] = True
    if not venue.is_odd(order, "price"):
        row["price"] = _price(order)
    if order.state in ("cancelled", "expired") and order.closed_at:
        row["cancelReason"] = _cancel_reason(order)
        row["cancelledAt"] = venue.millis(order.closed_at)
    return row


def _listed(venue: Venue, order: Order) -> Json:
    """Return the fields that an order has both in the open list and in the history."""
    row = _common(venue, order)
    row["type"] = order_type(venue, order)
    row["timeInForce"] = "GTC"
    row["createdTime"] = venue.millis(order.created_at)
    if venue.is_odd(order, "status"):
        row["status"] = "quarantined"
    return row


def open_order(venue: Venue, order: Order) -> Json:
    row = _listed(venue, order)
    row["updatedTime"] = venue.millis(order.updated_at)
    if not order.is_open:
        row["status"] = status(order)
    for child in order.children:
        if child.is_open:
            field = "stopLossOrder" if child.kind == "stop" else "takeProfitOrder"
            row[field] = names(child)
            row[f"{field}Id"] = child.id
    if order.kind == "twap":
        row["twapDetails"] = {
            "averagePrice": _average_price(order),
            "totalFees": text(order.filled * order.execution_price * FEE_RATE),
            "intervalMs": 300_000,
            "totalTrades": 288,
            "tradesFilled": len(order.fills),
            "startedAtMs": row["createdTime"],
            "totalDurationMs": 86_400_000,
        }
    return row


def past_order(venue: Venue, order: Order) -> Json:
    return {
        "status": status(order),
        **_listed(venue, order),
        "filledPrice": _average_price(order),
        "triggeredByLiquidation": False,
        "updateTime": venue.millis(order.updated_at),
    }


def _average_price(order: Order) -> str:
    if not order.fills:
        return "0"
    # Orders with a limit or a trigger fill at one price, so the last fill stands for all.
    return text(order.fills[-1].price)


def trade(venue: Venue, order: Order, fill: Fill) -> Json:
    return {
        "tradeId": str(fill.number),
        "order": names(order),
        "symbol": venue.shown_market(order).symbol,
        "side": order.side,
        "price": text(fill.price),
        "quantity": text(fill.size),
        "fee": text(fill.size * fill.price * FEE_RATE),
        "maker": True,
        "timestamp": venue.millis(fill.time),
    }


def updates(venue: Venue, event: Event) -> list[Json]:
    """Return the `data` of each push for this event."""
    order = event.order
    if is_hidden(venue, order):
        return []
    # No event says that an exit has taken effect. One that was hidden until then is announced as a new order.
    if event.type == "armed" and venue.faults.variant("dormant_exits") != "hidden":
        return []
    event_type, state = _STATUS_EVENTS[status(order)]
    created = venue.millis(order.created_at)
    updated = venue.millis(order.updated_at)
    spelt_type = order_type(venue, order)
    change = {
        "eventType": event_type,
        **_common(venue, order),
        "clientOrderId": order.client_id or "",
        "direction": "long" if order.side == "buy" else "short",
        "orderType": "limit" if spelt_type == "LIMIT" else spelt_type,
        "remainingQuantity": text(order.remaining),
        "status": "OrderStateQuarantined" if venue.is_odd(order, "status") else state,
        "createdAt": created,
        "placedAt": created,
        "updatedAt": updated,
        "timestamp": updated,
    }
    if event.fill is None:
        return [change]
    fill = {"eventType": "trade", **trade(venue, order, event.fill), "tradedAt": updated}
    return [fill, change]


def positions(venue: Venue) -> list[Json]:
    """Return the positions, with two things that a client must cope with.

    The first rows are positions that have closed and still show a quantity, and every other side is in capitals.
    """
    closed = {"symbol": "SOL-USDT", "side": "long", "quantity": "7", "status": "close"}
    closed_count = venue.faults.variant("closed_positions") or 1
    rows: list[Json] = [{"positionId": str(number), **closed} for number in range(1, closed_count + 1)]
    for number, position in enumerate(venue.listed_positions(), start=closed_count + 1):
        row = {
            "positionId": str(number),
            "symbol": position.market.symbol,
            "side": position.side.upper() if number % 2 else position.side,
            "quantity": text(abs(position.amount)),
            "entryPrice": text(position.entry_price),
            "liquidationPrice": text(position.liquidation_price),
            "status": venue.faults.variant("position_status"),
            "stopLossOrders": _exits_of(venue, position, "stop"),
            "takeProfitOrders": _exits_of(venue, position, "take-profit"),
        }
        rows.append(row)
    return rows


def _exits_of(venue: Venue, position: Position, kind: str) -> list[Json]:
    closing_side = "sell" if position.side == "long" else "buy"
    orders = venue.within(venue.book.resting(), position.market)
    return [names(order) for order in orders if order.kind == kind and order.side == closing_side and order.armed]


def market(venue: Venue, listed: Market) -> Json:
    return {
        "symbol": listed.symbol,
        "description": venue.say(listed.title),
        "baseAsset": listed.base,
        "quoteAsset": "USDT",
        "isOpen": True,
        "isCloseOnly": False,
        "priceExponent": -listed.tick.adjusted(),
        "quantityExponent": -listed.step.adjusted(),
        "priceIncrement": text(listed.tick),
        "orderSizeIncrement": text(listed.step),
        "minOrderSize": text(listed.step),
        "minNotionalValue": "10",
        "maintenanceMarginTiers": [],
    }


def prices(venue: Venue, listed: Market) -> Json:
    return {
        "symbol": listed.symbol,
        **dict.fromkeys(("markPrice", "indexPrice", "lastPrice", "bestBid"), text(listed.price)),
        "bestAsk": text(listed.price + listed.tick),
        "fundingRate": "0.0000125",
        "openInterest": text(listed.step * 250_000),
        "timestamp": venue.millis(),
    }
