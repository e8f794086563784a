"""Several accounts on one venue, the report of what they use, and a bot that spends beside them."""

import asyncio

import aiohttp
import pytest

from ordertui.sim import Simulator
from ordertui.sim.simulator import VENUES
from tests.sim.raw import CLIENTS, exchange, receive, until


@pytest.fixture
def venue():
    return "predictstreet"


@pytest.fixture
async def sim(fast_clock, venue, tmp_path):
    async with Simulator(tmp_path, accounts=(venue, f"{venue}-b")) as simulator:
        yield simulator


@pytest.fixture
def first(sim, http, venue):
    return CLIENTS[venue](sim, http, venue)


@pytest.fixture
def second(sim, http, venue):
    return CLIENTS[venue](sim, http, f"{venue}-b")


def usage_of(sim, venue, name, account=None):
    report = sim.usage(venue)
    [row] = [row for row in report["limits"] + report["caps"] if (row["name"], row["account"]) == (name, account)]
    return row


@pytest.mark.parametrize("venue", CLIENTS)
async def test_a_second_account_sweeps_its_own_orders(first, second):
    first.place()
    second.place()
    await second.sweep()
    await until(lambda: second.states() == ["cancelled"])
    assert first.states() == ["open"]


@pytest.mark.parametrize(
    ("venue", "field"),
    [
        ("htx", "access_key"),
        ("synthetix", "private_key"),
        ("predictstreet", "api_key"),
        ("polymarket", "private_key"),
    ],
)
def test_a_second_account_has_its_own_key(sim, venue, field):
    keys = [(sim.directory / f"{account}.{field}").read_text() for account in (venue, f"{venue}-b")]
    assert keys[0] != keys[1]


@pytest.mark.parametrize(
    ("venue", "name", "weight"),
    [("predictstreet", "orders", 1), ("synthetix", "all calls", 10), ("nado", "queries a minute", 2)],
)
async def test_a_limit_by_ip_counts_every_account(sim, first, second, venue, name, weight):
    await first.listed()
    await second.listed()
    assert usage_of(sim, venue, name)["spent"] == 2 * weight


async def test_a_limit_by_wallet_counts_one_account(sim, venue, first, second):
    await first.listed()
    assert usage_of(sim, venue, "reads", first.name)["spent"] == 1
    assert usage_of(sim, venue, "reads", second.name)["spent"] == 0


async def test_peaks_are_taken_over_the_window_and_over_a_minute(sim, venue, first):
    for pause_seconds in (0, 2, 60, 0):
        await first.cancel([first.place()])
        await asyncio.sleep(pause_seconds)
    row = usage_of(sim, venue, "cancel-batch", first.name)
    assert (row["spent"], row["peak"], row["peak_minute"]) == (4, 2, 3)


async def test_a_refusal_is_counted_on_the_limit_that_gave_it(sim, venue, first):
    await first.sweep()
    await first.sweep()
    assert usage_of(sim, venue, "cancel-all", first.name)["refused"] == 1
    assert usage_of(sim, venue, "orders")["refused"] == 0
    assert sim.usage(venue)["refused"] == 1


async def test_a_reset_clears_the_counts_and_not_the_limits(sim, venue, first):
    await first.sweep()
    sim.reset_usage()
    await first.sweep()
    assert first.response.status == 429
    assert usage_of(sim, venue, "cancel-all", first.name)["spent"] == 0


async def test_sockets_and_connections_are_counted_over_all_accounts(sim, venue, first, second):
    sockets = [await first.subscribe(), await second.subscribe()]
    await sockets[0].close()
    await until(lambda: sim.usage(venue)["sockets"]["open"] == 1)
    assert sim.usage(venue)["sockets"] == {"open": 1, "peak": 2, "opened": 2}
    assert sim.usage(venue)["connections"] == {"open": 1, "peak": 2, "opened": 2}


async def test_the_report_is_a_control_route(sim, http, venue):
    async with http.get(f"{sim.control_url}/usage", params={"venue": venue}) as response:
        report = await response.json()
    assert report["limits"] == sim.usage(venue)["limits"]


