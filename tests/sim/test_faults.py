"""One fault mechanism serves every venue, so most of these run on all of them."""

import asyncio
import json
import time

import aiohttp
import pytest

from ordertui.sim import Simulator
from ordertui.sim.simulator import VENUES
from tests.sim.raw import Htx, receive, until

MEGABYTE = 1 << 20


async def next_frame(socket):
    """Return the next frame as text, in which an order's id can be found whatever the venue."""
    return json.dumps(await receive(socket))


def values_to_try(choices):
    if isinstance(choices, tuple):
        return choices
    if choices is int:
        return [7]
    return [True]


@pytest.mark.parametrize(
    ("fault", "state"),
    [("refuse_ids", "open"), ("omit_ids", "open"), ("accept_but_keep", "open"), ("fill_first", "filled")],
)
async def test_a_fault_on_one_id_waits_for_it_and_spares_the_others(sim, client, fault, state):
    earlier = client.place()
    victim = client.place()
    client.place()
    sim.inject(client.name, fault, ids=[victim])
    await client.cancel([earlier])
    await client.sweep()
    await until(lambda: client.states()[2] == "cancelled")
    assert client.states() == ["cancelled", state, "cancelled"]


@pytest.mark.parametrize("fault", ["rate_limit", "server_error", "html", "refuse", "maintenance", "read_only_key"])
async def test_a_refused_cancel_is_not_applied(sim, client, fault):
    refused = client.place()
    later = client.place()
    sim.inject(client.name, fault, on=None if fault == "read_only_key" else "cancel")
    await client.cancel([refused])
    assert sim.requests[-1]["limited"] == (fault == "rate_limit")
    sim.clear_faults()
    # Once a later cancel has taken effect, the refused one would have too.
    await client.cancel([later])
    await until(lambda: client.states()[1] == "cancelled")
    assert client.states()[0] == "open"


@pytest.mark.parametrize(("fault", "state"), [("drop_request", "open"), ("drop_reply", "cancelled")])
async def test_a_lost_call_gets_no_reply(sim, client, fault, state):
    sim.inject(client.name, fault)
    lost = asyncio.create_task(client.cancel([client.place()]))
    await until(lambda: any(request["kind"] == "cancel" for request in sim.requests))
    await client.cancel([client.place()])
    await until(lambda: client.states()[1] == "cancelled")
    assert client.states()[0] == state
    assert not lost.done()
    lost.cancel()


async def test_overreach_takes_orders_in_other_markets(sim, client):
    client.place(market=sim.markets(client.name)[1])
    sim.inject(client.name, "overreach")
    await client.sweep()
    await until(lambda: client.states() == ["cancelled"])


async def test_requote_adds_orders_after_a_sweep(sim, client):
    client.place()
    sim.inject(client.name, "requote", count=2, side="buy")
    await client.sweep()
    await until(lambda: client.states()[0] == "cancelled")
    assert client.states() == ["cancelled", "open", "open"]


@pytest.mark.parametrize("field", ["market", "status", "type", "price"])
async def test_an_odd_order_is_listed_and_can_be_cancelled(sim, client, field):
    order_id = client.place()
    sim.inject(client.name, "odd_order", id=order_id, field=field)
    assert await client.listed() == [order_id]
    await client.cancel([order_id])
    await until(lambda: client.states() == ["cancelled"])


async def test_skip_and_times_count_matching_calls(sim, connect):
    client = connect("htx")
    sim.inject("htx", "server_error", on="openorders", skip=1, times=2)
    replies = [await client.call("openorders") for _ in range(4)]
    assert [reply["status"] for reply in replies] == ["ok", "error", "error", "ok"]


async def test_closing_orders_between_pages_hides_one_that_is_still_open(sim, connect):
    client = connect("synthetix")
    ids = [client.place() for _ in range(4)]
    sim.inject("synthetix", "page_size", size=2)
    sim.inject("synthetix", "close_between_pages")
    assert await client.listed() == [ids[3], ids[2]]
    assert await client.listed(offset=2) == [ids[0]]


