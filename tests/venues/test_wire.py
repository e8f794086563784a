import asyncio
import json
from decimal import Decimal

import pytest
from hypothesis import given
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
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return 0 if children is None else 1 + max(map(depth, children), default=0)


@given(json_values, st.integers(24, 36))
def test_the_nesting_limit_counts_structure_and_not_brackets_in_strings(value, wrappers):
    for _ in range(wrappers):
        value = [value]
    if depth(value) <= 32:
        assert wire.decode(json.dumps(value).encode()) == value
    else:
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


@pytest.mark.parametrize("variable", ["HTTPS_PROXY", "ALL_PROXY"])
async def test_rest_and_sockets_go_through_the_same_proxy(monkeypatch, variable):
    asked = []

    async def refuse(reader, writer):
        asked.append((await reader.readuntil(b"\r\n\r\n")).split()[:2])
        writer.write(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1", 0) as server:
        monkeypatch.setenv(variable, f"http://me:hunter2hunter@127.0.0.1:{server.sockets[0].getsockname()[1]}")
        with pytest.raises(Unreachable) as rest:
            await Http(Service("https://venue.invalid", 1), rate_limit_wait=1).read("/")
        with pytest.raises(Unreachable) as socket:
            async with open_socket("wss://venue.invalid", print):
                pass
    assert asked == [[b"CONNECT", b"venue.invalid:443"]] * 2
    assert "hunter2" not in f"{rest.value}{socket.value}"


def test_loopback_and_no_proxy_hosts_go_direct(monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", "127.0.0.1:3128")
    monkeypatch.setenv("NO_PROXY", "direct.invalid")
    urls = ["http://127.0.0.1:9", "wss://api.direct.invalid", "https://other.invalid"]
    assert [proxy.proxy_for(url) for url in urls] == [None, None, "http://127.0.0.1:3128"]


@pytest.mark.parametrize("value", ["ftp://me:pw@host", "http://me:pw@host:port", "me:pw@[::1", "http://me:p/w@host"])
def test_a_malformed_proxy_is_named_with_its_password_hidden(monkeypatch, value):
    monkeypatch.setenv("ALL_PROXY", value)
    with pytest.raises(UsageError, match="ALL_PROXY is not a usable proxy") as error:
        proxy.proxy_for("https://venue.invalid")
    assert "pw" not in str(error.value)
    assert "p/w" not in str(error.value)
