"""The refusals that a venue's client raises for its adapter to inspect."""

from collections.abc import Awaitable
from http import HTTPStatus
from typing import TypeVar

from ordertui.core.errors import NotAuthorized, Refused
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

T = TypeVar("T")

# HTX and Nado number their errors, and Synthetix names them.
ErrorCode = int | str | None


class RefusedWithCode(Refused):
    """A refusal that carries one of the venue's own error codes."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(f"{message} ({code})")
        self.code = code


class RefusedWithStatus(Refused):
    """A refusal from a venue that tells its errors apart by their HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


async def without_blaming_the_key(public_read: Awaitable[T]) -> T:
    """Return the reply to a read that carries no credentials. If it is refused, that says nothing about the key."""
    try:
        return await public_read
    except NotAuthorized as error:
        raise Refused(error) from None


async def empty_if_not_found(read: Awaitable[object]) -> Json:
    """Return the reply to a read, or an empty object if the venue has no such thing."""
    try:
        return wire.mapping(await read)
    except RefusedWithStatus as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        return {}
