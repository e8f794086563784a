"""Reads lists that a venue sends a page at a time.

Only paging by cursor is the same from venue to venue. Page numbers, offsets and time bounds each let an order slip by
in their own way, so those loops stay with their venues.
"""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import TypeVar

from ordertui.core.errors import VenueError
from ordertui.core.priority import in_slices
from ordertui.venues.transport.wire import Json

T = TypeVar("T")

# It takes a cursor, which is None for the first page. It returns the page and the next cursor, or None after the last.
ReadPage = Callable[[str | None], Awaitable[tuple[list[T], str | None]]]


async def all_pages(read_page: ReadPage[T]) -> AsyncIterator[list[T]]:
    """Yield every page, however many there are. A cursor that comes twice is an error."""
    cursor = None
    cursors_used: set[str] = set()
    while True:
        page, cursor = await read_page(cursor)
        yield page
        if cursor is None:
            return
        if cursor in cursors_used:
            raise same_page_again()
        cursors_used.add(cursor)


async def read_up_to(most_pages: int, read_page: ReadPage[T], too_many: VenueError) -> list[T]:
    """Return the items of every page together. Raise `too_many` if there are more than `most_pages`."""
    items: list[T] = []
    cursor = None
    for _ in range(most_pages):
        page, cursor = await read_page(cursor)
        items += page
        if cursor is None:
            return items
    raise too_many


async def parse_page(rows: Sequence[Json], parse: Callable[[Json], T]) -> list[T]:
    """Parse a page a slice at a time, so that a long one does not delay a cancel."""
    parsed: list[T] = []
    async for some_rows in in_slices(rows):
        parsed.extend(map(parse, some_rows))
    return parsed


def same_page_again() -> VenueError:
    return VenueError("the venue keeps sending the same page")


def orders_closed_too_fast() -> VenueError:
    return VenueError("orders closed faster than the pages could be read")
