"""The ways in which exchanges page their open orders. Each raises unless it reached the end."""

import math
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ordertui.core.errors import VenueError
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

USUAL_PAGE_SIZES = (20, 25, 30, 50, 100, 200, 250, 300, 500, 1000)
_MOST_SETBACKS = 20
_MOST_PAGES = 500
_MORE_KEYS = ("hasmore", "hasnext", "hasnextpage")
_TOTAL_KEYS = ("total", "totalcount", "totalnum", "totalsize", "totalitems")


class LooksLikeAFullPage(VenueError):
    """A reply has as many rows as a usual page holds, and says nothing of further pages."""


@dataclass(frozen=True)
class Page:
    orders: list[Json]
    """As ccxt parsed them, which is not in the exchange's order."""
    reply: Any
    rows: list[Json]
    """As the exchange sent them, if it is known where in the reply they are."""


Read = Callable[[int | None, Json], Awaitable[Page]]
"""Takes a page size and the parameters that select the page."""


class Paging(Protocol):
    def pages(self, read: Read) -> AsyncIterator[Page]: ...


def dig(value: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        value = wire.mapping(value).get(key)
    return value


@dataclass(frozen=True)
class OnePage:
    size: int | None = None
    """None if the exchange sends everything at once."""
    noun: str = "orders"
    """What the rows are, for an error's text."""

    async def pages(self, read: Read) -> AsyncIterator[Page]:
        yield (page := await read(self.size, {}))
        if self.size and len(page.orders) >= self.size:
            raise VenueError(f"a full page of {self.size} {self.noun} came back, and the next cannot be asked for")


@dataclass(frozen=True)
class UnknownPages:
    """For an exchange whose paging is not known. A listing that looks like a first page is incomplete."""

    size: int | None
    noun: str = "orders"
    """What the rows are, for an error's text."""

    async def pages(self, read: Read) -> AsyncIterator[Page]:
        async for page in OnePage(self.size, self.noun).pages(read):
            yield page
        count, fields = len(page.orders), _envelope(page.reply)
        totals = [total for key in _TOTAL_KEYS if (total := wire.integer(fields.get(key))) is not None]
        more = [flag for key in _MORE_KEYS if isinstance(flag := fields.get(key), bool)]
        problem = f"{count} {self.noun} came back, which may be only a first page"
        if self.noun == "orders":
            # Only orders are asked for market by market.
            problem += ". Name the account's `markets`"
        if any(more) or any(total > count for total in totals):
            raise VenueError(problem)
        if count in USUAL_PAGE_SIZES and not (self.size or totals or more):
            raise LooksLikeAFullPage(problem)


def _envelope(reply: Any) -> Json:
    """The fields around a reply's rows, in lower case and without underscores."""
    layers = [outer := wire.mapping(reply), *map(wire.mapping, outer.values())]
    return {key.lower().replace("_", ""): value for layer in layers for key, value in layer.items()}


@dataclass(frozen=True)
class UntilEmpty:
    """Numbered pages, or offsets. Only an empty page ends them, since the exchange may send fewer than was asked."""

    size: int
    parameter: str
    by_offset: bool = False
    last_page: tuple[str, ...] | None = None
    """Where the reply gives the number of pages, if it does."""

    async def pages(self, read: Read) -> AsyncIterator[Page]:
        places: list[int] = []
        place, before = 0 if self.by_offset else 1, None
        while (page := await read(self.size, {self.parameter: place})).rows:
            if page.rows == before and len(page.rows) < self.size:
                break
            if page.rows == before or len(places) >= _MOST_PAGES:
                raise VenueError("the exchange keeps sending the same page")
            yield page
            places.append(place)
            if self.last_page and place >= (wire.integer(dig(page.reply, self.last_page)) or math.inf):
                break
            place, before = place + (len(page.rows) if self.by_offset else 1), page.rows
        # Orders slide towards the first page as others close, so reading back to it meets those that were passed.
        if len(places) > 1 or len(before or ()) >= self.size:
            for place in reversed(places[:-1] or places):
                yield await read(self.size, {self.parameter: place})


@dataclass(frozen=True)
class ByOffset:
    """For a history with pages of a known size. It only grows, so no row slides out of reach."""

    size: int
    parameter: str

    async def pages(self, read: Read) -> AsyncIterator[Page]:
        for number in range(_MOST_PAGES):
            yield (page := await read(self.size, {self.parameter: number * self.size}))
            if len(page.rows) < self.size:
                return
        raise VenueError("the exchange keeps sending full pages")


@dataclass(frozen=True)
class ByCursor:
    size: int | None
    following: Callable[[Page], Json | None]
    """The parameters of the next page, or None after the last."""

    async def pages(self, read: Read) -> AsyncIterator[Page]:
        asked: list[Json] = []
        cursor: Json | None = {}
        while cursor is not None:
            if cursor in asked:
                raise VenueError("the exchange keeps sending the same page")
            asked.append(cursor)
            yield (page := await read(self.size, cursor))
            cursor = self.following(page)


def by_token(size: int | None, path: tuple[str, ...], parameter: str, last: str | None = None) -> ByCursor:
    """The reply names the next page."""

    def following(page: Page) -> Json | None:
        token = wire.text(dig(page.reply, path))
        return None if token in (None, last) else {parameter: token}

    return ByCursor(size, following)


def by_flag(size: int, more: tuple[str, ...], following: Callable[[Page], Json]) -> ByCursor:
    """The reply says whether there is another page."""
    return ByCursor(size, lambda page: following(page) if dig(page.reply, more) else None)


def by_last_row(size: int, after: Callable[[Json], Json]) -> ByCursor:
    return ByCursor(size, lambda page: after(page.rows[-1]) if len(page.rows) >= size else None)


@dataclass(frozen=True)
class ByNumber:
    size: int
    parameter: str
    total: tuple[str, ...]
    """Where the reply counts all open orders."""

    async def pages(self, read: Read) -> AsyncIterator[Page]:
        number, served, before, setbacks = 1, 1, 0, 0
        while setbacks <= _MOST_SETBACKS:
            yield (page := await read(self.size, {self.parameter: number}))
            total = wire.integer(dig(page.reply, self.total))
            if total is None:
                raise wire.not_understood("the listing did not say how many orders there are")
            served, closed, before = max(served, len(page.rows)), before - total, total
            if closed > 0 and number > 1:
                # As many orders as closed have slid onto pages that were already read.
                number, setbacks = max(1, number - math.ceil(closed / served)), setbacks + 1
            elif (number - 1) * served + len(page.rows) >= total:
                return
            elif len(page.rows) < served:
                raise VenueError("the listing ended before all of its orders were sent")
            else:
                number += 1
        raise VenueError("orders closed faster than the pages could be read")
