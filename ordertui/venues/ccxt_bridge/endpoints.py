"""An exchange's own endpoints, by the names that ccxt gives them. ccxt signs each call and sorts its errors."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ordertui.venues.ccxt_bridge.errors import complaint
from ordertui.venues.ccxt_bridge.paging import OnePage, Paging, dig
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

Rows = Callable[[Any], list[Json]]
AddLinks = Callable[[list[Json], Sequence[Json]], list[Json]]
"""Takes a page of open orders and the listing's earlier rows. Returns the page with more in its rows."""
ReadLinks = Callable[[Any, list[Json]], Awaitable[list[Json]]]
"""Takes the exchange and a page of open orders. Returns the page with more in its rows."""


def at(*path: str, nullable: bool = False) -> Rows:
    """The list at this place in a reply. With `nullable`, the exchange writes an empty one as null."""

    def rows(reply: Any) -> list[Json]:
        if nullable and wire.mapping(dig(reply, path[:-1])).get(path[-1], ...) is None:
            return []
        return wire.rows(dig(reply, path), "orders")

    return rows


def one_or_more(*path: str) -> Rows:
    def rows(reply: Any) -> list[Json]:
        found = dig(reply, path)
        return [row for row in (found if isinstance(found, list) else [found]) if wire.mapping(row)]

    return rows


@dataclass(frozen=True)
class Query:
    """Reads a list: of open orders, of recent ones, or of fills."""

    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    rows: Rows = field(default_factory=at)
    paging: Paging = field(default_factory=OnePage)
    size: str | None = "limit"
    """The parameter that takes the page size."""
    market: str | None = None
    """The parameter that takes a market's id."""
    needs_market: bool = False
    where: Callable[[Any], Awaitable[Iterable[str]]] | None = None
    """Asks the exchange for the ids of the markets that may hold orders."""
    variants: Callable[[Any], Iterable[Json]] = lambda exchange: ({},)
    """It is read once with each of these further parameters."""
    since: Callable[[float], Json] = lambda seconds: {}


def from_ms(parameter: str) -> Callable[[float], Json]:
    return lambda seconds: {parameter: int(seconds * 1000)}


class Target(NamedTuple):
    """An order in the exchange's own terms."""

    id: str
    market: str
    row: Json
    """As it was last listed. Empty if it never was."""


@dataclass(frozen=True)
class Lookup:
    name: str
    params: Callable[[Sequence[Target]], Any]
    rows: Rows = field(default_factory=one_or_more)
    most: int = 1
    needs_market: bool = True


class Receipt(NamedTuple):
    """What the reply to a cancel says of one order."""

    id: str | None = None
    failure: str | None = None
    row: Json | None = None
    """The whole order, in place of its id."""
    final: bool = False
    """The exchange says that it is cancelled, not only that the request was taken."""
    has_filled: bool = False
    """The `failure` says that the order has filled."""


Receipts = Callable[[Any], Iterable[Receipt]]


def named(rows: Rows, key: str, worked: Callable[[Json], object] = bool, *, final: bool = False) -> Receipts:
    def receipts(reply: Any) -> Iterator[Receipt]:
        for row in rows(reply):
            failure = None if worked(row) else complaint(row) or "not cancelled"
            yield Receipt(wire.text(row.get(key)), failure, final=final)

    return receipts


def described(rows: Rows) -> Receipts:
    return lambda reply: [Receipt(row=row) for row in rows(reply)]


@dataclass(frozen=True)
class Cancel:
    name: str | Callable[[Any, Any], Awaitable[Any]]
    params: Callable[[Sequence[Target]], Any]
    receipts: Receipts | None = None
    """None if the reply says no more than that the request was taken."""
    most: int = 1
    one_market: bool = True


@dataclass(frozen=True)
class Sweep:
    """A cancel-all."""

    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    receipts: Receipts | None = None
    market: str | None = "symbol"
    """The parameter that confines it to one market. None if there is none."""
    account_wide: bool = False
    wide_params: Mapping[str, Any] = field(default_factory=dict)
    """Further parameters when no market is named."""
    wide_name: str | None = None
    """The endpoint for the whole account, if that is another."""
    sparing_stops: Mapping[str, Any] | None = None
    """Further parameters that make it leave the stops that have not fired, if it has such."""


@dataclass(frozen=True)
class Fills:
    query: Query
    order: str
    market: str
    size: str
    time: str
    """These four are keys of a row."""
    counts: Callable[[Json], object] = bool
    """Whether the row is a trade, where fees and settlements are listed too."""


@dataclass(frozen=True)
class Endpoints:
    open: Query
    look_up: Lookup | None = None
    recent: Query | None = None
    """The latest finished orders, to settle many at once."""
    fills: Fills | None = None
    cancelled: Query | None = None
    """Every order that ended since a time, for a cancel-all that names none."""
    add_links: AddLinks | None = None
    """Writes into the rows of open orders the links that only the listing's other rows give."""
    read_links: ReadLinks | None = None
    """Does the same with links that only another endpoint gives."""
