"""Hyperliquid's socket and reads, when other programs have taken most of the room or the venue is slow."""

import asyncio
import contextlib

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from ordertui.testing.trader import until
from ordertui.venues.hyperliquid.connection import OPEN_ORDERS, Connection, Subscription, TooManyMessages
from ordertui.venues.transport.socket import open_socket
from tests.emergencies.test_false_results import KILL
from tests.emergencies.test_hyperliquid_limits import MASTER, REAL_DEXES, host_with  # noqa: F401 (a fixture)

ORDERS = Subscription(OPEN_ORDERS, "0xabc")


@pytest.fixture
def start_host(host_with):  # noqa: F811
    return host_with


async def kill_until_empty(ordertui, host, seconds):
    kill = ordertui(*KILL, "--timeout", seconds)
    await until(lambda: not host.open_ids(), seconds)
    kill.interrupt()
    await kill


async def test_a_first_kill_finds_every_dexs_orders_in_the_few_messages_that_a_bot_leaves(ordertui, start_host):
    host = await start_host(accounts=3, dexes=REAL_DEXES)
    host.place("BTC", "flx:OIL", "HYPE/USDC")
    host.place("xyz:GOLD", kind="twap")
    host.sim.spend(MASTER, 0.9, ["users", "weight"])
    host.sim.spend(MASTER, 0.98, ["socket messages"])
    await kill_until_empty(ordertui, host, 20)
    assert host.open_ids() == set()


async def test_a_kill_reads_each_dex_if_the_list_for_all_is_refused(ordertui, start_host):
    host = await start_host(accounts=2)
    host.place("flx:OIL")
    for account in host.accounts:
        host.sim.inject(account, "variant", name="all_dexes_list", value="refused")
    host.sim.spend(MASTER, 0.9, ["users"])
    done = await ordertui(*KILL)
    assert done.code == 0
    assert host.open_ids() == set()


async def test_a_spot_pairs_name_holds_up_no_other_dexs_cancels(ordertui, start_host):
    host = await start_host()
    (spot,) = host.place("HYPE/USDC")
    (other,) = host.place("xyz:GOLD")
    host.sim.inject(MASTER, "delay_request", on="spotMeta", seconds=30, times=None)
    await ordertui(*KILL)
    closed_at = {order["id"]: order["closed_at"] for order in host.sim.orders()}
    assert closed_at[other] < closed_at[spot] - 1


async def test_a_socket_that_is_slow_to_open_does_not_send_the_lists_to_rest(ordertui, start_host, monkeypatch):
    @contextlib.asynccontextmanager
    async def open_slowly(*arguments, **options):
        await asyncio.sleep(1)
        async with open_socket(*arguments, **options) as socket:
            yield socket

    monkeypatch.setattr("ordertui.venues.hyperliquid.connection.open_socket", open_slowly)
    host = await start_host(accounts=2)
    await ordertui("list")
    assert host.requests("twapHistory") == []


@contextlib.asynccontextmanager
async def connect_to(script):
    """Yield a connection to a server that plays this script on its socket."""

    async def serve(request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        await script(socket)
        await socket.receive()
        return socket

    async with RawTestServer(serve) as server:
        connection = Connection(take_push=lambda subscription, body: None, take_events=lambda data: None)
        running = asyncio.create_task(connection.run(f"ws://127.0.0.1:{server.port}/ws", lambda: None))
        try:
            yield connection
        finally:
            running.cancel()
            await asyncio.wait([running])


async def test_the_late_list_of_an_earlier_read_does_not_answer_a_later_one():
    async def answer_late(socket):
        messages = [await socket.receive_json() for _ in range(3)]
        for number, message in enumerate(messages):
            await socket.send_json({"channel": "subscriptionResponse", "data": message})
            if message["method"] == "subscribe":
                await socket.send_json({"channel": OPEN_ORDERS, "data": {"user": ORDERS.user, "orders": [number]}})

    async with connect_to(answer_late) as connection:
        await connection.opened()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(connection.read(ORDERS), 0.05)
        answer = await connection.read(ORDERS)
    assert answer["orders"] == [2]


async def test_the_venues_words_for_too_many_messages_are_taken_for_a_rate_limit():
    async def refuse(socket):
        await socket.receive_json()
        await socket.send_json({"channel": "error", "data": "Cannot send more than 2000 messages per minute."})

    async with connect_to(refuse) as connection:
        with pytest.raises(TooManyMessages):
            await connection.read(ORDERS)
