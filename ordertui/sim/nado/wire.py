"""Products, orders and events as Nado and Vertex spell them."""

from decimal import Decimal
from typing import Any

from ordertui.sim.book import Event, Fill, Market, Order
from ordertui.sim.calls import Json
from ordertui.sim.nado.auth import NONCE_RANDOM_BITS, Deployment, failure, wallet_of
from ordertui.sim.trader import PROTECTIVE
from ordertui.sim.venue import Venue

NEVER = 2**32 - 1
"""The expiration of an order that does not expire."""
MAKER_FEE = Decimal("0.0001")
TAKER_FEE = Decimal("0.00035")
ISOLATED_LEVERAGE = 5
TWAP_SLICES = 96
TWAP_INTERVAL_SECONDS = 900
TWAP_SLIPPAGE_MILLIONTHS = 5000
SIGNATURE = "0x" + "5a" * 64 + "1b"
"""A stand-in for the signature that an order was placed with."""
WHOLE_POSITION_SIZE = Decimal(10**9)
"""The size that the venue's app gives an order which is to close all of a position, before rounding it to the step."""

UNKNOWN_PRODUCT = 2015
BAD_PRODUCT_LIST = 2060

# The values of an order's execution type, and of its trigger type.
_DEFAULT = 0
_IMMEDIATE_OR_CANCEL = 1
_POST_ONLY = 3
_PRICE_TRIGGER = 1
_TWAP_TRIGGER = 2
_APPENDIX_VERSION = 1


def x18(amount: Decimal) -> str:
    """Write an amount as a whole number with 18 implied decimals."""
    return str(int(amount.scaleb(18)))


def signed(order: Order, size: Decimal) -> str:
    """Write a size, negative if the order sells."""
    return x18(size if order.side == "buy" else -size)


def product_type(market: Market) -> str:
    return "perp" if market.symbol.endswith("-PERP") else "spot"


def as_signed(order: Order) -> Order:
    """Return the order that the trader signed. A price trigger sends that very order to the book when it fires."""
    if order.placed_by and order.placed_by.id == order.id:
        return order.placed_by
    return order


def signed_size(order: Order) -> Decimal:
    """Return the size that the order was signed for."""
    if as_signed(order).closes_position:
        return WHOLE_POSITION_SIZE // order.market.step * order.market.step
    return order.size


def unfilled_size(order: Order) -> Decimal:
    return signed_size(order) - order.filled


def is_post_only(order: Order) -> bool:
    """Whether the order is shown as post-only. A third of limit orders are, for variety."""
    return as_signed(order).kind == "limit" and order.sequence % 3 == 0


def trigger_status_name(order: Order) -> str:
    if order.is_open and not order.armed:
        return "waiting_dependency"
    if order.is_open:
        return "twap_executing" if order.kind == "twap" else "waiting_price"
    if order.fired_as:
        return "twap_completed" if order.kind == "twap" else "triggered"
    if order.state == "rejected":
        return "triggered"
    return "cancelled"


def _execution_type(order: Order) -> int:
    if is_post_only(order):
        return _POST_ONLY
    if order.kind == "twap":
        return _IMMEDIATE_OR_CANCEL
    return _DEFAULT


def _appendix(order: Order) -> str:
    """Pack an order's flags into one number, as Nado does."""
    order = as_signed(order)
    appendix = _APPENDIX_VERSION
    if order.margin_mode == "isolated":
        appendix |= 1 << 8
    appendix |= _execution_type(order) << 9
    if order.kind in PROTECTIVE:
        appendix |= 1 << 11  # reduce-only
    if order.kind == "twap":
        appendix |= _TWAP_TRIGGER << 12
        appendix |= TWAP_SLIPPAGE_MILLIONTHS << 64
        appendix |= TWAP_SLICES << 96
    elif order.kind != "limit":
        appendix |= _PRICE_TRIGGER << 12
    return str(appendix)


def _dependency(order: Order) -> Json | None:
    """Return what a trigger order waits for. It is part of the request that placed it, so it is shown for good."""
    if order.parent is None:
        return None
    return {"digest": order.parent.id, "on_partial_fill": order.arms_on_partial_fill}


