"""Contracts, orders and events as HTX spells them. Decimals go out as bare JSON numbers."""

from decimal import Decimal
from typing import Any

from ordertui.sim.book import BOOK, Event, Fill, Market, Order, text
from ordertui.sim.calls import Json
from ordertui.sim.positions import Position
from ordertui.sim.venue import Venue

# The families of conditional orders.
TRIGGER = "trigger"
TPSL = "tpsl"
TRAILING = "trailing"

LEVERAGE = 5
FEE_RATE = 0.0002
SETTLEMENT_MS = 8 * 3_600_000
TRAILING_PRICE_TYPE = "optimal_5"
CONTRACT_TRADING = 1
INSUFFICIENT_MARGIN = 1047
UNKNOWN_STATUS = 99
"""A status that HTX does not have, for the `odd_order` fault."""


class OrdinaryStatus:
    """The status codes of ordinary orders."""

    RESTING = 3
    PARTLY_FILLED = 4
    CANCELLED_PARTLY_FILLED = 5
    FILLED = 6
    CANCELLED = 7
    CANCELLING = 11


class ConditionalStatus:
    """The status codes of conditional orders, which give the same numbers other meanings."""

    NOT_IN_EFFECT = 1
    ARMED = 2
    FIRED = 4
    FAILED_TO_FIRE = 5
    CANCELLED = 6
    CANCELLING = 9
    EXPIRED = 11
    ENDED_BEFORE_EFFECT = 12


