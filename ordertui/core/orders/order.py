"""An order, the states it passes through, and how it is spelt in JSON."""

from datetime import UTC, datetime
from decimal import Context, Decimal
from enum import StrEnum
from typing import NamedTuple

import msgspec

from ordertui.core.limits import MAX_DIGITS

ZERO = Decimal(0)
# Python's default of 28 digits would round an x18 amount.
EXACT = Context(prec=4 * MAX_DIGITS)

# Stands between the id and the market in `id_within`. It is a control character, which no venue puts in an id.
_ID_SEPARATOR = "\x1f"
# In characters. A longer market name that starts with 0x is an address or a hash.
_LONGEST_NAME = 40
# How many characters from each end of a hash tell it from the others.
_HASH_START = 10
_HASH_END = 6

SIDES = ("buy", "sell")
OFFSETS = ("open", "close")
KINDS = ("limit", "stop", "take-profit", "trigger", "trailing", "twap", "other")
# A plain trigger is how some venues spell a stop, so it counts as protection too.
STOP_KINDS = ("stop", "take-profit", "trigger", "trailing")
CROSS = "cross"
ISOLATED = "isolated"


class State(StrEnum):
    """Where an order stands. It may still trade in any of the `LIVE` states."""

    OPEN = "open"
    CANCELLING = "cancelling"
    UNKNOWN = "unknown"
    """A cancel was sent, and whether it worked is not known."""
    CANCELLED = "cancelled"
    FILLED = "filled"
    EXPIRED = "expired"
    REJECTED = "rejected"
    CLOSED = "closed"
    """The order has gone, and the venue does not say why."""


LIVE = frozenset({State.OPEN, State.CANCELLING, State.UNKNOWN})
GONE = "gone, and the venue does not say why"

# The states that may follow each state. A fill can be reported after the cancel that it beat.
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


class OrderRef(NamedTuple):
    """Names another order of the same account, which may be in another family."""

    family: str
    id: str

    @property
    def venue_id(self) -> str:
        """The id as the venue spells it, without the market that `id_within` adds."""
        return self.id.partition(_ID_SEPARATOR)[0]


