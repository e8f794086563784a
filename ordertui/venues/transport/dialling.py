"""Name look-ups and new connections, for REST and sockets alike."""

import asyncio
import concurrent.futures
import contextlib
import ipaddress
import socket
import ssl
import struct
import threading
import time
from typing import Any

import aiohappyeyeballs

from ordertui.core.errors import Unreachable
from ordertui.core.tasks import DETACHED_THREAD

PORTS = {"ws": 80, "http": 80, "wss": 443, "https": 443, "socks5": 1080, "socks5h": 1080}
CONNECT_SECONDS = 4.0
# Three dead nameservers take 15 s. A look-up goes on past this, and serves the next try.
_LOOK_UP_SECONDS = 18.0
_RENEW_AFTER = 60.0
_NEXT_ADDRESS_AFTER = 0.1

Address = tuple[socket.AddressFamily, tuple[Any, ...]]


class _Name:
    """The addresses of one host, for all accounts and threads. Only the first look-up is ever waited for."""

    def __init__(self, host: str) -> None:
        self.addresses: list[Address] = []
        self._host = host
        self._looking: concurrent.futures.Future[None] | None = None
        self._looked = 0.0
        self._lock = threading.Lock()

    def look_up(self, unless_within: float = _RENEW_AFTER) -> concurrent.futures.Future[None]:
        with self._lock:
            due = not self.addresses or time.monotonic() >= self._looked + unless_within
            if self._looking is None or (due and self._looking.done()):
                self._looking, self._looked = concurrent.futures.Future(), time.monotonic()
                # A future that is running cannot be cancelled by one of those that wait for it.
                self._looking.set_running_or_notify_cancel()
                threading.Thread(target=self._run, args=(self._looking,), name=DETACHED_THREAD, daemon=True).start()
            return self._looking

    def _run(self, result: concurrent.futures.Future[None]) -> None:
        try:
            found = socket.getaddrinfo(self._host, 0, type=socket.SOCK_STREAM)
        except (OSError, ValueError) as error:
            result.set_exception(Unreachable(f"cannot look up {self._host}: {getattr(error, 'strerror', error)}"))
        else:
            addresses: list[Address] = [(family, place) for family, _, _, _, place in found]
            self.addresses = sorted(addresses, key=lambda each: each not in self.addresses[:1])
            result.set_result(None)


_names: dict[str, _Name] = {}


def _literal(host: str) -> Address | None:
    with contextlib.suppress(ValueError):
        is_old = ipaddress.ip_address(host).version == 4
        return (socket.AF_INET, (host, 0)) if is_old else (socket.AF_INET6, (host, 0, 0, 0))
    return None


def _name(host: str) -> _Name:
    return _names.get(host) or _names.setdefault(host, _Name(host))


def look_ahead(host: str) -> None:
    if _literal(host) is None:
        _name(host).look_up()


async def resolve(host: str) -> list[Address]:
    """Call it before a time limit starts. The address that answered last comes first."""
    if literal := _literal(host):
        return [literal]
    name = _name(host)
    looking = name.look_up()
    if not name.addresses:
        try:
            await asyncio.wait_for(asyncio.wrap_future(looking), _LOOK_UP_SECONDS)
        except TimeoutError:
            raise Unreachable(f"cannot look up {host}: no answer in {_LOOK_UP_SECONDS:g}s") from None
    return name.addresses


async def dial(host: str, port: int) -> socket.socket:
    """Races the host's addresses. Raises OSError, which may be a TimeoutError."""
    addresses = await resolve(host)
    choices = [(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (at[0], port, *at[2:])) for family, at in addresses]
    name = _names.get(host)
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            connection = await aiohappyeyeballs.start_connection(choices, happy_eyeballs_delay=_NEXT_ADDRESS_AFTER)
    except OSError:
        if name:
            name.look_up(unless_within=1.0)  # It may have moved.
        raise
    with contextlib.suppress(OSError):
        winner = connection.getpeername()[0]
        if name:
            name.addresses = sorted(name.addresses, key=lambda each: each[1][0] != winner)
    return connection


async def secure(writer: asyncio.StreamWriter, context: ssl.SSLContext, host: str | None) -> None:
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            await writer.start_tls(context, server_hostname=host)
    except BaseException:
        writer.transport.abort()
        raise


async def working_address(host: str, port: int) -> str:
    """For a library that dials by itself."""
    if len(await resolve(host)) > 1:
        (await dial(host, port)).close()
    return str((await resolve(host))[0][1][0])


def hang_up(transport: asyncio.WriteTransport) -> None:
    """With a reset. After a plain close, the kernel would deliver an abandoned cancel once the network is back."""
    with contextlib.suppress(OSError, AttributeError):
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    transport.abort()
