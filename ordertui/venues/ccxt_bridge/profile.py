"""What the bridge has to know about an exchange."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from ordertui.core.orders.order import KINDS, STOP_KINDS, Order, Update
from ordertui.core.orders.position import Position
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Endpoints, Sweep
from ordertui.venues.ccxt_bridge.limits import Limits
from ordertui.venues.ccxt_bridge.paging import OnePage, Paging
from ordertui.venues.transport.wire import Json

SPOT, OPTION = ("spot",), ("option",)
LINEAR, INVERSE = ("linear swap", "linear future"), ("inverse swap", "inverse future")
STOPS: Json = {"conditional": True, "kinds": (*STOP_KINDS, "other")}
"""For a `Source` that holds nothing but stops."""
# Currencies take private calls and a right that a trading key may lack, and no cancel needs them.
NO_CURRENCIES: Json = {"has": {"fetchCurrencies": False}}

Pages = AsyncIterator[list[Order]]
History = Callable[[Any, str, Sequence[str]], Awaitable[Sequence[Json]]]


class Sizes(Enum):
    """What the size of an order in a contract counts."""

    CONTRACTS = auto()
    COINS = auto()
    COINS_OR_DOLLARS = auto()
    """Dollars in an inverse contract."""


@dataclass(frozen=True)
class View:
    """One of the listings that make up a family, chosen by the options that ccxt sees during the call."""

    name: str = ""
    options: Mapping[str, str] = field(default_factory=dict)
    market_type: str | None = None
    settle: str | None = None
    per_market: bool = False
    paging: Paging | None = None

    def includes(self, market: Json) -> bool:
        return self.market_type in (None, market_type(market)) and self.settle in (None, market.get("settle"))


@dataclass(frozen=True)
class Source:
    """How to reach one family of orders: by ccxt's unified calls, or by the exchange's own endpoints where given."""

    name: str
    """Its first word is the part of the account that it belongs to, as the `skip` setting names it."""
    types: tuple[str, ...] = ()
    """The market types that it holds, as `market_type` spells them. Empty if one listing covers them all."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """Selects the family in every unified call."""
    listing: Mapping[str, Any] = field(default_factory=dict)
    """Further parameters for its listing."""
    settle: str | None = None
    """The one settlement currency that it holds, if it is that narrow."""
    method: str = "fetch_open_orders"
    per_market: bool = False
    views: tuple[View, ...] = (View(),)
    variants: Callable[[Any], Iterable[Json]] | None = None
    """Further listings that are needed when no market is named."""
    has_positions_by_variant: bool = False
    paging: Paging = field(default_factory=OnePage)
    rows: tuple[str, ...] | None = None
    """Where a listing's reply has its list. ccxt reads a reply without one as "no orders"."""
    batch: int = 1
    conditional: bool = False
    kinds: tuple[str, ...] = KINDS
    ids_repeat: bool = False
    """One id may occur in several markets."""
    sizes: Sizes = Sizes.CONTRACTS
    unloaded: bool = False
    """ccxt does not load its markets by default, and it is read all the same."""
    watch: Mapping[str, Any] | None = None
    """The parameters of the `watchOrders` that carries it, if one does."""
    whole_events: bool = False
    """Its events describe an order as fully as a listing does. Otherwise only their state and fill are used."""
    history: History | None = None
    """Reads what became of these ids in one market, where ccxt's usual calls cannot."""
    amend: Callable[[Order, Json], Order] | None = None
    """Corrects ccxt's reading from the exchange's own row. Links are written as `rows.order` describes."""
    amend_listing: Callable[[Any, Pages], Pages] | None = None
    """Passes on a listing's pages, and corrects what one row cannot tell. A later page may repeat an order."""
    names_removed: bool = False
    """The exchange's own reply to a cancel lists the orders that it took off the book, and no others."""
    read: Callable[[Json], Order] | None = None
    """Reads the exchange's own row, in place of ccxt. `endpoints` needs it."""
    endpoints: Endpoints | None = None
    cancel: Cancel | None = None
    cancel_many: Cancel | None = None
    sweep: Sweep | None = None
    takes_along: tuple[str, ...] = ()
    """The sources, perhaps itself among them, whose orders the exchange may cancel along with one of these."""
    stops_may_be_dormant: bool = False
    """Whether it may list a stop that still waits for its entry. If so, one with no `Order.armed` is in doubt."""
    only_buys: bool = False
    """Whether the exchange shows a sale of one outcome as a purchase of the other."""
    unseen_stops: str | None = None
    """The same as `ExchangeProfile.unseen_stops`, where it holds only for the accounts that have this source."""

    @property
    def part(self) -> str:
        return self.name.partition(" ")[0]

    def includes(self, market: Json) -> bool:
        return (not self.types or market_type(market) in self.types) and self.settle in (None, market.get("settle"))


