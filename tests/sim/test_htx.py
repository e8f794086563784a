"""The simulated HTX refuses what the real one is documented to refuse, in its own words."""

import aiohttp
import pytest

from tests.sim.raw import exchange, receive, until

NOTHING_TO_CANCEL = 1051
RATE_LIMITED = 1032


@pytest.fixture
def client(connect):
    return connect("htx")


@pytest.mark.parametrize(
    ("action", "body", "code"),
    [
        pytest.param("cancel", {"order_id": ",".join(["1"] * 11)}, 1052, id="a batch of eleven"),
        pytest.param("openorders", {"page_size": 51}, 1067, id="a page of 51"),
        pytest.param("cancelall", {"direction": "buy", "offset": "open"}, 1067, id="two filters at once"),
        pytest.param("cancelall", {}, NOTHING_TO_CANCEL, id="a sweep that finds nothing"),
    ],
)
async def test_a_bad_request_gets_its_own_code(client, action, body, code):
    reply = await client.call(action, **body)
    assert reply["err_code"] == code


async def test_a_wrong_signature_is_refused(client):
    client.config["secret_key"] += "x"
    reply = await client.sweep()
    assert reply["err_code"] == 403


async def test_a_wrong_clock_is_refused_before_the_signature_is_checked(sim, client):
    client.config["secret_key"] += "x"
    sim.inject("htx", "clock_skew", seconds=400)
    reply = await client.sweep()
    assert reply["err_code"] == 12001


async def test_a_listing_stops_at_the_newest_20_orders(client):
    ids = [client.place() for _ in range(21)]
    assert await client.listed() == list(reversed(ids[1:]))


async def test_a_conditional_cancel_is_limited_to_five_a_second(client):
    replies = [await client.call("tpsl_cancelall") for _ in range(6)]
    assert [reply["err_code"] for reply in replies] == [NOTHING_TO_CANCEL] * 5 + [RATE_LIMITED]
    # The headers describe the bucket of all trade calls, which still has room.
    assert client.response.headers["ratelimit-remaining"] == "31"


async def test_each_conditional_cancel_has_its_own_limit_within_the_shared_one(client):
    for _ in range(6):
        await client.call("tpsl_cancelall")
    reply = await client.call("track_cancelall")
    assert reply["err_code"] == NOTHING_TO_CANCEL
    # Six of the seven calls were let through, out of 36.
    assert client.response.headers["ratelimit-remaining"] == "30"


async def test_the_reply_to_a_cancel_on_the_socket_is_only_a_receipt(sim, client):
    order_id = client.place()
    socket = await client.log_in("/swap-trade")
    data = {"contract_code": client.market, "order_id": order_id}
    reply = await exchange(socket, {"op": "cancel", "cid": "c1", "data": data})
    assert reply["cid"] == "c1"
    assert reply["data"]["successes"] == order_id
    await until(lambda: client.states() == ["cancelled"])
    assert sim.orders()[0]["closed_at"] - sim.requests[-1]["time"] > 0.004


async def test_a_cancelled_order_is_looked_up_with_status_7(client):
    order_id = client.place()
    await client.cancel([order_id])
    await until(lambda: client.states() == ["cancelled"])
    reply = await client.call("order_info", order_id=order_id)
    assert reply["data"][0]["status"] == 7


async def test_a_fired_order_becomes_an_ordinary_one(sim, client):
    fired = sim.fill("htx", client.place(kind="trigger"))
    history = await client.call("trigger_hisorders", status="0", create_date=1, trade_type=0)
    (row,) = history["data"]["orders"]
    assert fired["state"] == "closed"
    assert row["status"] == 4
    assert await client.listed() == [row["relation_order_id"]]


async def test_it_hangs_up_after_a_bad_login(client):
    client.config["secret_key"] += "x"
    socket = await client.log_in("/swap-notification")
    assert (await receive(socket))["op"] == "close"
    assert (await socket.receive()).type is aiohttp.WSMsgType.CLOSE
