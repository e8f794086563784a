"""Parses Nado's and Vertex's orders, events, fills and positions."""

from collections.abc import Callable, Container
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import CROSS, EXACT, GONE, ISOLATED, LIVE, ZERO, Fill, Order, OrderRef, State, Update
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.text import one_line
from ordertui.venues.nado.flags import Flags, FlagsOf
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

_ARMED_BY_STATUS = {
    "waiting_dependency": False,
    "waiting_price": True,
    "triggering": True,
    "twap_executing": True,
    "pending": True,
}
_FIRED = "triggered: it was sent to the book"

# The venue's app gives a reduce-only order this size, in coins, to make it close a position of any size.
_WHOLE_POSITION_SIZE = Decimal(10**9)
# That size is then rounded to the market's step, so the app recognises any size within one percent of it.
_WHOLE_POSITION_TOLERANCE = _WHOLE_POSITION_SIZE / 100

# The price that the venue gives for a book with no asks.
_NO_ASK = 2**127 - 1

# It takes a product id as the venue sent it, and returns the market's name.
MarketOf = Callable[[object], str]


class Dialect(NamedTuple):
    """How one venue's rows name their markets and hold their flags."""

    market_of: MarketOf
    flags_of: FlagsOf


class Match(NamedTuple):
    """A fill in the archive, with the submission index by which the archive is paged."""

    submission_index: int
    fill: Fill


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


def _is_whole_position_size(size: Decimal | None) -> bool:
    return size is not None and abs(size - _WHOLE_POSITION_SIZE) < _WHOLE_POSITION_TOLERANCE


def _closes_position(size: Decimal | None, flags: Flags) -> bool:
    return bool(flags.reduce_only) and _is_whole_position_size(size)


def _filled(size: Decimal | None, unfilled: Decimal | None, closes_position: bool) -> Decimal:
    """Return how much of an order is known to have filled."""
    if size is None or unfilled is None:
        return ZERO
    if closes_position and not _is_whole_position_size(unfilled):
        # The remainder has been cut down to the position, so the difference was not traded.
        return ZERO
    return EXACT.subtract(size, unfilled)


def book_orders(rows: object, dialect: Dialect) -> list[Order]:
    return [book_order(row, dialect) for row in wire.rows(rows, "orders")]


def listed_orders(reply: Json, dialect: Dialect) -> list[Order]:
    """Parse the reply to a query of some products' orders."""
    orders = []
    for product in wire.rows(reply.get("product_orders"), "products"):
        orders += book_orders(product.get("orders"), dialect)
    return orders


def book_order(row: Json, dialect: Dialect) -> Order:
    digest = wire.order_id(row.get("digest")).lower()
    market = dialect.market_of(row.get("product_id"))
    flags = dialect.flags_of(row)
    size = _size(row.get("amount"))
    closes_position = _closes_position(size, flags)
    return Order(
        id=digest,
        family=BOOK,
        market=market,
        side=_side(row.get("amount")),
        price=x18(row.get("price_x18")) or None,
        size=None if closes_position else size,
        filled=_filled(size, _size(row.get("unfilled_amount")), closes_position),
        client_id=wire.text(row.get("id")),
        created=wire.moment(row.get("placed_at")),
        reduce_only=flags.reduce_only,
        unit=_unit(market),
        placed_by_stop=flags.is_trigger,
        # The trigger service sends on the order that the trader signed, so the digest stays the same.
        placed_by=OrderRef(TRIGGER, digest) if flags.is_trigger else None,
        closes_position=closes_position,
        margin_mode=flags.margin_mode,
    )


