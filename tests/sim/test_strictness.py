"""Each venue refuses what the real one is documented to refuse, in its own words."""

import time

import aiohttp
import pytest

from tests.sim.raw import STRANGER, exchange, receive, until


async def test_synthetix_takes_the_owner_and_the_delegate_but_no_stranger(sim, connect):
    client = connect("synthetix")
    ids = [client.place() for _ in range(3)]
    await client.cancel(ids[:1])
    await client.cancel(ids[1:2], key=(sim.directory / "synthetix.owner_key").read_text().strip())
    refusal = await client.cancel(ids[2:], key=STRANGER)
    assert (client.response.status, refusal["error"]["code"]) == (401, "UNAUTHORIZED")
    assert client.states() == ["cancelled", "cancelled", "open"]


async def test_synthetix_nonces_must_rise_and_a_bot_can_take_one(sim, connect):
    client = connect("synthetix")
    assert (await client.cancel(["1"], nonce=10))["status"] == "ok"
    assert (await client.cancel(["1"], nonce=9))["error"]["message"] == "nonce already used"
    sim.inject("synthetix", "take_nonce")
    assert (await client.cancel(["1"], nonce=11))["error"]["message"] == "nonce already used"
    assert (await client.cancel(["1"], nonce=int(time.time() * 1000) + 1))["status"] == "ok"


async def test_synthetix_reads_expiry_in_either_unit(sim, connect):
    client, soon = connect("synthetix"), int(time.time()) + 60
    assert (await client.cancel(["1"], expiresAfter=soon))["status"] == "ok"
    sim.inject("synthetix", "variant", name="expiry_unit", value="ms")
    assert (await client.cancel(["1"], expiresAfter=soon))["error"]["message"] == "Request expired"


async def test_synthetix_refuses_bad_scopes_big_bodies_and_nameless_callers(connect):
    client = connect("synthetix")
    for symbols in ([], ["*", "BTC-USDT"], ["btc-usdt"]):
        await client.sweep(symbols)
        assert client.response.status == 400
    await client.read("getOpenOrders", source="x" * 20_480)
    assert client.response.status == 413
    page = await client.request("GET", client.config["rest_url"] + "/status", skip_auto_headers=["User-Agent"])
    assert (client.response.status, page[:15]) == (403, "<!DOCTYPE html>")


async def test_synthetix_history_is_costly_and_tells_how_orders_ended(sim, connect):
    client = connect("synthetix")
    order_id = client.place(size="2")
    sim.fill("synthetix", order_id)
    assert [row["status"] for row in (await client.read("getOrderHistory"))["response"]] == ["filled"]
    assert (await client.read("getTrades", orderId=order_id))["response"]["trades"][0]["quantity"] == "2"
    for _ in range(200):
        if "error" in (reply := await client.read("getOrderHistory")):
            break
    assert (reply["error"]["code"], sim.requests[-1]["limited"]) == ("RATE_LIMIT_EXCEEDED", True)
    assert reply["rateLimit"]["remainingTokens"] <= 50


@pytest.mark.parametrize(("account", "default"), [("synthetix", 50), ("htx", 20), ("predictstreet", 500)])
async def test_a_listing_stops_at_the_default_page(connect, account, default):
    client = connect(account)
    ids = [client.place() for _ in range(default + 1)]
    assert await client.listed() == ids[:0:-1]


@pytest.mark.parametrize("account", ["nado", "vertex"])
@pytest.mark.parametrize(("options", "code"), [({"lead": -1}, 2011), ({"lead": 110}, 2012), ({"key": STRANGER}, 2028)])
async def test_nado_checks_deadline_and_signer(connect, account, options, code):
    client = connect(account)
    assert (await client.cancel([client.place()], **options))["error_code"] == code
    assert client.states() == ["open"]


@pytest.mark.parametrize(
    ("reading", "status", "states"),
    [
        ("none_cancelled", "failure", ["open", "open"]),
        ("some_cancelled", "failure", ["cancelled", "open"]),
        ("short_list", "success", ["cancelled", "cancelled"]),
    ],
)
async def test_nado_offers_each_reading_of_a_missing_digest(sim, connect, reading, status, states):
    client = connect("nado")
    sim.inject("nado", "variant", name="missing_digest", value=reading)
    reply = await client.cancel([client.place(), "0x" + "0" * 64, client.place()])
    assert (reply["status"], client.states()) == (status, states)


async def test_nado_keeps_trigger_orders_apart_and_allows_two_full_sweeps(connect):
    client = connect("nado")
    client.place(), client.place(kind="stop")
    statuses = [(await client.sweep([]))["status"] for _ in range(3)]
    assert (statuses, client.response.status) == (["success", "success", "failure"], 429)
    assert client.states() == ["cancelled", "open"]
    assert "data" not in await client.sweep([], service="trigger")
    assert [row["status"] for row in await client.triggers()] == [{"cancelled": "user_requested"}]


async def test_nado_pages_triggers_by_digest_and_archives_matched_orders(sim, connect):
    client = connect("nado")
    ids = {client.place(kind=kind) for kind in ("stop", "take-profit", "twap")}
    first = [row["order"]["digest"] for row in await client.triggers(limit=2)]
    rest = [row["order"]["digest"] for row in await client.triggers(max_digest=first[-1])]
    assert sorted(first + rest) == sorted(ids)
    matched, untouched = client.place(side="sell", size="2"), client.place()
    sim.fill("nado", matched, "1")
    archive = await client.request(
        "POST", client.config["archive_url"], json={"orders": {"digests": [matched, untouched]}}
    )
    assert [(row["digest"], row["base_filled"]) for row in archive["orders"]] == [(matched, str(-(10**18)))]