@pytest.mark.parametrize("venue", ["nado"])
async def test_a_wallets_five_logins_are_shared_by_its_subaccounts(sim, venue, first, second):
    sockets = [await first.subscribe() for _ in range(5)]
    with pytest.raises(TypeError):
        # The close frame's code comes in place of the login's reply.
        await second.subscribe()
    assert usage_of(sim, venue, "logins")["refused"] == 1
    assert usage_of(sim, venue, "logins")["open"] == len(sockets)


@pytest.mark.parametrize("venue", ["nado"])
async def test_one_socket_follows_any_of_a_wallets_subaccounts(first, second):
    socket = await first.subscribe()
    stream = {"type": "order_update", "subaccount": second.sender}
    await exchange(socket, {"method": "subscribe", "id": 3, "stream": stream})
    digest = second.place()
    assert (await receive(socket))["digest"] == digest


@pytest.mark.parametrize("venue", ["nado"])
async def test_a_digest_is_found_whichever_subaccount_has_it(first, second):
    reply = await first.query(type="order", product_id=first.PRODUCT, digest=second.place())
    assert reply["data"]["sender"] == second.sender


async def test_a_bots_share_shows_in_the_headers(sim, venue, first):
    sim.spend(venue, 0.9)
    await asyncio.sleep(90)
    await first.listed()
    assert first.response.headers["X-RateLimit-Remaining"] == "29"


@pytest.mark.parametrize("venue", VENUES)
async def test_a_bot_alone_spends_its_share_and_is_never_refused(sim, venue):
    sim.spend(venue, 0.9)
    await asyncio.sleep(20)
    report = sim.usage(venue)
    shares = [row["bot_spent"] * row["seconds"] / row["capacity"] / 20 for row in report["limits"]]
    assert shares == pytest.approx([0.9] * len(shares), abs=0.1)
    assert report["bot_refused"] == 0


async def test_a_bot_is_refused_when_a_client_takes_the_rest(sim, venue, first):
    # The bot sweeps every two seconds, and the venue allows one sweep in any second.
    sim.spend(venue, 0.5)
    await asyncio.sleep(1.1)
    await first.sweep()
    await asyncio.sleep(1)
    assert usage_of(sim, venue, "cancel-all", first.name)["bot_refused"] == 1


async def test_a_bot_that_is_stopped_spends_no_more(sim, venue):
    sim.spend(venue, 0.9)
    sim.spend(venue, 0)
    await asyncio.sleep(5)
    assert usage_of(sim, venue, "orders")["bot_spent"] == 0


def test_a_bot_cannot_spend_from_a_limit_that_the_venue_lacks(sim, venue):
    with pytest.raises(ValueError, match="unknown limit of predictstreet 'weight'"):
        sim.spend(venue, 0.5, limits=["weight"])


@pytest.mark.parametrize("venue", VENUES)
def test_a_market_opens_for_every_account_with_orders_on_one(sim, venue):
    opened = sim.open_market(f"{venue}-b", orders=2)
    assert sim.markets(venue)[-1] == opened["market"]
    assert [(order["account"], order["market"]) for order in sim.orders()] == [(f"{venue}-b", opened["market"])] * 2


@pytest.mark.parametrize("venue", ["nado"])
@pytest.mark.parametrize(("query", "weight"), [("orders", 27), ("matches", 52)])
async def test_the_archive_charges_for_the_rows_that_are_asked_for(sim, venue, first, query, weight):
    await first.request(
        "POST", first.config["archive_url"], json={query: {"subaccounts": [first.sender], "limit": 500}}
    )
    assert usage_of(sim, venue, "archive queries in 10 s")["spent"] == weight


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_a_socket_beyond_the_limit_of_the_ip_is_refused(sim, venue, first, second):
    sim.spend(venue, 0.99, limits=["sockets"])
    last_socket = await first.subscribe()
    with pytest.raises(aiohttp.WSServerHandshakeError, match="429"):
        await second.subscribe()
    assert not last_socket.closed


@pytest.mark.parametrize("venue", ["nado"])
async def test_nado_closes_a_socket_beyond_the_limit_of_the_ip(sim, http, venue, first):
    sim.spend(venue, 1, limits=["sockets"])
    socket = await http.ws_connect(first.config["gateway_url"] + "/ws")
    assert (await socket.receive()).type is aiohttp.WSMsgType.CLOSE
