"""The simulated Nado and Vertex refuse what the real ones are documented to refuse, in their own words."""

import aiohttp
import pytest

from tests.sim.raw import STRANGER

UNKNOWN_DIGEST = "0x" + "0" * 64


@pytest.fixture
def client(connect):
    return connect("nado")


def digests(trigger_rows):
    return [row["order"]["digest"] for row in trigger_rows]


@pytest.mark.parametrize("account", ["nado", "vertex"])
@pytest.mark.parametrize(("options", "code"), [({"lead": -1}, 2011), ({"lead": 110}, 2012), ({"key": STRANGER}, 2028)])
async def test_a_cancel_with_a_bad_deadline_or_signer_is_refused(connect, account, options, code):
    client = connect(account)
    reply = await client.cancel([client.place()], **options)
    assert reply["error_code"] == code
    assert client.states() == ["open"]


@pytest.mark.parametrize(
    ("reading", "status", "states"),
    [
        ("none_cancelled", "failure", ["open", "open"]),
        ("some_cancelled", "failure", ["cancelled", "open"]),
        ("short_list", "success", ["cancelled", "cancelled"]),
    ],
)
async def test_each_reading_of_a_missing_digest_is_offered(sim, client, reading, status, states):
    sim.inject("nado", "variant", name="missing_digest", value=reading)
    reply = await client.cancel([client.place(), UNKNOWN_DIGEST, client.place()])
    assert reply["status"] == status
    assert client.states() == states


async def test_a_sweep_of_the_gateway_leaves_trigger_orders(client):
    client.place()
    client.place(kind="stop")
    await client.sweep([])
    assert client.states() == ["cancelled", "open"]


async def test_the_rate_limit_allows_two_sweeps_of_all_products(client):
    replies = [await client.sweep([]) for _ in range(3)]
    assert [reply["status"] for reply in replies] == ["success", "success", "failure"]
    assert client.response.status == 429


async def test_the_trigger_service_has_a_rate_limit_of_its_own(client):
    for _ in range(3):
        await client.sweep([])
    reply = await client.sweep([], service="trigger")
    assert reply["status"] == "success"


async def test_the_trigger_service_cancels_without_saying_what(client):
    client.place(kind="stop")
    reply = await client.sweep([], service="trigger")
    assert "data" not in reply
    assert [row["status"] for row in await client.triggers()] == [{"cancelled": "user_requested"}]


async def test_trigger_orders_are_paged_by_digest(client):
    ids = [client.place(kind=kind) for kind in ("stop", "take-profit", "twap")]
    first = digests(await client.triggers(limit=2))
    rest = digests(await client.triggers(max_digest=first[-1]))
    assert sorted(first + rest) == sorted(ids)


async def test_the_archive_has_only_orders_that_traded(sim, client):
    matched = client.place(side="sell", size="2")
    untouched = client.place()
    sim.fill("nado", matched, "1")
    query = {"orders": {"digests": [matched, untouched]}}
    reply = await client.request("POST", client.config["archive_url"], json=query)
    (row,) = reply["orders"]
    assert row["digest"] == matched
    assert row["base_filled"] == str(-(10**18))


async def test_vertex_lists_trigger_orders_in_the_legacy_shape(connect):
    client = connect("vertex")
    client.place(kind="stop", side="sell")
    (row,) = await client.triggers(pending=True)
    assert row["status"] == "pending"
    assert list(row["order"]["trigger"]) == ["price_below"]


async def test_vertex_keeps_the_reduce_only_flag_in_the_expiration(connect):
    client = connect("vertex")
    client.place(kind="stop", side="sell")
    (row,) = await client.triggers(pending=True)
    assert int(row["order"]["order"]["expiration"]) >> 61 == 1


async def test_a_request_must_offer_compression(client):
    reply = await client.request("GET", client.config["gateway_url"] + "/time", headers={"Accept-Encoding": "identity"})
    assert reply["block"]


async def test_the_subscriptions_socket_must_offer_compression(client, http):
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        await http.ws_connect(client.config["gateway_url"] + "/subscribe")
