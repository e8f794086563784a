"""Hyperliquid's subaccounts on one port, and what it counts by IP and by address."""

import asyncio
import time

import aiohttp
import msgspec
import pytest
from eth_utils.crypto import keccak

from ordertui.sim import Simulator
from tests.sim.raw import Client, exchange, receive, sign, until

DOMAIN = {"name": "Exchange", "version": "1", "chainId": 1337, "verifyingContract": "0x" + "0" * 40}
AGENT = "Agent(string source,bytes32 connectionId)"
BTC_ASSET = 0


class Hyperliquid(Client):
    @property
    def user(self):
        return self.config.get("vault_address", self.config["account_address"]).lower()

    async def info(self, kind, **arguments):
        return await self.request("POST", self.config["rest_url"] + "/info", json={"type": kind, **arguments})

    async def listed(self, dex=""):
        return [str(row["oid"]) for row in await self.info("openOrders", user=self.user, dex=dex)]

    async def cancel(self, ids, asset=BTC_ASSET, nonce=None):
        action = {"type": "cancel", "cancels": [{"a": asset, "o": int(order_id)} for order_id in ids]}
        nonce = nonce or int(time.time() * 1000) + next(self.counter)
        vault = self.config.get("vault_address")
        signed = msgspec.msgpack.encode(action) + nonce.to_bytes(8)
        signed += b"\1" + bytes.fromhex(vault[2:]) if vault else b"\0"
        raw = sign(self.config["private_key"], DOMAIN, AGENT, {"source": "a", "connectionId": keccak(signed)})
        signature = {"r": "0x" + raw[:32].hex(), "s": "0x" + raw[32:64].hex(), "v": raw[64]}
        body = {"action": action, "nonce": nonce, "signature": signature, "vaultAddress": vault}
        return await self.request("POST", self.config["rest_url"] + "/exchange", json=body)

    async def open_socket(self):
        socket = await self.http.ws_connect(self.config["ws_url"])
        await socket.receive()  # the greeting
        return socket


async def subscribe(socket, channel, user, **more):
    return await exchange(socket, {"method": "subscribe", "subscription": {"type": channel, "user": user, **more}})


@pytest.fixture
async def sim(fast_clock, tmp_path):
    async with Simulator(tmp_path, accounts=("hyperliquid-b", "hyperliquid", "hyperliquid-c")) as simulator:
        yield simulator


@pytest.fixture
def master(sim, http):
    return Hyperliquid(sim, http, "hyperliquid")


@pytest.fixture
def sub(sim, http):
    return Hyperliquid(sim, http, "hyperliquid-c")


def test_subaccounts_share_a_port(master, sub):
    assert sub.config["ws_url"] == master.config["ws_url"]


async def test_each_subaccount_lists_its_own_orders(master, sub):
    masters_order = master.place()
    subs_order = sub.place()
    assert await master.listed() == [masters_order]
    assert await sub.listed() == [subs_order]


async def test_a_cancel_reaches_only_the_subaccount_that_it_names(master, sub):
    await sub.cancel([master.place(), sub.place()])
    assert master.states() == ["open"]
    assert sub.states() == ["cancelled"]


async def test_the_owner_has_every_subaccount(master, sub):
    rows = await master.info("subAccounts", user=master.user)
    assert sub.user in [row["subAccountUser"] for row in rows]


async def test_a_nonce_belongs_to_the_key_across_subaccounts(master, sub):
    nonce = int(time.time() * 1000)
    await master.cancel([master.place()], nonce=nonce)
    reply = await sub.cancel([sub.place()], nonce=nonce)
    assert "duplicate nonce" in reply["response"]


async def test_subaccounts_spend_one_weight(sim, master, sub):
    for _ in range(20):
        await master.info("userRole", user=master.user)
    await sub.info("openOrders", user=sub.user)
    assert sub.response.status == 429


async def test_an_address_over_its_limit_leaves_the_others_free(sim, master, sub):
    sim.inject(sub.name, "address_limit")
    refusal = await sub.cancel([sub.place()])
    await master.cancel([master.place()])
    assert refusal["response"].startswith("Too many cumulative requests sent (20001 > 20000)")
    assert master.states() == ["cancelled"]


async def test_an_address_over_its_limit_gets_one_request_in_ten_seconds(sim, sub):
    sim.inject(sub.name, "address_limit")
    await asyncio.sleep(10)
    await sub.cancel([sub.place()])
    await sub.cancel([sub.place()])
    assert sub.states() == ["cancelled", "open"]


