"""An order, the states it passes through, and how it is spelt in JSON."""

from datetime import UTC, datetime
from decimal import Context, Decimal
from enum import StrEnum

import msgspec

from ordertui.core.limits import MAX_DIGITS

ZERO = Decimal(0)
# Python's default of 28 digits would round an x18 amount.
EXACT = Context(prec=4 * MAX_DIGITS)

_WITHIN = "\x1f"
_LONGEST_NAME = 40

SIDES = ("buy", "sell")
OFFSETS = ("open", "close")
KINDS = ("limit", "stop", "take-profit", "trigger", "trailing", "twap", "other")
# A plain trigger is how some venues spell a stop, so it counts as protection too.
STOP_KINDS = ("stop", "take-profit", "trigger", "trailing")


class State(StrEnum):
    OPEN = "open"
    CANCELLING = "cancelling"
    UNKNOWN = "unknown"
    CANCELLED = "cancelled"
    FILLED = "filled"
    EXPIRED = "expired"
    REJECTED = "rejected"
    CLOSED = "closed"


LIVE = frozenset({State.OPEN, State.CANCELLING, State.UNKNOWN})
GONE = "gone, and the venue does not say why"

TRANSITIONS: dict[State, frozenset[State]] = {
    State.OPEN: frozenset(State),
    State.CANCELLING: frozenset(State),
    State.UNKNOWN: frozenset(State),
    State.CLOSED: frozenset(State) - LIVE,
    State.CANCELLED: frozenset({State.FILLED}),
    State.FILLED: frozenset(),
    State.EXPIRED: frozenset(),
    State.REJECTED: frozenset(),
}


