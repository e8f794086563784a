"""What a client learns from a reply's headers, and how long a 429 is obeyed."""

import asyncio
import contextlib

import pytest

from ordertui.core.errors import RateLimited, VenueError
from ordertui.venues.transport.ahead import Service
from ordertui.venues.transport.http import Http
from ordertui.venues.transport.retry_after import asked_wait
from ordertui.venues.transport.socket import open_socket

NOON = "Tue, 01 Sep 2026 12:00:00 GMT"
THREE_DAYS = 259_200


class Host:
    """A server that gives every request the same reply."""

    def __init__(self):
        self.status = 429
        self.headers = "Retry-After: 600"
        self.requests = 0
        self.address = ""

    async def answer(self, reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        self.requests += 1
        head = f"HTTP/1.1 {self.status} Whatever\r\n{self.headers}\r\nConnection: close\r\nContent-Length: 2"
        writer.write(head.encode() + b"\r\n\r\n{}")
        writer.close()


@pytest.fixture
async def host(fast_clock):
    host = Host()
    async with await asyncio.start_server(host.answer, "127.0.0.1", 0) as server:
        _, port = server.sockets[0].getsockname()
        host.address = f"127.0.0.1:{port}"
        yield host


@pytest.fixture
async def client(host):
    client = Http(Service(f"http://{host.address}", 1), rate_limit_wait=1)
    yield client
    await client.close()


async def refusal_of_a_socket(host):
    with pytest.raises(RateLimited) as refusal:
        async with open_socket(f"ws://{host.address}", print):
            pass
    return refusal.value


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("600", 600),
        ("0.5", 0.5),
        ("Tue, 01 Sep 2026 13:00:00 GMT", 3600),
        ("Tue Sep  1 12:10:00 2026", 600),
        ("99999999999", THREE_DAYS),
        ("Fri, 31 Dec 9999 23:59:59 GMT", THREE_DAYS),
        ("Tue, 01 Sep 2026 11:00:00 GMT", None),
        ("0", None),
        ("-5", None),
        ("NaN", None),
        ("soon", None),
    ],
)
def test_a_wait_is_read_as_seconds_or_as_a_date_on_the_venues_clock(value, seconds):
    assert asked_wait({"Retry-After": value, "Date": NOON}) == seconds


async def test_a_429_asks_for_its_whole_wait(client):
    with pytest.raises(RateLimited) as refusal:
        await client.read("/")

    assert refusal.value.wait == 600


@pytest.mark.parametrize("status", [200, 400, 429, 503])
@pytest.mark.parametrize("request_kind", ["read", "write"])
async def test_a_client_sees_the_headers_of_every_reply(host, client, request_kind, status):
    host.status = status
    host.headers = "X-Used: 7"
    seen = []

    def note(status, headers):
        seen.append((status, headers["x-used"]))

    with contextlib.suppress(VenueError):
        await getattr(client, request_kind)("/", None, on_headers=note)

    assert seen == [(status, "7")]


@pytest.mark.parametrize("status", [200, 429, 503])
async def test_a_client_sees_the_body_of_every_reply(host, status):
    host.status = status
    seen = []
    client = Http(Service(f"http://{host.address}", 1), rate_limit_wait=1, on_reply=seen.append)

    with contextlib.suppress(VenueError):
        await client.read("/")

    assert [(reply.status, reply.body) for reply in seen] == [(status, {})]


async def test_a_socket_that_is_refused_with_a_429_gives_the_wait(host):
    refusal = await refusal_of_a_socket(host)

    assert refusal.wait == 600


@pytest.mark.parametrize(("seconds_later", "requests"), [(590, 1), (610, 2)])
async def test_a_host_is_asked_for_another_socket_only_after_its_wait(host, seconds_later, requests):
    await refusal_of_a_socket(host)
    await asyncio.sleep(seconds_later)

    await refusal_of_a_socket(host)

    assert host.requests == requests
