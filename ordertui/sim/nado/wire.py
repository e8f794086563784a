"""Products, orders and events as Nado and Vertex spell them."""

from decimal import Decimal
from typing import Any

from ordertui.sim.book import Event, Fill, Market, Order
from ordertui.sim.calls import Json
from ordertui.sim.nado.auth import NONCE_RANDOM_BITS, Deployment, failure
from ordertui.sim.trader import PROTECTIVE
from ordertui.sim.venue import Venue

NEVER = 2**32 - 1
MAKER_FEE, TAKER_FEE = Decimal("0.0001"), Decimal("0.00035")
TWAP_SLICES, TWAP_SLIPPAGE_MILLIONTHS = 96, 5000
SIGNATURE = "0x" + "5a" * 64 + "1b"


def x18(amount: Decimal) -> str:
    return str(int(amount.scaleb(18)))


def signed(order: Order, size: Decimal) -> str:
    return x18(size if order.side == "buy" else -size)


def product_type(market: Market) -> str:
    return "perp" if market.symbol.endswith("-PERP") else "spot"


def is_post_only(order: Order) -> bool:
    return order.kind == "limit" and order.sequence % 3 == 0


def trigger_status_name(order: Order) -> str:
    if order.is_open:
        return "twap_executing" if order.kind == "twap" else "waiting_price"
    if order.fired_as:
        return "twap_completed" if order.kind == "twap" else "triggered"
    return "triggered" if order.state == "rejected" else "cancelled"