def quoted(value: Any) -> Any:
    """Return a copy in which every number is a string."""
    if isinstance(value, dict):
        return {key: quoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [quoted(item) for item in value]
    if isinstance(value, int | float | Decimal):
        return str(value)
    return value


def awaits_entry(order: Order) -> bool:
    """Whether it is a TP/SL order that has never taken effect."""
    return order.family == TPSL and not order.armed


def status(order: Order) -> int:
    if order.family == BOOK:
        return _ordinary_status(order)
    return _conditional_status(order)


def _ordinary_status(order: Order) -> int:
    if order.is_open:
        if order.cancel_accepted:
            return OrdinaryStatus.CANCELLING
        return OrdinaryStatus.PARTLY_FILLED if order.filled else OrdinaryStatus.RESTING
    if order.state == "filled":
        return OrdinaryStatus.FILLED
    return OrdinaryStatus.CANCELLED_PARTLY_FILLED if order.filled else OrdinaryStatus.CANCELLED


def _conditional_status(order: Order) -> int:
    if order.is_open:
        if order.cancel_accepted and order.family != TRAILING:
            return ConditionalStatus.CANCELLING
        if awaits_entry(order):
            return ConditionalStatus.NOT_IN_EFFECT
        return ConditionalStatus.ARMED
    if order.fired_as:
        return ConditionalStatus.FIRED
    if awaits_entry(order):
        return ConditionalStatus.ENDED_BEFORE_EFFECT
    if any(leg.fired_as for leg in order.oco_legs):
        return ConditionalStatus.EXPIRED
    if order.state == "rejected":
        return ConditionalStatus.FAILED_TO_FIRE
    if order.state == "expired" and order.family == TPSL:
        return ConditionalStatus.EXPIRED
    return ConditionalStatus.CANCELLED


def _turnover(order: Order, contracts: Decimal) -> Decimal:
    """Return what these contracts are worth in dollars."""
    return contracts * (order.market.contract_value or 1)


def _coins(order: Order, contracts: Decimal, share: float) -> float:
    """Return a share of what these contracts are worth, in the coin that margin and fees are paid in."""
    worth = float(_turnover(order, contracts) / order.execution_price)
    coins = round(worth * share, 12)
    if coins == 0:
        # A float would go out as 0.0 or -0.0.
        return 0
    return coins


def _common(venue: Venue, order: Order, price_type: str) -> Json:
    """Return the fields that orders of all four families have."""
    market = venue.shown_market(order)
    has_odd_status = order.is_open and venue.is_odd(order, "status")
    return {
        "symbol": market.base,
        "contract_code": market.symbol,
        "volume": order.size,
        "order_type": 1,
        "direction": order.side,
        "order_id": int(order.id),
        "order_id_str": order.id,
        "order_source": _source(venue, order),
        "created_at": venue.millis(order.created_at),
        "order_price_type": "pegged" if venue.is_odd(order, "type") else price_type,
        "status": UNKNOWN_STATUS if has_odd_status else status(order),
    }


def _source(venue: Venue, order: Order) -> str:
    if order.placed_by is None:
        return "api"
    if order.placed_by.family == TRAILING:
        return str(venue.faults.variant("trailing_source"))
    return order.placed_by.family


def _shown_price(venue: Venue, order: Order, price: Decimal | None) -> Decimal | None:
    if venue.is_odd(order, "price"):
        return None
    return price


def _canceled_at(venue: Venue, order: Order) -> int:
    if order.state in ("cancelled", "expired"):
        return venue.millis(order.closed_at)
    return 0


def order_info(venue: Venue, order: Order) -> Json:
    """Return an ordinary order as a look-up gives it."""
    is_from_trailing = order.placed_by is not None and order.placed_by.family == TRAILING
    row = {
        **_common(venue, order, TRAILING_PRICE_TYPE if is_from_trailing else "limit"),
        "price": _shown_price(venue, order, order.price),
        "offset": order.offset,
        "lever_rate": LEVERAGE,
        "client_order_id": int(order.client_id) if order.client_id else None,
        "trade_volume": order.filled,
        "trade_turnover": _turnover(order, order.filled),
        "fee": _coins(order, order.filled, -FEE_RATE),
        "fee_asset": order.market.base,
        "trade_avg_price": order.price if order.filled else None,
        "margin_frozen": _coins(order, order.remaining, 1 / LEVERAGE) if order.is_open else 0,
        "profit": 0,
        "real_profit": 0,
        "liquidation_type": "0",
        "canceled_at": _canceled_at(venue, order),
        "is_tpsl": 1 if order.children else 0,
    }
    if order.state == "expired":
        row["canceled_source"] = "timeout-canceled-order"
    elif order.reason:
        row["canceled_source"] = order.reason
    return row


def open_order(venue: Venue, order: Order) -> Json:
    """Return an order as its family's list of open orders gives it."""
    if order.family == BOOK:
        return {
            **order_info(venue, order),
            "liquidation_type": None,
            "canceled_at": None,
            "update_time": venue.millis(order.updated_at),
        }
    if order.family == TRAILING:
        return {
            **_common(venue, order, TRAILING_PRICE_TYPE),
            "offset": order.offset,
            "lever_rate": LEVERAGE,
            "callback_rate": Decimal("0.01"),
            "active_price": _shown_price(venue, order, order.trigger_price),
            "is_active": 1 if order.armed else 0,
        }
    row = {
        **_common(venue, order, "limit"),
        "trigger_type": "ge" if order.fires_on_rise else "le",
        "trigger_price": _shown_price(venue, order, order.trigger_price),
        "order_price": _shown_price(venue, order, order.price),
    }
    if order.family == TRIGGER:
        return row | {"offset": order.offset, "lever_rate": LEVERAGE}
    row["tpsl_order_type"] = "sl" if order.kind == "stop" else "tp"
    row["source_order_id"] = order.parent.id if order.parent else None
    row["relation_tpsl_order_id"] = order.oco_legs[0].id if order.oco_legs else "-1"
    return row


def past_order(venue: Venue, order: Order) -> Json:
    """Return an order as its family's history gives it."""
    updated = venue.millis(order.updated_at)
    if order.family == BOOK:
        created = venue.millis(order.created_at)
        return order_info(venue, order) | {"create_date": created, "update_time": updated}
    row = {
        **open_order(venue, order),
        "relation_order_id": "-1",
        "triggered_price": None,
        "triggered_at": None,
        "order_insert_at": 0,
        "canceled_at": _canceled_at(venue, order),
        "update_time": updated,
        "fail_code": None,
        "fail_reason": None,
    }
    if order.fired_as:
        row["relation_order_id"] = order.fired_as
        row["triggered_price"] = order.trigger_price
        row["triggered_at"] = updated
        row["order_insert_at"] = updated
    if order.state == "rejected":
        row["fail_code"] = INSUFFICIENT_MARGIN
        row["fail_reason"] = order.reason
    return row


def entry_with_exits(venue: Venue, entry: Order) -> Json:
    """Return an ordinary order with the TP/SL orders that were placed with it, whether or not they have ended."""
    exits = []
    for order in entry.children:
        row = past_order(venue, order)
        for name in ("symbol", "contract_code", "order_type", "order_source", "source_order_id", "update_time"):
            del row[name]
        exits.append(row)
    return order_info(venue, entry) | {"tpsl_order_info": exits}


def _trade(venue: Venue, order: Order, fill: Fill) -> Json:
    return {
        "id": f"{fill.number}-{order.id}-1",
        "trade_id": fill.number,
        "trade_volume": fill.size,
        "trade_price": fill.price,
        "trade_fee": _coins(order, fill.size, -FEE_RATE),
        "fee_asset": order.market.base,
        "trade_turnover": _turnover(order, fill.size),
        "created_at": venue.millis(fill.time),
        "profit": 0,
        "real_profit": 0,
        "role": "maker",
    }


def match_result(venue: Venue, order: Order, fill: Fill) -> Json:
    trade = _trade(venue, order, fill)
    return {
        **{name: trade[name] for name in ("id", "trade_volume", "trade_price", "trade_fee", "trade_turnover")},
        "query_id": fill.number,
        "match_id": fill.number,
        "order_id": int(order.id),
        "order_id_str": order.id,
        "contract_code": venue.shown_market(order).symbol,
        "direction": order.side,
        "offset": order.offset,
        "create_date": trade["created_at"],
    }


def notification(venue: Venue, event: Event, channel: str, user_id: str) -> Json:
    order = event.order
    topic = f"{channel}.{venue.shown_market(order).symbol.lower()}"
    head = {"op": "notify", "topic": topic, "ts": venue.millis(), "uid": user_id}
    if order.family == TRIGGER:
        return head | {"event": _trigger_event_name(order), "data": [past_order(venue, order)]}
    push = head | order_info(venue, order)
    if push["trade_avg_price"] is None:
        push["trade_avg_price"] = 0
    push["trade"] = []
    if event.fill:
        push["trade"] = [_trade(venue, order, event.fill)]
    return push


def _trigger_event_name(order: Order) -> str:
    if order.is_open:
        return "order"
    if order.fired_as:
        return "trigger_success"
    if order.state == "rejected":
        return "trigger_fail"
    return "cancel"


def position(held: Position) -> Json:
    return {
        "contract_code": held.market.symbol,
        "direction": "buy" if held.amount > 0 else "sell",
        "volume": abs(held.amount),
        "cost_open": held.entry_price,
        "last_price": held.mark,
        "liq_px": text(held.liquidation_price),
    }


def _contract_status(venue: Venue, market: Market) -> int:
    fault = venue.faults.standing.get("contract_status")
    if fault and fault["market"] == market.symbol:
        return int(fault["code"])
    return CONTRACT_TRADING


def api_state(market: Market) -> Json:
    """Return what the API may do on a contract, which is everything."""
    return {"symbol": market.base, "contract_code": market.symbol, "open": 1, "close": 1, "cancel": 1}


def contract(venue: Venue, market: Market) -> Json:
    next_settlement = (venue.millis() // SETTLEMENT_MS + 1) * SETTLEMENT_MS
    return {
        "symbol": market.base,
        "contract_code": market.symbol,
        "contract_size": Decimal(f"{market.contract_value:.18f}"),
        "price_tick": market.tick,
        "create_date": "20200325",
        "delivery_time": "",
        "contract_status": _contract_status(venue, market),
        "settlement_date": str(next_settlement),
    }


def delivery_contract(venue: Venue, market: Market) -> Json:
    return {
        **contract(venue, market),
        "contract_code": f"{market.base}991225",
        "contract_type": "quarter",
        "delivery_date": "20991225",
        "delivery_time": "4101868800000",
    }


def ticker(venue: Venue, market: Market) -> Json:
    return {
        **dict.fromkeys(("open", "close", "high", "low"), str(market.price)),
        "bid": [market.price, 150],
        "ask": [market.price + market.tick, 70],
        "ts": venue.millis(),
    }
