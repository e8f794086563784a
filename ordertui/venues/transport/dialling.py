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
from urllib.parse import SplitResult

import aiohappyeyeballs

from ordertui.core.errors import Unreachable
from ordertui.core.tasks import DETACHED_THREAD
from ordertui.venues.transport import open_files

_DEFAULT_PORTS = {"ws": 80, "http": 80, "wss": 443, "https": 443, "socks5": 1080, "socks5h": 1080}
# For the TCP handshake, and again for that of TLS. It allows two lost packets, which are resent after 1 s and 3 s.
CONNECT_SECONDS = 4.0
# Three dead nameservers take 15 s. A look-up goes on past this, and serves the next try.
_LOOK_UP_SECONDS = 18.0
# A host's addresses may change, so older ones are looked up again in the background.
_RENEW_AFTER_SECONDS = 60.0
# A host that does not answer may have moved. This keeps a burst of failures down to one new look-up.
_RENEW_AFTER_FAILURE_SECONDS = 1.0
# The next address is tried beside one that has not answered in this time, so a dead address costs a kill little.
_NEXT_ADDRESS_AFTER_SECONDS = 0.1
# A `struct linger` that is switched on with no time to linger, which makes closing send a reset.
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)

Address = tuple[socket.AddressFamily, tuple[Any, ...]]
"""An address family, and a socket address that starts with the IP address and has the port 0."""


class _Name:
    """The addresses of one host, for all accounts and threads. Only the first look-up is ever waited for."""

    def __init__(self, host: str) -> None:
        self.addresses: list[Address] = []
        self._host = host
        self._latest_look_up: concurrent.futures.Future[None] | None = None
        self._looked_up_at = 0.0
        self._lock = threading.Lock()

    def look_up(self, unless_within: float = _RENEW_AFTER_SECONDS) -> concurrent.futures.Future[None]:
        """Start a look-up, unless one is running or has found addresses within so many seconds. Returns the latest."""
        with self._lock:
            is_due = not self.addresses or time.monotonic() >= self._looked_up_at + unless_within
            if self._latest_look_up is None or (is_due and self._latest_look_up.done()):
                self._looked_up_at = time.monotonic()
                self._latest_look_up = self._start_look_up()
            return self._latest_look_up

    def prefer(self, ip_address: str) -> None:
        """Move the address that has just answered to the front."""
        self.addresses = sorted(self.addresses, key=lambda address: _ip_of(address) != ip_address)

    def _start_look_up(self) -> concurrent.futures.Future[None]:
        result: concurrent.futures.Future[None] = concurrent.futures.Future()
        # A future that is running cannot be cancelled by one of those that wait for it.
        result.set_running_or_notify_cancel()
        threading.Thread(target=self._ask_resolver, args=(result,), name=DETACHED_THREAD, daemon=True).start()
        return result

    def _ask_resolver(self, result: concurrent.futures.Future[None]) -> None:
        try:
            found = socket.getaddrinfo(self._host, 0, type=socket.SOCK_STREAM)
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            result.set_exception(Unreachable(f"cannot look up {self._host}: {cause}"))
            return
        addresses: list[Address] = [(family, socket_address) for family, _, _, _, socket_address in found]
        # The address that was in front stays there, if the host still has it.
        preferred = self.addresses[:1]
        self.addresses = sorted(addresses, key=lambda address: address not in preferred)
        result.set_result(None)


_names: dict[str, _Name] = {}


def _name(host: str) -> _Name:
    # `setdefault` is atomic, so threads that ask together get the same object.
    return _names.setdefault(host, _Name(host))


def _ip_of(address: Address) -> str:
    _, socket_address = address
    return str(socket_address[0])


def _literal_address(host: str) -> Address | None:
    """The address of a host that is written as one, and so needs no look-up."""
    try:
        version = ipaddress.ip_address(host).version
    except ValueError:
        return None
    if version == 4:
        return socket.AF_INET, (host, 0)
    return socket.AF_INET6, (host, 0, 0, 0)


def host_and_port(url: SplitResult) -> tuple[str, int]:
    """Where to dial for the URL of a venue or a proxy."""
    return url.hostname or "", url.port or _DEFAULT_PORTS[url.scheme]


def look_ahead(host: str) -> None:
    """Start looking a host up, without waiting for the answer."""
    if _literal_address(host) is None:
        _name(host).look_up()


async def resolve(host: str) -> list[Address]:
    """Get a host's addresses, with the one that answered last in front. Raises Unreachable if there are none.

    Call this before a request's time limit starts, so that slow DNS does not use that up.
    """
    literal = _literal_address(host)
    if literal:
        return [literal]
    name = _name(host)
    look_up = name.look_up()
    if not name.addresses:
        try:
            await asyncio.wait_for(asyncio.wrap_future(look_up), _LOOK_UP_SECONDS)
        except TimeoutError:
            raise Unreachable(f"cannot look up {host}: no answer in {_LOOK_UP_SECONDS:g}s") from None
    return name.addresses


async def dial(host: str, port: int) -> socket.socket:
    """Connect to whichever of a host's addresses answers first. Raises OSError, which may be a TimeoutError."""
    choices = []
    for family, (ip_address, _, *ipv6_fields) in await resolve(host):
        choices.append((family, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (ip_address, port, *ipv6_fields)))
    name = _names.get(host)
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            with open_files.Attempts() as attempts:
                connection = await aiohappyeyeballs.start_connection(
                    choices, happy_eyeballs_delay=_NEXT_ADDRESS_AFTER_SECONDS, socket_factory=attempts.new_socket
                )
    except OSError:
        if name:
            name.look_up(unless_within=_RENEW_AFTER_FAILURE_SECONDS)
        raise
    if name:
        with contextlib.suppress(OSError):  # The host may have hung up already.
            name.prefer(connection.getpeername()[0])
    return connection


async def open_streams(host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """Dial a host, and wrap the connection in asyncio's streams."""
    return await asyncio.open_connection(sock=await dial(host, port))


async def secure(writer: asyncio.StreamWriter, context: ssl.SSLContext, host: str | None) -> None:
    """Start TLS on a connection, and close the connection if that fails."""
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            await writer.start_tls(context, server_hostname=host)
    except BaseException:
        writer.transport.abort()
        raise


async def working_address(host: str, port: int) -> str:
    """Get one IP address of a host, for a library that dials by itself. Of several, it is one that answers."""
    addresses = await resolve(host)
    if len(addresses) > 1:
        trial = await dial(host, port)
        trial.close()
        addresses = await resolve(host)
    return _ip_of(addresses[0])


def hang_up(transport: asyncio.WriteTransport) -> None:
    """Close a connection with a reset.

    After a plain close, the kernel would still deliver an abandoned cancel once the network is back.
    """
    # A transport that has closed already has no socket.
    with contextlib.suppress(OSError, AttributeError):
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
    transport.abort()
