"""Reading what venues send, and the choice of a proxy."""

import asyncio
import json
from decimal import Decimal

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ordertui.core.errors import Unreachable, UsageError, VenueError
from ordertui.venues.transport import proxy, wire
from ordertui.venues.transport.ahead import Service
from ordertui.venues.transport.http import Http
from ordertui.venues.transport.socket import open_socket

json_values = st.recursive(
    st.none() | st.integers() | st.text('[]{}"\\ a'),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text('[]{}"\\'), inner, max_size=3),
)


def depth(value):
    if isinstance(value, dict):
        return depth(list(value.values()))
    if isinstance(value, list):
        return 1 + max(map(depth, value), default=0)
    return 0


def nested_to(wanted_depth, value):
    while depth(value) < wanted_depth:
        value = [value]
    return value


@given(json_values, st.integers(24, 32))
def test_json_within_the_nesting_limit_is_read_whatever_brackets_its_strings_hold(value, wanted_depth):
    value = nested_to(wanted_depth, value)
    assume(depth(value) <= 32)

    assert wire.decode(json.dumps(value).encode()) == value


@given(json_values, st.integers(33, 40))
def test_json_beyond_the_nesting_limit_is_refused_whatever_brackets_its_strings_hold(value, wanted_depth):
    value = nested_to(wanted_depth, value)

    with pytest.raises(VenueError, match="limit of 32"):
        wire.decode(json.dumps(value).encode())


def test_numbers_never_pass_through_a_float():
    assert wire.decode(b"[0.100000000000000001, 1400000000000000001]") == [
        Decimal("0.100000000000000001"),
        1400000000000000001,
    ]


@pytest.mark.parametrize(
    "value", ["NaN", "Infinity", "1e999999999", "1e-999999999", "", "abc", None, True, [], "9" * 500]
)
def test_a_senseless_amount_is_no_amount(value):
    assert wire.amount(value) is None


@pytest.fixture(params=["HTTPS_PROXY", "ALL_PROXY"])
async def proxy_requests(request, monkeypatch):
    """Sets a proxy that refuses everything, and gives the method and target of each request that it gets."""
    received = []

    async def refuse(reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        received.append(head.split()[:2])
        writer.write(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1", 0) as server:
        _, port = server.sockets[0].getsockname()
        monkeypatch.setenv(request.param, f"http://me:hunter2hunter@127.0.0.1:{port}")
        yield received


async def connect_by_rest():
    await Http(Service("https://venue.invalid", 1), rate_limit_wait=1).read("/")


async def connect_by_socket():
    async with open_socket("wss://venue.invalid", print):
        pass


@pytest.mark.parametrize("connect", [connect_by_rest, connect_by_socket])
async def test_a_connection_goes_through_the_proxy(proxy_requests, connect):
    with pytest.raises(Unreachable):
        await connect()

    assert proxy_requests == [[b"CONNECT", b"venue.invalid:443"]]


@pytest.mark.parametrize("connect", [connect_by_rest, connect_by_socket])
async def test_a_proxys_refusal_does_not_show_its_password(proxy_requests, connect):
    with pytest.raises(Unreachable) as refusal:
        await connect()

    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "expected_proxy"),
    [
        ("http://127.0.0.1:9", None),
        ("wss://api.direct.invalid", None),
        ("https://other.invalid", "http://127.0.0.1:3128"),
    ],
)
def test_only_loopback_and_no_proxy_hosts_go_direct(monkeypatch, url, expected_proxy):
    monkeypatch.setenv("HTTPS_PROXY", "127.0.0.1:3128")
    monkeypatch.setenv("NO_PROXY", "direct.invalid")

    assert proxy.proxy_for(url) == expected_proxy


@pytest.mark.parametrize("value", ["ftp://me:pw@host", "http://me:pw@host:port", "me:pw@[::1", "http://me:p/w@host"])
def test_a_malformed_proxy_is_named_with_its_password_hidden(monkeypatch, value):
    monkeypatch.setenv("ALL_PROXY", value)
    with pytest.raises(UsageError, match="ALL_PROXY is not a usable proxy") as error:
        proxy.proxy_for("https://venue.invalid")
    assert "pw" not in str(error.value)
    assert "p/w" not in str(error.value)