class Order(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One order, at one moment, as a venue describes it. A field that the venue did not give is None.

    An order never changes: later news makes a new one. Its account, `family` and `id` together name it.
    """

    id: str
    family: str
    """The name of the group of orders that the venue lists and cancels together, such as its trigger orders."""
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
    """In a prediction market, the index of the outcome that it trades."""
    offset: str | None = None
    """`open` or `close`, on a venue whose orders say which they do to a position."""
    created: float | None = None
    """Unix seconds on the venue's clock."""
    detail: str | None = None
    contract_value: Decimal | None = None
    """Dollars per unit of size, where sizes are contracts of a fixed value. Zero if it is not known."""
    fired: bool = False
    """Whether it is a conditional order that ended by placing an ordinary one."""
    reduce_only: bool | None = None
    """Whether it can only reduce a position. If this is None, `offset` decides."""
    unit: str | None = None
    """What `size` counts: a coin's name, "contracts" or "shares"."""
    outcome_id: str | None = None
    """The venue's id for the outcome, if it has one. `outcome` is then found among the market's `outcome_ids`."""
    attached: tuple[str, ...] | None = None
    """The ids of this family's orders, such as its stop-loss, that the venue cancels along with it."""
    kind_unread: bool = False
    """Whether it is known only from news that does not tell a stop from a limit. Its `kind` is `other` meanwhile."""
    parent: OrderRef | None = None
    """The order whose cancel takes this one along, such as a stop's entry. It is `attached` seen from the other end."""
    oco_group: str | None = None
    """A name that it shares with the account's orders that all end when any one of them is cancelled."""
    carries_stop: bool | None = None
    """Whether it is an entry with a stop that is not yet an order of its own, and that its cancel would take too.

    False says that no order of another family hangs on it, so that its cancel need not wait for those to be read.
    """
    placed_by_stop: bool | None = None
    """Whether a stop or other conditional order placed it on firing. None if the venue does not say."""
    placed_by: OrderRef | None = None
    """That conditional order, if the venue names it."""
    fired_as: OrderRef | None = None
    """The order that it placed when it fired, if the venue names it. It is `placed_by` seen from the other end."""
    armed: bool | None = None
    """Whether a conditional order's trigger is being watched. It is false while the order waits for its entry.

    An adapter gives the venue's word. The order cache adds what follows from the links, and there None means unknown.
    """
    closes_position: bool | None = None
    """Whether it closes the whole of a position, whatever its size is by then. Such an order has no `size`."""
    margin_mode: str | None = None
    """`cross` or `isolated`: which of the market's positions it acts on."""
    hedge_side: str | None = None
    """`long` or `short`: the position that it acts on, on an account that can hold both in one market."""
    name_unread: bool = False
    """Whether `market` is only the venue's id, because the market's name could not be read."""

    # The order cache fills these in.
    account: str = ""
    venue: str = ""
    title: str | None = None
    outcome_label: str | None = None
    title_unread: bool = False
    market_aliases: tuple[str, ...] = ()
    """The other names that select its market, such as the venue's own id for it."""
    former_market: str | None = None
    """The name that earlier releases showed for its market, which filters still match."""
    former_market_is_shared: bool = False
    """Whether another market had that name too."""
    shares_title: bool = False
    """Whether another of the account's markets has the same title."""
    aliases_unread: bool = False
    """Whether its market may have more aliases, which come with a description that has not been read."""
    linked: tuple[OrderRef, ...] = ()
    """The live orders that go with it if it is cancelled, directly or through one another."""

    @property
    def ref(self) -> OrderRef:
        return OrderRef(self.family, self.id)

    @property
    def venue_id(self) -> str:
        """The id as the venue spells it, without the market that `id_within` adds."""
        return self.id.partition(_ID_SEPARATOR)[0]

    @property
    def place(self) -> str:
        """The market as a sentence names it: by its title, if its name is a hash."""
        return place_of(self.market, self.title, shares_title=self.shares_title)

    @property
    def may_protect(self) -> bool:
        """Whether cancelling the order could leave a position without its stop."""
        if self.kind in STOP_KINDS or self.attached or self.carries_stop:
            return True
        # An order of unknown kind may be a stop, except in a prediction market, which has none.
        return self.kind == "other" and not self.is_prediction

    @property
    def is_prediction(self) -> bool:
        return self.outcome is not None or self.outcome_id is not None or self.title_unread

    @property
    def live(self) -> bool:
        return self.state in LIVE

    @property
    def remaining(self) -> Decimal | None:
        if self.size is None:
            return None
        return max(ZERO, EXACT.subtract(self.size, self.filled))

    @property
    def level(self) -> Decimal | None:
        """The price at which the order acts: its trigger if it has one."""
        return self.price if self.trigger_price is None else self.trigger_price

    @property
    def notional(self) -> Decimal | None:
        """The dollar value of what is left."""
        unit_value = self.contract_value
        if unit_value is None:
            unit_value = self.price or self.trigger_price
        if not unit_value or self.size is None:
            return None
        return max(ZERO, self.size - self.filled) * unit_value


class Update(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """News about an order that is too thin to build an `Order` from."""

    id: str
    family: str
    state: State = State.OPEN
    market: str | None = None
    filled: Decimal | None = None
    remaining: Decimal | None = None
    price: Decimal | None = None
    size: Decimal | None = None
    """The new size of an order that was amended, as `price` is its new price."""
    detail: str | None = None
    fired: bool = False
    fired_as: OrderRef | None = None
    armed: bool | None = None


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
    """What a venue says about a prediction market: its title, and the label and id of each outcome, by index."""

    name: str
    title: str | None = None
    outcomes: tuple[str, ...] = ()
    outcome_ids: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    """Other names that select it and that come with its description, such as a slug."""


# The fields that stay true of an order when a later record leaves them out.
_LASTING_FIELDS = (
    "side",
    "price",
    "trigger_price",
    "size",
    "client_id",
    "outcome",
    "offset",
    "created",
    "contract_value",
    "reduce_only",
    "unit",
    "attached",
    "outcome_id",
    "parent",
    "oco_group",
    "carries_stop",
    "placed_by_stop",
    "placed_by",
    "fired_as",
    "armed",
    "closes_position",
    "margin_mode",
    "hedge_side",
)


def completed(new: Order, old: Order) -> Order:
    """The `new` record of an order, with what it does not know taken from the `old` one."""
    kept: dict[str, object] = {}
    for name in _LASTING_FIELDS:
        if getattr(new, name) is None:
            old_value = getattr(old, name)
            if old_value is not None:
                kept[name] = old_value
    if new.closes_position:
        kept.pop("size", None)
    if not new.market:
        kept["market"] = old.market
    # A record that has lost its trigger or its type is no reason to stop treating a stop as one.
    if new.kind != old.kind and (new.kind == "other" or "trigger_price" in kept):
        kept["kind"] = old.kind
    # A list that lags can show a stop as it was before it fired.
    if old.placed_by_stop and not new.placed_by_stop:
        kept["placed_by_stop"] = True
    if new.kind_unread and not old.kind_unread:
        kept["kind_unread"] = False
    if not kept:
        return new
    return msgspec.structs.replace(new, **kept)


def updated(order: Order, update: Update) -> Order:
    """The order with the update's price, size and fill. What the update's state means is for the caller to judge."""
    size = order.size
    if update.size and not order.closes_position:
        size = update.size
    filled = update.filled
    if update.remaining is not None and size is not None:
        filled = EXACT.subtract(size, update.remaining)
    return msgspec.structs.replace(
        order,
        market=order.market or update.market or "",
        price=update.price or order.price,
        size=size,
        # Updates can arrive out of order, and a fill is never undone.
        filled=max(order.filled, filled or ZERO),
        fired_as=update.fired_as or order.fired_as,
        armed=order.armed if update.armed is None else update.armed,
    )


def id_within(market: str, venue_id: str) -> str:
    """The `id` for an order on a venue whose ids repeat across markets. People see only its `venue_id`."""
    return f"{venue_id}{_ID_SEPARATOR}{market}"


def is_opaque(market: str) -> bool:
    """Whether the name is a hash, which says nothing to a person."""
    return len(market) > _LONGEST_NAME and market.startswith("0x")


def short_hash(market: str) -> str:
    """Both ends of a hash. Related markets may differ only at the end."""
    return f"{market[:_HASH_START]}…{market[-_HASH_END:]}"


def place_of(market: str, title: str | None, *, shares_title: bool) -> str:
    """A market as a sentence names it. A title stands in for a hash, with part of the hash if it is not unique."""
    if not title or not is_opaque(market):
        return market
    if shares_title:
        return f"{short_hash(market)} '{title}'"
    return f"'{title}'"


def percent_away(order: Order, market_price: Decimal | None) -> float | None:
    """How far the order is from the market price. It is positive above the market."""
    level = order.level
    if not market_price or not level:
        return None
    return float((level - market_price) * 100 / market_price)


def usual_place(order: Order) -> tuple[str, str, int, float, str]:
    """A sort key: by account and market, then from the highest price down."""
    return order.account, order.market, order.outcome or 0, -float(order.level or 0), order.id


def decimal_text(value: Decimal) -> str:
    """The number with every significant digit, and with no exponent and no trailing zeros."""
    text = format(value, "f")
    if "." not in text:
        return text
    return text.rstrip("0").rstrip(".")


def amount_json(value: Decimal | None) -> str | None:
    """An amount for JSON. It is a string, so that no reader rounds it."""
    return None if value is None else decimal_text(value)


def utc_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def order_json(order: Order) -> dict[str, str | int | list[str] | None]:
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
        "price": amount_json(order.price),
        "trigger_price": amount_json(order.trigger_price),
        "size": amount_json(order.size),
        "filled": amount_json(order.filled),
        "remaining": amount_json(order.remaining),
        "state": order.state.value,
        "detail": order.detail,
        "created": None if order.created is None else utc_text(order.created),
        "title": order.title,
        "armed": order.armed,
        "linked": [ref.venue_id for ref in order.linked],
    }
