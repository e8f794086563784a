"""Parses Nado's and Vertex's orders, events, fills and positions."""

from collections.abc import Callable, Container
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import EXACT, GONE, LIVE, ZERO, Fill, Order, State, Update
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.text import one_line
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# The names of the families.
BOOK = "book"
TRIGGER = "trigger"
# A market whose symbol is not known is named by this and its product id.
UNNAMED = "product-"
OPEN_TRIGGER_STATUSES = ("waiting_price", "waiting_dependency", "twap_executing", "triggering")

_TRIGGER_STATES = {
    **dict.fromkeys(OPEN_TRIGGER_STATUSES, State.OPEN),
    "pending": State.OPEN,
    "cancelled": State.CANCELLED,
    "triggered": State.CLOSED,
    "twap_completed": State.CLOSED,
    "internal_error": State.REJECTED,
}

# Nado packs an order's flags into its `appendix`. Vertex kept them in the top bits of its `expiration`.
_REDUCE_ONLY_APPENDIX_BIT = 11
_REDUCE_ONLY_EXPIRATION_BIT = 61
_TRIGGER_TYPE_SHIFT = 12
_TRIGGER_TYPE_MASK = 0b11
_TWAP_TRIGGER_TYPES = (2, 3)

# The price that the venue gives for a book with no asks.
_NO_ASK = 2**127 - 1

# It takes a product id as the venue sent it, and returns the market's name.
MarketOf = Callable[[object], str]


def x18(value: object) -> Decimal | None:
    """Parse a number that the venue has multiplied by 10**18, keeping every digit."""
    number = wire.amount(value)
    if number is None:
        return None
    return number.scaleb(-18, EXACT).normalize(EXACT)


def _size(signed_amount: object) -> Decimal | None:
    number = x18(signed_amount)
    if number is None:
        return None
    return number.copy_abs()


def _side(signed_amount: object) -> str | None:
    number = wire.amount(signed_amount)
    if not number:
        return None
    return "buy" if number > 0 else "sell"


def _unit(market: str) -> str:
    if not market or market.startswith(UNNAMED):
        return "coins"
    return base_of(market)


def is_reduce_only(order: Json) -> bool | None:
    """Return an order's reduce-only flag, or None if its flags cannot be read."""
    if "appendix" in order:
        flags = wire.integer(order["appendix"])
        bit = _REDUCE_ONLY_APPENDIX_BIT
    else:
        flags = wire.integer(order.get("expiration"))
        bit = _REDUCE_ONLY_EXPIRATION_BIT
    if flags is None:
        return None
    return bool(flags & (1 << bit))


def book_orders(rows: object, market_of: MarketOf) -> list[Order]:
    return [book_order(row, market_of) for row in wire.rows(rows, "orders")]


def book_order(row: Json, market_of: MarketOf) -> Order:
    market = market_of(row.get("product_id"))
    size = _size(row.get("amount"))
    unfilled = _size(row.get("unfilled_amount"))
    filled = ZERO
    if size is not None and unfilled is not None:
        filled = EXACT.subtract(size, unfilled)
    return Order(
        id=wire.order_id(row.get("digest")).lower(),
        family=BOOK,
        market=market,
        side=_side(row.get("amount")),
        price=x18(row.get("price_x18")) or None,
        size=size,
        filled=filled,
        client_id=wire.text(row.get("id")),
        created=wire.moment(row.get("placed_at")),
        reduce_only=is_reduce_only(row),
        unit=_unit(market),
    )


def trigger_order(row: Json, market_of: MarketOf) -> Order:
    # The row holds the request that placed the trigger, which in turn holds the order to be sent to the book.
    request = wire.mapping(row.get("order"))
    order = wire.mapping(request.get("order"))
    market = market_of(request.get("product_id"))
    state, detail = _trigger_state(row.get("status"))
    kind, trigger_price = _trigger_kind(wire.mapping(request.get("trigger")), order)
    return Order(
        id=wire.order_id(request.get("digest")).lower(),
        family=TRIGGER,
        market=market,
        side=_side(order.get("amount")),
        kind=kind,
        price=x18(order.get("priceX18")) or None,
        trigger_price=trigger_price,
        size=_size(order.get("amount")),
        state=state,
        client_id=wire.text(request.get("id")),
        created=wire.moment(row.get("placed_at") or row.get("updated_at")),
        detail=detail,
        fired=state is State.CLOSED,
        reduce_only=is_reduce_only(order),
        unit=_unit(market),
    )


def _trigger_state(status: object) -> tuple[State, str | None]:
    """Return the state and its detail. A status is a word, or an object such as `{"cancelled": "expired"}`."""
    word = status
    note = None
    if isinstance(status, dict):
        word, note = next(iter(status.items()), ("", None))
    state, detail = wire.status(_TRIGGER_STATES, word)

    engine_reply = wire.mapping(note)
    if engine_reply.get("status") == "failure":
        return State.REJECTED, one_line(f"triggered, but the engine refused it: {engine_reply.get('error')}")
    if state is State.CLOSED:
        return state, "triggered: it was sent to the book"
    if note == "expired":
        return State.EXPIRED, detail
    if state not in LIVE and isinstance(note, str) and note != "user_requested":
        return state, one_line(note.replace("_", " "))
    return state, detail