def trigger_order(row: Json, dialect: Dialect) -> Order:
    """Parse a row of the trigger service. Its parent is taken for a book order, until `dependencies` has looked."""
    # The row holds the request that placed the trigger, which in turn holds the order to be sent to the book.
    request = wire.mapping(row.get("order"))
    order = wire.mapping(request.get("order"))
    trigger = wire.mapping(request.get("trigger"))

    digest = wire.order_id(request.get("digest")).lower()
    market = dialect.market_of(request.get("product_id"))
    flags = dialect.flags_of(order)
    side = _side(order.get("amount"))
    size = _size(order.get("amount"))
    closes_position = _closes_position(size, flags)
    status, note = _status_and_note(row.get("status"))
    state, detail = _trigger_state(status, note)
    kind, trigger_price = _trigger_kind(trigger, side, flags)
    return Order(
        id=digest,
        family=TRIGGER,
        market=market,
        side=side,
        kind=kind,
        price=x18(order.get("priceX18")) or None,
        trigger_price=trigger_price,
        size=None if closes_position else size,
        state=state,
        client_id=wire.text(request.get("id")),
        created=wire.moment(row.get("placed_at") or row.get("updated_at")),
        detail=detail,
        fired=state is State.CLOSED,
        reduce_only=flags.reduce_only,
        unit=_unit(market),
        parent=_parent(trigger),
        fired_as=OrderRef(BOOK, digest) if state is State.CLOSED and kind != "twap" else None,
        armed=_ARMED_BY_STATUS.get(str(status)),
        closes_position=closes_position,
        margin_mode=flags.margin_mode,
    )


def _parent(trigger: Json) -> OrderRef | None:
    """Return the order on which a trigger depends. The venue cancels the trigger with it, perhaps even once armed."""
    dependency = wire.mapping(wire.mapping(trigger.get("price_trigger")).get("dependency"))
    digest = wire.text(dependency.get("digest"))
    if digest is None:
        return None
    return OrderRef(BOOK, digest.lower())


def fired(digest: str) -> Update:
    """Return the update for a price trigger whose order has reached the book."""
    return Update(
        id=digest, family=TRIGGER, state=State.CLOSED, detail=_FIRED, fired=True, fired_as=OrderRef(BOOK, digest)
    )


def _status_and_note(status: object) -> tuple[object, object]:
    """Split a trigger order's status, which is a word or an object such as `{"cancelled": "expired"}`."""
    if isinstance(status, dict):
        return next(iter(status.items()), ("", None))
    return status, None


def _trigger_state(status: object, note: object) -> tuple[State, str | None]:
    """Return the state and its detail."""
    state, detail = wire.status(_TRIGGER_STATES, status)

    engine_reply = wire.mapping(note)
    if engine_reply.get("status") == "failure":
        return State.REJECTED, one_line(f"triggered, but the engine refused it: {engine_reply.get('error')}")
    if state is State.CLOSED:
        return state, _FIRED
    if note == "expired":
        return State.EXPIRED, detail
    if note == "dependent_order_cancelled":
        return state, "cancelled with its entry"
    if state not in LIVE and isinstance(note, str) and note != "user_requested":
        return state, one_line(note.replace("_", " "))
    return state, detail


def _trigger_kind(trigger: Json, side: str | None, flags: Flags) -> tuple[str, Decimal | None]:
    """Return the kind of a trigger order, and the price at which it fires."""
    if "time_trigger" in trigger:
        return "twap", None
    price_trigger = wire.mapping(trigger.get("price_trigger"))
    # Vertex, and Nado's own docs, put the condition directly in `trigger`.
    conditions = wire.mapping(price_trigger.get("price_requirement")) or trigger
    for condition, price in conditions.items():
        if condition.endswith(("_above", "_below")):
            return _price_trigger_kind(condition, side, flags), x18(price)
    return "other", None


def _price_trigger_kind(condition: str, side: str | None, flags: Flags) -> str:
    if not flags.reduce_only:
        return "trigger"
    # A stop sells as the price falls, or buys as it rises.
    fires_on_a_fall = condition.endswith("_below")
    sells = side == "sell"
    return "stop" if fires_on_a_fall == sells else "take-profit"


def without_size(order: Order) -> Update:
    """Return an update that says how an order ended, and nothing about how much of it filled."""
    return Update(id=order.id, family=order.family, state=order.state, detail=order.detail, fired=order.fired)


def archived(row: Json, dialect: Dialect) -> Order:
    """Parse an order from the archive, which can show that an order filled but never that it was cancelled."""
    order = book_order(row, dialect)
    filled = _size(row.get("base_filled")) or ZERO
    if order.size is not None and filled >= order.size:
        return replace(order, state=State.FILLED, filled=filled)
    return replace(order, state=State.CLOSED, filled=filled, detail=GONE)


