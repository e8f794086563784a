"""Nado and Vertex orders and events."""

from collections.abc import Callable, Container
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import EXACT, GONE, LIVE, ZERO, Fill, Order, State, Update
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.text import one_line
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

BOOK, TRIGGER = "book", "trigger"
UNNAMED = "product-"
OPEN_TRIGGER_STATUSES = ("waiting_price", "waiting_dependency", "twap_executing", "triggering")

_TRIGGER_STATES = {
    **dict.fromkeys((*OPEN_TRIGGER_STATUSES, "pending"), State.OPEN),
    "cancelled": State.CANCELLED,
    "triggered": State.CLOSED,
    "twap_completed": State.CLOSED,
    "internal_error": State.REJECTED,
}
_REDUCE_ONLY_APPENDIX_BIT = 11
_REDUCE_ONLY_EXPIRATION_BIT = 61
_TRIGGER_TYPE_BITS, _TWAP_TYPES = 12, (2, 3)
_NO_ASK = 2**127 - 1

Namer = Callable[[object], str]


def x18(value: object) -> Decimal | None:
    number = wire.amount(value)
    return None if number is None else number.scaleb(-18, EXACT).normalize(EXACT)


def _size(value: object) -> Decimal | None:
    number = x18(value)
    return None if number is None else number.copy_abs()


def _side(amount: object) -> str | None:
    number = wire.amount(amount)
    return None if not number else "buy" if number > 0 else "sell"


def book_order(row: Json, name: Namer) -> Order:
    size, left = _size(row.get("amount")), _size(row.get("unfilled_amount"))
    return Order(
        id=wire.order_id(row.get("digest")).lower(),
        family=BOOK,
        market=name(row.get("product_id")),
        side=_side(row.get("amount")),
        price=x18(row.get("price_x18")) or None,
        size=size,
        filled=ZERO if size is None or left is None else EXACT.subtract(size, left),
        client_id=wire.text(row.get("id")),
        created=wire.moment(row.get("placed_at")),
        reduce_only=is_reduce_only(row),
        unit=_unit(name(row.get("product_id"))),
    )


def trigger_order(row: Json, name: Namer) -> Order:
    wrapper = wire.mapping(row.get("order"))
    inner, status = wire.mapping(wrapper.get("order")), row.get("status")
    word, note = next(iter(status.items()), ("", None)) if isinstance(status, dict) else (status, None)
    state, detail = wire.status(_TRIGGER_STATES, word)
    if wire.mapping(note).get("status") == "failure":
        state, detail = (
            State.REJECTED,
            one_line(f"triggered, but the engine refused it: {wire.mapping(note).get('error')}"),
        )
    elif state is State.CLOSED:
        detail = "triggered: it was sent to the book"
    elif note == "expired":
        state = State.EXPIRED
    elif state not in LIVE and isinstance(note, str) and note != "user_requested":
        detail = one_line(note.replace("_", " "))
    kind, trigger_price = _trigger_kind(wire.mapping(wrapper.get("trigger")), inner)
    return Order(
        id=wire.order_id(wrapper.get("digest")).lower(),
        family=TRIGGER,
        market=name(wrapper.get("product_id")),
        side=_side(inner.get("amount")),
        kind=kind,
        price=x18(inner.get("priceX18")) or None,
        trigger_price=trigger_price,
        size=_size(inner.get("amount")),
        state=state,
        client_id=wire.text(wrapper.get("id")),
        created=wire.moment(row.get("placed_at") or row.get("updated_at")),
        detail=detail,
        fired=state is State.CLOSED,
        reduce_only=is_reduce_only(inner),
        unit=_unit(name(wrapper.get("product_id"))),
    )


def _unit(market: str) -> str:
    return "coins" if not market or market.startswith(UNNAMED) else base_of(market)


def is_reduce_only(order: Json) -> bool | None:
    """Vertex kept the flag in the expiry."""
    field, bit = (
        ("appendix", _REDUCE_ONLY_APPENDIX_BIT) if "appendix" in order else ("expiration", _REDUCE_ONLY_EXPIRATION_BIT)
    )
    flags = wire.integer(order.get(field))
    return None if flags is None else bool(flags >> bit & 1)


