"""The simulated Synthetix refuses what the real one is documented to refuse, in its own words."""

import time

import pytest

from tests.sim.raw import STRANGER


@pytest.fixture
def client(connect):
    return connect("synthetix")


async def test_the_delegate_may_cancel(client):
    await client.cancel([client.place()])
    assert client.states() == ["cancelled"]


async def test_the_owner_may_cancel(sim, client):
    owner_key = (sim.directory / "synthetix.owner_key").read_text().strip()
    await client.cancel([client.place()], key=owner_key)
    assert client.states() == ["cancelled"]


async def test_a_stranger_may_not_cancel(client):
    reply = await client.cancel([client.place()], key=STRANGER)
    assert client.response.status == 401
    assert reply["error"]["code"] == "UNAUTHORIZED"
    assert client.states() == ["open"]


async def test_nonces_must_rise(client):
    first = await client.cancel(["1"], nonce=10)
    second = await client.cancel(["1"], nonce=9)
    assert first["status"] == "ok"
    assert second["error"]["message"] == "nonce already used"


async def test_a_bot_can_take_the_nonces_up_to_the_present_millisecond(sim, client):
    sim.inject("synthetix", "take_nonce")
    taken = await client.cancel(["1"], nonce=11)
    fresh = await client.cancel(["1"], nonce=int(time.time() * 1000) + 1)
    assert taken["error"]["message"] == "nonce already used"
    assert fresh["status"] == "ok"


async def test_expiry_is_read_in_seconds(client):
    reply = await client.cancel(["1"], expiresAfter=int(time.time()) + 60)
    assert reply["status"] == "ok"


async def test_a_variant_reads_expiry_in_milliseconds(sim, client):
    sim.inject("synthetix", "variant", name="expiry_unit", value="ms")
    reply = await client.cancel(["1"], expiresAfter=int(time.time()) + 60)
    assert reply["error"]["message"] == "Request expired"


@pytest.mark.parametrize("symbols", [[], ["*", "BTC-USDT"], ["btc-usdt"]])
async def test_a_sweep_with_bad_symbols_is_refused(client, symbols):
    await client.sweep(symbols)
    assert client.response.status == 400


async def test_a_large_body_is_refused(client):
    await client.read("getOpenOrders", source="x" * 20_480)
    assert client.response.status == 413


async def test_a_caller_without_a_user_agent_gets_a_web_page(client):
    page = await client.request("GET", client.config["rest_url"] + "/status", skip_auto_headers=["User-Agent"])
    assert client.response.status == 403
    assert page.startswith("<!DOCTYPE html>")


async def test_the_history_tells_how_an_order_ended(sim, client):
    sim.fill("synthetix", client.place())
    reply = await client.read("getOrderHistory")
    assert [row["status"] for row in reply["response"]] == ["filled"]


async def test_trades_give_the_size_of_a_fill(sim, client):
    order_id = client.place(size="2")
    sim.fill("synthetix", order_id)
    reply = await client.read("getTrades", orderId=order_id)
    assert reply["response"]["trades"][0]["quantity"] == "2"


async def test_reading_the_history_soon_exhausts_the_rate_limit(sim, client):
    for _ in range(200):
        reply = await client.read("getOrderHistory")
        if "error" in reply:
            break
    assert reply["error"]["code"] == "RATE_LIMIT_EXCEEDED"
    assert reply["rateLimit"]["remainingTokens"] <= 50
    assert sim.requests[-1]["limited"] is True


async def test_a_listing_stops_at_the_newest_50_orders(client):
    ids = [client.place() for _ in range(51)]
    assert await client.listed() == list(reversed(ids[1:]))
