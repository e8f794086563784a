"""The simulated Predictstreet refuses what the real one is documented to refuse, in its own words."""

import pytest

from tests.sim.raw import until


@pytest.fixture
def client(connect):
    return connect("predictstreet")


async def test_a_sweep_keeps_to_its_outcome(client):
    in_scope = client.place(outcome=0)
    client.place(outcome=1)
    reply = await client.post("cancel-all", outcome=0)
    assert reply["cancelled"] == [in_scope]


async def test_sweeps_are_limited_to_one_a_second(client):
    await client.post("cancel-all")
    reply = await client.post("cancel-all")
    assert reply["error"]["code"] == "rate_limited"
    assert client.response.headers["Retry-After"] == "1"


async def test_a_batch_of_101_is_refused(client):
    reply = await client.cancel([str(number) for number in range(101)])
    assert reply["error"]["code"] == "validation_failed"


async def test_a_batch_tells_a_finished_order_from_an_unknown_one(sim, client):
    finished = client.place()
    sim.cancel("predictstreet", finished)
    reply = await client.cancel([finished, "x"])
    assert reply["notCancelled"] == {finished: "already_terminal", "x": "not_found"}


async def test_a_single_cancel_calls_a_finished_order_not_found(sim, client):
    finished = client.place()
    sim.cancel("predictstreet", finished)
    reply = await client.post("cancel", orderId=finished)
    assert reply["status"] == "not_found"


async def test_a_fill_can_trail_a_cancel(sim, client):
    order_id = client.place(size="10")
    sim.inject("predictstreet", "fill_after", size="4")
    reply = await client.post("cancel", orderId=order_id)
    assert reply["remainingQty"] == "10"
    await until(lambda: sim.orders()[0]["filled"] == "4")
    order = await client.get(f"/api/orders/{order_id}")
    assert order["status"] == "CANCELLED"


async def test_a_trailing_fill_is_among_both_the_orders_fills_and_the_wallets_trades(sim, client):
    order_id = client.place(size="10")
    sim.inject("predictstreet", "fill_after", size="4")
    await client.post("cancel", orderId=order_id)
    await until(lambda: sim.orders()[0]["filled"] == "4")
    of_order = await client.get(f"/api/orders/{order_id}/fills")
    of_wallet = await client.get("/api/me/trades")
    assert len(of_order["trades"]) == 1
    assert of_order["trades"] == of_wallet["trades"]


async def test_a_listing_stops_at_the_newest_500_orders(client):
    ids = [client.place() for _ in range(501)]
    assert await client.listed() == list(reversed(ids[1:]))


async def test_the_history_is_paged_by_cursor(client):
    ids = [client.place() for _ in range(3)]
    first = await client.get("/api/orders/history", limit=2)
    last = await client.get("/api/orders/history", cursor=first["nextCursor"])
    assert [row["id"] for row in first["orders"] + last["orders"]] == list(reversed(ids))
    assert last["nextCursor"] is None


async def test_a_variant_finds_a_market_by_its_slug_only(sim, client):
    market = await client.get("/api/markets/CUP-FINAL")
    sim.inject("predictstreet", "variant", name="symbol_lookup", value=404)
    by_symbol = await client.get("/api/markets/CUP-FINAL")
    by_slug = await client.get(f"/api/markets/{market['slug']}")
    assert by_symbol["error"]["code"] == "market_not_found"
    assert by_slug == market


async def test_a_socket_with_a_bad_key_is_closed(client, http):
    client.config["api_key"] += "x"
    socket = await http.ws_connect(client.config["ws_url"] + "/ws/user", headers=client.headers)
    closing = await socket.receive()
    assert closing.data == 4401
    assert closing.extra == "api_key_bad_secret"