class Wire:
    def __init__(self, venue: Venue, deployment: Deployment, sender: str) -> None:
        self._venue, self._sender = venue, sender
        self._is_vertex = deployment.is_vertex

    def products(self, ids: list[int], code: int = 2060) -> list[Market]:
        known = {market.number: market for market in self._venue.addressable_markets()}
        if unknown := [number for number in ids if number not in known]:
            raise failure(code, f"The provided 'product_id' ({unknown[0]}) is invalid.")
        return [known[number] for number in ids]

    def product(self, number: int) -> Market:
        return self.products([number], 2015)[0]

    def seconds(self, moment: float) -> int:
        return int(self._venue.clock(moment))

    def symbol(self, market: Market) -> Json:
        row = {
            "type": product_type(market),
            "product_id": market.number,
            "symbol": market.symbol,
            "price_increment_x18": x18(market.tick),
            "size_increment": x18(market.step),
            "min_size": x18(market.step if self._is_vertex else Decimal(100)),
            "maker_fee_rate_x18": x18(MAKER_FEE),
            "taker_fee_rate_x18": x18(TAKER_FEE),
            "long_weight_initial_x18": x18(Decimal("0.95")),
            "long_weight_maintenance_x18": x18(Decimal("0.97")),
            "max_open_interest_x18": None,
        }
        if self._is_vertex:
            return row | {"min_depth_x18": x18(Decimal(5000)), "max_spread_rate_x18": x18(Decimal("0.001"))}
        return row | {"isolated_only": False, "trading_status": "live"}

    def _terms(self, order: Order, price_key: str) -> Json:
        """The signed part of an order, with its flags where this deployment keeps them."""
        nonce = int(order.created_at * 1000) << NONCE_RANDOM_BITS | order.sequence % (1 << NONCE_RANDOM_BITS)
        execution = 3 if is_post_only(order) else 1 if order.kind == "twap" else 0
        reduce_only, expiration = order.kind in PROTECTIVE, NEVER
        terms = {"sender": self._sender, "amount": signed(order, order.size)}
        if self._is_vertex:
            expiration |= execution << 62 | reduce_only << 61
            nonce |= (order.kind != "limit") << 63
        else:
            trigger = {"limit": 0, "twap": 2}.get(order.kind, 1)
            value = TWAP_SLICES << 32 | TWAP_SLIPPAGE_MILLIONTHS if order.kind == "twap" else 0
            terms["appendix"] = str(value << 64 | trigger << 12 | reduce_only << 11 | execution << 9 | 1)
        if not self._venue.is_odd(order, "price"):
            terms[price_key] = x18(order.execution_price)
        return terms | {"expiration": str(expiration), "nonce": str(nonce)}

    def _names(self, order: Order, digest_key: str = "digest") -> Json:
        names = {"product_id": self._venue.shown_market(order).number, digest_key: order.id}
        return names | {"id": int(order.client_id)} if order.client_id else names

    def book_order(self, order: Order) -> Json:
        order_type = "post_only" if is_post_only(order) else "default"
        row = {
            **self._names(order),
            **self._terms(order, "price_x18"),
            "order_type": "pegged" if self._venue.is_odd(order, "type") else order_type,
            "unfilled_amount": signed(order, order.remaining),
            "placed_at": self.seconds(order.created_at),
        }
        return row | {"status": "quarantined"} if self._venue.is_odd(order, "status") else row

    def archived_order(self, order: Order) -> Json:
        turnover = sum((fill.size * fill.price for fill in order.fills), Decimal(0))
        return {
            **self._names(order),
            **self._terms(order, "price_x18"),
            "subaccount": self._sender,
            "submission_idx": str(order.fills[0].number),
            "base_filled": signed(order, order.filled),
            "quote_filled": signed(order, -turnover),
            "fee": x18(turnover * MAKER_FEE),
            "first_fill_timestamp": str(self.seconds(order.fills[0].time)),
            "last_fill_timestamp": str(self.seconds(order.fills[-1].time)),
        }

    def match(self, order: Order, fill: Fill) -> Json:
        return {
            "digest": order.id,
            "order": self._terms(order, "priceX18"),
            "base_filled": signed(order, fill.size),
            "quote_filled": signed(order, -fill.size * fill.price),
            "fee": x18(fill.size * fill.price * MAKER_FEE),
            "submission_idx": str(fill.number),
            "is_taker": False,
        }

    def match_transaction(self, order: Order, fill: Fill) -> Json:
        return {
            "submission_idx": str(fill.number),
            "tx": {"match_orders": {"product_id": self._venue.shown_market(order).number}},
            "timestamp": str(self.seconds(fill.time)),
        }

    def trigger_order(self, order: Order) -> Json:
        legacy = self._is_vertex or self._venue.faults.variant("trigger_shape") == "legacy"
        placement = {
            "order": self._terms(order, "priceX18"),
            "signature": SIGNATURE,
            "spot_leverage": None,
            "id": None,
            **self._names(order),
            "trigger": self._trigger(order, legacy),
        }
        row = {"order": placement, "status": self._trigger_status(order, legacy)}
        if not legacy:
            return row | {
                "placed_at": self.seconds(order.created_at),
                "updated_at": self.seconds(order.updated_at),
            }
        return row | {"updated_at": self.seconds(order.updated_at) * (1 if self._is_vertex else 1000)}

    def _trigger(self, order: Order, legacy: bool) -> Json:
        if self._venue.is_odd(order, "type"):
            return {"volume_trigger": {"threshold": x18(order.size)}}
        if order.trigger_price is None:
            return {"time_trigger": {"interval": 900, "amounts": None}}
        condition, level = "price_above" if order.fires_on_rise else "price_below", x18(order.trigger_price)
        if legacy:
            return {condition: level}
        return {"price_trigger": {"price_requirement": {f"oracle_{condition}": level}, "dependency": None}}

    def _trigger_status(self, order: Order, legacy: bool) -> Any:
        if order.is_open and self._venue.is_odd(order, "status"):
            return "quarantined"
        if order.is_open and legacy:
            return "pending"
        name = trigger_status_name(order)
        details = {
            "twap_executing": {"current_execution": 1, "total_executions": TWAP_SLICES},
            "twap_completed": {"executed": TWAP_SLICES, "total": TWAP_SLICES},
            "cancelled": "expired" if order.state == "expired" else order.reason or "user_requested",
            "triggered": {
                "status": "success",
                "signature": SIGNATURE,
                "data": {"digest": order.fired_as},
                "request_type": "execute_place_order",
            },
        }
        if order.state == "rejected":
            details["triggered"] = {"status": "failure", "error_code": 2006, "error": order.reason}
        return {name: details[name]} if name in details else name

    def _stream_size(self, order: Order, size: Decimal) -> str:
        return signed(order, size) if self._venue.faults.variant("signed_stream_sizes") else x18(size)

    def _nanoseconds(self, order: Order) -> str:
        return str(int(self._venue.clock(order.updated_at) * 1e6) * 1000)

    def order_update(self, event: Event) -> Json:
        order = event.order
        update = {
            "type": "order_update",
            "timestamp": self._nanoseconds(order),
            **self._names(order),
            "amount": self._stream_size(order, order.remaining) if order.is_open else "0",
            "reason": "cancelled" if event.type == "closed" else event.type,
        }
        if event.fill and not self._is_vertex:
            update.update(filled_qty=self._stream_size(order, event.fill.size), filled_price=x18(event.fill.price))
        return update

    def fill(self, order: Order, fill: Fill) -> Json:
        match = {
            "type": "fill",
            "timestamp": self._nanoseconds(order),
            **self._names(order, "order_digest"),
            "subaccount": self._sender,
            "filled_qty": self._stream_size(order, fill.size),
            "remaining_qty": self._stream_size(order, order.remaining),
            "original_qty": self._stream_size(order, order.size),
            "price": x18(fill.price),
            "is_taker": False,
            "is_bid": order.side == "buy",
        }
        if not self._is_vertex:
            match["appendix"] = self._terms(order, "price_x18")["appendix"]
            match.update(fee=x18(fill.size * fill.price * MAKER_FEE), submission_idx=str(fill.number))
        return match
