"""The system's limit on open files, against which every connection counts."""

import asyncio
import contextlib
import errno
import os
import resource
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from typing import Any, Self, TypeVar

from ordertui.core import trace
from ordertui.core.errors import Unreachable

T = TypeVar("T")

# Ample for a hundred accounts, and under the 10,240 beyond which macOS refuses, whatever its hard limit says.
_WANTED_LIMIT = 8192
# No connection gets one of the last so many files, so the journal, a secret or an import can always be opened.
_NEVER_FOR_CONNECTIONS = 16
# Attempts that race an earlier one to the same host may hold one file in so many.
_FILES_PER_RACING_ATTEMPT = 16
# Files come free as replies arrive, so a connection is tried again for several round trips.
_RETRY_FOR_SECONDS = 2.0
# A connection that is closed gives up its file within a few turns of the event loop. Each pause doubles the last.
_FIRST_PAUSE_SECONDS = 0.005


class OutOfFiles(Unreachable):
    """No connection was made, because the process or the system has too many files open."""


def limit() -> int:
    """How many files the process may have open."""
    soft_limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft_limit == resource.RLIM_INFINITY:
        return _WANTED_LIMIT
    return soft_limit


def raise_limit() -> None:
    """Raise the soft limit, which is 256 on macOS, as far as is wanted and the hard limit allows."""
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_LIMIT
    if hard_limit != resource.RLIM_INFINITY:
        wanted = min(wanted, hard_limit)
    if limit() < wanted:
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard_limit))


def unused() -> int:
    """How many more files can be opened. A parent process may have left some of its own open in this one."""
    try:
        return limit() - len(os.listdir("/dev/fd"))
    except OSError:
        return limit()


def ran_out(error: BaseException | None) -> bool:
    """Whether an error, or one that led to it, says that too many files are open."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE):
            return True
        error = error.__cause__ or error.__context__
    return False


def advice() -> str:
    """What to tell the user when files have run out."""
    return f"too many open files (the limit is {limit()}; raise it with `ulimit -n`)"


async def retrying(connect: Callable[[], Awaitable[T]], close_idle: Callable[[], None]) -> T:
    """Call `connect`, and for a short while call it again whenever it raises OutOfFiles.

    Args:
        connect: Makes a connection, and perhaps a request on it.
        close_idle: Closes the connections that are not in use. It is called before each new try.
    """
    give_up_at = time.monotonic() + _RETRY_FOR_SECONDS
    pause = _FIRST_PAUSE_SECONDS
    while True:
        try:
            return await connect()
        except OutOfFiles:
            if time.monotonic() + pause > give_up_at:
                raise
        trace.note("closes idle connections and tries again, because too many files are open")
        close_idle()
        await asyncio.sleep(pause)
        pause *= 2


class Attempts:
    """The maker of the sockets for one connection, which may try several of a host's addresses at once.

    It is a context that lasts until the connection is made. Without it, each connection to a host that does not answer
    would hold a file for every address that the host has.
    """

    _racing_in_process = 0
    _lock = threading.Lock()

    def __init__(self) -> None:
        self._sockets: list[socket.socket] = []
        self._racing = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            Attempts._racing_in_process -= self._racing

    def new_socket(self, address_info: tuple[Any, ...]) -> socket.socket:
        """Make the socket for one address, as `getaddrinfo` gives it. Raises OSError if no file can be spared."""
        if any(earlier.fileno() >= 0 for earlier in self._sockets):
            self._count_as_racing()
        family, kind, protocol, *_ = address_info
        new = socket.socket(family, kind, protocol)
        # A new file gets the lowest free number, so a high number shows that few are left.
        if new.fileno() >= limit() - _NEVER_FOR_CONNECTIONS:
            new.close()
            raise _too_many_files()
        self._sockets.append(new)
        return new

    def _count_as_racing(self) -> None:
        with self._lock:
            if Attempts._racing_in_process >= limit() // _FILES_PER_RACING_ATTEMPT:
                raise _too_many_files()
            Attempts._racing_in_process += 1
            self._racing += 1


def _too_many_files() -> OSError:
    return OSError(errno.EMFILE, os.strerror(errno.EMFILE))