@dataclass(frozen=True)
class ExchangeProfile:
    sources: tuple[Source, ...] | Callable[[Any], Awaitable[Sequence[Source]]]
    """A function where they depend on the class, or on the kind of account."""
    caveats: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Defaults for the constructor."""
    credentials: tuple[str, ...] = ()
    """What to read when the config names no credential and ccxt requires none."""
    offsets: tuple[str, ...] = ()
    limits: Limits | None = None
    """The exchange's own rate limits. Without them, ccxt's average rate and its costs apply."""
    unopened: tuple[str, ...] = ()
    """Error codes which say that a part of the account was never opened, and so holds nothing."""
    confirms: Callable[[Any, Json], bool] | None = None
    """Whether a frame on this ccxt socket confirms a subscription."""
    event: Callable[[Json, str], Update | None] | None = None
    """Reads the exchange's own stream event about this market, where ccxt misreads it."""
    failures: tuple[str, ...] | None = None
    """Where a cancel's reply lists the ids that failed, if ccxt calls them cancelled all the same."""
    positions: Callable[[Any, Json], Json] | None = None
    """What `fetchPositions` has to be told to cover this market, where its type and currency are not enough."""
    position_paging: Paging = field(default_factory=OnePage)
    """How `fetchPositions` reaches its further pages. A page size is passed to it as the parameter `limit`."""
    fetch_positions: Callable[[Any, Json], Awaitable[list[Json]]] | None = None
    """Stands in for ccxt's `fetchPositions`, where that takes more requests than it must. It takes the parameters."""
    positions_may_be_partial: bool = False
    """Whether nobody has checked that `fetchPositions` reaches every kind of contract when it is given no symbol."""
    positions_lag_seconds: float | None = None
    """How long after a fill the positions may still leave it out, where that is longer than usual."""
    unseen_stops: str | None = None
    """A sentence about stop-losses that the exchange may hold and that no source lists."""
    read_positions: Callable[[Any, Any], Awaitable[list[Position] | None]] | None = None
    """Reads every position in place of `fetchPositions`. It is given the exchange and its `Markets`."""
    markets: Callable[..., Any] | None = None
    """The subclass of `Markets` that names its markets, if the usual one does not fit."""
    amend_position: Callable[[Position, Json], Position] | None = None
    """Corrects ccxt's reading of a position, such as its margin mode and hedge side, from the exchange's own row."""
    more_positions: Callable[[Any], Awaitable[list[Json]]] | None = None
    """Reads the positions that `fetchPositions` leaves out, as rows in ccxt's shape."""
    market_name_keys: tuple[str, ...] = ()
    """The keys of the exchange's own description of a market that hold further names for it."""


def market_type(market: Json) -> str:
    settlement = "linear " if market.get("linear") else "inverse " if market.get("inverse") else ""
    return settlement + str(market["type"]) if market.get("type") in ("swap", "future") else str(market.get("type"))


def default_stream(exchange: Any, kind: str) -> Json | None:
    """A `watch` for classes whose plain `watchOrders` follows their default market type alone."""
    return {} if (exchange.options.get("defaultType") or "spot") == kind else None