def _went_with_its_entry(order: Order) -> bool:
    entry = order.parent
    if entry is None or entry.state in ("open", "filled") or (order.armed and order.outlives_parent):
        return False
    return (entry.closed_at or 0) <= (order.closed_at or 0)


def _trigger_status_detail(order: Order, name: str) -> Json | str | None:
    """Return what goes with the name of a trigger order's status, or None if the name stands alone."""
    if name == "twap_executing":
        return {"current_execution": 1, "total_executions": TWAP_SLICES}
    if name == "twap_completed":
        return {"executed": TWAP_SLICES, "total": TWAP_SLICES}
    if order.state == "rejected":
        return {"status": "failure", "error_code": 2006, "error": order.reason}
    if name == "triggered":
        return {
            "status": "success",
            "signature": SIGNATURE,
            "data": {"digest": order.fired_as},
            "request_type": "execute_place_order",
        }
    if order.state == "expired":
        return "expired"
    if name == "cancelled" and _went_with_its_entry(order):
        return "dependent_order_cancelled"
    if name == "cancelled":
        return order.reason or "user_requested"
    return None


class Wire:
    """Writes one subaccount's products, orders and events as JSON, and finds products by their ids."""

    def __init__(self, venue: Venue, deployment: Deployment, sender: str) -> None:
        self._venue = venue
        self._sender = sender
        self._is_vertex = deployment.is_vertex

    def products(self, ids: list[int], error_code: int = BAD_PRODUCT_LIST) -> list[Market]:
        known = {market.number: market for market in self._venue.addressable_markets()}
        for number in ids:
            if number not in known:
                raise failure(error_code, f"The provided 'product_id' ({number}) is invalid.")
        return [known[number] for number in ids]

    def product(self, number: int) -> Market:
        return self.products([number], UNKNOWN_PRODUCT)[0]

    def seconds(self, moment: float) -> int:
        """Return what the venue's clock shows at a true time, in whole seconds."""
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

    def isolated_sender(self, market: Market) -> str:
        """Return the subaccount that holds an isolated position: the owner, the product, a slot and "iso"."""
        name = bytes(6) + market.number.to_bytes(2) + bytes(1) + b"iso"
        return wallet_of(self._sender) + name.hex()

    def _sender_of(self, order: Order) -> str:
        """On Vertex, a trigger order on an isolated position is signed for that position's subaccount."""
        if self._is_vertex and order.margin_mode == "isolated" and as_signed(order).kind != "limit":
            return self.isolated_sender(order.market)
        return self._sender

    def _terms(self, order: Order, price_key: str) -> Json:
        """Return the signed part of an order. Services differ in what they call its price."""
        terms = {"sender": self._sender_of(order), "amount": signed(order, signed_size(order))}
        if not self._is_vertex:
            terms["appendix"] = _appendix(order)
        if not self._venue.is_odd(order, "price"):
            terms[price_key] = x18(order.execution_price)
        terms["expiration"] = str(self._expiration(order))
        terms["nonce"] = str(self._nonce(order))
        return terms

    def _expiration(self, order: Order) -> int:
        """Return the expiration. Vertex has no appendix, and keeps an order's flags in the top bits of this."""
        expiration = NEVER
        if self._is_vertex:
            expiration |= _execution_type(order) << 62
            if as_signed(order).kind in PROTECTIVE:
                expiration |= 1 << 61  # reduce-only
        return expiration

    def _nonce(self, order: Order) -> int:
        order = as_signed(order)
        nonce = int(order.created_at * 1000) << NONCE_RANDOM_BITS
        nonce |= order.sequence % (1 << NONCE_RANDOM_BITS)
        if self._is_vertex and order.kind != "limit":
            nonce |= 1 << 63  # marks a trigger order
        return nonce

    def _names(self, order: Order, digest_key: str = "digest") -> Json:
        """Return the fields that identify an order. Its digest is its id, and `id` is its client id."""
        names: Json = {"product_id": self._venue.shown_market(order).number, digest_key: order.id}
        if order.client_id:
            names["id"] = int(order.client_id)
        return names

    def book_order(self, order: Order) -> Json:
        order_type = "post_only" if is_post_only(order) else "default"
        row = {
            **self._names(order),
            **self._terms(order, "price_x18"),
            "order_type": "pegged" if self._venue.is_odd(order, "type") else order_type,
            "unfilled_amount": signed(order, unfilled_size(order)),
            "placed_at": self.seconds(order.created_at),
        }
        if self._is_vertex and order.margin_mode == "isolated" and order.placed_by is None:
            row["margin"] = x18(order.size * order.execution_price / ISOLATED_LEVERAGE)
        if self._venue.is_odd(order, "status"):
            row["status"] = "quarantined"
        return row

    def archived_order(self, order: Order) -> Json:
        turnover = sum((fill.size * fill.price for fill in order.fills), Decimal(0))
        return {
            **self._names(order),
            **self._terms(order, "price_x18"),
            "subaccount": self._sender,
            "isolated": order.margin_mode == "isolated",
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
            row["placed_at"] = self.seconds(order.created_at)
        updated_at = self.seconds(order.updated_at)
        if legacy and not self._is_vertex:
            # Nado's legacy shape is Vertex's, with times in milliseconds.
            updated_at *= 1000
        row["updated_at"] = updated_at
        return row

    def _trigger(self, order: Order, legacy: bool) -> Json:
        if self._venue.is_odd(order, "type"):
            return {"volume_trigger": {"threshold": x18(order.size)}}
        if order.trigger_price is None:
            return {"time_trigger": {"interval": TWAP_INTERVAL_SECONDS, "amounts": None}}
        condition = "price_above" if order.fires_on_rise else "price_below"
        level = x18(order.trigger_price)
        if legacy:
            return {condition: level}
        return {
            "price_trigger": {"price_requirement": {f"oracle_{condition}": level}, "dependency": _dependency(order)}
        }

    def _trigger_status(self, order: Order, legacy: bool) -> Any:
        if order.is_open and self._venue.is_odd(order, "status"):
            return "quarantined"
        if order.is_open and legacy:
            return "pending"
        name = trigger_status_name(order)
        detail = _trigger_status_detail(order, name)
        if detail is None:
            return name
        return {name: detail}

    def _stream_size(self, order: Order, size: Decimal) -> str:
        if self._venue.faults.variant("signed_stream_sizes"):
            return signed(order, size)
        return x18(size)

    def _nanoseconds(self, order: Order) -> str:
        microseconds = int(self._venue.clock(order.updated_at) * 1e6)
        return str(microseconds * 1000)

    def order_update(self, event: Event) -> Json:
        order = event.order
        # A TWAP's slice is an order of its own to the engine, and none of it rests.
        rests = order.is_open and order.kind != "twap"
        update = {
            "type": "order_update",
            "timestamp": self._nanoseconds(order),
            **self._names(order),
            "amount": self._stream_size(order, unfilled_size(order)) if rests else "0",
            "reason": "cancelled" if event.type == "closed" else event.type,
        }
        if event.fill and not self._is_vertex:
            update["filled_qty"] = self._stream_size(order, event.fill.size)
            update["filled_price"] = x18(event.fill.price)
        return update

    def fill(self, order: Order, fill: Fill) -> Json:
        match = {
            "type": "fill",
            "timestamp": self._nanoseconds(order),
            **self._names(order, "order_digest"),
            "subaccount": self._sender,
            "filled_qty": self._stream_size(order, fill.size),
            "remaining_qty": self._stream_size(order, unfilled_size(order)),
            "original_qty": self._stream_size(order, signed_size(order)),
            "price": x18(fill.price),
            "is_taker": False,
            "is_bid": order.side == "buy",
        }
        if not self._is_vertex:
            match["appendix"] = _appendix(order)
            match["fee"] = x18(fill.size * fill.price * MAKER_FEE)
            match["submission_idx"] = str(fill.number)
        return match

    def position_change(self, order: Order) -> Json:
        """Return the event for the position that a fill of this order has moved."""
        amount = Decimal(0)
        for position in self._venue.positions:
            if position.market is order.market and position.margin_mode == order.margin_mode:
                amount = position.amount
        change = {
            "type": "position_change",
            "timestamp": self._nanoseconds(order),
            "product_id": order.market.number,
            "subaccount": self._sender,
            "amount": x18(amount),
            "reason": "match_orders",
        }
        if not self._is_vertex:
            change["isolated"] = order.margin_mode == "isolated"
        return change