def _trigger_kind(trigger: Json, order: Json) -> tuple[str, Decimal | None]:
    if "time_trigger" in trigger:
        return "twap", None
    # Vertex, and Nado's own docs, put the condition directly in `trigger`.
    condition = wire.mapping(wire.mapping(trigger.get("price_trigger")).get("price_requirement")) or trigger
    key = next((key for key in condition if key.endswith(("_above", "_below"))), None)
    if key is None:
        return "other", None
    limits_loss = key.endswith("_below") == (_side(order.get("amount")) == "sell")
    return ("trigger" if not is_reduce_only(order) else "stop" if limits_loss else "take-profit"), x18(condition[key])


def without_size(order: Order) -> Update:
    return Update(id=order.id, family=order.family, state=order.state, detail=order.detail, fired=order.fired)


def archived(row: Json, name: Namer) -> Order:
    """The archive holds only fills, so it can show that an order filled but never that it was cancelled."""
    order, filled = book_order(row, name), _size(row.get("base_filled")) or ZERO
    whole = order.size is not None and filled >= order.size
    return replace(order, state=State.FILLED if whole else State.CLOSED, filled=filled, detail=None if whole else GONE)


def matches(reply: Json, name: Namer) -> tuple[list[Fill], int]:
    """The fills, and the place of the oldest. A match's time and product are in its transaction."""
    transactions = {wire.integer(tx.get("submission_idx")): tx for tx in wire.rows(reply.get("txs"), "transactions")}
    fills, places = [], []
    for row in wire.rows(reply.get("matches"), "matches"):
        places.append(wire.integer(row.get("submission_idx")) or 0)
        tx = transactions.get(places[-1], {})
        product = tx.get("product_id") or wire.mapping(wire.mapping(tx.get("tx")).get("match_orders")).get("product_id")
        trigger_type = (wire.integer(wire.mapping(row.get("order")).get("appendix")) or 0) >> _TRIGGER_TYPE_BITS & 3
        digest, signed = wire.order_id(row.get("digest")).lower(), row.get("base_filled")
        family = TRIGGER if trigger_type in _TWAP_TYPES else BOOK
        fills.append(wire.fill(digest, family, name(product), _size(signed), tx.get("timestamp"), _side(signed)))
    return fills, min(places, default=0)


def event(message: Json, name: Namer) -> Update | None:
    is_fill = message.get("type") == "fill"
    digest = wire.text(message.get("order_digest" if is_fill else "digest"))
    if digest is None or not (is_fill or message.get("type") == "order_update"):
        return None
    if message.get("reason") == "cancelled":
        # Its amount is always zero, which says nothing of fills.
        return Update(id=digest.lower(), family=BOOK, state=State.CANCELLED)
    left = _size(message.get("remaining_qty" if is_fill else "amount"))
    matched = is_fill or message.get("reason") == "filled"
    return Update(
        id=digest.lower(),
        family=BOOK,
        state=State.FILLED if matched and left == 0 else State.OPEN,
        market=name(message.get("product_id")),
        remaining=left if matched else None,
    )


def mid_price(quote: Json) -> Decimal | None:
    sides = [x18(quote.get(key)) for key in ("bid_x18", "ask_x18") if wire.integer(quote.get(key)) != _NO_ASK]
    known = [side for side in sides if side]
    return sum(known, ZERO) / len(known) if known else None


def positions(cross: Json, isolated: Json, name: Namer, cash: Container[int | None]) -> list[Position]:
    """The venue gives no entry or liquidation price."""
    products = [row for kind in ("spot", "perp") for row in wire.rows(cross.get(f"{kind}_products") or [], "products")]
    marks = {wire.integer(row.get("product_id")): x18(row.get("oracle_price_x18")) for row in products}
    balances = [row for kind in ("spot", "perp") for row in wire.rows(cross.get(f"{kind}_balances"), "balances")]
    balances += [
        wire.mapping(row.get("base_balance")) for row in wire.rows(isolated.get("isolated_positions"), "positions")
    ]
    found: list[Position] = []
    for row in balances:
        if (product := wire.integer(row.get("product_id"))) not in cash:
            market, amount = name(product), x18(wire.position_size(wire.mapping(row.get("balance")).get("amount")))
            found += from_signed(market, amount, mark_price=marks.get(product), unit=_unit(market))
    return found
