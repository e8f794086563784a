"""Each of Polymarket's names for a market selects it: its condition id in either length, its slug and its tokens."""

import asyncio

import pytest

from ordertui.sim.polymarket.venue import Polymarket
from ordertui.sim.polymarket.wire import v2_condition_id
from ordertui.testing.trader import until

SLUG = "will-it-snow-in-london-on-new-year-s-day"
every_name = pytest.mark.parametrize("spelling", ["slug", "SLUG", "token", "short id", "padded id"])
late_names = pytest.mark.parametrize("spelling", ["slug", "token"])


@pytest.fixture
def venue():
    return "polymarket"


@pytest.fixture(params=["short", "padded"])
def book_spelling(request, rig):
    rig.vary("protocol_v2", request.param)


@pytest.fixture
def name(rig, spelling):
    """A name of the first market."""
    rig.vary("protocol_v2", "short")
    short_id = v2_condition_id(rig.markets[0])
    names = {
        "slug": SLUG,
        "SLUG": SLUG.upper(),
        "token": str(int(f"{short_id}01", 16)),
        "short id": short_id,
        "padded id": f"{short_id}00",
    }
    return names[spelling]


@pytest.fixture
def named(rig):
    return rig.place(rig.markets[0], outcome=0)


@pytest.fixture
def other(rig):
    return rig.place(rig.markets[1])


@every_name
async def test_a_sweep_takes_the_market_that_is_named(ordertui, rig, name, book_spelling, named, other):
    done = await ordertui("sweep", f"market:{name}", "--yes")

    assert done.code == 0
    assert rig.open_ids() == {other}
    assert [request["action"] for request in rig.writes()] == ["cancel-market-orders"]


@every_name
async def test_an_exclusion_spares_the_market_that_is_named(ordertui, rig, name, book_spelling, named, other):
    done = await ordertui("sweep", f"-market:{name}", "--yes")

    assert done.code == 0
    assert rig.open_ids() == {named}


@every_name
async def test_a_market_is_swept_by_name_while_listings_fail(ordertui, rig, name, named, other):
    rig.inject("server_error", on="list", times=None)

    await ordertui("sweep", f"market:{name}", "--yes", "--timeout", 4)

    assert rig.open_ids() == {other}


@every_name
async def test_a_market_with_no_order_can_be_excluded(ordertui, rig, name, other):
    done = await ordertui("sweep", f"-market:{name}", "--yes")

    assert done.code == 0
    assert rig.open_ids() == set()


@late_names
@pytest.mark.parametrize("sign", ["", "-"], ids=["selected", "excluded"])
async def test_nothing_is_cancelled_while_a_name_cannot_be_checked(ordertui, rig, name, sign, named, other):
    rig.inject("server_error", on="public", times=None)

    done = await ordertui("sweep", f"{sign}market:{name}", "--yes", "--timeout", 4)

    assert done.code == 3
    assert rig.writes() == []


@pytest.mark.parametrize("spelling", ["short id", "padded id"])
async def test_a_sweep_by_condition_id_needs_no_title(ordertui, rig, name, book_spelling, named, other):
    rig.inject("server_error", on="public", times=None)

    done = await ordertui("sweep", f"market:{name}", "--yes")

    assert done.code == 0
    assert rig.open_ids() == {other}


async def test_the_market_flag_takes_a_slug(ordertui, rig, named, other):
    done = await ordertui("list", "--market", SLUG, "--json")

    assert [order["id"] for order in done.json["orders"]] == [named]


async def test_a_slug_is_found_among_the_titles_without_the_gamma_api(ordertui, rig, named, other):
    rig.configure(gamma_url=None)

    done = await ordertui("sweep", f"market:{SLUG}", "--yes")

    assert done.code == 0
    assert rig.open_ids() == {other}


async def test_a_misspelt_slug_is_refused_as_an_exclusion(ordertui, rig, named, other):
    done = await ordertui("sweep", f"-market:{SLUG.replace('snow', 'snwo')}", "--yes")

    assert done.code == 2
    assert f"Did you mean '{SLUG}'?" in done.err


@pytest.mark.parametrize("typed", [SLUG.replace("snow", "snwo"), "will-it-snow*"])
async def test_a_near_slug_does_not_pass_for_an_empty_market(ordertui, rig, named, other, typed):
    done = await ordertui("sweep", f"market:{typed}", "--yes")

    assert done.code == 3
    assert f"Did you mean 'market:{SLUG}'?" in done.err


@pytest.mark.parametrize("has_gamma", [True, False], ids=["with Gamma", "without"])
@pytest.mark.parametrize(("sign", "spared"), [("", 1), ("-", 0)], ids=["selected", "excluded"])
async def test_a_hold_by_slug_judges_orders_in_markets_that_it_has_not_seen(ordertui, rig, has_gamma, sign, spared):
    if not has_gamma:
        rig.configure(gamma_url=None)
    hold = ordertui("sweep", f"{sign}market:{SLUG}", "--yes", "--hold", "8s")
    await until(lambda: rig.sim.sockets("polymarket"))
    await asyncio.sleep(2)
    orders = [rig.place(market) for market in rig.markets[:2]]

    done = await hold

    assert done.code == 0
    assert rig.open_ids() == {orders[spared]}


@every_name
@pytest.mark.parametrize(("sign", "size"), [("", "10"), ("-", "20")], ids=["selected", "excluded"])
async def test_a_position_is_selected_by_each_name(ordertui, rig, name, sign, size):
    rig.sim.position("polymarket", rig.markets[0], "long", "10", outcome=0)
    rig.sim.position("polymarket", rig.markets[1], "long", "20", outcome=0)

    done = await ordertui("positions", f"{sign}market:{name}", "--json")

    assert done.code == 0
    assert [position["size"] for position in done.json["positions"]] == [size]


async def test_a_position_is_not_hidden_by_a_slug_that_cannot_be_checked(ordertui, rig):
    rig.sim.position("polymarket", rig.markets[0], "long", "10", outcome=0)
    rig.inject("server_error", on="public", times=None)

    done = await ordertui("positions", f"market:{SLUG}")

    assert done.code == 3


async def test_an_order_and_a_position_spell_their_market_alike(ordertui, rig, book_spelling, named):
    rig.sim.position("polymarket", rig.markets[0], "long", "10", outcome=0)

    orders = await ordertui("list", "--json")
    positions = await ordertui("positions", "--json")

    assert orders.json["orders"][0]["market"] == positions.json["positions"][0]["market"]


async def test_markets_with_one_title_are_told_apart_in_a_listing(ordertui, rig, named, other, monkeypatch):
    monkeypatch.setattr(Polymarket, "say", lambda venue, words: "Up or down?")

    done = await ordertui("list")

    assert rig.markets[0][-6:] in done.out
    assert rig.markets[1][-6:] in done.out