def _trigger_kind(trigger: Json, order: Json) -> tuple[str, Decimal | None]:
    """Return the kind of a trigger order, and the price at which it fires."""
    if "time_trigger" in trigger:
        return "twap", None
    price_trigger = wire.mapping(trigger.get("price_trigger"))
    # Vertex, and Nado's own docs, put the condition directly in `trigger`.
    conditions = wire.mapping(price_trigger.get("price_requirement")) or trigger
    for condition, price in conditions.items():
        if condition.endswith(("_above", "_below")):
            return _price_trigger_kind(condition, order), x18(price)
    return "other", None


def _price_trigger_kind(condition: str, order: Json) -> str:
    if not is_reduce_only(order):
        return "trigger"
    # A stop sells as the price falls, or buys as it rises.
    fires_on_a_fall = condition.endswith("_below")
    sells = _side(order.get("amount")) == "sell"
    return "stop" if fires_on_a_fall == sells else "take-profit"


def without_size(order: Order) -> Update:
    """Return an update that says how an order ended, and nothing about how much of it filled."""
    return Update(id=order.id, family=order.family, state=order.state, detail=order.detail, fired=order.fired)


def archived(row: Json, market_of: MarketOf) -> Order:
    """Parse an order from the archive, which can show that an order filled but never that it was cancelled."""
    order = book_order(row, market_of)
    filled = _size(row.get("base_filled")) or ZERO
    if order.size is not None and filled >= order.size:
        return replace(order, state=State.FILLED, filled=filled)
    return replace(order, state=State.CLOSED, filled=filled, detail=GONE)


def matches(reply: Json, market_of: MarketOf) -> tuple[list[Fill], int]:
    """Return the fills in a page of the archive's matches, and the submission index of the oldest."""
    transactions = {}
    for transaction in wire.rows(reply.get("txs"), "transactions"):
        transactions[wire.integer(transaction.get("submission_idx"))] = transaction
    fills = []
    indexes = []
    for match in wire.rows(reply.get("matches"), "matches"):
        index = wire.integer(match.get("submission_idx")) or 0
        indexes.append(index)
        fills.append(_fill(match, transactions.get(index, {}), market_of))
    return fills, min(indexes, default=0)


def _fill(match: Json, transaction: Json, market_of: MarketOf) -> Fill:
    """Parse a match. Its time and its product are in its transaction."""
    product = transaction.get("product_id")
    if not product:
        matched_orders = wire.mapping(transaction.get("tx")).get("match_orders")
        product = wire.mapping(matched_orders).get("product_id")
    digest = wire.order_id(match.get("digest")).lower()
    family = TRIGGER if _is_twap(wire.mapping(match.get("order"))) else BOOK
    amount = match.get("base_filled")
    return wire.fill(digest, family, market_of(product), _size(amount), transaction.get("timestamp"), _side(amount))


def _is_twap(order: Json) -> bool:
    appendix = wire.integer(order.get("appendix")) or 0
    trigger_type = (appendix >> _TRIGGER_TYPE_SHIFT) & _TRIGGER_TYPE_MASK
    return trigger_type in _TWAP_TRIGGER_TYPES


def event(message: Json, market_of: MarketOf) -> Update | None:
    """Parse a message from the stream. Return None unless it is about an order."""
    reason = message.get("reason")
    if message.get("type") == "fill":
        digest = wire.text(message.get("order_digest"))
        remaining_amount = message.get("remaining_qty")
        has_traded = True
    elif message.get("type") == "order_update":
        digest = wire.text(message.get("digest"))
        remaining_amount = message.get("amount")
        has_traded = reason == "filled"
    else:
        return None
    if digest is None:
        return None

    if reason == "cancelled":
        # Its amount is always zero, which says nothing of fills.
        return Update(id=digest.lower(), family=BOOK, state=State.CANCELLED)
    remaining = _size(remaining_amount) if has_traded else None
    return Update(
        id=digest.lower(),
        family=BOOK,
        state=State.FILLED if remaining == 0 else State.OPEN,
        market=market_of(message.get("product_id")),
        remaining=remaining,
    )


def mid_price(quote: Json) -> Decimal | None:
    """Return the middle of the book, or its one side if the other is empty."""
    prices = []
    for side in ("bid_x18", "ask_x18"):
        price = x18(quote.get(side))
        if price and wire.integer(quote.get(side)) != _NO_ASK:
            prices.append(price)
    if not prices:
        return None
    return sum(prices, ZERO) / len(prices)


def positions(cross: Json, isolated: Json, market_of: MarketOf, not_traded: Container[int | None]) -> list[Position]:
    """Parse the cross-margin and isolated balances. The venue gives no entry or liquidation price."""
    mark_prices = _mark_prices(cross)
    found = []
    for row in _balances(cross, isolated):
        product_id = wire.integer(row.get("product_id"))
        if product_id in not_traded:
            continue
        market = market_of(product_id)
        balance = wire.mapping(row.get("balance"))
        amount = x18(wire.position_size(balance.get("amount")))
        found += from_signed(market, amount, mark_price=mark_prices.get(product_id), unit=_unit(market))
    return found


def _mark_prices(cross: Json) -> dict[int | None, Decimal | None]:
    prices = {}
    for key in ("spot_products", "perp_products"):
        for product in wire.rows(cross.get(key) or [], "products"):
            prices[wire.integer(product.get("product_id"))] = x18(product.get("oracle_price_x18"))
    return prices


def _balances(cross: Json, isolated: Json) -> list[Json]:
    balances = []
    for key in ("spot_balances", "perp_balances"):
        balances += wire.rows(cross.get(key), "balances")
    for position in wire.rows(isolated.get("isolated_positions"), "positions"):
        balances.append(wire.mapping(position.get("base_balance")))
    return balances