async def test_vertex_keeps_its_flags_in_the_expiration(connect):
    client = connect("vertex")
    client.place(kind="stop", side="sell")
    (row,) = await client.triggers(pending=True)
    assert (row["status"], list(row["order"]["trigger"])) == ("pending", ["price_below"])
    assert int(row["order"]["order"]["expiration"]) >> 61 == 1


async def test_nado_wants_compression_offered(connect, http):
    client = connect("nado")
    url = client.config["gateway_url"]
    assert (await client.request("GET", url + "/time", headers={"Accept-Encoding": "identity"}))["block"]
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        await http.ws_connect(url + "/subscribe")


async def test_htx_checks_signature_clock_and_caps(sim, connect):
    client = connect("htx")
    assert (await client.cancel(["1"] * 11))["err_code"] == 1052
    assert (await client.call("openorders", page_size=51))["err_code"] == 1067
    assert (await client.sweep(direction="buy", offset="open"))["err_code"] == 1067
    assert (await client.sweep())["err_code"] == 1051
    client.config["secret_key"] += "x"
    assert (await client.sweep())["err_code"] == 403
    sim.inject("htx", "clock_skew", seconds=400)
    assert (await client.sweep())["err_code"] == 12001


async def test_htx_limits_each_conditional_cancel_endpoint_apart(connect):
    client = connect("htx")
    assert [(await client.call("tpsl_cancelall"))["err_code"] for _ in range(6)] == [1051] * 5 + [1032]
    assert client.response.headers["ratelimit-remaining"] == "0"
    assert (await client.call("track_cancelall"))["err_code"] == 1051
    assert client.response.headers["ratelimit-remaining"] == "30"


async def test_htx_socket_cancel_is_a_receipt(sim, connect):
    client = connect("htx")
    order_id, socket = client.place(), await client.log_in("/swap-trade")
    data = {"contract_code": client.market, "order_id": order_id}
    reply = await exchange(socket, {"op": "cancel", "cid": "c1", "data": data})
    assert (reply["cid"], reply["data"]["successes"]) == ("c1", order_id)
    await until(lambda: client.states() == ["cancelled"])
    assert sim.orders()[0]["closed_at"] - sim.requests[-1]["time"] > 0.004
    assert (await client.call("order_info", order_id=order_id))["data"][0]["status"] == 7


async def test_htx_fired_order_becomes_an_ordinary_one(sim, connect):
    client = connect("htx")
    fired = sim.fill("htx", client.place(kind="trigger"))
    (row,) = (await client.call("trigger_hisorders", status="0", create_date=1, trade_type=0))["data"]["orders"]
    assert (fired["state"], row["status"], [row["relation_order_id"]]) == ("closed", 4, await client.listed())


async def test_htx_hangs_up_after_a_bad_login(connect):
    client = connect("htx")
    client.config["secret_key"] += "x"
    socket = await client.log_in("/swap-notification")
    assert (await receive(socket))["op"] == "close"
    assert (await socket.receive()).type is aiohttp.WSMsgType.CLOSE


async def test_predictstreet_scopes_caps_and_limits_its_cancels(connect):
    client = connect("predictstreet")
    first, _ = client.place(outcome=0), client.place(outcome=1)
    assert (await client.post("cancel-all", outcome=0))["cancelled"] == [first]
    assert (await client.post("cancel-all"))["error"]["code"] == "rate_limited"
    assert client.response.headers["Retry-After"] == "1"
    assert (await client.cancel([str(n) for n in range(101)]))["error"]["code"] == "validation_failed"
    assert (await client.cancel([first, "x"]))["notCancelled"] == {
        first: "already_terminal",
        "x": "not_found",
    }
    assert (await client.post("cancel", orderId=first))["status"] == "not_found"


async def test_predictstreet_fill_can_trail_a_cancel(sim, connect):
    client = connect("predictstreet")
    order_id = client.place(size="10")
    sim.inject("predictstreet", "fill_after", size="4")
    assert (await client.post("cancel", orderId=order_id))["remainingQty"] == "10"
    await until(lambda: sim.orders()[0]["filled"] == "4")
    assert (await client.get(f"/api/orders/{order_id}"))["status"] == "CANCELLED"
    assert (await client.get(f"/api/orders/{order_id}/fills"))["trades"] == (await client.get("/api/me/trades"))[
        "trades"
    ]


async def test_predictstreet_pages_by_cursor_and_finds_markets(sim, connect):
    client = connect("predictstreet")
    ids = [client.place() for _ in range(3)]
    first = await client.get("/api/orders/history", limit=2)
    last = await client.get("/api/orders/history", cursor=first["nextCursor"])
    assert ([row["id"] for row in first["orders"] + last["orders"]], last["nextCursor"]) == (ids[::-1], None)
    market = await client.get("/api/markets/CUP-FINAL")
    sim.inject("predictstreet", "variant", name="symbol_lookup", value=404)
    assert (await client.get("/api/markets/CUP-FINAL"))["error"]["code"] == "market_not_found"
    assert await client.get(f"/api/markets/{market['slug']}") == market


async def test_predictstreet_closes_a_socket_with_a_bad_key(connect, http):
    client = connect("predictstreet")
    client.config["api_key"] += "x"
    socket = await http.ws_connect(client.config["ws_url"] + "/ws/user", headers=client.headers)
    closing = await socket.receive()
    assert (closing.data, closing.extra) == (4401, "api_key_bad_secret")