async def test_unreachable_cuts_sockets_and_requests_until_cleared(sim, client):
    socket = await client.subscribe()
    sim.inject(client.name, "unreachable")
    assert (await socket.receive()).type is aiohttp.WSMsgType.CLOSED
    with pytest.raises(aiohttp.ClientError):
        await client.listed()
    sim.clear_faults(client.name)
    assert await client.listed() == []
    assert sim.sockets(client.name) == 0


async def test_a_dropped_event_never_arrives(sim, client):
    socket = await client.subscribe()
    sim.inject(client.name, "drop_events")
    client.place()
    later = client.place()
    assert later in await next_frame(socket)


async def test_a_duplicated_event_arrives_twice(sim, client):
    socket = await client.subscribe()
    sim.inject(client.name, "duplicate_events")
    doubled = client.place()
    assert doubled in await next_frame(socket)
    assert doubled in await next_frame(socket)


async def test_a_delayed_event_is_overtaken(sim, client):
    socket = await client.subscribe()
    sim.inject(client.name, "delay_events", seconds=0.01)
    delayed = client.place()
    later = client.place()
    assert later in await next_frame(socket)
    assert delayed in await next_frame(socket)


async def test_a_silent_socket_sends_nothing_until_cleared(sim, client):
    socket = await client.subscribe()
    sim.inject(client.name, "silent_socket")
    client.place()
    sim.clear_faults()
    heard = client.place()
    assert heard in await next_frame(socket)


async def test_a_bomb_in_a_frame_inflates_to_its_size(sim, connect):
    socket = await connect("nado").subscribe()
    sim.inject("nado", "bomb_frame", megabytes=2)
    frame = await socket.receive()
    assert len(frame.data) == 2 * MEGABYTE


async def test_a_bomb_in_a_reply_is_small_and_inflates_to_its_size(sim, connect):
    client = connect("nado")
    sim.inject("nado", "gzip_bomb", on="time", megabytes=2)
    async with client.http.get(client.config["gateway_url"] + "/time") as response:
        assert response.content_length < 10_000
        assert len(await response.read()) == 2 * MEGABYTE


async def test_every_listed_variant_still_serves(sim, client):
    await client.subscribe()
    for name, choices in VENUES[client.name].variants.items():
        for value in values_to_try(choices):
            sim.inject(client.name, "variant", name=name, value=value)
            for kind in sim.kinds(client.name):
                sim.fill(client.name, client.place(kind=kind))
            await client.cancel([client.place()])
            assert client.response.status < 500, (name, value)
            sim.clear_faults()


async def test_latency_overlaps_on_a_socket_and_keeps_order(tmp_path, http):
    async with Simulator(tmp_path, latency_ms=100, accounts=["htx"]) as sim:
        socket = await Htx(sim, http, "htx").log_in("/swap-trade")
        started = time.time()
        for number in range(20):
            await socket.send_json({"op": "cancelall", "cid": str(number), "data": {"contract_code": "BTC-USD"}})
        replies = [await receive(socket) for _ in range(20)]
        assert [reply["cid"] for reply in replies] == [str(number) for number in range(20)]
        assert 0.1 <= time.time() - started < 1
        assert sim.requests[-1]["time"] - started >= 0.05


@pytest.mark.parametrize(
    ("fault", "arguments", "complaint"),
    [
        ("drop_replies", {}, "unknown fault"),
        ("drop_reply", {"on": "cancle"}, "unknown call class"),
        ("drop_reply", {"seconds": 1}, "unknown option"),
        ("delay_reply", {"seconds": "soon"}, "bad seconds"),
        ("clock_skew", {}, "needs seconds"),
        ("take_nonce", {}, "synthetix and hyperliquid only"),
        ("requote", {"market": "NONE"}, "unknown market"),
        ("variant", {"name": "expiry_unit", "value": "ms"}, "unknown variant"),
        ("variant", {"name": "empty_total_page", "value": 2}, "unknown value"),
    ],
)
async def test_a_misspelt_fault_is_an_error(sim, fault, arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        sim.inject("htx", fault, **arguments)