def matches(reply: Json, dialect: Dialect) -> list[Match]:
    """Parse a page of the archive's matches."""
    transactions = {}
    for transaction in wire.rows(reply.get("txs"), "transactions"):
        transactions[wire.integer(transaction.get("submission_idx"))] = transaction
    found = []
    for match in wire.rows(reply.get("matches"), "matches"):
        index = wire.integer(match.get("submission_idx")) or 0
        found.append(Match(index, _fill(match, transactions.get(index, {}), dialect)))
    return found


def _fill(match: Json, transaction: Json, dialect: Dialect) -> Fill:
    """Parse a match. Its time and its product are in its transaction."""
    product = transaction.get("product_id")
    if not product:
        matched_orders = wire.mapping(transaction.get("tx")).get("match_orders")
        product = wire.mapping(matched_orders).get("product_id")
    digest = wire.order_id(match.get("digest")).lower()
    flags = dialect.flags_of(wire.mapping(match.get("order")))
    family = TRIGGER if flags.is_twap else BOOK
    market = dialect.market_of(product)
    amount = match.get("base_filled")
    return wire.fill(digest, family, market, _size(amount), transaction.get("timestamp"), _side(amount))


def event(message: Json, dialect: Dialect) -> Update | None:
    """Parse a message from the stream. Return None unless it is about an order."""
    if message.get("type") == "fill":
        return _fill_event(message, dialect)
    if message.get("type") == "order_update":
        return _order_update(message, dialect)
    return None


def _order_update(message: Json, dialect: Dialect) -> Update | None:
    digest = wire.text(message.get("digest"))
    if digest is None:
        return None
    reason = message.get("reason")
    if reason == "cancelled":
        # Its amount is always zero, which says nothing of fills.
        return Update(id=digest.lower(), family=BOOK, state=State.CANCELLED)
    remaining = _size(message.get("amount")) if reason == "filled" else None
    return _with_remainder(digest, dialect.market_of(message.get("product_id")), remaining)


def _fill_event(message: Json, dialect: Dialect) -> Update | None:
    digest = wire.text(message.get("order_digest"))
    if digest is None:
        return None
    remaining = _size(message.get("remaining_qty"))
    update = _with_remainder(digest, dialect.market_of(message.get("product_id")), remaining)
    size = _size(message.get("original_qty"))
    if not _is_whole_position_size(size):
        return update
    # Such an order has no size to take the remainder from. At least this one fill has traded.
    this_fill = _size(message.get("filled_qty")) or ZERO
    return replace(update, filled=max(this_fill, _filled(size, remaining, closes_position=True)))


def _with_remainder(digest: str, market: str, remaining: Decimal | None) -> Update:
    state = State.FILLED if remaining == 0 else State.OPEN
    return Update(id=digest.lower(), family=BOOK, state=state, market=market, remaining=remaining)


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
    mark_prices = oracle_prices(cross)
    found = []
    for margin_mode, row in _balances(cross, isolated):
        product_id = wire.integer(row.get("product_id"))
        if product_id in not_traded:
            continue
        market = market_of(product_id)
        balance = wire.mapping(row.get("balance"))
        amount = x18(wire.position_size(balance.get("amount")))
        mark_price = mark_prices.get(product_id)
        found += from_signed(market, amount, mark_price=mark_price, unit=_unit(market), margin_mode=margin_mode)
    return found


def oracle_prices(reply: Json) -> dict[int | None, Decimal | None]:
    """Return the price of each product in a reply to `all_products` or `subaccount_info`."""
    prices = {}
    for key in ("spot_products", "perp_products"):
        for product in wire.rows(reply.get(key) or [], "products"):
            prices[wire.integer(product.get("product_id"))] = x18(product.get("oracle_price_x18"))
    return prices


def _balances(cross: Json, isolated: Json) -> list[tuple[str, Json]]:
    """Return each balance with its margin mode."""
    balances = []
    for key in ("spot_balances", "perp_balances"):
        balances += [(CROSS, row) for row in wire.rows(cross.get(key), "balances")]
    for position in wire.rows(isolated.get("isolated_positions"), "positions"):
        balances.append((ISOLATED, wire.mapping(position.get("base_balance"))))
    return balances