async def test_each_entry_counts_against_the_address(sub):
    await sub.cancel([sub.place(), "404"])
    reply = await sub.info("userRateLimit", user=sub.user)
    assert reply["nRequestsUsed"] == 2


async def test_one_socket_follows_several_users(master, sub):
    socket = await master.open_socket()
    await subscribe(socket, "orderUpdates", master.user)
    await subscribe(socket, "orderUpdates", sub.user)
    placed = [sub.place(), master.place()]
    frames = [await receive(socket) for _ in placed]
    assert [str(frame["data"][0]["order"]["oid"]) for frame in frames] == placed


async def test_a_pushed_list_names_its_user(master, sub):
    socket = await master.open_socket()
    await subscribe(socket, "openOrders", sub.user)
    await receive(socket)
    order_id = sub.place()
    data = (await receive(socket))["data"]
    assert data["user"] == sub.user
    assert [str(row["oid"]) for row in data["orders"]] == [order_id]


async def test_the_end_of_a_twap_is_pushed(sim, sub):
    twap_id = sub.place(kind="twap")
    socket = await sub.open_socket()
    await subscribe(socket, "userTwapHistory", sub.user)
    await receive(socket)
    sim.cancel(sub.name, twap_id)
    [row] = (await receive(socket))["data"]["history"]
    assert row["status"] == {"status": "terminated"}


async def test_positions_on_all_dexes_are_pushed_again_and_again(sim, sub):
    socket = await sub.open_socket()
    await subscribe(socket, "allDexsClearinghouseState", sub.user)
    await receive(socket)
    sim.position(sub.name, "xyz:GOLD", "long", "2")
    frame = await socket.receive_json(timeout=6)
    states = dict(frame["data"]["clearinghouseStates"])
    assert list(states) == ["", "xyz", "flx"]
    assert states["xyz"]["assetPositions"][0]["position"]["szi"] == "2"


async def test_an_eleventh_socket_is_refused(master, sub):
    sockets = [await master.open_socket() for _ in range(10)]
    with pytest.raises(aiohttp.WSServerHandshakeError, match="429"):
        await sub.open_socket()
    assert not any(socket.closed for socket in sockets)


async def test_thirty_sockets_can_open_in_a_minute(sim, master):
    for _ in range(30):
        socket = await master.open_socket()
        await socket.close()
    await until(lambda: sim.sockets(master.name) == 0)
    with pytest.raises(aiohttp.WSServerHandshakeError, match="429"):
        await master.open_socket()


async def test_an_eleventh_user_is_refused_on_any_socket(master):
    first = await master.open_socket()
    for number in range(10):
        await subscribe(first, "orderUpdates", f"0x{number:040x}")
    reply = await subscribe(await master.open_socket(), "orderUpdates", master.user)
    assert reply == {"channel": "error", "data": "Cannot track more than 10 total users."}


async def test_a_bot_can_hold_all_of_the_subscriptions(sim, master):
    sim.spend("hyperliquid", 1, limits=["subscriptions"])
    reply = await subscribe(await master.open_socket(), "orderUpdates", master.user)
    assert reply["channel"] == "error"


async def test_there_can_be_as_many_dexes_as_on_the_testnet(sim, master):
    sim.widen(master.name, 209)
    rows = await master.info("perpDexs")
    assert len({row["name"] for row in rows[1:]}) == 208


async def test_an_order_on_a_new_dex_can_be_found_and_cancelled(sim, sub):
    sim.widen(sub.name, 9)
    sim.open_market(sub.name)
    dex = (await sub.info("perpDexs"))[9]["name"]
    universe = (await sub.info("meta", dex=dex))["universe"]
    await sub.cancel(await sub.listed(dex), asset=100_000 + 9 * 10_000 + len(universe) - 1)
    assert sub.states() == ["cancelled"]


async def test_a_full_page_of_fills_weighs_120(sim, sub):
    sim.past_fills(sub.name, 10_000)
    await sub.info("userFillsByTime", user=sub.user, startTime=0)
    [weight] = [row for row in sim.usage("hyperliquid")["limits"] if row["name"] == "weight"]
    assert weight["spent"] == 120


async def test_an_order_that_has_shrunk_keeps_its_original_size(sim, sub):
    sim.shrink(sub.name, sub.place(size="3"), "1")
    [row] = await sub.info("openOrders", user=sub.user)
    assert (row["origSz"], row["sz"], row["reduceOnly"]) == ("3", "2", True)
