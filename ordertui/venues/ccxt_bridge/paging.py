"""The ways in which exchanges page their open orders. Each raises unless it reached the end."""

import math
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ordertui.core.errors import VenueError
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_MOST_SETBACKS = 20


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

    async def pages(self, read: Read) -> AsyncIterator[Page]:
        yield (page := await read(self.size, {}))
        if self.size and len(page.orders) >= self.size:
            raise VenueError(f"a full page of {self.size} orders came back, and the next cannot be asked for")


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
                raise VenueError("the listing did not say how many orders there are")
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
