"""What the bridge has to know about an exchange, and how much of that ccxt's own tables give."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ordertui.core.orders.order import KINDS, Order, Update
from ordertui.venues.ccxt_bridge.paging import OnePage, Paging
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

SPOT, OPTION = ("spot",), ("option",)
LINEAR, INVERSE = ("linear swap", "linear future"), ("inverse swap", "inverse future")

History = Callable[[Any, str, Sequence[str]], Awaitable[Sequence[Json]]]


@dataclass(frozen=True)
class Source:
    """How to reach one family of orders through ccxt."""

    name: str
    types: tuple[str, ...] = ()
    """The market types that it holds, as `market_type` spells them. Empty if one listing covers them all."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """Selects the family in every call."""
    listing: Mapping[str, Any] = field(default_factory=dict)
    """Further parameters for its listing."""
    settle: str | None = None
    """The one settlement currency that it holds, if it is that narrow."""
    method: str = "fetch_open_orders"
    per_market: bool = False
    paging: Paging = field(default_factory=OnePage)
    rows: tuple[str, ...] | None = None
    """Where a listing's reply has its list. ccxt reads a reply without one as "no orders"."""
    batch: int = 1
    conditional: bool = False
    kinds: tuple[str, ...] = KINDS
    watch: Mapping[str, Any] | None = None
    """The parameters of the `watchOrders` that carries it, if one does."""
    whole_events: bool = False
    """Its events describe an order as fully as a listing does. Otherwise only their state and fill are used."""
    history: History | None = None
    """Reads what became of these ids in one market, where ccxt's usual calls cannot."""
    amend: Callable[[Order, Json], Order] | None = None
    """Corrects ccxt's reading from the exchange's own row."""
    names_removed: bool = False
    """The exchange's own reply to a cancel lists the orders that it took off the book, and no others."""

    def holds(self, market: Json) -> bool:
        return (not self.types or market_type(market) in self.types) and self.settle in (None, market.get("settle"))


@dataclass(frozen=True)
class Facts:
    sources: tuple[Source, ...]
    caveats: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Defaults for the constructor."""
    credentials: tuple[str, ...] = ()
    """What to read when the config names no credential and ccxt requires none."""
    offsets: tuple[str, ...] = ()
    confirms: Callable[[Any, Json], bool] | None = None
    """Whether a frame on this ccxt socket confirms a subscription."""
    event: Callable[[Json, str], Update | None] | None = None
    """Reads the exchange's own stream event about this market, where ccxt misreads it."""
    failures: tuple[str, ...] | None = None
    """Where a cancel's reply lists the ids that failed, if ccxt calls them cancelled all the same."""


def market_type(market: Json) -> str:
    settlement = "linear " if market.get("linear") else "inverse " if market.get("inverse") else ""
    return settlement + str(market["type"]) if market.get("type") in ("swap", "future") else str(market.get("type"))


def from_tables(exchange: Any) -> Facts:
    """For an exchange whose source has not been read. It is asked only what `has` and `features` promise."""
    kind = exchange.options.get("defaultType", "spot")
    features = wire.mapping(wire.mapping(exchange.features).get(kind))
    if kind != "spot":
        settlement = exchange.options.get("defaultSubType", "linear")
        features = wire.mapping(features.get(settlement) or features.get("linear") or features.get("inverse"))
    listing = wire.mapping(features.get("fetchOpenOrders"))
    common: Json = {"per_market": bool(listing.get("symbolRequired")), "paging": OnePage(listing.get("limit"))}
    # ccxt's tables give no batch sizes, so this is a small one. A refused batch is split.
    batch = 10 if exchange.has.get("cancelOrders") is True and exchange.features else 1
    apart = (name for name in ("trigger", "trailing") if listing.get(name))
    return Facts(
        (
            Source("orders", batch=batch, watch={}, **common),
            *(Source(name, params={name: True}, conditional=True, **common) for name in apart),
        ),
        caveats=(
            f"{exchange.id} is read by ccxt's general tables alone: other market types, order families "
            "or pages may hold orders that are not shown or cancelled",
        ),
    )
