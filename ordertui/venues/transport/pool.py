"""The connections to one REST host: those that are idle, the spares for a kill, and those that are taken for dead."""

import asyncio
import contextlib
from collections.abc import Iterator

from ordertui.core.tasks import Tasks
from ordertui.venues.transport.ahead import Opening, Service
from ordertui.venues.transport.connection import Connection

# Spares are checked this often, so one that the venue has closed is soon replaced.
_CHECK_SPARES_EVERY_SECONDS = 5.0
# The most connections kept open in case of a kill. They are renewed for as long as the dashboard runs.
_MOST_SPARES = 18


class Pool:
    """The connections to one service. httpx's own pool scans all of them on every request, which a kill would feel."""

    def __init__(self, service: Service, proxy: str | None) -> None:
        self._service = service
        self._proxy = proxy
        self._idle: list[Connection] = []
        """The last is used first, so those that have answered go at the end and those opened ahead at the start."""
        self._busy = 0
        self._is_closed = False
        self._closing = Tasks()
        self._keeping_spares: asyncio.Task[None] | None = None

    def adopt(self, openings: list[Opening]) -> None:
        """Take this service's share out of a list of connections that were opened ahead."""
        own = [opening for opening in openings if opening.url == self._service.url]
        for opening in own[: self._service.at_once]:
            openings.remove(opening)
            self._add_spare(opening)

    def take(self) -> Connection:
        """Get the idle connection that answered last, or else a new one."""
        if self._idle:
            return self._idle.pop()
        return self.new_connection()

    def new_connection(self) -> Connection:
        """Make a connection, which dials when it is given its first request."""
        return Connection(self._service.url, self._proxy)

    @contextlib.contextmanager
    def using(self, connection: Connection) -> Iterator[None]:
        """Count a connection as busy for one request. Afterwards it is idle, or is closed if the request failed."""
        self._busy += 1
        try:
            yield
        except BaseException:
            # An exchange that was cut short at the wrong moment leaves httpx's connection busy for good.
            self._closing.spawn(connection.aclose())
            raise
        finally:
            self._busy -= 1
        connection.mark_answered()
        self._idle.append(connection)

    def close_idle_opened_before(self, moment: float) -> None:
        for connection in list(self._idle):
            if connection.opened_at < moment:
                self._close_idle(connection)

    def keep_spares(self) -> None:
        """Keep connections open from here on, so that a kill finds them ready however long the account has idled."""
        if self._keeping_spares is None:
            self._keeping_spares = asyncio.create_task(self._renew_spares_for_ever())

    async def close(self) -> None:
        self._is_closed = True
        if self._keeping_spares:
            self._keeping_spares.cancel()
        while self._idle:
            await self._idle.pop().aclose()

    async def _renew_spares_for_ever(self) -> None:
        while True:
            self._renew_spares()
            await asyncio.sleep(_CHECK_SPARES_EVERY_SECONDS)

    def _renew_spares(self) -> None:
        for connection in list(self._idle):
            # It has to last until the next check, even if that comes late.
            if not connection.is_ready_for(2 * _CHECK_SPARES_EVERY_SECONDS):
                self._close_idle(connection)
        if self._is_closed:
            return
        wanted = min(self._service.at_once, _MOST_SPARES)
        while len(self._idle) + self._busy < wanted:
            self._add_spare(Opening(self._service.url, self._proxy))

    def _add_spare(self, opening: Opening) -> None:
        self._idle.insert(0, Connection(self._service.url, self._proxy, opening))

    def _close_idle(self, connection: Connection) -> None:
        self._idle.remove(connection)
        self._closing.spawn(connection.aclose())
