"""Contracts, orders and events as HTX spells them. Decimals go out as bare JSON numbers."""

from decimal import Decimal
from typing import Any

from ordertui.sim.book import BOOK, Event, Fill, Market, Order
from ordertui.sim.calls import Json
from ordertui.sim.venue import Venue

TRIGGER, TPSL, TRAILING = "trigger", "tpsl", "trailing"
USER_ID = "1001"
LEVERAGE = 5
FEE_RATE = 0.0002
SETTLEMENT_MS = 8 * 3_600_000
UNKNOWN_STATUS = 99


def quoted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: quoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [quoted(item) for item in value]
    return str(value) if isinstance(value, int | float | Decimal) else value


def status(order: Order) -> int:
    """Ordinary and conditional orders count on different scales."""
    if order.family == BOOK:
        if order.is_open:
            return 11 if order.cancel_accepted else 4 if order.filled else 3
        return 6 if order.state == "filled" else 5 if order.filled else 7
    if order.is_open:
        return 9 if order.cancel_accepted and order.family != TRAILING else 2
    if order.fired_as or order.state == "rejected":
        return 4 if order.fired_as else 5
    return 11 if order.state == "expired" and order.family == TPSL else 6


def _turnover(order: Order, contracts: Decimal) -> Decimal:
    return contracts * (order.market.contract_value or 1)


def _coins(order: Order, contracts: Decimal, share: float) -> float:
    return round(float(_turnover(order, contracts) / order.execution_price) * share, 12) or 0


def _common(venue: Venue, order: Order, price_type: str) -> Json:
    market = venue.shown_market(order)
    odd_status = order.is_open and venue.is_odd(order, "status")
    return {
        "symbol": market.base,
        "contract_code": market.symbol,
        "volume": order.size,
        "order_type": 1,
        "direction": order.side,
        "order_id": int(order.id),
        "order_id_str": order.id,
        "order_source": "api",
        "created_at": venue.millis(order.created_at),
        "order_price_type": "pegged" if venue.is_odd(order, "type") else price_type,
        "status": UNKNOWN_STATUS if odd_status else status(order),
    }


def _canceled_at(venue: Venue, order: Order) -> int:
    return venue.millis(order.closed_at) if order.state in ("cancelled", "expired") else 0


def order_info(venue: Venue, order: Order) -> Json:
    row = {
        **_common(venue, order, "limit"),
        "price": None if venue.is_odd(order, "price") else order.price,
        "offset": order.offset,
        "lever_rate": LEVERAGE,
        "client_order_id": int(order.client_id) if order.client_id else None,
        "trade_volume": order.filled,
        "trade_turnover": _turnover(order, order.filled),
        "fee": _coins(order, order.filled, -FEE_RATE),
        "fee_asset": order.market.base,
        "trade_avg_price": order.price if order.filled else None,
        "margin_frozen": _coins(order, order.remaining, order.is_open / LEVERAGE),
        "profit": 0,
        "real_profit": 0,
        "liquidation_type": "0",
        "canceled_at": _canceled_at(venue, order),
        "is_tpsl": 0,
    }
    source = "timeout-canceled-order" if order.state == "expired" else order.reason
    return row | {"canceled_source": source} if source else row


def open_order(venue: Venue, order: Order) -> Json:
    if order.family == BOOK:
        nulls = {"liquidation_type": None, "canceled_at": None}
        return order_info(venue, order) | nulls | {"update_time": venue.millis(order.updated_at)}
    priceless = venue.is_odd(order, "price")
    level = None if priceless else order.trigger_price
    position = {"offset": order.offset, "lever_rate": LEVERAGE}
    if order.family == TRAILING:
        trail = {"callback_rate": Decimal("0.01"), "active_price": level, "is_active": 0}
        return _common(venue, order, "optimal_5") | position | trail
    row = _common(venue, order, "limit") | {
        "trigger_type": "ge" if order.fires_on_rise else "le",
        "trigger_price": level,
        "order_price": None if priceless else order.price,
    }
    if order.family == TRIGGER:
        return row | position
    leg = "sl" if order.kind == "stop" else "tp"
    return row | {"tpsl_order_type": leg, "source_order_id": None, "relation_tpsl_order_id": "-1"}


def past_order(venue: Venue, order: Order) -> Json:
    updated = venue.millis(order.updated_at)
    if order.family == BOOK:
        created = venue.millis(order.created_at)
        return order_info(venue, order) | {"create_date": created, "update_time": updated}
    return open_order(venue, order) | {
        "relation_order_id": order.fired_as or "-1",
        "triggered_price": order.trigger_price if order.fired_as else None,
        "triggered_at": updated if order.fired_as else None,
        "order_insert_at": updated if order.fired_as else 0,
        "canceled_at": _canceled_at(venue, order),
        "update_time": updated,
        "fail_code": 1047 if order.state == "rejected" else None,
        "fail_reason": order.reason if order.state == "rejected" else None,
    }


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


def notification(venue: Venue, event: Event, channel: str) -> Json:
    order = event.order
    topic = f"{channel}.{venue.shown_market(order).symbol.lower()}"
    head = {"op": "notify", "topic": topic, "ts": venue.millis(), "uid": USER_ID}
    if order.family == TRIGGER:
        name = "order" if order.is_open else {4: "trigger_success", 5: "trigger_fail"}.get(status(order), "cancel")
        return head | {"event": name, "data": [past_order(venue, order)]}
    push = head | order_info(venue, order)
    push["trade_avg_price"] = push["trade_avg_price"] or 0
    push["trade"] = [_trade(venue, order, event.fill)] if event.fill else []
    return push


def contract(venue: Venue, market: Market) -> Json:
    halted = venue.faults.setting("contract_status", "market", None) == market.symbol
    return {
        "symbol": market.base,
        "contract_code": market.symbol,
        "contract_size": Decimal(f"{market.contract_value:.18f}"),
        "price_tick": market.tick,
        "create_date": "20200325",
        "delivery_time": "",
        "contract_status": venue.faults.setting("contract_status", "code", 1) if halted else 1,
        "settlement_date": str((venue.millis() // SETTLEMENT_MS + 1) * SETTLEMENT_MS),
    }


def delivery_contract(venue: Venue, market: Market) -> Json:
    dated = {"contract_type": "quarter", "delivery_date": "20991225", "delivery_time": "4101868800000"}
    return contract(venue, market) | dated | {"contract_code": f"{market.base}991225"}


def ticker(venue: Venue, market: Market) -> Json:
    return {
        **dict.fromkeys(("open", "close", "high", "low"), str(market.price)),
        "bid": [market.price, 150],
        "ask": [market.price + market.tick, 70],
        "ts": venue.millis(),
    }