class Order(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One order as a venue describes it. A field the venue did not give is None."""

    id: str
    family: str
    market: str
    side: str | None = None
    kind: str = "limit"
    price: Decimal | None = None
    trigger_price: Decimal | None = None
    size: Decimal | None = None
    filled: Decimal = ZERO
    state: State = State.OPEN
    client_id: str | None = None
    outcome: int | None = None
    offset: str | None = None
    created: float | None = None
    detail: str | None = None
    contract_value: Decimal | None = None
    """Dollars per unit of size, where sizes are contracts of a fixed value. Zero if it is not known."""
    fired: bool = False
    """A conditional order that ended by placing an ordinary one."""
    reduce_only: bool | None = None
    """It can only reduce a position. None goes by `offset`."""
    unit: str | None = None
    """What `size` counts: a coin's name, "contracts" or "shares"."""
    outcome_id: str | None = None
    """Where the venue names an outcome by an id. The book finds `outcome` among its market's `outcome_ids`."""
    attached: tuple[str, ...] | None = None
    """The ids of this family's orders, such as its stop-loss, that the venue cancels along with it."""
    kind_unread: bool = False
    """So far it is known only from news that does not tell a stop from a limit. Its `kind` is `other` meanwhile."""

    # The book fills these in.
    account: str = ""
    venue: str = ""
    title: str | None = None
    outcome_label: str | None = None
    title_unread: bool = False

    @property
    def venue_id(self) -> str:
        return self.id.partition(_WITHIN)[0]

    @property
    def place(self) -> str:
        """Its market, for a sentence."""
        return f"'{self.title}'" if self.title and is_opaque(self.market) else self.market

    @property
    def may_protect(self) -> bool:
        """A stop; an order of unknown kind where there are stops; or one that would take a stop with it."""
        return self.kind in STOP_KINDS or (self.kind == "other" and not self.is_prediction) or bool(self.attached)

    @property
    def is_prediction(self) -> bool:
        return self.outcome is not None or self.outcome_id is not None or self.title_unread

    @property
    def live(self) -> bool:
        return self.state in LIVE

    @property
    def remaining(self) -> Decimal | None:
        return None if self.size is None else max(ZERO, EXACT.subtract(self.size, self.filled))

    @property
    def level(self) -> Decimal | None:
        """The price at which the order acts: its trigger if it has one."""
        return self.price if self.trigger_price is None else self.trigger_price

    @property
    def notional(self) -> Decimal | None:
        """The dollar value of what is left."""
        unit = (self.price or self.trigger_price) if self.contract_value is None else self.contract_value
        return None if not unit or self.size is None else max(ZERO, self.size - self.filled) * unit


class Update(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """News about an order that is too thin to build a row from."""

    id: str
    family: str
    state: State = State.OPEN
    market: str | None = None
    filled: Decimal | None = None
    remaining: Decimal | None = None
    price: Decimal | None = None
    size: Decimal | None = None
    """With `price`, for an order that was amended."""
    detail: str | None = None
    fired: bool = False


class Fill(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One trade of an order."""

    order_id: str
    family: str
    market: str
    size: Decimal
    time: float
    """Unix seconds on the venue's clock."""
    side: str | None = None


class Market(msgspec.Struct, frozen=True):
    name: str
    title: str | None = None
    outcomes: tuple[str, ...] = ()
    outcome_ids: tuple[str, ...] = ()


_DESCRIPTION = (
    *("side", "price", "trigger_price", "size", "client_id", "outcome", "offset", "created"),
    *("contract_value", "reduce_only", "unit", "attached", "outcome_id"),
)


def completed(new: Order, old: Order) -> Order:
    """`new`, with what it does not know taken from `old`."""
    known = {
        name: was for name in _DESCRIPTION if getattr(new, name) is None and (was := getattr(old, name)) is not None
    }
    if not new.market:
        known["market"] = old.market
    # A record that has lost its trigger or its type is no reason to stop treating a stop as one.
    if new.kind != old.kind and (new.kind == "other" or "trigger_price" in known):
        known["kind"] = old.kind
    if new.kind_unread and not old.kind_unread:
        known["kind_unread"] = False
    return msgspec.structs.replace(new, **known) if known else new


def updated(order: Order, update: Update) -> Order:
    """With the price, size and fill that the news gives. What its state means is for the caller to judge."""
    size = update.size or order.size
    filled = update.filled if update.remaining is None or size is None else EXACT.subtract(size, update.remaining)
    market, price = order.market or update.market or "", update.price or order.price
    return msgspec.structs.replace(
        order, market=market, price=price, size=size, filled=max(order.filled, filled or ZERO)
    )


def id_within(market: str, venue_id: str) -> str:
    """The `id` for an order on a venue whose ids repeat across markets. People see only its `venue_id`."""
    return f"{venue_id}{_WITHIN}{market}"


def is_opaque(market: str) -> bool:
    """Whether the name is a hash, which says nothing to a person."""
    return len(market) > _LONGEST_NAME and market.startswith("0x")


def percent_away(order: Order, market_price: Decimal | None) -> float | None:
    """Positive above the market."""
    level = order.level
    return float((level - market_price) * 100 / market_price) if market_price and level else None


def usual_place(order: Order) -> tuple[str, str, int, float, str]:
    """Sorts by account and market, then from the highest price down."""
    return order.account, order.market, order.outcome or 0, -float(order.level or 0), order.id


def decimal_text(value: Decimal) -> str:
    """Every significant digit, with no exponent and no trailing zeros."""
    text = format(value, "f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def utc_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def order_json(order: Order) -> dict[str, str | int | None]:
    def amount(value: Decimal | None) -> str | None:
        return None if value is None else decimal_text(value)

    return {
        "account": order.account or None,
        "venue": order.venue or None,
        "id": order.venue_id,
        "client_id": order.client_id,
        "market": order.market or None,
        "side": order.side,
        "outcome": order.outcome,
        "outcome_label": order.outcome_label,
        "offset": order.offset,
        "kind": order.kind,
        "price": amount(order.price),
        "trigger_price": amount(order.trigger_price),
        "size": amount(order.size),
        "filled": amount(order.filled),
        "remaining": amount(order.remaining),
        "state": order.state.value,
        "detail": order.detail,
        "created": None if order.created is None else utc_text(order.created),
        "title": order.title,
    }
