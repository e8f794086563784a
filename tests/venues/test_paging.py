"""The pagers that several venues share."""

import pytest

from ordertui.core.errors import VenueError
from ordertui.venues import paging

# For each cursor, its page and the next cursor.
THREE_PAGES = {None: ([1, 2], "b"), "b": ([], "c"), "c": ([3], None)}
TOO_MANY = VenueError("there are too many")


def reader_of(pages):
    async def read_page(cursor):
        return pages[cursor]

    return read_page


async def test_an_empty_page_does_not_end_the_list():
    assert [page async for page in paging.all_pages(reader_of(THREE_PAGES))] == [[1, 2], [], [3]]


async def test_a_cursor_that_comes_round_again_is_an_error():
    circle = {None: ([1], "b"), "b": ([2], "c"), "c": ([3], "b")}
    pages = paging.all_pages(reader_of(circle))
    for _ in circle:
        await anext(pages)
    with pytest.raises(VenueError, match="same page"):
        await anext(pages)


async def test_a_list_that_ends_on_the_last_page_allowed_is_read_whole():
    assert await paging.read_up_to(3, reader_of(THREE_PAGES), TOO_MANY) == [1, 2, 3]


async def test_a_list_with_more_pages_than_allowed_is_an_error_and_not_a_shorter_list():
    with pytest.raises(VenueError, match="too many"):
        await paging.read_up_to(2, reader_of(THREE_PAGES), TOO_MANY)
